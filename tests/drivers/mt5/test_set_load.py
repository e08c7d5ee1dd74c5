"""Tests the command LOAD, against scripted tracers and against the simulator."""

import pytest

from drivers.contracts import InstrumentError, LoadControl, LoadMode
from drivers.loads import Load
from tests.drivers.mt5.rig import MEAN, driving, scripted, sealed


def answering(fields, heard):
    return scripted(lambda link, line: link.write(sealed(line + fields)), heard)


def test_the_request_and_its_confirmation():
    heard = bytearray()
    with driving(answering(b";mode=volt;VSET=+3.050100E+01", heard)) as tracer:
        assert isinstance(tracer, LoadControl)
        tracer.set_load(3, LoadMode.FIXED_VOLTAGE, 30.5)
    assert b"\nLOAD 3,VOLT,30.5 @" in heard


@pytest.mark.parametrize(
    ("fields", "message", "sent"),
    [
        (b";ERROR=-113,Undefined header", "cannot set a load, because its firmware", 1),
        (b";MODE=MPP", "confirms tracking, not fixed-voltage", 2),
        (b";MODE=VOLT;VSET=20", "confirms 20 V, not 30.5 V", 2),
        (b";MODE=VOLT", "no field VSET", 2),
    ],
)
def test_an_unconfirmed_load_is_an_error_and_does_not_stop_connecting(fields, message, sent):
    heard = bytearray()
    with driving(answering(fields, heard)) as tracer:
        with pytest.raises(InstrumentError, match=message):
            tracer.set_load(3, LoadMode.FIXED_VOLTAGE, 30.5)
        assert tracer.connect() == "Lab,Tracer,7,2.1"
    assert heard.count(b"LOAD") == sent


@pytest.mark.parametrize(
    ("load", "point"),
    [
        (Load(LoadMode.OPEN_CIRCUIT), (47.1, 0)),
        (Load(LoadMode.SHORT_CIRCUIT), (0, 5.509)),
        (Load(LoadMode.FIXED_VOLTAGE, 42.53), (42.53, 2.555)),
    ],
)
def test_a_load_outlasts_sweeps_refusals_and_reboots(simulator, bed, load, point):
    with driving(simulator.converse) as tracer:
        tracer.set_load(3, load.mode, load.voltage)
        assert tracer.sweep(3).v_oc == 47.1
        assert simulator.operating_point(3) == pytest.approx(point)
        with pytest.raises(InstrumentError, match="above 300 V"):
            tracer.set_load(3, LoadMode.FIXED_VOLTAGE, 301)
        simulator.reboot()
        tracer.connect()
        assert (simulator.load(3), simulator.load(4)) == (load, Load())
        bed.now += 300
        assert (tracer.mean_power(3, 0, 300), tracer.mean_power(4, 0, 300)) == (None, MEAN)


def test_a_mean_covers_only_the_time_spent_tracking(simulator, bed):
    with driving(simulator.converse) as tracer:
        for mode in (LoadMode.OPEN_CIRCUIT, LoadMode.TRACKING):
            tracer.set_load(3, mode)
            bed.now += 100
        tracer.connect()
        mean = tracer.mean_power(3, 0, 300)
    assert bed.spans == [(-300, -200), (-100, 0)]
    assert (mean.samples, mean.p_mp) == (40, pytest.approx(MEAN.p_mp))
    assert simulator.load(3) == Load()
