from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from daq.core.quantities import DEFAULT_FIELDS
from drivers.contracts import Sweep
from simulators.bed import (
    COCOA,
    COCOA_MODULES,
    Bed,
    BedLocation,
    CurvesExhaustedError,
    Fault,
    Mount,
)
from tests.simulators.bed.judged import failures
from tests.simulators.bed.readings import (
    DAY,
    MOUNTS,
    daytime,
    midnight,
    readings,
    weather,
)

ALBUQUERQUE = BedLocation(35.05, -106.54, 1660, -7, 35)
TUCSON = BedLocation(32.23, -110.955, 790, -7, 32)
NOON = midnight(COCOA, "2011-03-12") + 12 * 3600


def toa5(path, names):
    table = pd.read_csv(path, skiprows=[0, 2, 3], index_col=0)
    table.index = pd.to_datetime(table.index, format="%m/%d/%Y %H:%M").tz_localize("Etc/GMT+7")
    return table[list(names)].rename(columns=names).tz_convert("UTC")


@pytest.fixture(scope="module")
def albuquerque(reference_data):
    met = {
        "Global_Wm2_Avg": "ghi",
        "Direct_Wm2_Avg": "dni",
        "Diffuse_Wm2_Avg": "dhi",
        "Pressure_mBar_Avg": "pressure_mbar",
        "WS_ms_Mean": "wind_speed",
        "Temp_C_Avg": "temp_air",
        "RH_pct_Avg": "relative_humidity",
    }
    plane = {
        "POAIrrad1_Avg": "poa_global",
        "RefCell2Irrad_Avg": "poa_check",
        "ModTemp1_Avg": "temp_module",
    }
    folder = reference_data / "weather"
    return toa5(folder / "MET_2015_11_11.dat", met).join(
        toa5(folder / "Baseline6kW_2015_11_11.dat", plane), how="outer"
    )


@pytest.fixture(scope="module")
def tucson(reference_data):
    names = {
        "Global Horiz (platform) [W/m^2]": "ghi",
        "Direct Normal [W/m^2]": "dni",
        "Diffuse Horiz [W/m^2]": "dhi",
        "Station Pressure [mBar]": "pressure_mbar",
        "Avg Wind Speed @ 3m [m/s]": "wind_speed",
        "Air Temperature [deg C]": "temp_air",
        "Rel Humidity [%]": "relative_humidity",
    }
    table = pd.read_csv(reference_data / "weather" / "midc_raw_20181018.txt", na_values=-7999)
    seconds = midnight(TUCSON, "2018-10-18") + table.MST // 100 * 3600 + table.MST % 100 * 60
    table.index = pd.to_datetime(seconds, unit="s", utc=True)
    return table[list(names)].rename(columns=names)


def failed_checks(location, day, measured, **options):
    fields = {name: field for name, field in DEFAULT_FIELDS.items() if name in measured}
    tables = {"loggers": {"cr1000": {"link": "127.0.0.1:6785", "fields": fields}}}
    return failures(location, day, mounts=MOUNTS[:4], measured=measured, tables=tables, **options)


def minutes(offsets, **columns):
    return pd.DataFrame(columns, pd.to_datetime(NOON + 60 * np.array(offsets), unit="s", utc=True))


def test_albuquerque_is_served_unchanged_and_fails_only_closure(albuquerque):
    bed = Bed(ALBUQUERQUE, MOUNTS, measured=albuquerque)
    start = midnight(ALBUQUERQUE, "2015-11-11")
    logged = weather(bed, start - 1, start + DAY)
    assert bed.weather_table.interval == 60
    np.testing.assert_array_equal(logged.GHI_Avg, albuquerque.ghi)
    assert logged[["GHI_Std", "Rain_Tot"]].isna().all().all()
    assert failed_checks(ALBUQUERQUE, "2015-11-11", albuquerque) == {"A.2.11 ghi_closure"}

    row = albuquerque.loc["2015-11-11 19:00Z"]
    sweep = bed.sweep(1, start + 12 * 3600 - 30)
    assert (sweep.poa_before, sweep.temp_module) == pytest.approx((row.poa_global, row.temp_module))
    assert sweep.i_sc == pytest.approx(5.116 * row.poa_global / 1000, rel=0.03)
    assert bed.sweep(1, start + DAY + 12 * 3600).poa_before is None


