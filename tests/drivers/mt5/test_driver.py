"""Tests the driver against the simulator and its faults."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import pyvisa

from drivers.contracts import InstrumentError, Sweep
from drivers.mt5 import Mt5
from simulators.mt5 import IDENTITY, Mt5Fault
from tests.drivers.mt5.rig import CURVES, MEAN, assert_same, both_links, driving, sealed, served

SHORT = 0.4  # s, for the tests that must sit out a timeout


def counting(simulator, links):
    def converse(link):
        links.append(link)
        simulator.converse(link)

    return converse


@both_links
def test_readings_arrive_as_the_bed_gave_them(simulator, bed, ledger, kind):
    bed.curves[4] = Sweep(*np.random.default_rng(1).normal(size=(2, 4000)))
    with driving(simulator.converse, kind) as tracer:
        assert tracer.connect() == IDENTITY
        assert_same(tracer.sweep(3), CURVES[3])
        assert_same(tracer.sweep(4), bed.curves[4])
        assert tracer.mean_power(3, 2.5, 300) == MEAN
        assert tracer.mean_power(3, 86_400, 300) is None
    assert bed.spans == [(-302.5, -2.5)]
    assert [(entry.time, entry.channel, entry.sweep, entry.late) for entry in ledger] == [
        (bed.now, channel, bed.curves[channel], False) for channel in (3, 4)
    ]


def test_a_channels_error_leaves_the_link_open(simulator):
    links = []
    simulator.kill_channel(4)
    with driving(counting(simulator, links)) as tracer:
        with pytest.raises(InstrumentError, match=r"SOCKET: MEAS:IV\? 4 .* -240, 'Channel 4 does"):
            tracer.sweep(4)
        with pytest.raises(InstrumentError, match="-240"):
            tracer.mean_power(4, 0, 300)
        with pytest.raises(InstrumentError, match="No channel 9"):
            tracer.sweep(9)
        assert_same(tracer.sweep(3), CURVES[3])
        simulator.heal()
        tracer.connect()
        assert_same(tracer.sweep(4), CURVES[4])
    assert len(links) == 1


@both_links
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Mt5Fault.SILENT, r"no reply to MEAS:IV\? 3 within 0.4 s\. Check"),
        (Mt5Fault.LATE, r"no reply to MEAS:IV\? 3 within 0.4 s\. Check"),
        (Mt5Fault.CUT, r"no reply to MEAS:IV\? 3 within 0.4 s, only 'MEAS:IV"),
        (Mt5Fault.GARBAGE, "wrong checksum"),
        (Mt5Fault.FLIP, "wrong checksum"),
        (Mt5Fault.HANG_UP, "the tracer hung up"),
    ],
)
def test_a_fault_costs_one_sweep_and_the_next_is_its_own(simulator, ledger, kind, fault, cause):
    if kind == "pty" and fault is Mt5Fault.HANG_UP:
        cause = "no reply"  # a serial line can only fall silent
    links = []
    simulator.inject(fault, times=1, delay=SHORT * 1.25)
    with driving(counting(simulator, links), kind, SHORT) as tracer:
        with pytest.raises(InstrumentError, match=cause):
            tracer.sweep(3)
        assert_same(tracer.sweep(4), CURVES[4])
    assert kind == "pty" or len(links) == 2
    late = [(3, True)] if fault is Mt5Fault.LATE else []
    assert [(entry.channel, entry.late) for entry in ledger] == [*late, (4, False)]


@pytest.mark.parametrize("fault", list(Mt5Fault))
def test_a_lasting_fault_fails_connect_until_it_is_healed(simulator, fault):
    simulator.inject(fault, delay=30)
    with served(simulator.converse) as resource:
        with pytest.raises(InstrumentError, match=r"\*IDN\?"):
            Mt5(resource, timeout=0.05).connect()
        simulator.heal()
        with closing(Mt5(resource)) as tracer:
            assert tracer.connect() == IDENTITY


def test_an_outage_is_a_hang_up_and_not_a_wait(simulator, bed):
    with driving(simulator.converse) as tracer:
        tracer.connect()
        bed.outage = True
        with pytest.raises(InstrumentError, match="link failed"):
            tracer.connect()
        bed.outage = False
        assert_same(tracer.sweep(3), CURVES[3])


@both_links
def test_connect_restores_the_link_after_a_reboot(simulator, kind):
    links = []
    with driving(counting(simulator, links), kind) as tracer:
        tracer.connect()
        simulator.reboot()
        assert tracer.connect() == IDENTITY
        assert tracer.mean_power(3, 0, 300) is None
    assert len(links) == (2 if kind == "tcp" else 1)


def test_connect_replaces_a_link_that_died_without_a_word(simulator):
    links = []

    def converse(link):
        links.append(link)
        if len(links) == 1:  # as through a router that forgets the connection
            link.write(sealed(link.read().strip() + b";ID=first;PROTOCOL=1"))
            link.pause(3600)
        simulator.converse(link)

    with driving(converse, timeout=3600) as tracer:  # longer than a test may take
        assert tracer.connect() == "first"
        assert tracer.connect() == IDENTITY


def test_closing_one_driver_leaves_the_others_alone(simulator):
    links = []

    def churn(resource, channel):
        for _ in range(30):
            with closing(Mt5(resource)) as tracer:
                assert_same(tracer.sweep(channel), CURVES[channel])

    with served(counting(simulator, links)) as resource, closing(Mt5(resource)) as steady:
        steady.connect()
        with ThreadPoolExecutor() as pool:
            list(pool.map(churn, [resource] * 4, [3, 4, 3, 4]))
        pyvisa.ResourceManager("@py").close()
        assert_same(steady.sweep(3), CURVES[3])
    assert len(links) == 1 + 4 * 30


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda name: Mt5(name, timeout=0), "timeout"),
        (lambda name: Mt5(name, timeout=float("inf")), "timeout"),
        (lambda name: Mt5(name, baud_rate=0), "baud_rate"),
        (lambda name: Mt5(name).sweep(-1), "channel"),
        (lambda name: Mt5(name).mean_power(3, -0.1, 300), "age"),
        (lambda name: Mt5(name).mean_power(3, 0, 0), "span"),
    ],
)
def test_an_impossible_argument_is_named_before_any_io(call, named):
    with pytest.raises(ValueError, match=f"{named} must"):
        call("ASRL/no/such/port::INSTR")
