"""Reads rows straight from the pages of an SQLite file that SQLite itself refuses.

The format is that of sqlite.org/fileformat.html. Whatever does not fit it is skipped.
"""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from daq.store.database import PAGE_SIZE

_MAGIC = b"SQLite format 3\0"
_FILE_HEADER = 100  # B, at the start of page 1
_INTERIOR, _LEAF = 5, 13  # the kinds of a table's pages
_LOG_HEADER, _FRAME_HEADER = 32, struct.Struct(">II8s8x")  # page, size after a commit, salts
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)  # by serial type
_MALFORMED = (IndexError, ValueError, struct.error)

Cell = int | float | str | bytes | None
Record = tuple[int, list[Cell]]  # its row number and its cells


class Pages:
    """Reads the pages of a file, each as its write-ahead log last committed it."""

    def __init__(self, file: BinaryIO, log: BinaryIO | None) -> None:
        self._file, self._log = file, log
        header = file.read(_FILE_HEADER)
        self.size = PAGE_SIZE
        stated = int.from_bytes(header[16:18])
        # Someone's VACUUM may have changed it. A flipped bit makes no other power of two.
        if header.startswith(_MAGIC) and stated.bit_count() == 1 and stated >= 512:
            self.size = stated
        self._in_log = self._read_log(log) if log else {}
        self.count = max([-(-file.seek(0, 2) // self.size), *self._in_log])

    def page(self, number: int) -> bytes:
        """Return a page, with zeros for what is missing or cannot be read from the disk."""
        source, offset = self._file, (number - 1) * self.size
        if self._log and number in self._in_log:
            source, offset = self._log, self._in_log[number]
        try:
            source.seek(offset)
            return source.read(self.size).ljust(self.size, b"\0")
        except OSError:
            return bytes(self.size)

    def leaves(self, root: int, seen: set[int]) -> tuple[list[int], bool]:
        """Return the leaves of a table's tree that are not yet `seen`, and whether it is whole."""
        found, waiting, is_whole = [], [root], True
        while waiting:
            number = waiting.pop()
            if number in seen or not 1 <= number <= self.count:
                is_whole = False
                continue
            page, start = self.page(number), _FILE_HEADER * (number == 1)
            if page[start] == _LEAF:
                found.append(number)
            elif page[start] == _INTERIOR:
                cells = [*_cell_offsets(page, start, 12), start + 8]  # the last is in the header
                waiting += [int.from_bytes(page[at : at + 4]) for at in reversed(cells)]
            else:
                is_whole = False
                continue
            seen.add(number)
        return found, is_whole

    def is_leaf(self, number: int) -> bool:
        """Say whether a page is marked as a table's leaf."""
        return self.page(number)[_FILE_HEADER * (number == 1)] == _LEAF

    def free_pages(self) -> set[int] | None:
        """Return the pages that are out of use and may hold deleted rows, or None if unknown."""
        header = self.page(1)
        trunk, count = struct.unpack_from(">II", header, 32)
        free: set[int] = set()
        while 0 < trunk <= self.count and trunk not in free:
            free.add(trunk)
            page = self.page(trunk)
            trunk, listed = struct.unpack_from(">II", page)
            free.update(struct.unpack_from(f">{min(listed, self.size // 4 - 2)}I", page, 8))
        return free if header.startswith(_MAGIC) and len(free) == count else None

    def records(self, number: int) -> list[Record]:
        """Return the rows of a leaf that can be decoded."""
        page, rows = self.page(number), []
        for offset in _cell_offsets(page, _FILE_HEADER * (number == 1), 8):
            try:
                length, offset = _varint(page, offset)
                row_number, offset = _varint(page, offset)
                rows.append((row_number, _decode(self._payload(page, offset, length))))
            except _MALFORMED:
                continue  # the digests tell what is missing
        return rows

    def _payload(self, page: bytes, offset: int, length: int) -> bytes:
        most, least = self.size - 35, (self.size - 12) * 32 // 255 - 23
        if length <= most:
            return page[offset : offset + length]
        if length > self.count * self.size:
            raise ValueError
        local = least + (length - least) % (self.size - 4)
        local = local if local <= most else least
        data = bytearray(page[offset : offset + local])
        following = int.from_bytes(page[offset + local : offset + local + 4])
        while len(data) < length:
            if not 1 <= following <= self.count:
                raise ValueError
            page = self.page(following)
            following = int.from_bytes(page[:4])
            data += page[4:]
        return bytes(data[:length])

    def _read_log(self, log: BinaryIO) -> dict[int, int]:
        """Return where the log has each page. Frames that are out of date have other salts."""
        salts, pending = log.read(_LOG_HEADER)[16:24], {}
        committed: dict[int, int] = {}
        step = _FRAME_HEADER.size + self.size
        for offset in range(_LOG_HEADER, log.seek(0, 2) - step + 1, step):
            log.seek(offset)
            number, size_after, own_salts = _FRAME_HEADER.unpack(log.read(_FRAME_HEADER.size))
            if own_salts == salts and number:
                pending[number] = offset + _FRAME_HEADER.size
                if size_after:
                    committed |= {n: at for n, at in pending.items() if n <= size_after}
                    pending = {}
        return committed


@contextmanager
def open_pages(path: Path) -> Iterator[Pages]:
    """Open a database's file and its log, only to read them."""
    log = path.with_name(f"{path.name}-wal")
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        yield Pages(file, stack.enter_context(log.open("rb")) if log.is_file() else None)


def _cell_offsets(page: bytes, start: int, header: int) -> list[int]:
    count = min(int.from_bytes(page[start + 3 : start + 5]), (len(page) - start - header) // 2)
    offsets = struct.unpack_from(f">{count}H", page, start + header)
    return [offset for offset in offsets if start + header < offset < len(page)]


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Return the number at an offset, and the offset after it. Ours never take nine bytes."""
    value = 0
    for at in range(offset, offset + 8):
        value = value << 7 | data[at] & 127
        if data[at] < 128:
            return value, at + 1
    raise ValueError


def _decode(payload: bytes) -> list[Cell]:
    header_end, at = _varint(payload, 0)
    cells: list[Cell] = []
    start = header_end
    while at < header_end:
        kind, at = _varint(payload, at)
        size = (
            (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else (*_INTEGER_BYTES, 0, 0, 0)[kind]
        )
        data, start = payload[start : start + size], start + size
        if kind >= 12:
            cells.append(data.decode(errors="replace") if kind % 2 else data)
        elif kind == 7:
            cells.append(struct.unpack(">d", data)[0])
        else:
            cells.append(
                kind - 8 if kind >= 8 else int.from_bytes(data, signed=True) if kind else None
            )
    if start != len(payload):
        raise ValueError
    return cells
