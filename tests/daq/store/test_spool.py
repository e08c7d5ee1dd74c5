import io

import pytest

from daq.store.spool import SPOOL_FILE, Spool, open_spool, peek_spool

SIZE = 100_000
CONTENTS = [b"first" * 9, b"second" * 9, b"third" * 9]


def filled(*contents):
    file = io.BytesIO(bytes(SIZE))
    spool = Spool(file, on_disk=False)
    for content in contents:
        assert spool.append(content, is_reading=True)
    return spool, file


def reopened(image):
    return Spool(io.BytesIO(image), on_disk=False)


def contents(spool):
    return [frame.content for frame in spool.frames()]


def test_its_size_is_preallocated_and_never_exceeded(tmp_path):
    path = tmp_path / SPOOL_FILE
    with open_spool(tmp_path, SIZE) as spool:
        assert getattr(path.stat(), "st_blocks", SIZE) * 512 >= SIZE
        kept = sum(spool.append(bytes([n]) * 1000, is_reading=True) for n in range(200))
        assert kept == 80 and spool.append(b"it was full", is_reading=False)
    with peek_spool(tmp_path) as spool:
        assert (spool.readings, len(contents(spool)), path.stat().st_size) == (80, 81, SIZE)


def test_it_shrinks_only_once_it_is_empty(tmp_path):
    with open_spool(tmp_path, 2 * SIZE) as spool:
        spool.append(b"x" * 150_000, is_reading=True)
    with open_spool(tmp_path, SIZE) as spool:
        assert contents(spool) == [b"x" * 150_000]
        spool.release(list(spool.frames()))
    with open_spool(tmp_path, SIZE) as spool:
        assert (spool.size, contents(spool)) == (SIZE, [])


@pytest.mark.parametrize("tail_first", [False, True])
def test_a_write_torn_at_any_byte_costs_only_its_own_frame(tail_first):
    spool, file = filled(*CONTENTS[:2])
    before, start = file.getvalue(), list(spool.frames())[-1].end
    spool.append(CONTENTS[2], is_reading=True)
    after, end = file.getvalue(), list(spool.frames())[-1].end
    for cut in range(start + 2, end - 1):
        old, new = (before, after) if tail_first else (after, before)
        torn = reopened(old[:cut] + new[cut:])
        assert contents(torn) == CONTENTS[:2]
        torn.append(b"next", is_reading=True)
        assert contents(torn) == [*CONTENTS[:2], b"next"]


@pytest.mark.parametrize("released_format", [False, True])
def test_no_damaged_byte_costs_more_than_one_frame_or_goes_uncounted(released_format):
    spool, file = filled(*CONTENTS)
    spool.write_heartbeat(1.5e9)
    whole = bytearray(file.getvalue())
    if released_format:
        whole[8:12], whole[4108:4200] = bytes(4), bytes(92)
    for at in [*range(20), *range(4096, 4140), *range(8192, list(spool.frames())[-1].end)]:
        image = whole.copy()
        image[at] ^= 0x10
        damaged = reopened(image)
        kept = contents(damaged)
        assert set(kept) <= set(CONTENTS) and damaged.damaged == 3 - len(kept) <= 1, at
        assert at >= 8192 or kept == CONTENTS


@pytest.mark.parametrize(
    ("start", "end", "kept"), [(0, 4096, 3), (0, 8192, 3), (8260, SIZE, 1), (8192, SIZE, 0)]
)
def test_frames_that_are_zeroed_or_cut_off_are_counted(start, end, kept):
    whole = filled(*CONTENTS)[1].getvalue()
    for image in [whole[:start] + bytes(end - start) + whole[end:], *[whole[:start]] * (kept < 3)]:
        damaged = reopened(image)
        assert (contents(damaged), damaged.damaged) == (CONTENTS[:kept], 3 - kept)


def test_a_reading_that_is_damaged_while_it_waits_is_counted():
    spool, file = filled(*CONTENTS)
    file.getbuffer()[8230] ^= 1
    assert spool.release(list(spool.frames())) == 1


def test_what_has_been_stored_never_comes_back_behind_later_frames():
    spool, file = filled(*CONTENTS)
    spool.release(list(spool.frames()))
    spool.append(CONTENTS[0], is_reading=True)  # ends where the old second began
    assert contents(reopened(file.getvalue())) == CONTENTS[:1]


def test_a_torn_heartbeat_is_ignored():
    spool, file = filled()
    assert spool.last_heartbeat() is None
    spool.write_heartbeat(1.5e9)
    assert reopened(file.getvalue()).last_heartbeat() == 1.5e9
    assert reopened(file.getvalue().replace(b"\xd6\x41", b"\xd6\x42")).last_heartbeat() is None
