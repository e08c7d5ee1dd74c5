import pytest

from tests.models.beds import shared_site


@pytest.fixture(scope="session")
def small_site(tmp_path_factory):
    return shared_site(tmp_path_factory.getbasetemp())


@pytest.fixture(scope="session")
def field(small_site):
    """Return the curves, power and deployment of the crystalline module, which has no fault."""
    from models import read_curves, read_deployment, read_power

    return tuple(
        read(small_site, "xSi12922") for read in (read_curves, read_power, read_deployment)
    )
