"""Keeps messages that wait for the database, in a preallocated file of fixed size.

Its first sector holds a random marker with its CRC-32. Its second holds the time of the daemon's
last heartbeat, that of the last one which the database took, and the number of frames written.
Frames follow: marker, CRC-32, length, kind, content. Only frames with the present marker count, so
a new marker empties the file, and that is safe however it is torn: all had been stored by then.
"""

import io
import logging
import os
import shutil
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from daq.store.snapshot import flush_folder

log = logging.getLogger(__name__)

SPOOL_FILE = "pvbed.spool"
_MARKER = 8  # B
_HEARTBEAT_AT, _FRAMES_AT = 4096, 8192  # apart, so that a torn sector harms only itself
_STORED_HEARTBEAT_AT, _COUNT_AT = _HEARTBEAT_AT + 16, _HEARTBEAT_AT + 32
_COUNT = struct.Struct("<II")  # frames, and the CRC-32 of that and the marker
_HEARTBEAT = struct.Struct("<dI")  # Unix seconds, CRC-32
_HEADER = struct.Struct("<8sIIB")
_SEARCH_BYTES = 1 << 20  # how far past a damaged frame the next is searched for
_MIN_SIZE = 100_000  # B
_RESERVED_FOR_EVENTS = 0.1  # of the room, so that a full spool can still record that it was full


@dataclass(frozen=True)
class Frame:
    """Holds one message of the spool."""

    is_reading: bool  # or else an event or an alarm
    content: bytes
    end: int  # where the next begins


class Spool:
    """Appends, reads and releases the frames of a spool file, for one thread at a time."""

    def __init__(self, file: BinaryIO, *, on_disk: bool = True) -> None:
        self._file, self.on_disk = file, on_disk
        self.size = file.seek(0, os.SEEK_END)
        self._marker = self._read_marker()
        self._first = self._end = _FRAMES_AT
        self.readings = self.damaged = self._written = 0
        for frame in self._scan(_FRAMES_AT, self.size):
            if frame is None:
                self.damaged += 1
            else:
                self._end = frame.end
                self.readings += frame.is_reading
            self._written += 1
        # Frames at the end that were zeroed or cut off leave no other trace.
        count, _ = _COUNT.unpack(packed := self._read(_COUNT_AT, _COUNT.size, padded=True))
        if packed == self._packed_count(count) and count > self._written:
            self.damaged, self._written = self.damaged + count - self._written, count

    @property
    def is_empty(self) -> bool:
        """Say whether no frame is waiting."""
        return self._first == self._end

    def frames(self) -> Iterator[Frame]:
        """Return the waiting frames, oldest first."""
        return filter(None, self._scan(self._first, self._end))

    def append(self, content: bytes, is_reading: bool) -> bool:
        """Write a frame and flush it to disk, or return False if there is no room."""
        if self.is_empty:
            self.clear()
        room = self.size * (1 - _RESERVED_FOR_EVENTS * is_reading)
        if self._end + _HEADER.size + len(content) > room:
            return False
        header = _HEADER.pack(
            self._marker, zlib.crc32(content, is_reading), len(content), is_reading
        )
        self._write(self._end, header + content, flush=False)
        self._write(_COUNT_AT, self._packed_count(self._written + 1))
        self._end += len(header) + len(content)
        self._written += 1
        self.readings += is_reading
        return True

    def release(self, stored: list[Frame]) -> int:
        """Drop the oldest frames, now stored. A restart replays them until all are released.

        After the last, return the number of readings that were damaged while they waited.
        """
        self._first = stored[-1].end if stored else self._end
        self.readings -= sum(frame.is_reading for frame in stored)
        lost = self.readings if self.is_empty else 0
        if self.is_empty:
            self.clear()
        return lost

    def clear(self) -> None:
        """Empty the spool by writing a new marker."""
        marker = os.urandom(_MARKER)
        self._write(0, marker + _checksum(marker))
        self._marker, self._first, self._end = marker, _FRAMES_AT, _FRAMES_AT
        self.readings = self._written = 0

    def last_heartbeat(self, *, stored: bool = False) -> float | None:
        """Return the time of the last heartbeat, or of the last that was `stored`, if known."""
        at = _STORED_HEARTBEAT_AT if stored else _HEARTBEAT_AT
        time, crc = _HEARTBEAT.unpack(packed := self._read(at, _HEARTBEAT.size, padded=True))
        return float(time) if crc == zlib.crc32(packed[:8]) else None

    def write_heartbeat(self, time: float, *, stored: bool = False) -> None:
        """Write a heartbeat in Unix seconds, and whether the database has `stored` it too."""
        packed = _HEARTBEAT.pack(time, zlib.crc32(struct.pack("<d", time)))
        if stored:
            self._write(_STORED_HEARTBEAT_AT, packed, flush=False)
        self._write(_HEARTBEAT_AT, packed)

    def forget_stored_heartbeat(self) -> None:
        """Forget what the database had taken, once another has been put in its place on purpose."""
        if self.last_heartbeat(stored=True) is not None:
            self._write(_STORED_HEARTBEAT_AT, bytes(_HEARTBEAT.size))

    def _read_marker(self) -> bytes:
        """Return the marker. If it is damaged, the first frame's counts: a replay is harmless."""
        head = self._read(0, _MARKER + 4, padded=True)
        marker, checksum = head[:_MARKER], head[_MARKER:]
        of_frame = self._read(_FRAMES_AT, _MARKER, padded=True)
        # Release 0.1.0 wrote no checksum.
        is_unchecked = any(marker) and not any(checksum) and not _is_like(marker, of_frame)
        if checksum == _checksum(marker) or is_unchecked:
            return marker
        # Of two that nearly agree, either may be the damaged one. Later frames decide.
        frames = self._read(_FRAMES_AT + _MARKER, _SEARCH_BYTES)
        return marker if any(marker) and marker in frames else of_frame

    def _packed_count(self, count: int) -> bytes:
        return _COUNT.pack(count, zlib.crc32(self._marker, count))

    def _scan(self, offset: int, end: int) -> Iterator[Frame | None]:
        """Yield the frames between two offsets, with None for a damaged one."""
        while offset < end and any(self._marker):
            marker, crc, length, kind = _HEADER.unpack(
                self._read(offset, _HEADER.size, padded=True)
            )
            is_frame = _is_like(marker, self._marker)
            content = self._read(offset + _HEADER.size, length) if is_frame else b""
            if content and zlib.crc32(content, kind) == crc:
                offset += _HEADER.size + length
                yield Frame(bool(kind), content, offset)
                continue
            skip = self._read(offset + 1, _SEARCH_BYTES).find(self._marker)
            if skip >= 0 or is_frame:
                yield None
            if skip < 0:
                return
            offset += 1 + skip

    def _read(self, offset: int, length: int, *, padded: bool = False) -> bytes:
        self._file.seek(offset)
        data = self._file.read(max(min(length, self.size - offset), 0))
        return data.ljust(length, b"\0") if padded else data

    def _write(self, offset: int, data: bytes, *, flush: bool = True) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]
        if self.on_disk and flush:
            os.fsync(self._file.fileno())


