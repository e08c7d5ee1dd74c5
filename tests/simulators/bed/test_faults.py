import math

import numpy as np
import pytest

from simulators.bed import COCOA, Bed, Fault, FaultKind
from tests.simulators.bed.readings import (
    DAY,
    MOUNTS,
    daytime,
    midnight,
    readings,
    weather,
)

START = midnight(COCOA, "2011-03-12")
NOON = START + 12 * 3600
END = START + DAY
CLEAN = Bed(COCOA, MOUNTS)


def planted(kind, **details):
    return Bed(COCOA, MOUNTS, faults=[Fault(kind, START, END, **details)])


def by_rule(rule):
    return Bed(COCOA, MOUNTS, faults=[Fault.for_rule(rule, START, END)])


def at_noon(bed):
    return weather(bed, NOON, NOON + 600)


def test_each_recipe_breaks_its_curve_rule():
    assert by_rule("sweeps_missing").silent("tracer", NOON)
    assert by_rule("too_dark").sweep(1, NOON).poa_before < 20
    assert not readings(by_rule("unstable"), 1, NOON + np.arange(20)).stable.any()
    off, true = by_rule("tracer_values_off").sweep(1, NOON), CLEAN.sweep(1, NOON)
    assert np.array_equal(off.current, true.current)
    assert off.p_mp == pytest.approx(1.03 * true.p_mp)
    rising = by_rule("rising_slope")
    for channel in rising.channels:
        sweep = rising.sweep(channel, NOON)
        assert np.polyfit(sweep.voltage[:36], sweep.current[:36], 1)[0] > 0


def test_an_outage_silences_one_instrument_from_start_up_to_end():
    bed = planted("logger_outage")
    silences = [bed.silent("logger", time) for time in (START - 1, START, END - 1, END)]
    assert silences == [False, True, True, False]
    assert not bed.silent("tracer", NOON)
    assert at_noon(bed).equals(at_noon(CLEAN))


@pytest.mark.parametrize("kind", FaultKind)
def test_a_fault_leaves_other_times_alone(kind):
    sensor = "poa_global" if kind in ("offset", "gain", "stuck", "missing") else None
    pair = {"channel": 1, "size": 2} if kind == "crossed" else {}
    bed = Bed(COCOA, MOUNTS[:2], faults=[Fault(kind, NOON, NOON + 60, sensor=sensor, **pair)])
    times = [NOON - 2, NOON + 30, NOON + 70]
    assert readings(bed, 1, times).iloc[::2].equals(readings(CLEAN, 1, times).iloc[::2])
    assert bed.mean_power(1, NOON - 300, NOON) == CLEAN.mean_power(1, NOON - 300, NOON)


@pytest.mark.parametrize("day", range(3))
@pytest.mark.parametrize(("size", "derate"), [(0.0, 1.0), (0.02, 0.98)])
def test_the_twins_show_the_soiling(size, derate, day):
    bed = Bed(COCOA, MOUNTS, faults=[Fault("soiling", START, math.inf, size=size)])
    cleaned, soiled = (readings(bed, n, daytime(COCOA, START + day * DAY)) for n in (3, 4))
    good = cleaned.stable & (cleaned.poa_before > 20)
    assert soiled.i_sc[good].sum() / cleaned.i_sc[good].sum() == pytest.approx(derate, abs=3e-4)


def test_dust_and_drift_build_up():
    faults = [Fault(kind, NOON - 10 * DAY, END) for kind in ("dust", "pyranometer_drift")]
    sweep, true = Bed(COCOA, MOUNTS, faults=faults).sweep(1, NOON), CLEAN.sweep(1, NOON)
    assert sweep.i_sc / true.i_sc == pytest.approx(0.99, abs=3e-4)
    assert sweep.poa_check_before / true.poa_check_before == pytest.approx(0.97)


def test_power_loss_takes_its_size_from_one_channel():
    bed = planted("power_loss", channel=11)
    assert bed.sweep(11, NOON).p_mp / CLEAN.sweep(11, NOON).p_mp == pytest.approx(0.97, abs=3e-4)
    lossy, healthy = (each.mean_power(11, NOON, NOON + 300).p_mp for each in (bed, CLEAN))
    assert lossy / healthy == pytest.approx(0.97)
    assert bed.sweep(10, NOON).p_mp == CLEAN.sweep(10, NOON).p_mp


def test_shade_makes_a_step_and_tracking_finds_the_higher_peak():
    bed = planted("shade", channel=1)
    sweep = bed.sweep(1, NOON + 7.5)
    levels = np.interp(np.array([0.3, 0.75]) * sweep.v_oc, sweep.voltage, sweep.current)
    assert levels / sweep.i_sc == pytest.approx([1, 0.6], abs=0.03)
    assert bed.mean_power(1, NOON, NOON + 15).p_mp == pytest.approx(sweep.p_mp, rel=0.005)


def test_an_open_channel_is_noise_in_full_sun():
    bed = planted("open_channel", channel=1)
    sweep = bed.sweep(1, NOON)
    assert sweep.poa_before > 900
    assert np.abs(sweep.current).max() < 1e-4
    assert bed.mean_power(1, NOON, NOON + 300).p_mp == 0


