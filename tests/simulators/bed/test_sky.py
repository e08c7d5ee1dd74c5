import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, solarposition

from simulators.bed import COCOA, Bed, BedLocation
from tests.simulators.bed.readings import (
    DAY,
    GOLDEN,
    MOUNTS,
    daytime,
    midnight,
    readings,
    weather,
    zenith,
)

START = midnight(COCOA, "2011-03-12")


@pytest.fixture(scope="module")
def bed():
    return Bed(COCOA, MOUNTS)


@pytest.fixture(scope="module")
def days(bed):
    return weather(bed, START, START + 3 * DAY)


def test_records_are_those_stamped_after_start_and_up_to_end(bed):
    assert list(bed.weather_records(START, START + 15)[0] - START) == [5, 10, 15]
    assert list(bed.weather_records(START - 0.1, START + 4.9)[0] - START) == [0]
    assert bed.weather_records(START + 9, START)[1].shape == (0, 13)
    assert (bed.weather_table.name, bed.weather_table.interval) == ("Sec5", 5)


def test_three_days_from_12_march_are_clear_then_broken_then_wet(days):
    by_day = days.groupby((days.index - START - 1) // DAY)
    clear, broken_cloud, wet = by_day.DNI_Avg.apply(lambda dni: (dni > 120).sum() / 720)
    assert clear > 10.5 > 8 > broken_cloud > wet > 2
    assert list(by_day.Rain_Tot.sum() > 0) == [False, False, True]
    assert days.DNI_Std.max() > 50


def test_the_demos_days_are_wet_then_clear_then_broken():
    start = midnight(COCOA, "2011-03-21")
    days = weather(Bed(COCOA, [], record_every=60), start, start + 3 * DAY)
    wet, clear, broken_cloud = (days.DNI_Avg > 120).to_numpy().reshape(3, -1).sum(axis=1) / 60
    assert clear > 11 > 8 > broken_cloud > 5 > wet


def test_components_close(days):
    cosine = np.maximum(np.cos(np.radians(zenith(COCOA, days.index - 2))), 0)
    assert (days.DHI_Avg + days.DNI_Avg * cosine - days.GHI_Avg).abs().max() < 3


def test_nights_read_a_little_below_zero_with_noise(days):
    night = days.GHI_Avg.loc[START : START + 4 * 3600]
    assert -2 < night.mean() < -0.1
    assert night.diff().std() > 0.03


def test_poa_is_perez_of_the_logged_components(bed, days):
    times = daytime(COCOA, START + DAY)[6:-6]
    logged = days.loc[times]
    index = pd.to_datetime(times, unit="s", utc=True)
    sun = solarposition.get_solarposition(index, COCOA.latitude, COCOA.longitude)
    expected = irradiance.get_total_irradiance(
        COCOA.tilt,
        180,
        sun.apparent_zenith.to_numpy(),
        sun.azimuth.to_numpy(),
        *logged[["DNI_Avg", "GHI_Avg", "DHI_Avg"]].to_numpy().T,
        dni_extra=1380,
        albedo=0.2,
        model="perez",
    )["poa_global"]
    difference = readings(bed, 1, times).poa_before - expected
    assert difference[logged.DNI_Std < 1].abs().quantile(0.95) < 3


def test_nothing_jumps_between_utc_days_in_daylight():
    sydney = BedLocation(-33.9, 151.2, 40, 10, 34, azimuth=0)
    bed = Bed(sydney, MOUNTS[:1])
    for day in range(15000, 15005):
        before, after = bed.sweeps(1, [day * DAY - 0.01, day * DAY + 0.01])
        assert before.poa_before > 20
        assert after.poa_before == pytest.approx(before.poa_before, abs=3)
        assert after.temp_module == pytest.approx(before.temp_module, abs=0.3)


@pytest.mark.parametrize("latitude", [78, 90, -90])
def test_polar_day_and_night(latitude):
    location = BedLocation(latitude, 15, 0, 1, 60)
    bed = Bed(location, MOUNTS[:1])
    light, dark = (midnight(location, date) for date in ("2011-06-21", "2011-12-21"))
    if latitude < 0:
        light, dark = dark, light
    summer, winter = weather(bed, light, light + DAY), weather(bed, dark, dark + DAY)
    assert summer.GHI_Avg.min() > 20
    assert winter.GHI_Avg.max() < 1
    assert summer.AirT.mean() > winter.AirT.mean() + 10
    assert bed.sweep(1, light + DAY / 2).p_mp > 1


def test_pressure_falls_with_elevation():
    assert weather(Bed(GOLDEN, []), START, START + 60).AirP.mean() == pytest.approx(815, abs=12)
