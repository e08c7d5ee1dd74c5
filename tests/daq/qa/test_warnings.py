"""Tests what real sensors do and simulated ones do not. tests/daq/process plants faults."""

import numpy as np
import pytest

from daq.qa.clock_warnings import IrradianceSeries, brightest, check_clocks
from daq.qa.limits import Limits
from daq.qa.sensor_warnings import check_drift, check_stuck, check_sweeps, check_tracker

LIMITS = Limits()
MINUTES = np.arange(0, 86400, 60.0)
HOURS = MINUTES[:600] / 3600
# An equinox at the equator.
ZENITH = np.abs(MINUTES - 43200) / 240
POSSIBLE = IrradianceSeries(MINUTES, brightest(ZENITH, ZENITH))
CLEAR = 1050 * np.maximum(np.cos(np.radians(ZENITH)), 0) ** 1.2


def stuck(sensor, values, time=HOURS * 3600, **others):
    columns = {name: np.zeros(len(time)) + v for name, v in (others | {sensor: values}).items()}
    return check_stuck(sensor, "", columns | {"time": time}, LIMITS)


@pytest.mark.parametrize(
    ("sensor", "values", "resting", "changing"),
    [
        ("dni", 0, {"ghi": 80, "dhi": 79}, {"ghi": 600, "dhi": 90}),
        ("wind_direction", 270, {"wind_speed": 0}, {"wind_speed": 3}),
    ],
)
def test_a_value_is_stuck_only_if_the_weather_should_have_moved_it(
    sensor, values, resting, changing
):
    assert stuck(sensor, values, **resting).outcome == "passed"
    assert stuck(sensor, values, **changing).value == pytest.approx(10, abs=0.02)


def test_fog_a_dry_day_and_whole_millibars_are_not_stuck():
    assert stuck("relative_humidity", 100).outcome == stuck("precipitation", 0).outcome == "passed"
    assert stuck("pressure_mbar", 1013 + (HOURS > 8)).outcome == "not evaluated"
    assert stuck("pressure_mbar", 1013 + 0.1 * (HOURS > 8)).note == "at 1013"


def test_a_gap_between_equal_readings_is_not_stuck():
    assert stuck("ghi", [1, 2, 5, 5, 6], np.array([0.0, 60, 120, 30000, 30060])).value == 1 / 60


def test_one_silent_channel_is_not_lost_among_many():
    check = check_sweeps("mt5", {f"M{n}": (140 * (n == 7), 140) for n in range(50)}, LIMITS)
    assert (check.value, check.note) == (100, "140 of 7000 sweeps, of M7")


def logger_clock(ghi, time=MINUTES):
    return list(check_clocks({}, IrradianceSeries(time, ghi), POSSIBLE, POSSIBLE, LIMITS))[1]


@pytest.mark.parametrize(
    "ghi",
    [
        CLEAR * (MINUTES < 50000),  # a black storm, or snow on the dome
        CLEAR * (MINUTES > 32000),  # a mountain
        CLEAR + 500 * np.isin(MINUTES, [80040, 80100, 83040]),  # headlights
        CLEAR + 30,
        CLEAR * 1.4,  # bright cloud edges
    ],
)
def test_odd_light_is_not_a_wrong_clock(ghi):
    assert logger_clock(ghi).outcome == "passed"
    assert logger_clock(np.roll(ghi, 60)).failed or logger_clock(np.roll(ghi, -60)).failed


def test_hourly_means_are_not_a_wrong_clock():
    means = CLEAR.reshape(24, 60).mean(axis=1)
    assert logger_clock(means, MINUTES[30::60]).value == 0


@pytest.mark.parametrize(("beam_every", "failed"), [(6, False), (1000, True)])
def test_a_tracker_that_sees_the_sun_now_and_then_has_not_stalled(beam_every, failed):
    sky = {"ghi": 500, "dhi": 500, "poa_global": 700, "poa_modelled": 500}
    sky |= {"solar_zenith": 40, "slot_seconds": 300}
    rounds = {name: np.full(60, float(value)) for name, value in sky.items()}
    rounds["dni"] = 800.0 * (np.arange(60) % beam_every == 0)
    assert check_tracker(rounds, LIMITS).failed == failed


@pytest.mark.parametrize(
    ("earlier", "today", "value"),
    [
        ([1.03] * 9, 1.03, 0),  # a steady difference
        ([0.97] * 9, 1.0, 0),  # corrected
        ([0.5, 1.0, 1.0, 0.96, 1.0, 1.0, 0.98, 0.97], 0.97, 3),  # bad days set no baseline
    ],
)
def test_drift_is_a_growing_difference(earlier, today, value):
    assert check_drift("mt5", today, np.array(earlier), LIMITS).value == pytest.approx(value)