def test_a_stalled_tracker_still_closes():
    logged = at_noon(planted("stalled_tracker"))
    assert logged.DNI_Avg.abs().max() < 1
    assert (logged.DHI_Avg - logged.GHI_Avg).abs().max() < 1
    assert logged.GHI_Avg.equals(at_noon(CLEAN).GHI_Avg)


def test_a_stuck_sensor_keeps_its_first_reading():
    faults = [Fault("stuck", NOON, END, sensor=name) for name in ("ghi", "temp_module")]
    bed = Bed(COCOA, MOUNTS, faults=faults)
    assert set(at_noon(bed).GHI_Avg) == set(weather(CLEAN, NOON - 5, NOON).GHI_Avg)
    assert set(at_noon(bed).GHI_Std) == {0}
    assert bed.sweep(2, END - 9).temp_module == CLEAN.sweep(2, NOON).temp_module


def test_a_missing_sensor_is_nan_or_none():
    lacking = at_noon(planted("missing", sensor="dni")).isna().all()
    assert list(lacking.index[lacking]) == ["DNI_Avg", "DNI_Std"]
    bed = planted("missing", sensor="temp_module")
    assert bed.sweep(1, NOON).temp_module is None
    assert bed.mean_power(1, NOON, NOON + 300).temp_module is None


def test_a_detached_thermocouple_reads_the_air_while_the_module_stays_hot():
    sweep = planted("detached_thermocouple", channel=1).sweep(1, NOON)
    assert sweep.temp_module == pytest.approx(at_noon(CLEAN).AirT.iloc[0], abs=0.3)
    assert sweep.v_oc == CLEAN.sweep(1, NOON).v_oc


def test_a_clock_ahead_makes_the_sky_late():
    bed = planted("wrong_clock")
    assert np.array_equal(at_noon(bed), weather(CLEAN, NOON - 3600, NOON - 3000))
    assert bed.sweep(1, NOON).p_mp == pytest.approx(CLEAN.sweep(1, NOON - 3600).p_mp, rel=1e-3)


def test_the_loggers_clock_leaves_the_tracer_alone():
    bed = planted("logger_clock")
    assert np.array_equal(at_noon(bed), weather(CLEAN, NOON - 3600, NOON - 3000))
    assert bed.sweep(1, NOON).p_mp == CLEAN.sweep(1, NOON).p_mp


def test_a_shorted_diode_takes_a_third_of_the_voltage_and_no_current():
    bed = planted("shorted_diode", channel=1)
    sweep, true = bed.sweep(1, NOON), CLEAN.sweep(1, NOON)
    assert (sweep.v_oc / true.v_oc, sweep.i_sc / true.i_sc) == pytest.approx((2 / 3, 1), abs=0.002)
    lossy, healthy = (each.mean_power(1, NOON, NOON + 300).p_mp for each in (bed, CLEAN))
    assert lossy / healthy == pytest.approx(2 / 3)


def test_low_battery():
    assert at_noon(planted("low_battery")).BattV_Min.to_numpy() == pytest.approx(10.8, abs=0.03)
    twice = Bed(COCOA, [], faults=[Fault("low_battery", START, END, size=v) for v in (10, 11)])
    assert at_noon(twice).BattV_Min.to_numpy() == pytest.approx(10, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("gremlins", 0, 1), "gremlins"),
        (("snow", 1, 0), "before end"),
        (("soiling", 0, 1, None, 2.0), "size cannot be"),
        (("offset", 0, 1), "sensor must be one of"),
        (("snow", 0, 1, None, None, "ghi"), "takes no sensor"),
        (("gain", 0, 1, 3, None, "ghi"), "takes no channel"),
    ],
)
def test_a_senseless_fault_is_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        Fault(*arguments)


def test_a_reversed_module_gives_negative_voltage_and_no_power():
    bed = planted("reversed", channel=1)
    sweep, true = bed.sweep(1, NOON), CLEAN.sweep(1, NOON)
    assert sweep.voltage == pytest.approx(-true.voltage, abs=0.05)
    assert sweep.current == pytest.approx(-true.current, abs=0.01)
    assert bed.mean_power(1, NOON - 300, NOON).p_mp == 0


def test_crossed_cables_exchange_the_curves_and_not_the_thermocouples():
    bed = planted("crossed", channel=1, size=5)
    for channel, other in (1, 5), (5, 1), (2, 2):
        for sweep in bed.sweep(channel, NOON), *bed.sweeps(channel, [NOON]):
            assert np.array_equal(sweep.current, CLEAN.sweep(other, NOON).current)
            assert sweep.temp_module == CLEAN.sweep(channel, NOON).temp_module
        (mean,) = bed.mean_powers(channel, [NOON], 300)
        assert mean.p_mp == CLEAN.mean_power(other, NOON - 300, NOON).p_mp
    with pytest.raises(ValueError, match="another channel"):
        planted("crossed", channel=1)
    with pytest.raises(ValueError, match="no module is on channel 99"):
        planted("crossed", channel=1, size=99)
