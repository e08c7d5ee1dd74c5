"""Tests the driver on its real transports, against the simulator and its faults."""

import math
import sys
import traceback
from contextlib import closing
from datetime import UTC, timedelta
from itertools import count

import numpy as np
import pytest

from drivers.contracts import Field, InstrumentError, Table
from drivers.cr1000 import Cr1000, parse_link
from drivers.cr1000.messages import EPOCH
from drivers.links import SerialLink, TcpLink
from simulators.cr1000 import DataType, Faults, SimulatedTable
from tests.drivers.cr1000.bench import START, at, ramp, running

NO_PTY = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
TRANSPORTS = [pytest.param(False, id="tcp"), pytest.param(True, id="serial", marks=NO_PTY)]


@pytest.mark.parametrize(
    ("link", "parsed"),
    [
        ("logger", TcpLink("logger", 6785)),
        ("192.0.2.7:3001", TcpLink("192.0.2.7", 3001)),
        ("cr1000.lab.example:65535", TcpLink("cr1000.lab.example", 65535)),
        ("[::1]:7", TcpLink("::1", 7)),
        ("/dev/ttyUSB0", SerialLink("/dev/ttyUSB0")),
        ("com3", SerialLink("com3")),
        (r"\\.\COM12", SerialLink(r"\\.\COM12")),
    ],
)
def test_links(link, parsed):
    assert parse_link(link) == parsed


@pytest.mark.parametrize(
    "link", ["", " a", "a b", "a:", ":1", "a:0", "a:65536", "a:b", "tcp://a", "a..b", "6785", "/"]
)
def test_bad_links(link):
    with pytest.raises(ValueError, match=repr(link)):
        parse_link(link)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("address", 0),
        ("own_address", 4095),
        ("own_address", 1),
        ("router", 5000),
        ("security_code", 70000),
        ("timeout", 0),
        ("timeout", math.nan),
        ("timeout", 1e18),
        ("baud_rate", 0),
    ],
)
def test_bad_settings(name, value):
    with pytest.raises(ValueError, match=name):
        Cr1000("127.0.0.1", **{name: value})


@pytest.mark.parametrize("serial", TRANSPORTS)
def test_identification_clock_and_tables(serial):
    with running(serial=serial) as bench:
        driver = bench.driver
        assert driver.connect().startswith("CR1000.Std.32, serial number SIM1000, program CPU:")
        assert driver.read_clock() == at(300)
        assert [table.name for table in driver.tables()] == ["Status", "Sec5", "Public"]
        assert driver.newest("sec5").stamp == at(300)
        assert driver.newest("Status").texts[:3] == ("CR1000.Std.32", "SIM1000", "Simulated")


@pytest.mark.parametrize("serial", TRANSPORTS)
@pytest.mark.parametrize(
    "faults",
    [
        {"greeting": True, "hellos": True, "header_only": True, "garbage": True},
        {"bad_signature_every": 5},
        {"late_every": 5},
        {"lose_every": 5},
        {"drop_every": 4},
        {"router": 77, "hellos": True},
    ],
    ids=",".join,
)
def test_collection_through_faults(faults, serial):
    router = faults.get("router")
    with running(faults=Faults(**faults), serial=serial, router=router, timeout=0.15) as bench:
        bench.collect()
        bench.assert_holds_the_ledger()


def test_a_backlog_over_a_link_that_drops_after_every_reply():
    with running(held=3000, faults=Faults(drop_every=1)) as bench:
        bench.collect()
        bench.assert_holds_the_ledger()


def test_an_idle_link_that_was_dropped_costs_nothing():
    with running() as bench:
        bench.collect()
        bench.simulator.hang_up()
        bench.wait(300)
        bench.collect()
        bench.assert_holds_the_ledger()
        assert bench.simulator.received[0, 0x09] == 2


def test_please_wait_extends_the_timeout_without_a_repeat():
    with running(faults=Faults(please_wait=0.6), timeout=0.2) as bench:
        assert bench.driver.read_clock() == at(300)
        assert bench.simulator.received[1, 0x17] == 1


@pytest.mark.parametrize(
    ("faults", "complaint"),
    [
        ({"please_wait": math.inf}, "kept asking for more time, for 1.2 s"),
        ({"silent": True}, "no answer from PakBus address 1 in 0.1 s"),
        ({"delay": 0.5}, "no answer"),
        ({"offline": True}, "the link failed"),
        ({"bad_signature_every": 1}, "only damaged frames. Check the baud rate"),
        ({"greeting": True, "router": 9}, "address 9 is on the link"),
    ],
)
def test_a_failure_names_its_cause_and_the_next_call_recovers(faults, complaint):
    with running(faults=Faults(**faults), timeout=0.1) as bench:
        with pytest.raises(InstrumentError, match=f"CR1000 at {bench.link}: .*{complaint}"):
            bench.driver.connect()
        bench.simulator.faults = Faults()
        assert bench.driver.read_clock() == at(300)


def test_a_router_that_does_not_know_the_logger():
    with (
        running(faults=Faults(router=9), router=9, address=2) as bench,
        pytest.raises(InstrumentError, match=r"node 9 could not deliver .* unreachable"),
    ):
        bench.driver.connect()


