from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.contracts import PowerMean, Sweep
from drivers.errors import ProtocolError
from drivers.mt5 import codec
from tests.drivers.mt5.rig import CURVES, MEAN, TRANSCRIPT, assert_same, crc32, sealed

REPLIES = dict(TRANSCRIPT)
REQUEST = b"MEAS:IV? 3 @a2"


def documented(request):
    return codec.decode_reply(request, REPLIES[request])


def fields(text):
    return codec.decode_reply(REQUEST, sealed(REQUEST + b";" + text))


@pytest.mark.parametrize(
    ("asked", "line"),
    [
        (codec.Identify(), b"*IDN? @a1\n"),
        (codec.MeasureSweep(3), b"MEAS:IV? 3 @a1\n"),
        (codec.MeasureSweep(np.int64(3)), b"MEAS:IV? 3 @a1\n"),
        (codec.MeasurePower(3, np.float64(2.5), 300), b"MEAS:MPP? 3,2.5,300 @a1\n"),
        (codec.MeasurePower(0, 1e-7, 0.1), b"MEAS:MPP? 0,1e-07,0.1 @a1\n"),
    ],
)
def test_requests(asked, line):
    assert codec.encode_request(asked, "a1") == line
    assert codec.decode_request(line[:-1]) == asked


def test_the_documented_replies_mean_what_the_doc_says():
    assert codec.decode_identity(documented(b"*IDN? @a1\n")) == "pvbed,MT5-style simulator,0,1"
    assert_same(codec.decode_sweep(documented(b"MEAS:IV? 3 @a2\n")), CURVES[3])
    assert_same(codec.decode_sweep(documented(b"meas:iv? 4\n")), CURVES[4])
    assert codec.decode_power(documented(b"MEAS:MPP? 3,2.5,300 @a3\n")) == MEAN
    assert codec.decode_power(documented(b"MEAS:MPP? 3,86400,300 @a4\n")) is None
    with pytest.raises(codec.Refusal) as caught:
        documented(b"MEAS:IV? 99 @a5\n")
    assert (caught.value.code, caught.value.text) == (-222, "No channel 99")


def test_the_checksum_is_the_standard_crc_32():
    assert crc32(b"123456789") == 0xCBF43926
    assert codec.encode_reply(b"X", {"A": "1"}) == sealed(b"X;A=1")


def test_another_makers_spelling_and_later_fields_are_read():
    sweep = codec.decode_sweep(
        fields(b"i=+5.5E+00, 9.91E37;WIND=3;N=2;V= .5,4.71e1;ISC=;VOC=-nan;PMP=-9.9E37;TCAB=0")
    )
    assert_same(sweep, Sweep(np.array([0.5, 47.1]), np.array([5.5, np.nan]), temp_cabinet=0.0))


