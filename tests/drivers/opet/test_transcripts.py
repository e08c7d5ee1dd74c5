"""Tests the driver against lines written out from the firmware's description, and no simulator."""

from contextlib import contextmanager

import pytest

from drivers.contracts import InstrumentError
from drivers.opet import codec
from tests.drivers.opet.rig import wired

MARK = (b"C#LOAD:SETVOLT", None)


def read(status, sensor=b""):
    reply = (
        b"READ?\t%d\t+3.12040e+01\t+8.41170e+00\t+6.50200e+02\t+4.98000e+00\t+2.91000e+01"
        b"\t+4.12000e+01%s\n" % (status, sensor)
    )
    return [(b"C#READ?\n", reply)] * 2


def tracking(status=1, sensor=b""):
    return [MARK, (b"C#LOAD:MODE?\n", b"LOAD:MODE?\t5\n"), *read(status, sensor)]


SETTINGS = [(b"C#IV:POINTS\t3\n", b"IV:POINTS\t3\n"), (b"C#IV:DELAY\t5\n", b"IV:DELAY\t5\n")]
ACCEPTED = (b"C#IV:MEAS\n", b"IV:MEAS\t1092\n")
DONE = (b"C#*SBR?\n", b"*SBR?\t513\n")
RANGES = (b"C#RANGE:ACTVAL?\n", b"RANGE:ACTVAL\t+1.00000e+02\t+1.50000e+01\n")
PAIRS = b"\t+1.20000e-02\t+8.90000e+00\t+3.12040e+01\t+8.41170e+00\t+3.81250e+01\t-2.00000e-04\n"
DATA = (b"C#IV:DATA?\n", b"IV:DATA?\t0" + PAIRS)


@contextmanager
def expecting(script, chunk=4096, **options):
    steps = list(script)

    def board(sent):
        if sent == b"\n":
            return b""
        request, reply = steps.pop(0)
        if reply is None:
            word, volts = sent.split(b"\t")
            assert word == request and 110 <= float(volts) < 1000
            return b"LOAD:SETVOLT\t%+.5e\n" % float(volts)
        assert sent == request
        return reply

    with wired(board, [3], chunk, points=3, **options) as (tracer, _):
        yield tracer
    assert steps == []


def test_connecting_identifies_a_board_and_switches_nothing():
    identity = (b"C#*IDN?\n", b"*IDN?\tOPET_R1.4B\tV1.16A-D08M03Y24\tNot Sure!\n")
    with expecting([MARK, identity, MARK]) as tracer:
        assert tracer.connect() == "OPET board 3: OPET_R1.4B, V1.16A-D08M03Y24, Not Sure!"


@pytest.mark.parametrize("chunk", [1, 4096])
def test_the_first_sweep_after_boot(chunk):
    script = [
        MARK,
        (b"C#LOAD:MODE?\n", b"LOAD:MODE?\t0\n"),
        *read(0),
        (b"C#LOAD:MODE\t5\n", b"LOAD:MODE\t5\n"),
        (b"C#OUTP\t1\n", b"OUTP\t1\n"),
        (b"C#LOAD:MODE?\n", b"LOAD:MODE?\t0\n"),  # the control cycle has not run yet
        *read(0),
        *tracking()[1:],
        *SETTINGS,
        ACCEPTED,
        (b"C#*SBR?\n", b"*SBR?\t1\n"),  # nor has the sweep started
        *[DONE, RANGES, DATA, DATA, MARK],
    ]
    with expecting(script, chunk) as tracer:
        sweep = tracer.sweep(3)
    assert sweep.voltage.tolist() == [0.012, 31.204, 38.125]
    assert sweep.current.tolist() == [8.9, 8.4117, -0.0002]
    scalars = {name: value for name, value in vars(sweep).items() if isinstance(value, float)}
    assert scalars == {"voltage_range": 100.0, "current_range": 15.0}


