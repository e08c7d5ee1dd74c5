"""Tests the commands that the driver never sends, and the simulator's own bookkeeping."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.cr1000 import Cr1000
from drivers.cr1000.definitions import decode_definitions
from drivers.cr1000.framing import Deframer, Packet, encode
from drivers.cr1000.messages import EPOCH
from drivers.cr1000.records import RecordDecoder
from simulators.cr1000 import Cr1000Simulator, DataType, SimulatedTable, encoding
from tests.drivers.cr1000.bench import START, at, ramp, running


def exchange(bench, frame):
    host, port = bench.link.split(":")
    with socket.create_connection((host, int(port)), timeout=5) as link:
        link.sendall(frame)
        deframer = Deframer()
        while not (packets := deframer.feed(data := link.recv(4096))):
            assert data
    return packets[0]


def ask(bench, kind, body, protocol=1):
    """Return the response without its transaction number."""
    packet = Packet(0xA, 1, 2050, protocol, 1, 2050, bytes((kind, 7)) + body)
    message = exchange(bench, encode(packet)).message
    return message[:1] + message[2:]


@pytest.fixture(scope="module")
def bench():
    """Records 10 to 59 are held."""
    with running(ramp(fields=["A", "T(1)", "T(2)"], capacity=50)) as bench:
        yield bench


@pytest.fixture(scope="module")
def definition(bench):
    pieces = [
        ask(bench, 0x1D, b"\0\0CPU:Def.tdf\0\0" + struct.pack(">IH", k, 991)) for k in (0, 991)
    ]
    return decode_definitions(b"".join(piece[6:] for piece in pieces))[1]


def collect(bench, definition, mode, parameters, fields=b""):
    request = struct.pack(">HBHH", 0, mode, 2, definition.signature) + parameters
    return ask(bench, 0x09, request + fields + b"\0\0")


def nsec(seconds):
    return struct.pack(">ii", int((at(seconds) - EPOCH).total_seconds()), 0)


def test_ring_and_ready_as_in_the_manual(bench):
    ready = exchange(bench, bytes.fromhex("bd 90 01 0f fe 71 d2 bd"))
    assert encode(ready) == bytes.fromhex("bd af fe 00 01 5a 89 bd")


@pytest.mark.parametrize(
    ("mode", "parameters", "numbers"),
    [
        (3, b"", range(10, 60)),
        (4, struct.pack(">I", 55), range(55, 60)),
        (4, struct.pack(">I", 60), []),
        (4, struct.pack(">I", 61), range(10, 60)),
        (5, struct.pack(">I", 2), [58, 59]),
        (5, struct.pack(">I", 999), range(10, 60)),
        (6, struct.pack(">II", 5, 12), [10, 11]),
        (6, struct.pack(">II", 0, 10), []),
        (7, nsec(100) + nsec(110), [19, 20]),
    ],
)
def test_collect_modes(bench, definition, mode, parameters, numbers):
    response = collect(bench, definition, mode, parameters)
    records = RecordDecoder(definition).response(response[2:])
    assert [record.number for record in records] == list(numbers)
    assert records or response == b"\x89\0\0"


def test_a_list_of_fields(bench, definition):
    response = collect(bench, definition, 5, struct.pack(">I", 1), fields=b"\0\1")
    assert response == b"\x89\0" + struct.pack(">HIH8sfB", 2, 59, 1, nsec(300), 300, 0)


def test_a_wrong_signature(bench):
    assert ask(bench, 0x09, struct.pack(">HBHHH", 0, 3, 2, 0, 0)) == b"\x89\7"


@pytest.mark.parametrize(
    ("table", "kind", "field", "count", "response"),
    [
        ("Status", 11, "StationName", 12, b"\0Simulated\0\0\0"),
        ("Public", 9, "T(1)", 1, b"\0" + struct.pack(">f", 301)),
        ("Sec5", 6, "T", 2, b"\0" + struct.pack(">ii", 301, -(2**31))),
        ("Sec5", 9, "T(2)", 2, b"\x12"),
        ("Sec5", 11, "A", 1, b"\x11"),
        ("Sec5", 9, "B", 1, b"\x10"),
        ("Sec6", 9, "A", 1, b"\x10"),
    ],
)
def test_get_values(bench, table, kind, field, count, response):
    command = f"\0\0{table}\0{chr(kind)}{field}\0".encode() + struct.pack(">H", count)
    assert ask(bench, 0x1A, command) == b"\x9a" + response


def test_a_range_of_settings(bench):
    response = ask(bench, 0x0F, struct.pack(">3H", 0, 3, 3), protocol=0)
    assert response == bytes.fromhex("8f 01 000c 01 00 00 0003 0002 0001")


def test_unknown_and_malformed_commands_get_a_delivery_failure(bench):
    assert ask(bench, 0x55, b"\0\0") == bytes.fromhex("81 04 1001 0802 5507 0000")
    assert ask(bench, 0x17, b"\0\0\0") == bytes.fromhex("81 05 1001 0802 1707 000000")


@given(st.sampled_from([0x09, 0x18, 0x1A, 0x1D]), st.binary(max_size=30), st.integers(3, 8))
def test_any_command_gets_an_answer(bench, definition, kind, body, mode):
    assert ask(bench, kind, body)[0] in (kind | 0x80, 0x81)
    assert collect(bench, definition, mode, body)[0] in (0x89, 0x81)


def test_fp2_words_are_a_real_loggers():
    values = np.array([13.61, 5008, -201.6, 7.9996, 1e6, -1e6, np.nan, np.inf, -np.inf])
    assert encoding.from_floats(DataType.FP2, values).tobytes() == bytes.fromhex(
        "4551 1390 a7e0 4320 1f3f 9f3f 9ffe 1fff 9fff"
    )


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        (["M(1,1)", "M(1,2)", "M(2,1)", "M(2,2)", "T(2)", "T(3)", "A"], [4, 2, 1]),
        (["T(3)", "T(1)", "T", "U(1)", "U(1,2)"], [1, 1, 1, 1, 1]),
    ],
)
def test_elements_become_arrays_and_keep_their_names(names, counts):
    columns = encoding.numeric_columns(ramp(fields=names).table.fields, {})
    assert [column.count for column in columns] == counts
    assert [name for column in columns for name in column.element_names()] == names


def test_the_ledger_outlasts_the_ring_a_reset_and_a_clock_jump():
    now = START + 100
    simulator = Cr1000Simulator([ramp(capacity=3)], lambda: now, since=START, utc_offset=-5)
    simulator.shift_clock(61)
    now += 10
    simulator.reset_tables()
    now += 5
    ledger = simulator.ledger("Sec5")
    assert [(part.resets, part.numbers[0], part.numbers[-1]) for part in ledger] == [
        (0, 0, 19),
        (0, 20, 21),
        (1, 0, 0),
    ]
    assert [part.times[0] - START for part in ledger] == [5, 105, 115]
    assert [part.stamps[0] for part in ledger] == [np.datetime64(at(s)) for s in (5, 165, 175)]


def test_the_source_is_asked_only_when_a_record_is_due():
    asked = []

    def source(start, end):
        asked.append((start - START, end - START))
        return ramp().source(start, end)

    with running(SimulatedTable(ramp().table, source)) as bench:
        bench.driver.connect()
        assert asked == []
        for _ in range(6):
            bench.collect()
            bench.wait(1)
    assert asked == [(0, 300), (300, 305)]


def test_a_source_of_the_wrong_shape_is_named():
    table = SimulatedTable(ramp().table, ramp(fields=2).source)
    simulator = Cr1000Simulator([table], lambda: START + 5, since=START, utc_offset=0)
    with pytest.raises(ValueError, match=r"Sec5 gave \(1, 2\), not \(1, 13\)"):
        simulator.ledger("Sec5")


def test_clients_at_once_while_time_passes():
    def read(link):
        with closing(Cr1000(link)) as driver:
            return [r.values[0] for batch in driver.collect("Sec5", None) for r in batch.records]

    with running(held=3000) as bench, ThreadPoolExecutor(3) as pool:
        readers = [pool.submit(read, bench.link) for _ in range(3)]
        for _ in range(200):
            bench.wait(5)
            bench.simulator.ledger("Sec5")
        for reader in readers:
            values = reader.result()
            assert values == list(range(5, 5 * max(len(values), 600) + 5, 5))