@pytest.mark.parametrize(
    ("decode", "text", "cause"),
    [
        (codec.decode_sweep, b"N=2;V=1,2;I=1", "I has 1 values, not 2"),
        (codec.decode_sweep, b"N=2;V=1,5,2,5;I=1,2", "V has 4 values, not 2"),
        (codec.decode_sweep, b"N=1;V=1;I=1;ISC=5,51", "ISC has 2 values, not 1"),
        (codec.decode_sweep, b"N=0;V=;I=", "not 0"),
        (codec.decode_sweep, b"N=2;V=1,;I=1,2", "V holds a value that is not a number"),
        (codec.decode_sweep, b"N=1;V=1_0;I=1", "V holds a value that is not a number"),
        (codec.decode_sweep, b"N=1;V=1;I=1;TMOD=25C", "TMOD holds a value that is not a number"),
        (codec.decode_sweep, b"N=1;V=1", "no field I"),
        (codec.decode_sweep, b"N=1;V=1;I=1;v=2", "repeated"),
        (codec.decode_sweep, b"N=1;V=1;I=1;OK", "not NAME=value"),
        (codec.decode_power, b"N=-1;PMP=1", "not a whole number"),
        (codec.decode_power, b"N=20;PMP=nan", "has no PMP"),
        (codec.decode_power, b"ERROR=broken", "for its code"),
        (codec.decode_identity, b"ID=x;PROTOCOL=2", "version '2'"),
        (codec.decode_identity, b"ID=\x1b[2J;PROTOCOL=1", "printable"),
    ],
)
def test_a_reply_that_breaks_the_protocol_is_named(decode, text, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode(fields(text))


@pytest.mark.parametrize("other", [b"MEAS:IV? 4 @a2", b"MEAS:IV? 3 @a3", b"MEAS:IV? 3 @a"])
def test_a_reply_answers_only_its_own_channel_and_tag(other):
    with pytest.raises(ProtocolError, match="another request"):
        codec.decode_reply(other, REPLIES[REQUEST + b"\n"])


def test_every_flipped_bit_lost_byte_and_cut_is_caught():
    line = REPLIES[REQUEST + b"\n"].rstrip()
    for at, byte in enumerate(line):
        flips = [line[:at] + bytes([byte ^ 1 << bit]) + line[at + 1 :] for bit in range(8)]
        for damaged in [*flips, line[:at], line[:at] + line[at + 1 :]]:
            # The case of the checksum's own letters means nothing.
            if damaged[:-12] + damaged[-12:].upper() != line:
                with pytest.raises(ProtocolError):
                    codec.decode_reply(REQUEST, damaged)


def round_trip(encoded):
    return codec.decode_reply(REQUEST, codec.encode_reply(REQUEST, encoded))


numbers = st.floats(-1e30, 1e30)
scalars = st.none() | numbers


@given(st.lists(st.tuples(numbers, numbers), min_size=1), st.tuples(*[scalars] * 11))
def test_a_sweep_travels_exactly(points, values):
    sweep = Sweep(*np.array(points).T, *values)
    assert_same(codec.decode_sweep(round_trip(codec.encode_sweep(sweep))), sweep)


@given(st.builds(PowerMean, st.integers(1, 10**6), numbers, scalars, scalars, scalars, scalars))
def test_a_mean_travels_exactly(mean):
    assert codec.decode_power(round_trip(codec.encode_power(mean))) == mean


def test_every_15_bit_step_travels_exactly():
    steps = np.arange(2**15) / 2**15
    sweep = codec.decode_sweep(round_trip(codec.encode_sweep(Sweep(steps * 320, steps * 0.15))))
    assert np.array_equal(sweep.voltage, steps * 320)
    assert np.array_equal(sweep.current, steps * 0.15)


values = st.sampled_from([b"1", b"0", b"1,2", b"", b"1e999", b"9" * 5000]) | st.binary(max_size=6)
names = st.sampled_from([b"N", b"V", b"I", b"PMP", b"TMOD", b"ERROR", b"ID", b"PROTOCOL"])
valid = {b"N": b"1", b"V": b"1", b"I": b"1", b"PMP": b"1", b"ID": b"1", b"PROTOCOL": b"1"}
# Random bytes alone would never get past the checksum.
replies = st.binary() | st.dictionaries(names, values, max_size=2).map(
    lambda changed: sealed(b";".join([REQUEST, *map(b"=".join, (valid | changed).items())]))
)


@pytest.mark.parametrize(
    ("decode", "kind"),
    [
        (codec.decode_sweep, Sweep),
        (codec.decode_power, PowerMean | None),
        (codec.decode_identity, str),
    ],
)
@given(replies)
def test_any_reply_gives_a_value_or_our_own_error(decode, kind, line):
    with suppress(ProtocolError, codec.Refusal):
        assert isinstance(decode(codec.decode_reply(REQUEST, line)), kind)


@given(st.sampled_from([b"", b"*IDN?", b"MEAS:IV? ", b"MEAS:MPP? 3,1,"]), values | st.binary())
def test_any_request_gives_a_value_or_a_valid_error_reply(start, rest):
    try:
        assert isinstance(codec.decode_request(start + rest), codec.Request)
    except codec.Refusal as refusal:
        reply = codec.encode_reply(start + rest, codec.encode_refusal(refusal))
        assert reply.count(b"\n") == 1
        with pytest.raises(codec.Refusal):
            codec.decode_reply(reply.partition(b";")[0], reply)