@pytest.mark.parametrize(
    ("status", "sensor", "celsius"),
    [
        (1, b"", None),
        (1 + 256 + 1024 + 2048, b"\t+4.82500e+01", 48.25),  # these bits are no faults
        (1, b"\t0", 0.0),
        (1, b"\t-1.99953e+02", None),  # as a real board logged it
        (1, b"\t+nan", None),
    ],
)
def test_a_sample(status, sensor, celsius):
    with expecting([*tracking(status, sensor), MARK]) as tracer:
        sample = tracer.sample_power(3)
    assert (sample.v_mp, sample.i_mp, sample.temp_board) == (31.204, 8.4117, 29.1)
    assert sample.temp_module == celsius


@pytest.mark.parametrize(("bit", "name"), [(4, "voltage is beyond"), (8, "current is beyond")])
def test_a_sample_at_a_rail_is_skipped_for_a_second_and_then_refused(bit, name):
    railed, sound = tracking(1 + bit), tracking()
    script = [*railed, MARK, *railed, MARK, *sound, MARK, *railed, MARK, *railed]
    with expecting(script, clock=iter([0.0, 0.7, 15.0, 30.0, 31.1]).__next__) as tracer:
        assert [bool(tracer.sample_power(3)) for _ in range(4)] == [False, False, True, False]
        with pytest.raises(InstrumentError, match=name):
            tracer.sample_power(3)


def test_a_rail_does_not_hide_another_fault():
    with expecting(tracking(1 + 8 + 32)) as tracer, pytest.raises(InstrumentError, match="bias"):
        tracer.sample_power(3)


def test_a_restless_tracker_costs_a_sample_but_no_sweep():
    request, reply = read(1)[0]
    moving = [
        (request, reply.replace(b"3.12", volts)) for volts in (b"2.0", b"2.2", b"2.4", b"2.6")
    ]
    start = tracking()[:2]
    sweep = [*start, *moving[:2], *SETTINGS, ACCEPTED, DONE, RANGES, DATA, DATA, MARK]
    with expecting([*start, *moving, *sweep]) as tracer:
        with pytest.raises(InstrumentError, match="no two of 4 readings"):
            tracer.sample_power(3)
        assert len(tracer.sweep(3).voltage) == 3


@pytest.mark.parametrize(
    ("status", "name"),
    [
        (2, "cut"),
        (4, "bias"),
        (8, "unknown"),
        (16, "volt"),
        (32, "volt"),
        (64, "curr"),
        (128, "curr"),
    ],
)
def test_each_bit_of_the_sweep_status_is_named(status, name):
    data = (DATA[0], b"IV:DATA?\t%d" % status + PAIRS)
    script = [*tracking(), *SETTINGS, ACCEPTED, DONE, RANGES, data, data]
    with expecting(script) as tracer, pytest.raises(InstrumentError, match=f"board 3: [^.]*{name}"):
        tracer.sweep(3)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"IV:POINTS\t8\n", "stored 8, not 3"),
        (b"?\n", "did not understand"),
        (b"ERR_VAL!\n", "did not understand"),
        (b"1\n", "'1' came instead"),
        (b"IV:POI", "no reply to IV:POINTS within 1 s, only 'IV:POI'"),
        (b"x" * 20_000, "without a line end"),
    ],
    ids=range(6),
)
def test_a_setting_must_be_echoed(reply, message):
    script = [*tracking(), (SETTINGS[0][0], reply)]
    with expecting(script) as tracer, pytest.raises(InstrumentError, match=message):
        tracer.sweep(3)


@pytest.mark.parametrize(("address", "letter"), [(0, b"@"), (1, b"A"), (26, b"Z"), (31, b"_")])
def test_addresses(address, letter):
    assert codec.encode_request(address, "READ?") == letter + b"#READ?\n"


def test_the_estimate_is_what_a_real_board_logged():
    assert codec.estimate_ms(100, 5) == 1092
