import math
import struct
import tracemalloc
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.contracts import InstrumentError
from drivers.cr1000 import messages
from drivers.cr1000.datatypes import WIRE, DataType, to_floats
from drivers.cr1000.definitions import FieldDefinition, TableDefinition, decode_definitions
from drivers.cr1000.framing import Deframer, Packet, encode, nullifier, signature
from drivers.cr1000.messages import EPOCH, NANO
from drivers.cr1000.records import Fragment, RecordDecoder
from simulators.cr1000 import encoding

NAN, INF = math.nan, math.inf
FLOAT = FieldDefinition("A", DataType.IEEE4)
EVERY_TYPE = [FieldDefinition(kind.name, kind, count=2, dimensions=(2,)) for kind in DataType]


def decoder(*columns, interval=5, stamp_kind=DataType.NSEC):
    return RecordDecoder(TableDefinition("T", 2, 0, 100, stamp_kind, interval * NANO, columns))


def seconds(records):
    return [(record.number, (record.stamp - EPOCH).total_seconds()) for record in records]


def test_signature_and_nullifier():
    assert signature(b"123456789") == 0xE0C1
    assert signature(bytes.fromhex("90010ffe")) == 0x332E
    assert nullifier(bytes.fromhex("90010ffe")) == bytes.fromhex("71d2")


@given(st.lists(st.sampled_from(b"\xbc\xbd\xdc\xdd\0"), min_size=2).map(bytes), st.integers(1, 9))
def test_a_frame_survives_quoting_and_any_cutting(message, size):
    packet = Packet(0xA, 0xBD, 0xBC, 1, 0xBD, 0xBC, message, 1, 2, 3)
    stream, deframer = b"noise" + encode(packet) * 2, Deframer()
    pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert [decoded for piece in pieces for decoded in deframer.feed(piece)] == [packet, packet]


def test_no_flipped_bit_passes():
    frame = encode(Packet(0xA, 1, 2, 1, 1, 2, bytes(range(40))))
    for bit in range(8, 8 * len(frame) - 8):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert Deframer().feed(damaged) == []


@pytest.mark.parametrize(("size", "count"), [(1, 0), (1000, 1), (1001, 0)])
def test_frame_sizes(size, count):
    assert len(Deframer().feed(encode(Packet(0xA, 1, 2, 1, 1, 2, b"\xbd" * size)))) == count


@pytest.mark.parametrize(
    ("kind", "data", "values"),
    [
        ("BYTE", "00 ff", [0, 255]),
        ("UINT2", "0102 ffff", [258, 65535]),
        ("UINT4", "00000102 ffffffff", [258, 2**32 - 1]),
        ("INT1", "7f 80", [127, -128]),
        ("INT2", "0102 fffe", [258, -2]),
        ("LONG", "00000102 80000001 80000000", [258, 1 - 2**31, NAN]),
        ("FP2", "4551 1390 a7e0 7f3f 1f3e 0000", [13.61, 5008, -201.6, 7.999, 7998, 0]),
        ("FP2", "9ffe 1fff 9fff 1f3f 9f3f", [NAN, INF, -INF, NAN, NAN]),
        ("IEEE4", "447a2000 7f800000 ff800000 ffffffff 7f800001", [1000.5, INF, -INF, NAN, NAN]),
        ("IEEE8", "408f440000000000 fff0000000000000 7ff0000000000001", [1000.5, -INF, NAN]),
        ("BOOL", "00 ff 01", [0, 1, 1]),
        ("BOOL2", "0000 ffff", [0, 1]),
        ("BOOL4", "00000000 ffffffff", [0, 1]),
        ("BOOL8", "a5", [165]),
        ("SEC", "2a72ab30", [712158000]),
        ("USEC", "001094cadef2 40c53876e150", [712158000.5, 712158000.5]),
        ("NSEC", "2a72ab30 1dcd6500", [712158000.5]),
        ("NSEC_LE", "30ab722a 0065cd1d", [712158000.5]),
        ("INT2_LE", "feff", [-2]),
        ("LONG_LE", "feffffff 00000080", [-2, NAN]),
        ("UINT2_LE", "0201", [258]),
        ("UINT4_LE", "02010000", [258]),
        ("IEEE4_LE", "00207a44 0000807f 0000c07f", [1000.5, INF, NAN]),
        ("IEEE8_LE", "0000000000448f40", [1000.5]),
    ],
)
def test_data_types(kind, data, values):
    raw = np.frombuffer(bytes.fromhex(data), np.uint8)
    np.testing.assert_array_equal(to_floats(DataType[kind], raw), values)


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (FieldDefinition("T", 9), ["T"]),
        (FieldDefinition("T", 9, count=2, dimensions=(2,)), ["T(1)", "T(2)"]),
        (FieldDefinition("T", 9, first=3, dimensions=(4,)), ["T(3)"]),
        (FieldDefinition("M", 9, first=3, count=2, dimensions=(2, 3)), ["M(1,3)", "M(2,1)"]),
        (FieldDefinition("S", 11, count=32, dimensions=(32,)), ["S"]),
        (FieldDefinition("S", 11, count=16, dimensions=(2, 8)), ["S(1)", "S(2)"]),
    ],
)
def test_element_names(column, names):
    assert column.element_names() == names


