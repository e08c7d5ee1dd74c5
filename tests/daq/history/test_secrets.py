"""No secret is recorded with the settings."""

import pytest

from daq.ops.site import load_settings, open_site
from tests.daq.acquire.conftest import install  # noqa: F401
from tests.daq.acquire.rig import tables_of

DRIVER = """
from pydantic import SecretStr

class Cloud:
    def __init__(
        self, password: str, api_key: str, url: str = "", mirrors: list[str] = [], pin: int = 0,
        headers: dict[str, str] = {}, login: SecretStr | None = None, station: str = "",
    ): ...
    def connect(self): ...
    def read(self): ...
    def close(self): ...
"""


def stored_text(site):
    return repr(site.content())


def test_only_where_a_built_in_secret_is_kept_is_recorded(new_site, monkeypatch):
    monkeypatch.setenv("CODE", "54321")
    tables = tables_of("station", "daystar", station={"security_code": {"env": "CODE"}})
    ftp = {"source": "ftp://127.0.0.1:1", "user": "lab", "password": {"file": "ftp.txt"}}
    tables["tracers"]["daystar"] |= ftp
    site = new_site(tables)
    (site.folder / "ftp.txt").write_text("sesame")
    site.run("apply")
    text = stored_text(site)
    assert [word in text for word in ("54321", "sesame", "ftp.txt")] == [False, False, True]


@pytest.mark.parametrize(
    "keys",
    [
        {"api_key": "sesame"},
        {"url": "https://lab:sesame@cloud.invalid/"},
        {"url": "https://cloud.invalid/data?station=1&token=sesame"},
        {"mirrors": ["https://lab:sesame@cloud.invalid/"]},
        {"headers": {"Authorization": "Bearer sesame"}},
        {"login": "sesame"},
        {"pin": 987654321987},
    ],
    ids=str,
)
def test_a_plug_ins_secret_is_not_recorded_and_still_reaches_it(new_site, install, keys):  # noqa: F811
    (install("pvbed.loggers", "cloud", "cloud:Cloud") / "cloud.py").write_text(DRIVER)
    table = {"driver": "cloud", "password": {"env": "WORD"}, "api_key": "sesame", "station": "Roof"}
    site = new_site(tables_of() | {"loggers": {"cloud": table}})
    output = site.run("apply") + site.edit({"loggers.cloud": table | keys}).run("apply")
    text = output + stored_text(site)
    assert [word in text for word in ("sesame", "987654321987", "Roof")] == [False, False, True]

    wanted = load_settings(site.folder).loggers
    with open_site(site.edit({"loggers.cloud.station": "Field"}).folder) as opened:
        assert opened.settings.loggers == wanted
