import shutil

import pytest

from tests.daq.damage.sample_site import make_site


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """The folder of the sample site. Do not change it."""
    return make_site(tmp_path_factory.mktemp("sample"))


@pytest.fixture
def folder(sample, tmp_path):
    """A copy of the sample site."""
    return shutil.copytree(sample, tmp_path / "site")
