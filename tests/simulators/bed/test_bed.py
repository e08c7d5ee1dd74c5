from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pvlib.ivtools.utils import astm_e1036

from simulators.bed import COCOA, Bed, BedLocation, Fault, Mount
from tests.simulators.bed.readings import DAY, MOUNTS, daytime, midnight, readings, weather

START = midnight(COCOA, "2011-03-12")
NOON = START + 12 * 3600


@pytest.fixture(scope="module")
def bed():
    return Bed(COCOA, MOUNTS)


def plain(sweep):
    return {name: np.asarray(value).tolist() for name, value in vars(sweep).items()}


def test_bulk_equals_single_calls_from_threads_in_any_order():
    faults = [
        Fault("shade", NOON, NOON + 9000),
        Fault("stuck", NOON + DAY, NOON + DAY + 9000, sensor="poa_check"),
        Fault("wrong_clock", NOON + 2 * DAY, NOON + 3 * DAY),
        Fault("rising_slope", NOON - 9000, NOON - 3000),
    ]
    bulk, single = (Bed(COCOA, MOUNTS, seed=5, faults=faults) for _ in range(2))
    times = np.random.default_rng(1).permutation(START + np.arange(0, 3 * DAY, 900.25))
    with ThreadPoolExecutor(4) as pool:
        sweeps = list(pool.map(lambda time: plain(single.sweep(5, time)), times))
        means = list(pool.map(lambda end: single.mean_power(5, end - 300, end), times[:40]))
    assert sweeps == [plain(sweep) for sweep in bulk.sweeps(5, times)]
    assert means == bulk.mean_powers(5, times[:40], 300)
    whole = bulk.weather_records(START, START + DAY)[1]
    assert np.array_equal(whole[8640:8700], single.weather_records(NOON, NOON + 300)[1])


def test_sweeps_worked_ahead_are_the_same_as_any_others(bed):
    times = [*(NOON + np.arange(0, 12000, 300)), NOON + 12007, NOON + 12300, NOON + 12300]
    assert [plain(bed.sweep(2, time)) for time in times] == list(map(plain, bed.sweeps(2, times)))


def test_seeds_differ(bed):
    assert Bed(COCOA, MOUNTS, seed=1).sweep(1, NOON).p_mp != bed.sweep(1, NOON).p_mp


@pytest.mark.parametrize("channel", range(1, 12))
def test_stable_sweeps_are_valid_by_pvlibs_astm_e1036(bed, channel):
    table = readings(bed, channel, daytime(COCOA, START + DAY))
    sweeps = bed.sweeps(channel, table.index[table.stable & (table.poa_before > 20)])
    slopes = [np.polyfit(s.voltage[:30], s.current[:30], 1)[0] for s in sweeps]
    assert np.mean(np.less(slopes, 0)) > 0.97
    for sweep in sweeps[::12]:
        astm = astm_e1036(sweep.voltage, sweep.current, isc_points=30)
        reported = (sweep.i_sc, sweep.v_oc, sweep.p_mp)
        assert reported == pytest.approx((astm["isc"], astm["voc"], astm["pmp"]), rel=0.004)


@pytest.mark.parametrize(
    ("channel", "hour", "ranges"),
    [
        (1, 12, (80, 10)),
        (11, 12, (80, 10)),
        (3, 6.7, (20, 0.15)),
        (9, 12, (320, 2.5)),
        (1, 0, (5, 0.15)),
    ],
)
def test_points_are_15_bit_steps_of_the_smallest_range(bed, channel, hour, ranges):
    sweep = bed.sweep(channel, START + hour * 3600)
    assert (sweep.voltage_range, sweep.current_range) == ranges
    for values, full_scale in zip((sweep.voltage, sweep.current), ranges, strict=True):
        steps = values / full_scale * 2**15
        np.testing.assert_allclose(steps, steps.round(), atol=1e-6)


def test_the_leads_keep_the_curve_from_zero_volts(bed):
    sweep = bed.sweep(1, NOON)
    assert len(sweep.voltage) == 180
    assert sweep.voltage[0] == pytest.approx(0.1 * sweep.i_sc, abs=0.02)


def test_a_night_sweep_is_noise(bed):
    sweep = bed.sweep(1, START)
    assert 0 < np.abs(sweep.current).max() < 1e-4
    assert 0 < np.abs(sweep.voltage).max() < 0.002


