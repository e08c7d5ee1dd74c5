"""Tests the simulated boards against the firmware's description, without the driver."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.opet import OpetFault, OpetSimulator
from tests.drivers.opet.rig import TinyBed

START = b"C#LOAD:MODE\t5\nC#OUTP\t1\n"


def bus(**options):
    bed = TinyBed()
    return bed, OpetSimulator(bed, bed.clock, **options)


def curve(simulator):
    _, status, *values = simulator.hear(b"C#IV:DATA?\n").split()
    return int(status), [float(v) for v in values[::2]], [float(i) for i in values[1::2]]


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (b"C#*OPC?\n", b"1\n"),
        (b"C#*RST\n", b"*RST\t1\n"),
        (b"C#*S\0BR?\n", b"*SBR?\t0\n"),
        (b"C#IV:MEAS\n", b"IV:MEAS\t0\n"),
        (b"C#IV:MEAS\r\n", b"?\n"),
        (b"C#OUTP\tx\n", b"?\n"),
        (b"C#OUTP\t1\nC#*SBR?\n", b"OUTP\t1\n*SBR?\t0\n"),
        (b"C#LOAD:MODE\t5\nC#LOAD:MODE?\n", b"LOAD:MODE\t5\nLOAD:MODE?\t0\n"),
        (b"C#IV:POINTS\t999\n", b"IV:POINTS\t250\n"),
        (b"C#IV:MODE\t255\n", b"IV:MODE\t?\t3\n"),
        (b"C#LOAD:SETVOLT\t38.125\n", b"LOAD:SETVOLT\t+3.81250e+01\n"),
        (b"C#LOAD:SETVOLT\tx\n", b"LOAD:SETVOLT\t+0.00000e+00\n"),
        (b"C#" + b"X" * 21 + b"\n", b"ERR_ADR!\n"),
        (b"C#OUTP\t" + b"1" * 101 + b"\n", b"ERR_VAL!\n"),
        (b"C#OUTP\t" + b"1" * 120 + b"\n", b""),
        (b"E#READ?\n", b""),
        (b"C!READ?\n", b""),
    ],
    ids=range(17),
)
def test_replies(request_, reply):
    assert bus()[1].hear(request_) == reply


def test_a_curve_with_the_defaults():
    _, simulator = bus()
    assert curve(simulator) == (0, [0.0] * 100, [0.0] * 100)
    assert simulator.hear(START + b"C#IV:MEAS\nC#*SBR?\n").endswith(b"MEAS\t1092\n*SBR?\t513\n")
    assert len(simulator.hear(b"C#IV:DATA?\n")) == 26 * 100 + 11
    assert curve(simulator)[1].count(36.0) == 9
    assert simulator.hear(b"C#*SBR?\n") == b"*SBR?\t1\n"
    simulator.hear(b"C#IV:MODE\t4\nC#IV:POINTS\t3\nC#IV:MEAS\n")
    assert curve(simulator)[1] == [36.0, 18.18, 0.0]


def test_a_sweep_cut_short_keeps_the_old_tail():
    bed, simulator = bus()
    simulator.hear(START + b"C#IV:MEAS\n")
    old = curve(simulator)[2]
    bed.light = 0.5
    simulator.inject(OpetFault.CUT_SHORT)
    simulator.hear(b"C#IV:MEAS\n")
    status, _, current = curve(simulator)
    assert (status, current[0], current[50:]) == (2, 2.6, old[50:])


def test_a_module_beyond_the_top_range_hits_the_rail():
    bed, simulator = bus()
    bed.light = 4.0
    simulator.hear(START + b"C#IV:MEAS\n")
    assert curve(simulator)[0] == 64


def test_a_sweeping_board_keeps_one_line_and_answers_it_late(monkeypatch):
    _, simulator = bus(pace=1000)
    simulator.hear(START + b"C#IV:MEAS\n")
    assert simulator.hear(b"C#*OPC?\nC#*IDN?\nD#*SBR?\n") == b"*SBR?\t0\n"
    later = time.monotonic() + 1100
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert simulator.hear(b"D#*SBR?\n") == b"1\n*SBR?\t0\n"


def test_a_sample_has_seven_fields_or_eight():
    _, simulator = bus()
    simulator.conditions(3).sensor_broken = True
    assert simulator.hear(b"C#READ?\n").split()[8:] == [b"-1.99953e+02"]
    simulator.conditions(3).sensor = False
    assert len(simulator.hear(b"C#READ?\n").split()) == 1 + 7


WORDS = [b"IV:POINTS", b"IV:MODE", b"IV:COS:PHASE", b"IV:VOC:MULT", b"IV:DELAY", b"OUTP", b"\xff"]
VALUES = st.one_of(st.binary(), st.floats().map(lambda x: repr(x).encode()))


@given(st.lists(st.tuples(st.sampled_from(WORDS), VALUES), max_size=5), st.binary())
def test_no_request_breaks_it(settings, noise):
    _, simulator = bus()
    lines = b"".join(b"C#%s\t%s\n" % pair for pair in settings)
    simulator.hear(START + lines + noise + b"\nC#IV:MEAS\nC#IV:DATA?\n")
    assert simulator.hear(b"C#*OPC?\n") == b"1\n"