def _checksum(marker: bytes) -> bytes:
    return zlib.crc32(marker).to_bytes(4, "little")


def _is_like(one: bytes, other: bytes) -> bool:
    """Say whether two markers differ in one byte at most, as random ones never do."""
    return sum(a != b for a, b in zip(one, other, strict=True)) <= 1


@contextmanager
def open_spool(folder: Path, size: int) -> Iterator[Spool]:
    """Open the spool, in memory if the disk has no room. The caller holds the daemon's lock."""
    path = folder / SPOOL_FILE
    try:
        path.touch()
        file = path.open("r+b", buffering=0)
    except OSError as error:
        if path.exists():  # it may hold readings
            raise
        log.warning("%s cannot be made: %s", path, error.strerror)
        yield Spool(io.BytesIO(bytes(size)), on_disk=False)
        return
    with file:
        try:
            _resize(file, folder, size)
        except OSError as error:
            log.warning("%s cannot have its %g MB: %s", path, size / 1e6, error.strerror)
        spool = Spool(file)
        usable = spool.size >= _MIN_SIZE or not spool.is_empty
        yield spool if usable else Spool(io.BytesIO(bytes(size)), on_disk=False)


@contextmanager
def peek_spool(folder: Path) -> Iterator[Spool]:
    """Open the spool only to read it, which any process may do."""
    path = folder / SPOOL_FILE
    with path.open("rb") if path.exists() else io.BytesIO() as file:
        yield Spool(file)


def _resize(file: BinaryIO, folder: Path, size: int) -> None:
    spool = Spool(file)
    if spool.size > size and spool.is_empty:
        file.truncate(size)
    # The database must not lose its last room to the spool.
    size = min(size, spool.size + shutil.disk_usage(folder).free // 2)
    if spool.size >= size:
        return
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        while (end := file.seek(0, os.SEEK_END)) < size:
            file.write(bytes(min(size - end, _SEARCH_BYTES)))
    os.fsync(file.fileno())
    flush_folder(folder)
