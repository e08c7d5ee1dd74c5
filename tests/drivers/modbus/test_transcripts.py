"""Tests the driver against frames written out by hand, and no simulator."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.contracts import InstrumentError
from drivers.modbus import Register, codec
from drivers.modbus.checks import DeviceError
from drivers.modbus.registers import FORMATS, plan_blocks
from tests.drivers.modbus.rig import wired

# Two widely published RTU exchanges, whose checksums we did not compute.
INPUT = [Register("A", 8, 4, "uint16", device_id=17)]
INPUT_FRAMES = "11 04 0008 0001 B298", "11 04 02 000A F8F4"
HOLDING = [Register(f"R{n}", n, 3, "uint16", device_id=17) for n in (107, 108, 109)]
HOLDING_FRAMES = "11 03 006B 0003 7687", "11 03 06 AE41 5652 4340 49AD"


def read(registers, framing, request, reply, chunk=4096):
    with wired(lambda _: bytes.fromhex(reply), registers, framing, chunk) as (modbus, wire):
        try:
            return modbus.read().values
        finally:
            assert request is None or wire.sent == [bytes.fromhex(request)]
            assert wire.now < 1.1


def read_words(registers, words):
    size = len(bytes.fromhex(words))
    return read(registers, "tcp", None, f"0001 0000 {size + 3:04x} 01 03 {size:02x} {words}")


def checked(order):
    return [
        Register("Check", 0, word_order=order, expect=1000.5),
        Register("X", 2, word_order=order),
    ]


@pytest.mark.parametrize("chunk", [1, 4096])
def test_published_rtu_frames(chunk):
    assert read(INPUT, "rtu", *INPUT_FRAMES, chunk) == (10,)
    assert read(HOLDING, "rtu", *HOLDING_FRAMES, chunk) == (0xAE41, 0x5652, 0x4340)


@pytest.mark.parametrize("before", ["00", INPUT_FRAMES[0], HOLDING_FRAMES[1], "11 04 02 00"])
def test_noise_an_echo_or_a_stray_frame_is_passed_over(before):
    assert read(INPUT, "rtu", None, before + INPUT_FRAMES[1], chunk=1) == (10,)


def test_no_flipped_bit_passes_on_rtu():
    good = int.from_bytes(bytes.fromhex(HOLDING_FRAMES[1]))
    for bit in range(88):
        with pytest.raises(InstrumentError, match="damaged or stray"):
            read(HOLDING, "rtu", None, f"{good ^ 1 << bit:022x}")


@pytest.mark.parametrize(
    ("order", "words"), [("big", "447A 2000 41C8 0000"), ("little", "2000 447A 0000 41C8")]
)
def test_a_cr1000s_two_word_orders(order, words):
    request, reply = "0001 0000 0006 01 03 0000 0004", f"0001 0000 000B 01 03 08 {words}"
    assert read(checked(order), "tcp", request, reply, chunk=1) == (25.0,)
    with pytest.raises(InstrumentError, match=f'wrong word order.*set word_order = "{order}"'):
        read(checked("big" if order == "little" else "little"), "tcp", request, reply)


def test_a_constant_that_is_wrong_both_ways_blames_the_map():
    with pytest.raises(InstrumentError, match=r"Check reads 25, not 1000\.5\. Check the map"):
        read_words(checked("big"), "41C8 0000 41C8 0000")


def test_without_a_constant_a_float_that_only_makes_sense_swapped_is_caught():
    with pytest.raises(InstrumentError, match=r"wrong word order.*1000\.5 with its words swapped"):
        read_words([Register("X", 0)], "2000 447A")


@pytest.mark.parametrize(
    ("options", "words", "value"),
    [
        ({"type": "int16", "scale": 0.1}, "FF9C", -10.0),
        ({"type": "uint16", "scale": 0.01, "offset": -40}, "FF9C", 614.36),
        ({"type": "int32"}, "FFFF FFFE", -2),
        ({"type": "uint32", "word_order": "little"}, "86A0 0001", 100_000),
        ({"type": "float64"}, "408F 4400 0000 0000", 1000.5),
        ({"type": "float64", "word_order": "little"}, "0000 0000 4400 408F", 1000.5),
        ({}, "7FC0 0000", math.nan),
        ({}, "FF80 0000", -math.inf),
        ({}, "0000 0000", 0),
        ({"type": "int32", "missing": -(2**31), "scale": 0.1}, "8000 0000", math.nan),
        ({"missing": -999.9}, "C479 F99A", math.nan),
    ],
)
def test_types(options, words, value):
    assert read_words([Register("X", 0, **options)], words) == pytest.approx([value], nan_ok=True)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ("0001 0000 0003 01 83 02", r"exception 2 \(illegal data address\).*40001 is address 0"),
        ("0001 0000 0003 01 83 0B", "behind the gateway"),
        ("0001 0000 0003 01 83 63", "exception 99"),
        ("0002 0000 0007 01 03 04 41C8 0000", "bad reply"),  # another transaction
        ("0000 0000 0007 01 03 04 41C8 0000", "bad reply"),
        ("0001 0001 0007 01 03 04 41C8 0000", "bad reply"),  # another protocol
        ("0001 0000 0007 02 03 04 41C8 0000", "bad reply"),  # another device
        ("0001 0000 0007 01 04 04 41C8 0000", "bad reply"),  # another function
        ("0001 0000 0005 01 03 02 41C8", "bad reply"),  # too few registers
        ("", "no reply to function 3 at addresses 0 to 1 within 1 s. Check the device_id"),
    ],
)
def test_replies_that_are_no_reading(reply, message):
    with pytest.raises(InstrumentError, match=f"^Modbus 127.0.0.1:9, device 1: .*{message}"):
        read([Register("X", 0)], "tcp", None, reply)


heads = st.sampled_from(["", "0001 0000 00", "0001 0000 0005 11", "1104 02", "1184"])


@given(st.sampled_from(["tcp", "rtu"]), heads, st.binary(max_size=300), st.sampled_from([1, 4096]))
def test_any_bytes_give_a_value_or_our_error_in_bounded_time(framing, head, rest, chunk):
    with suppress(InstrumentError):
        assert 0 <= read(INPUT, framing, None, head + rest.hex(), chunk)[0] <= 65535


@given(
    st.sampled_from(list(FORMATS)), st.binary(min_size=8, max_size=8), st.sampled_from([None, 1])
)
def test_any_words_give_a_value_or_our_error(kind, data, missing):
    register = Register("X", 0, type=kind, missing=missing)
    with suppress(InstrumentError):
        assert isinstance(read_words([register], data[: 2 * register.words].hex())[0], float)


@pytest.mark.parametrize("transaction", [None, 1])
def test_endless_bytes_are_not_kept(transaction):
    with pytest.raises(DeviceError, match="bad reply"):
        codec.decode_reply(plan_blocks(INPUT)[0], transaction, b"\x11\x04\x02" * 700)
