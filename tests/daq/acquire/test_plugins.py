import pickle
import re
import subprocess
import sys
import tomllib

import pytest

from daq.acquire.registry import instrument_of
from daq.core.errors import PvbedError
from daq.ops.site import parse_settings
from tests.daq.acquire.rig import rig, tables_of
from tests.processes import ROOT
from tests.sites import NOON, rows, validate_settings

PAGE = (ROOT / "docs" / "drivers.md").read_text()
(CODE,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)
PROJECT, SITE = re.findall(r"```toml\n(.*?)```", PAGE, re.S)
LOCATION = "[site]\nname = 'a'\nlatitude = 1\nlongitude = 1\nutc_offset = 0\ntilt = 1\n"


@pytest.fixture
def example(install):
    ((group, points),) = tomllib.loads(PROJECT)["project"]["entry-points"].items()
    ((name, value),) = points.items()
    packages = install(group, name, value)
    (packages / f"{value.partition(':')[0]}.py").write_text(CODE)
    return packages


def test_the_example_in_the_docs_is_stored_and_borrowed(example, sqlite, tmp_path):
    (tmp_path / "28-0316a2794c1f").mkdir()
    (tmp_path / "28-0316a2794c1f" / "temperature").write_text("21437\n")
    ((name, table),) = tomllib.loads(SITE)["loggers"].items()
    binding = {"quantity": "temp_cabinet", "logger": name, "field": "temperature"}
    tables = tables_of("rack")
    tables["loggers"][name] = table | {"folder": str(tmp_path)}
    tables["tracers"]["rack"]["borrow"] = [binding]
    with rig(sqlite, tmp_path, tables) as site:
        site.run(70, at=[(0, (tmp_path / "28-0316a2794c1f" / "temperature").unlink)])
    assert [(row.time, row.temp_air) for row in rows(sqlite, "weather")] == [(NOON, 21.437)]
    with sqlite.read() as connection:
        assert connection.exec_driver_sql("SELECT temp_cabinet FROM sweeps").scalar() == 21.437
    assert "Check its wiring" in site.task(name, "collect").error


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("serial_number", "serial", r"loggers.mast.serial is not a setting. Did you mean serial_n"),
        ('"28-0316a2794c1f"', "28", "loggers.mast.serial_number = 28: should be text in quotes"),
        ('"one-wire"', '"1-wire"', "driver = '1-wire': no logger has .* Did you mean one-wire"),
    ],
)
def test_its_settings_are_checked_like_any_other(example, old, new, message):
    with pytest.raises(PvbedError, match=message):
        parse_settings(LOCATION + SITE.replace(old, new))


@pytest.mark.parametrize(
    ("value", "message"),
    [("absent:Driver", "absent:Driver cannot be loaded"), ("drivers.cr1000:Cr1000", "lacks sweep")],
)
def test_a_broken_package_is_named_and_affects_only_the_site_that_uses_it(install, value, message):
    install("pvbed.tracers", "broken", value)
    validate_settings(tables_of("rack"))
    with pytest.raises(PvbedError, match=f"tracers.t.driver = 'broken': .*{message}"):
        parse_settings(LOCATION + "[tracers.t]\ndriver = 'broken'")


def test_a_password_comes_from_a_secret_and_the_clock_from_the_site(install, tmp_path):
    code = CODE.replace("serial_number: str,", "serial_number: str, password: str, clock,")
    code = code.replace(
        "        self._file =", "        self.received = password, clock()\n        self._file ="
    )
    (install("pvbed.loggers", "guarded", "guarded:Thermometer") / "guarded.py").write_text(code)
    (tmp_path / "secret").write_text("sesame\n")
    table = {"driver": "guarded", "serial_number": "x", "password": {"file": "secret"}}
    settings = validate_settings(tables_of() | {"loggers": {"g": table}})
    driver = instrument_of("g", settings, tmp_path, lambda: 7).make_driver()
    assert driver.received == ("sesame", 7)


def test_its_settings_reach_a_worker_process(example):
    settings = parse_settings(LOCATION + SITE)
    code = (
        "import pickle, sys; sys.path.append(sys.argv[1]); "
        "sys.stdout.buffer.write(pickle.dumps(pickle.load(sys.stdin.buffer)))"
    )
    command = [sys.executable, "-c", code, example]
    returned = subprocess.check_output(command, input=pickle.dumps(settings), cwd=ROOT, timeout=120)
    assert pickle.loads(returned) == settings