def test_a_cloud_edge_tilts_the_curve_and_the_thermopile_lags(bed):
    table = readings(bed, 8, NOON + DAY + np.arange(-3600, 3600, 3.0))
    rise = table.poa_check_after - table.poa_check_before
    sweep = bed.sweep(8, rise.idxmax())
    assert rise.max() > 20
    assert sweep.current[60] > 1.005 * sweep.current[0]
    assert sweep.poa_before < sweep.poa_check_before - 10
    assert 0.01 < 1 - table.stable.mean() < 0.4


def test_module_temperature_lags_the_light_and_wind_cools(bed):
    table = readings(bed, 1, NOON + DAY + np.arange(-7200, 7200, 30.0))
    assert table.poa_before.diff().abs().max() > 500
    assert 0.3 < table.temp_module.diff().abs().max() < 1.5

    logged = weather(bed, START, START + DAY)
    logged.index = (logged.index * 1e9).astype("datetime64[ns]").tz_localize("UTC")
    calm, windy = (
        Bed(COCOA, MOUNTS, measured=logged.assign(wind_speed=wind)[["wind_speed"]]).sweep(1, NOON)
        for wind in (0.5, 8.0)
    )
    assert calm.temp_module > windy.temp_module + 10


def test_amorphous_silicon_loses_more_to_a_low_sun(bed):
    crystalline, amorphous = (
        bed.sweep(channel, START + 7.5 * 3600).i_sc / bed.sweep(channel, NOON).i_sc
        for channel in (1, 11)
    )
    assert amorphous < 0.85 * crystalline


def test_a_mount_may_face_elsewhere(bed):
    west = Bed(COCOA, [Mount(1, MOUNTS[0].datasheet, tilt=90, azimuth=270)])
    turned, usual = (each.sweep(1, START + 9 * 3600) for each in (west, bed))
    assert turned.poa_before == usual.poa_before
    assert turned.i_sc < 0.3 * usual.i_sc


def test_mean_power_is_of_samples_between_the_quarter_minutes(bed):
    assert bed.mean_power(1, NOON, NOON + 7.4) is None
    assert bed.mean_power(1, NOON + 7.6, NOON + 22.4) is None
    assert bed.mean_power(1, NOON + 300, NOON) is None
    assert bed.mean_power(1, NOON + 7.4, NOON + 7.6).samples == 1
    assert bed.mean_power(1, START, START + DAY).samples == 5760
    mean = bed.mean_power(1, NOON, NOON + 300)
    sweeps = readings(bed, 1, NOON + np.arange(7.5, 300, 15)).mean()
    assert mean.samples == 20
    assert (mean.p_mp, mean.v_mp * mean.i_mp) == pytest.approx([sweeps.p_mp] * 2, rel=0.002)
    assert mean.poa_global == pytest.approx(sweeps.poa_before, abs=1)
    assert mean.temp_module == pytest.approx(sweeps.temp_module, abs=0.1)


def test_degradation_counts_from_deployment(bed):
    aged = Bed(COCOA, MOUNTS, degradation=1.5, deployed=NOON - 2 * 365.25 * DAY)
    new = Bed(COCOA, MOUNTS, degradation=1.5, deployed=NOON + DAY)
    assert aged.sweep(5, NOON).p_mp / bed.sweep(5, NOON).p_mp == pytest.approx(0.97, abs=5e-4)
    assert new.sweep(5, NOON).p_mp == bed.sweep(5, NOON).p_mp


@pytest.mark.parametrize(
    ("call", "error", "complaint"),
    [
        (lambda bed: bed.sweep(12, NOON), KeyError, "12"),
        (lambda bed: bed.mean_power(12, START, NOON), KeyError, "12"),
        (lambda bed: bed.sweep(1, np.nan), ValueError, "in seconds"),
        (lambda bed: bed.sweep(1, NOON * 1000), ValueError, "in seconds"),
        (lambda bed: bed.weather_records(START, np.inf), ValueError, "in seconds"),
        (lambda bed: bed.mean_powers(1, [NOON], -1), ValueError, "span"),
        (lambda bed: bed.silent("modem", NOON), ValueError, "modem"),
        (lambda _: Bed(COCOA, MOUNTS[:1] * 2), ValueError, "two modules"),
        (lambda _: Bed(COCOA, MOUNTS, degradation=1), ValueError, "deployed"),
        (lambda _: Bed(COCOA, MOUNTS, faults=[Fault("snow", 0, 1, 12)]), ValueError, "channel 12"),
        (lambda _: BedLocation(91, 0, 0, 0, 0), ValueError, "latitude"),
    ],
)
def test_bad_input_is_named(bed, call, error, complaint):
    with pytest.raises(error, match=complaint):
        call(bed)