def test_tucson_passes_every_rule_with_a_simulated_tracer(tucson):
    assert failed_checks(TUCSON, "2018-10-18", tucson) == set()


@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        ("stalled_tracker", "W.8 sun_tracker_stalled"),
        ("wrong_clock", "W.6 clock"),
        ("logger_clock", "W.7 logger_clock"),
        ("detached_thermocouple", "W.10 thermocouple_detached"),
    ],
)
def test_a_fault_on_measured_weather_is_named(albuquerque, kind, rule):
    faults = [Fault(kind, 0, np.inf)]
    failed = failed_checks(ALBUQUERQUE, "2015-11-11", albuquerque, faults=faults)
    assert failed - {"A.2.11 ghi_closure"} == {rule}


@pytest.mark.parametrize("columns", [["ghi"], ["ghi", "dni"], ["ghi", "dhi"], ["dni", "dhi"]])
def test_lacking_components_are_derived(tucson, columns):
    times = daytime(TUCSON, midnight(TUCSON, "2018-10-18"))
    whole, part = (
        readings(Bed(TUCSON, MOUNTS, measured=frame), 1, times).poa_before.sum(skipna=False)
        for frame in (tucson, tucson[columns])
    )
    assert part == pytest.approx(whole, rel=0.04)


def test_means_stand_mid_interval_and_gaps_are_not_bridged():
    frame = minutes([0, 1, 2, 3, 6], poa_global=[100, 200, np.nan, 400, 700])
    bed = Bed(COCOA, MOUNTS, measured=frame.iloc[::-1])
    expected = {-61: None, -59: 100, -30: 100, 0: 150, 60: 200, 61: None, 150: 400, 240: None}
    expected |= {330: 700, 361: None}
    assert {at: bed.sweep(1, NOON + at).poa_before for at in expected} == expected
    assert list(bed.weather_records(NOON, NOON + DAY)[0] - NOON) == [60, 120, 180, 360]
    assert bed.mean_power(1, NOON + 60, NOON + 120) is None
    assert bed.mean_power(1, NOON, NOON + 300).samples == 8
    lit, dark = bed.sweep(1, NOON + 330), bed.sweep(1, NOON + 240)
    assert lit.poa_check_before == pytest.approx(700, rel=0.01)
    assert (dark.poa_check_before, dark.temp_module) == (None, None)
    assert np.abs(dark.current).max() < 1e-4


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        (minutes([0, 1], ghi=[1, 2]).tz_localize(None), "zone"),
        (minutes([0, 0], ghi=[1, 2]), "two rows for"),
        (minutes([0], ghi=[1]), "at least two"),
        (minutes([0, 1], GHI=[1, 2]), "'GHI' is not one of"),
        (minutes([0, 1], ghi=[1, "cloudy"]), "'ghi' is not all numbers"),
    ],
)
def test_unusable_measurements_are_named(frame, complaint):
    with pytest.raises(ValueError, match=complaint):
        Bed(COCOA, MOUNTS, measured=frame)


def test_measured_curves_are_handed_out_once_each_and_completed():
    curves = [Sweep(np.arange(3.0), np.ones(3), poa_before=float(n)) for n in range(200)]
    bed = Bed(COCOA, [Mount(1, COCOA_MODULES[0], curves=curves)])
    assert [sweep.poa_before for sweep in bed.sweeps(1, [NOON, NOON])] == [0, 1]
    with pytest.raises(CurvesExhaustedError, match="198 of its 200"):
        bed.sweeps(1, [NOON] * 199)
    with ThreadPoolExecutor(4) as pool:
        rest = list(pool.map(lambda _: bed.sweep(1, NOON), range(198)))
    assert sorted(sweep.poa_before for sweep in rest) == list(range(2, 200))
    for sweep in rest:
        assert sweep.poa_before == sweep.poa_after == sweep.poa_check_before
        assert sweep.poa_check_after == sweep.poa_before
        assert 20 < sweep.temp_cabinet < 30
        assert sweep.i_sc is None
    with pytest.raises(LookupError):
        bed.sweep(1, NOON)
