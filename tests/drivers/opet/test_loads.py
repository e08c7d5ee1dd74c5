"""Tests the loads of OPET boards, against written-out lines and against the simulator."""

import math

import pytest

from drivers.contracts import InstrumentError, LoadControl, LoadMode
from drivers.loads import Load
from tests.drivers.opet.rig import tracking, wired
from tests.drivers.opet.test_transcripts import MARK, expecting, read

HELD = [
    (Load(LoadMode.OPEN_CIRCUIT), 36.0, 0.0),
    (Load(LoadMode.SHORT_CIRCUIT), 0.0, 5.2),
    (Load(LoadMode.FIXED_VOLTAGE, 18.0), 18.0, 5.1987),
    (Load(LoadMode.FIXED_VOLTAGE, 50.0), 36.0, 0.0),
]


def mode(number):
    return (b"C#LOAD:MODE?\n", b"LOAD:MODE?\t%d\n" % number)


@pytest.mark.parametrize(("load", "number"), [("open-circuit", 1), ("short-circuit", 2)])
def test_a_load_is_written_once_and_then_only_read(load, number):
    write = [(b"C#LOAD:MODE\t%d\n" % number, b"LOAD:MODE\t%d\n" % number)]
    write += [(b"C#OUTP\t1\n", b"OUTP\t1\n")]
    held = [mode(number), *read(1), MARK]
    with expecting([MARK, mode(5), *read(1), *write, *held, MARK, *held]) as tracer:
        tracer.set_load(3, LoadMode(load))
        tracer.set_load(3, LoadMode(load))


@pytest.mark.parametrize("stored", [b"+3.05000e+01", b"+0.00000e+00"])
def test_the_mode_is_switched_only_once_the_voltage_is_stored(stored):
    steps = [mode(0), *read(0), (b"C#LOAD:SETVOLT\t30.5\n", b"LOAD:SETVOLT\t%b\n" % stored)]
    rest = [(b"C#LOAD:MODE\t3\n", b"LOAD:MODE\t3\n"), (b"C#OUTP\t1\n", b"OUTP\t1\n"), mode(3)]
    rest += [*read(1), (b"C#LOAD:SETVOLT?\n", b"LOAD:SETVOLT?\t+3.05000e+01\n")]

    def board(sent):
        if sent == b"\n" or sent.startswith(b"C#LOAD:SETCURR\t"):
            return sent[2:]
        request, reply = steps.pop(0)
        assert sent == request
        return reply

    with wired(board, [3]) as (tracer, _):
        if float(stored):
            steps += rest
            tracer.set_load(3, LoadMode.FIXED_VOLTAGE, 30.5)
        else:
            with pytest.raises(InstrumentError, match=r"stored 0 V, not 30\.5 V"):
                tracer.set_load(3, LoadMode.FIXED_VOLTAGE, 30.5)
    assert steps == []


@pytest.mark.parametrize(("load", "volts", "amperes"), HELD)
def test_a_load_outlasts_connecting_sweeps_and_reboots(load, volts, amperes):
    with tracking() as rig:
        assert isinstance(rig.tracer, LoadControl)
        rig.tracer.set_load(3, load.mode, load.voltage)
        rig.tracer.close()
        rig.tracer.connect()
        assert rig.simulator.load(3) == load
        rig.assert_own_curve(3)
        assert (rig.simulator.load(3), rig.simulator.load(4)) == (load, Load())
        rig.simulator.reboot(3)
        assert rig.sample(3) is None
        assert rig.simulator.load(3) == load
        point = map(float, rig.simulator.hear(b"C#READ?\n").split(b"\t")[2:4])
        assert list(point) == pytest.approx([volts, amperes], abs=1e-3)
        assert rig.tracer.mean_power(3, 0, 300) is None
        rig.tracer.set_load(3, LoadMode.TRACKING)
        assert rig.sample(3).v_mp == 28.8
        assert rig.tracer.mean_power(3, 0, 300).samples == 1


@pytest.mark.parametrize(
    "load",
    [("fixed-voltage", volts) for volts in (None, -1, 100.1, math.nan, math.inf)]
    + [("open-circuit", 3), ("off", None)],
)
def test_a_bad_load_is_refused_unsent(load):
    with tracking() as rig:
        with pytest.raises(InstrumentError, match="Choose another load"):
            rig.tracer.set_load(3, *load)
        assert rig.wire.sent == []
        assert rig.sample(3).v_mp == 28.8


def test_a_tripped_board_confirms_only_open_circuit_and_takes_its_load_on_recovery():
    with tracking() as rig:
        for channel in (3, 4):
            rig.simulator.conditions(channel).temp_board = -5
        rig.tracer.set_load(4, LoadMode.OPEN_CIRCUIT)
        with pytest.raises(InstrumentError, match="cold trip"):
            rig.tracer.set_load(3, LoadMode.SHORT_CIRCUIT)
        for channel in (3, 4):
            rig.simulator.conditions(channel).temp_board = 20
        assert [rig.simulator.load(n).mode for n in (3, 4)] == ["short-circuit", "open-circuit"]
