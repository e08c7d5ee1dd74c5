import math
from contextlib import suppress
from dataclasses import astuple, is_dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.contracts import InstrumentError
from drivers.errors import ProtocolError
from drivers.opet import codec
from simulators.opet import OpetSimulator
from tests.drivers.opet.rig import TinyBed, wired

DECODERS = [codec.decode_integer, codec.decode_real, codec.decode_ranges, codec.decode_sample]
DECODERS += [codec.decode_curve]
ODD = [b"nan", b"inf", b"1e999", b"1_0", b"", b" 1", b"\xb2", b"9" * 5000, b"-1"]
field = st.one_of(
    st.sampled_from([b"1", b"513", b"+3.12040e+01"]), st.sampled_from(ODD), st.binary()
)


def decode_all_ways(line):
    for decode in DECODERS:
        with suppress(ProtocolError):
            value = decode(codec.decode_reply("W", line))
            parts = astuple(value) if is_dataclass(value) else [value]
            assert all(np.isfinite(part).all() for part in parts if part is not None)
    with suppress(ProtocolError):
        assert codec.decode_identity(codec.decode_reply("W", line)).isprintable()


@given(st.one_of(st.binary(), st.lists(field, max_size=9).map(lambda f: b"\t".join([b"W", *f]))))
def test_any_line_gives_finite_values_or_our_error(line):
    decode_all_ways(line)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8])
def test_an_odd_number_in_each_place(count):
    for odd in ODD:
        for position in range(count):
            decode_all_ways(
                b"\t".join([b"W", *[b"1"] * position, odd, *[b"1"] * (count - position - 1)])
            )


@given(st.integers(0, 18), st.integers(0, 120), st.integers(0, 30), field)
def test_any_damage_to_any_reply_gives_a_sweep_or_our_error_in_bounded_time(step, at, cut, junk):
    bed = TinyBed()
    simulator = OpetSimulator(bed, bed.clock)

    def peer(data):
        reply = simulator.hear(data)
        return reply[:at] + junk + reply[at + cut :] if len(wire.sent) == step + 1 else reply

    with wired(peer, points=3) as (tracer, wire), suppress(InstrumentError):
        assert tracer.sweep(3).voltage.max() == 36
    assert wire.now < 10


@pytest.mark.parametrize("babble", [b"x" * 100, b"READ?\t1\n" * 10, b"\0" * 100], ids=range(3))
def test_a_board_that_never_stops_talking(babble):
    with wired(lambda _: b"") as (tracer, wire):
        heard = []

        def read(timeout):
            wire.now += 0.005
            heard.append(len(babble))
            return babble

        wire.read = read
        with pytest.raises(InstrumentError, match="bad reply"):
            tracer.sweep(3)
    assert math.fsum(heard) < 25_000
