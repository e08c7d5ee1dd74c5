from contextlib import ExitStack

import pytest

from tests.daq.history.edited_site import at, edited_site
from tests.databases import empty_sqlite
from tests.postgresql import new_database
from tests.sites import tables_of

TABLES = tables_of(modules={"A": {"channel": 1, "p_mp": 150}, "B": {"channel": 2, "p_mp": 150}})


def _with_two_days(site):
    site.run("apply")
    site.measure(at(2)).run("qa")
    return site


@pytest.fixture(scope="session")
def two_days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_days")
    with (
        pytest.MonkeyPatch.context() as monkeypatch,
        edited_site(folder, empty_sqlite(folder), TABLES, at(0), monkeypatch) as site,
    ):
        _with_two_days(site)
    return (folder / "pvbed.db").read_bytes()


@pytest.fixture
def new_site(tmp_path, monkeypatch):
    """A function that opens a site in the test's folder."""
    with ExitStack() as stack:

        def open_new(tables=TABLES, now=None, where=None):
            where = where or empty_sqlite(tmp_path)
            opened = edited_site(tmp_path, where, tables, now or at(0), monkeypatch)
            return stack.enter_context(opened)

        yield open_new


@pytest.fixture
def site(request, new_site, two_days, tmp_path):
    """A site with two judged days, of 12 curves for each of A and B, at the third's midnight."""
    if getattr(request, "param", None) == "postgresql":
        url = new_database(*request.getfixturevalue("postgresql_template"))
        return _with_two_days(new_site(where=url))
    (tmp_path / "pvbed.db").write_bytes(two_days)
    return new_site(now=at(2))
