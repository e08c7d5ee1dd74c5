"""Tests the driver over real sockets and pseudo-terminals."""

import socket
from contextlib import closing

import numpy as np
import pytest

from daq.iv import extract
from drivers.contracts import InstrumentError
from drivers.opet import Opet
from simulators.bed import COCOA, COCOA_MODULES, Bed, Mount
from simulators.opet import OpetFault, OpetSimulator
from tests.drivers.opet.rig import V_OC, TinyBed
from tests.drivers.wire import both_links, served


@both_links
def test_a_full_bus_gives_each_module_its_own_true_curve(kind):
    bed = Bed(COCOA, [Mount(n, COCOA_MODULES[n % 8]) for n in range(32)])
    now, ledger = 1_781_802_000.0, []
    simulator = OpetSimulator(bed, lambda: now, ledger=ledger.append)
    with (
        served(simulator.converse, kind) as link,
        closing(Opet(link, bed.channels, timeout=30)) as tracer,
    ):
        sweeps = [tracer.sweep(channel) for channel in bed.channels]
    for sweep, delivery in zip(sweeps, ledger, strict=True):
        np.testing.assert_equal(vars(sweep) | {"temp_module": None}, vars(delivery.sweep))
        truth = bed.sweep(delivery.channel, now)
        extracted, true = (
            extract(sweep.voltage, sweep.current),
            extract(truth.voltage, truth.current),
        )
        assert extracted.problems == ()
        assert (extracted.i_sc, extracted.v_oc, extracted.p_mp) == pytest.approx(
            (true.i_sc, true.v_oc, true.p_mp), rel=2e-3
        )


@both_links
def test_the_bus_is_held_while_a_board_sweeps(kind):
    bed = TinyBed()
    simulator = OpetSimulator(bed, bed.clock, pace=0.1)
    with (
        served(simulator.converse, kind) as link,
        closing(Opet(link, [3, 4], timeout=30)) as tracer,
    ):
        assert [tracer.sweep(channel).voltage.max() for channel in V_OC] == list(V_OC.values())


@both_links
def test_silence_times_out(kind):
    bed = TinyBed()
    with served(OpetSimulator(bed, bed.clock).converse, kind) as link:
        tracer = Opet(link, [7], timeout=0.2)
        with pytest.raises(InstrumentError, match=r"board 7: no reply .* within 0\.2 s"):
            tracer.connect()


def test_a_link_that_died_idle_is_replaced_and_an_outage_is_named():
    bed = TinyBed()
    simulator = OpetSimulator(bed, bed.clock)
    with served(simulator.converse) as link, closing(Opet(link, [3, 4], timeout=30)) as tracer:
        identity = tracer.connect()
        simulator.inject(OpetFault.HANG_UP, times=1)
        assert tracer.connect() == identity
        bed.outage = True
        with pytest.raises(InstrumentError, match=r"the link failed.*serial server"):
            tracer.connect()


def test_links_that_do_not_open(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InstrumentError, match="cannot connect"):
            Opet(f"127.0.0.1:{unheard.getsockname()[1]}", [1]).connect()
    with pytest.raises(InstrumentError, match="port exists"):
        Opet(tmp_path.joinpath("absent").as_posix().removeprefix(tmp_path.drive), [1]).sweep(1)