def test_a_server_that_has_gone():
    with running() as bench:
        bench.driver.connect()
    with pytest.raises(InstrumentError, match=r"the link failed .* power and cable"):
        bench.driver.connect()


@NO_PTY
def test_a_serial_port_that_is_missing_or_taken(tmp_path):
    with pytest.raises(InstrumentError, match="could not open port"):
        Cr1000(str(tmp_path / "ttyUSB0")).connect()
    with running(serial=True) as bench, closing(Cr1000(bench.link)) as second:
        bench.driver.connect()
        with pytest.raises(InstrumentError, match="no other program holds its port"):
            second.connect()


def test_an_unknown_table_lists_those_there_are():
    with (
        running() as bench,
        pytest.raises(InstrumentError, match="no table 'Sec6', only Status, Sec5, Public"),
    ):
        bench.collect("Sec6")


@pytest.mark.parametrize("code", [54321, 54321 - 65536])
def test_the_security_code_opens_the_logger_and_shows_nowhere(code):
    with running(logger={"security_code": 54321}, security_code=code) as bench:
        shown = repr([bench.driver, vars(bench.driver), bench.collect("Status")])
    assert "SIM1000" in shown
    assert "54321" not in shown


def test_a_wrong_security_code():
    with (
        running(logger={"security_code": 54321}, security_code=0x3039) as bench,
        pytest.raises(InstrumentError, match=r"permission denied.*security code") as caught,
    ):
        bench.collect()
    assert str(0x3039) not in "".join(traceback.format_exception(caught.value))


def test_every_data_type_array_and_text_travels():
    numeric = [kind for kind in DataType if kind != DataType.ASCII]
    names = [f"{kind.name}({k})" for kind in numeric for k in (1, 2, 3, 4)]
    table = Table("All", 5, tuple(Field(name) for name in names), ("Note",))

    def source(start, end):
        times = np.array([START + 5])
        times = times[(start < times) & (times <= end)]
        return times, np.tile([1, np.nan, np.inf, -np.inf], (len(times), len(numeric)))

    types = {kind.name: kind for kind in numeric}
    with running(SimulatedTable(table, source, types=types, texts=lambda _: ["5 °C"])) as bench:
        (batch,) = bench.collect("All")
    assert (batch.table, batch.records[0].texts) == (table, ("5 °C",))
    values = dict(zip(numeric, np.reshape(batch.records[0].values, (-1, 4)), strict=True))
    for kind, got in values.items():
        assert got[0] == 1
        if kind.name.startswith(("IEEE", "FP2")):
            np.testing.assert_array_equal(got, [1, np.nan, np.inf, -np.inf])
    assert math.isnan(values[DataType.LONG][1])


def test_a_saturated_fp2_is_missing():
    with running(ramp(fields=2, types={"F0": DataType.FP2}), held=8005) as bench:
        bench.collect()
    np.testing.assert_array_equal(
        [record.values[0] for record in bench.records[-3:]], [7995, np.nan, np.nan]
    )


@pytest.mark.parametrize(("error", "moved"), [(0.4, 0), (7.3, -7), (-3600, 3600)])
@pytest.mark.parametrize("lose_every", [0, 2])
def test_adjusting_the_clock(error, moved, lose_every):
    with running(faults=Faults(lose_every=lose_every), timeout=0.15) as bench:
        bench.simulator.shift_clock(error)
        assert bench.driver.adjust_clock(lambda: at(300)) == moved
        assert bench.simulator.clock_error == pytest.approx(error + moved)


def test_adjusting_a_clock_that_fell_to_1990():
    with running() as bench:
        bench.simulator.set_clock(EPOCH)
        assert bench.driver.adjust_clock(lambda: at(300)) == (at(300) - EPOCH).total_seconds()
        assert bench.driver.read_clock() == at(300)


def test_the_clock_is_left_alone_when_it_cannot_be_set_well():
    slow = (at(0) + timedelta(seconds=3 * k) for k in count())
    with running() as bench:
        with pytest.raises(InstrumentError, match="cannot be set safely"):
            bench.driver.adjust_clock(lambda: next(slow))
        with pytest.raises(ValueError, match="without a zone"):
            bench.driver.adjust_clock(lambda: at(0).replace(tzinfo=UTC))
        with pytest.raises(InstrumentError, match="cannot reach 2100"):
            bench.driver.adjust_clock(lambda: at(0).replace(year=2100))
        bench.simulator.faults.clock_locked = True
        with pytest.raises(InstrumentError, match="permission denied"):
            bench.driver.adjust_clock(lambda: at(0))
        assert bench.simulator.clock_error == 0


def test_nothing_that_could_erase_the_logger_is_sent():
    with running(faults=Faults(hellos=True)) as bench:
        bench.driver.connect()
        bench.collect("Status")
        bench.driver.newest("Sec5")
        bench.driver.adjust_clock(lambda: at(0))
    sent = {kind for protocol, kind in bench.simulator.received if protocol == 1}
    assert sent == {0x09, 0x17, 0x18, 0x1D}
