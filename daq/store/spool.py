"""Keeps messages that wait for the database, in a preallocated file of fixed size.

Its first sector holds a random marker, and its second the time of the daemon's last heartbeat.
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
        self._marker = self._read(0, _MARKER)
        self._first = self._end = _FRAMES_AT
        self.readings = self.damaged = 0
        for frame in self._scan(_FRAMES_AT, self.size):
            if frame is None:
                self.damaged += 1
            else:
                self._end = frame.end
                self.readings += frame.is_reading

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
        self._write(self._end, header + content)
        self._end += len(header) + len(content)
        self.readings += is_reading
        return True

    def release(self, stored: list[Frame]) -> None:
        """Drop the oldest frames, now stored. A restart replays them until all are released."""
        self._first = stored[-1].end if stored else self._end
        self.readings -= sum(frame.is_reading for frame in stored)
        if self.is_empty:
            self.clear()

    def clear(self) -> None:
        """Empty the spool by writing a new marker."""
        marker = os.urandom(_MARKER)
        self._write(0, marker)
        self._marker, self._first, self._end, self.readings = marker, _FRAMES_AT, _FRAMES_AT, 0

    def last_heartbeat(self) -> float | None:
        """Return the time of the last heartbeat, or None if there is none or it is damaged."""
        packed = self._read(_HEARTBEAT_AT, _HEARTBEAT.size).ljust(_HEARTBEAT.size, b"\0")
        time, crc = _HEARTBEAT.unpack(packed)
        return float(time) if crc == zlib.crc32(packed[:8]) else None

    def write_heartbeat(self, time: float) -> None:
        """Write a heartbeat, in Unix seconds."""
        self._write(_HEARTBEAT_AT, _HEARTBEAT.pack(time, zlib.crc32(struct.pack("<d", time))))

    def _scan(self, offset: int, end: int) -> Iterator[Frame | None]:
        """Yield the frames between two offsets, with None for a damaged one."""
        while offset < end and any(self._marker):
            header = self._read(offset, _HEADER.size).ljust(_HEADER.size, b"\0")
            marker, crc, length, kind = _HEADER.unpack(header)
            content = self._read(offset + _HEADER.size, length) if marker == self._marker else b""
            if content and zlib.crc32(content, kind) == crc:
                offset += _HEADER.size + length
                yield Frame(bool(kind), content, offset)
                continue
            skip = self._read(offset + 1, _SEARCH_BYTES).find(self._marker)
            if skip >= 0 or marker == self._marker:
                yield None
            if skip < 0:
                return
            offset += 1 + skip

    def _read(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(max(min(length, self.size - offset), 0))

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]
        if self.on_disk:
            os.fsync(self._file.fileno())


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
