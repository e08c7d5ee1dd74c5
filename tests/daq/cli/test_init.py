import pytest

from daq.core.location import Location
from daq.ops.site import load_settings
from tests.processes import pvbed
from tests.sites import LOCATION


def test_a_southern_site_faces_north_and_is_not_overwritten(tmp_path):
    site = tmp_path / "Perth's roof"
    pvbed("init", site, "--latitude", -31.95, "--longitude", 115.86, "--sweep-every", "15min")
    settings = load_settings(site)
    location = settings.site
    assert (location.name, location.utc_offset, location.tilt, location.azimuth) == (
        site.name,
        8,
        32,
        0,
    )
    assert settings.sweep_interval == 900
    assert "exists already" in pvbed("init", site, status=1).stderr
    assert load_settings(site) == settings


@pytest.mark.parametrize(
    "wrong", [("--sweep-every", "1s"), ("--latitude", 91), ("--latitude", "nan")]
)
def test_wrong_usage_writes_nothing(tmp_path, wrong):
    pvbed("init", tmp_path / "site", *wrong, status=2)
    assert not (tmp_path / "site").exists()


def test_a_folder_without_a_site_is_explained_and_left_empty(tmp_path):
    assert "pvbed init" in pvbed("status", cwd=tmp_path, status=1).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("longitude", "hours", "questioned"), [(-80, 5, True), (-157, 14, False), (76, 8, False)]
)
def test_a_zone_far_from_the_longitude_is_questioned(longitude, hours, questioned):
    location = Location(**LOCATION | {"longitude": longitude, "utc_offset": hours})
    assert ("west is negative" in location.zone_warning) == questioned