def test_texts_lie_between_numbers():
    texts = FieldDefinition("S", 11, count=12, dimensions=(3, 4))
    body = "0002 00000000 0001 0000000000000000 3f800000 61006262 b0432020 c2b04300 40000000 00"
    (record,) = decoder(FLOAT, texts, FLOAT).response(bytes.fromhex(body))
    assert (record.values, record.texts) == ((1.0, 2.0), ("a", "°C", "°C"))


@pytest.mark.parametrize("body", ["00", "0002 00000007 0000 00", "0002 00000007 0000" + "00" * 9])
def test_the_three_empty_answers(body):
    assert decoder(FLOAT).response(bytes.fromhex(body)) == []


def test_a_gap_in_time_starts_a_block():
    body = "0002 00000007 0002 0000006400000000 0000000000000000"
    body += "0002 00000009 0001 000000c800000000 00000000 00"
    assert seconds(decoder(FLOAT).response(bytes.fromhex(body))) == [(7, 100), (8, 105), (9, 200)]


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        (DataType.NSEC, "0000006400000000", "0000000300000000"),
        (DataType.NSEC_LE, "6400000000000000", "0300000000000000"),
        (DataType.SEC, "00000064", "00000003"),
        (DataType.USEC, "000000002710", "00000000012c"),
    ],
)
def test_each_event_has_its_stamp(kind, first, second):
    body = bytes.fromhex(f"0002 7fffffff 0002 {first} 00000000 {second} 00000000 00")
    records = decoder(FLOAT, interval=0, stamp_kind=kind).response(body)
    assert seconds(records) == [(2**31 - 1, 100), (0, 3)]


def test_a_fragment():
    body = bytes.fromhex("0002 00000007 800003d8 010203 01")
    assert decoder(FLOAT).response(body) == Fragment(7, 984, b"\1\2\3")


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("", "is empty"),
        ("0003 00000007 0000 00", "table 3, not table 2"),
        ("0002 00000007 7fff 0000006400000000 00000000 00", "ends early"),
    ],
)
def test_malformed_records(body, complaint):
    with pytest.raises(InstrumentError, match=complaint):
        decoder(FLOAT).response(bytes.fromhex(body))


def test_stamps_beyond_the_calendar():
    body = bytes.fromhex("0002 00000000 00c8") + bytes(8 + 800 + 1)
    with pytest.raises(InstrumentError, match="beyond the calendar"):
        decoder(FLOAT, interval=2**31 - 1).response(body)


def test_a_foreign_data_type_spoils_only_its_own_table():
    tables = [
        encoding.definition("T", 1, 0, [column]) for column in (FieldDefinition("Old", 8), FLOAT)
    ]
    foreign, usual = decode_definitions(b"\1" + b"".join(tables))
    assert RecordDecoder(usual).size == 4
    with pytest.raises(InstrumentError, match="'Old' of table 'T' has data type 8"):
        RecordDecoder(foreign)


def test_a_negative_part_of_a_second_is_added():
    assert messages.decode_clock(struct.pack(">ii", 10, -NANO // 4)) == EPOCH + timedelta(0, 9.75)


@st.composite
def damaged(draw, data):
    """Draw valid bytes with a few changes, which reach deeper into a decoder than noise does."""
    data = bytearray(data)
    edits = st.tuples(st.integers(0, len(data) - 1), st.sampled_from([0, 1, 11, 0x7F, 0x80, 0xFF]))
    for position, byte in draw(st.lists(edits, max_size=4)):
        data[position] = byte
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


def survives(decode, data, limit=2_000_000):
    """It gives a value or our own error, within `limit` bytes and the test's timeout."""
    tracemalloc.start()
    try:
        with suppress(InstrumentError):
            decode(data)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@given(st.binary(max_size=3000))
def test_any_bytes_as_a_stream_or_a_small_message(data):
    for decode in Deframer().feed, messages.decode_clock, messages.decode_program:
        survives(decode, data)


def test_endless_noise_takes_no_memory():
    deframer = Deframer()
    survives(lambda data: [deframer.feed(data) for _ in range(1000)], bytes(10_000), 100_000)
    assert deframer.feed(encode(Packet(9, 1, 2))) == [Packet(9, 1, 2)]


@settings(max_examples=100)
@given(st.binary() | damaged(b"\1" + encoding.definition("T", 9, NANO, EVERY_TYPE[6:10])))
def test_any_bytes_as_table_definitions(data):
    def decode(data):
        for definition in decode_definitions(data):
            assert definition.table.name == definition.name
            RecordDecoder(definition).response(bytes.fromhex("0001 00000000 0001") + bytes(41))

    survives(decode, data, 60_000_000)


def test_a_field_of_four_billion_elements_is_refused():
    table = encoding.definition("T", 9, 0, [FieldDefinition("A", 9, count=2**32 - 1)])
    with pytest.raises(InstrumentError, match="more than 200000 fields"):
        decode_definitions(b"\1" + table)


@settings(max_examples=150)
@given(st.data(), st.sampled_from([0, 5]))
def test_any_bytes_as_records(data, interval):
    size = 8 + 2 * sum(wire.itemsize for wire in WIRE.values())
    valid = bytes.fromhex("0002 00000000 0001") + data.draw(st.binary(min_size=size, max_size=size))
    response = decoder(*EVERY_TYPE, interval=interval).response
    assert len(response(valid + b"\0")[0].values) == 2 * len(DataType) - 2
    survives(response, data.draw(st.binary(max_size=1000) | damaged(valid + b"\0")))
