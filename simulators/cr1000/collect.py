"""Answers the collect command ("BMP5 Transparent Commands", 2.3.4.3)."""

import struct
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.cr1000.framing import MAX_MESSAGE
from drivers.cr1000.messages import Malformed, Mode, Reader, ResultCode
from drivers.cr1000.records import FRAGMENT, NUMBERS
from simulators.cr1000.conversation import Faults
from simulators.cr1000.encoding import nsec
from simulators.cr1000.memory import Ring

ROOM = MAX_MESSAGE - 4  # less the type, the transaction number, the result and the flag for more
HEAD = 8  # bytes before a block's first stamp
STAMP = 8

_PARAMETERS = {
    Mode.ALL: 0,
    Mode.FROM_NUMBER: 1,
    Mode.NEWEST: 1,
    Mode.NUMBERS: 2,
    Mode.STAMPS: 2,
    Mode.FRAGMENT: 2,
}


def answer(reader: Reader, find: Callable[[int, Mode], Ring | None], faults: Faults) -> bytes:
    """Return the response, from its result code on. `find` gives a table by its number."""
    code = reader.unsigned(1)
    if code not in _PARAMETERS:
        raise Malformed(f"there is no collect mode {code}")
    mode = Mode(code)
    blocks, has_more = b"", False
    while reader.left and not has_more:
        table, signature = reader.unpack(">HH")
        parameters = [
            reader.nanoseconds() if mode == Mode.STAMPS else reader.unsigned(4)
            for _ in range(_PARAMETERS[mode])
        ]
        fields = list(iter(lambda: reader.unsigned(2), 0))
        ring = find(table, mode)
        if not ring or ring.signature != signature or max(fields, default=0) > len(ring.columns):
            return bytes((ResultCode.WRONG_SIGNATURE,))
        selected = _select(ring, mode, parameters)
        if not selected:
            blocks += _empty_block(table, ring, faults)
            continue
        offsets = [at for field in fields for at in ring.offsets(field - 1)]
        size = len(offsets) or ring.rows(selected[:1]).size
        serials = selected[: min(faults.records_per_packet or ROOM, ROOM // max(size, 1) + 1)]
        rows = ring.rows(serials)[:, offsets] if fields else ring.rows(serials)
        stamps = ring.stamps(serials).tolist()
        if mode == Mode.FRAGMENT or HEAD + STAMP + size > ROOM:
            if blocks:  # a fragment runs to the end of the message, so it travels alone
                return b"\0" + blocks + b"\1"
            offset = parameters[1] if mode == Mode.FRAGMENT else 0
            rest: bytes = (nsec(stamps[0]) + rows[0].tobytes())[offset:]
            head = struct.pack(">HII", table, serials[0] % NUMBERS, FRAGMENT | offset)
            room = ROOM - len(head)
            return b"\0" + head + rest[:room] + bytes((len(rest) > room or len(selected) > 1,))
        packed, count = _pack(table, ring, serials, stamps, rows, ROOM - len(blocks), faults)
        blocks += packed
        has_more = count < len(selected)
    return b"\0" + blocks + bytes((has_more,))


def _select(ring: Ring, mode: Mode, parameters: list[int]) -> Sequence[int]:
    """Return the serial numbers of the records asked for, oldest first."""
    held = ring.held
    if mode == Mode.ALL:
        return held
    first = parameters[0]
    if mode == Mode.NEWEST:
        return held[max(len(held) - first, 0) :]
    if mode == Mode.STAMPS:
        stamps = ring.stamps(held)
        indices = np.flatnonzero((first <= stamps) & (stamps < parameters[1]))
        return [held[index] for index in indices]
    index = (first - held.start) % NUMBERS
    if mode == Mode.FROM_NUMBER:
        return held[index:] if index <= len(held) else held
    if mode == Mode.FRAGMENT:
        return held[index : index + 1]
    for lap in held.start // NUMBERS * NUMBERS, held.stop // NUMBERS * NUMBERS:
        stop = lap + min(parameters[1], NUMBERS)
        if serials := range(max(lap + first, held.start), min(stop, held.stop)):
            return serials
    return ()


def _empty_block(table: int, ring: Ring, faults: Faults) -> bytes:
    if faults.empty_answer == "flag":
        return b""
    block = struct.pack(">HIH", table, ring.held.stop % NUMBERS, 0)
    return block + nsec(0) if faults.empty_answer == "stamped block" else block


def _pack(
    table: int,
    ring: Ring,
    serials: Sequence[int],
    stamps: list[int],
    rows: NDArray[np.uint8],
    room: int,
    faults: Faults,
) -> tuple[bytes, int]:
    """Pack as many records as fit into blocks, and count them. A gap in time starts a new block."""
    size = rows.shape[1]
    packed, start = b"", 0
    while start < len(serials) and not (packed and faults.gap_ends_answer):
        left = room - len(packed) - HEAD
        fit = (left - STAMP) // max(size, 1) if ring.interval else left // (STAMP + size)
        if fit < 1:
            break
        end, limit = start + 1, min(start + fit, len(serials))
        while (
            end < limit
            and serials[end] % NUMBERS == serials[end - 1] % NUMBERS + 1
            and ring.interval in (0, stamps[end] - stamps[end - 1])
        ):
            end += 1
        packed += struct.pack(">HIH", table, serials[start] % NUMBERS, end - start)
        if ring.interval:
            packed += nsec(stamps[start]) + rows[start:end].tobytes()
        else:
            packed += b"".join(nsec(stamps[k]) + rows[k].tobytes() for k in range(start, end))
        start = end
    return packed, start
