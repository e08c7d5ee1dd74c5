import pytest

from daq.store.database import open_database
from tests.archives import measure, site_in


@pytest.fixture
def archive(postgresql_url):
    with open_database(postgresql_url) as opened:
        yield opened


@pytest.fixture
def site(tmp_path, postgresql_url):
    """Yield a site with one judged day."""
    with site_in(tmp_path / "site", postgresql_url) as opened:
        measure(opened)
        yield opened
