from datetime import date, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest

from daq.core.location import Location
from daq.core.sun import daylight_slots, next_daylight_slot, sun_at
from tests.sites import LOCATION, MIDNIGHT


def test_the_example_in_nrels_spa_report():
    golden = Location(
        **LOCATION | {"latitude": 39.742476, "longitude": -105.1786, "elevation": 1830.14}
    )
    sun = sun_at(golden, datetime.fromisoformat("2003-10-17T12:30:30-07:00").timestamp())
    assert (sun.zenith[0], sun.azimuth[0]) == pytest.approx((50.11162, 194.34024), abs=0.001)
    assert sun.incidence(30, 170)[0] == pytest.approx(25.187, abs=0.001)


@pytest.mark.parametrize("latitude", [0.3, 28.39, -78])
def test_interpolation_stays_within_its_stated_error(latitude):
    times = MIDNIGHT + np.random.default_rng(0).uniform(0, 2 * 86400, 3000)
    exact = pvlib.solarposition.get_solarposition(
        pd.to_datetime(times, unit="s", utc=True), latitude, -80.46, 12
    )
    error = (
        sun_at(Location(**LOCATION | {"latitude": latitude}), times).zenith
        - exact["apparent_zenith"]
    )
    assert error[exact["apparent_zenith"] < 90].abs().max() < 0.002


def test_mountains_shorten_the_day():
    flat = daylight_slots(Location(**LOCATION), MIDNIGHT, 300)
    walled = daylight_slots(
        Location(**LOCATION, horizon=[[0, 0], [180, 0], [240, 13], [300, 13]]), MIDNIGHT, 300
    )
    assert len(flat) == 145
    assert (walled[0], flat[-1] - walled[-1]) == (flat[0], 3600)


def test_polar_day_and_night():
    svalbard = Location(**LOCATION | {"latitude": 78.2, "longitude": 15.6, "utc_offset": 1})
    summer, winter = svalbard.start_of(date(2011, 6, 21)), svalbard.start_of(date(2011, 12, 21))
    assert [len(daylight_slots(svalbard, day, 300)) for day in (summer, winter)] == [288, 0]
    assert (
        date(2012, 2, 14)
        < svalbard.day_of(next_daylight_slot(svalbard, winter, 300))
        < date(2012, 2, 20)
    )
