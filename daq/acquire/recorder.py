"""Writes to the database if that can be done at once, and otherwise to the spool."""

import hashlib
import logging
import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import islice

from daq.acquire.messages import (
    CurvesMessage,
    EventMessage,
    Message,
    ReadingMessage,
    decode,
    encode,
    store_message,
    waiting_alarms,
)
from daq.core.fileio import write_whole
from daq.store.alarms import Alarm
from daq.store.database import SHORT_TIMEOUT, Connection, DatabaseError, UnavailableError
from daq.store.health import DAEMON
from daq.store.rounds import has_round
from daq.store.site import Site
from daq.store.spool import Frame, Spool

log = logging.getLogger(__name__)

REFUSED_FOLDER = "refused"
_AT_ONCE = 100  # entries to a transaction

OnStored = Callable[[float, float], None]  # told the period of new readings
Write = Callable[[Connection], object]


class SpoolFullError(DatabaseError):
    """The entry was kept nowhere."""


class Recorder:
    """Any thread may call any method. Once an entry waits, all later ones wait behind it."""

    def __init__(self, site: Site, spool: Spool, on_stored: OnStored) -> None:
        self.database = replace(site.database, timeout=SHORT_TIMEOUT)
        self.on_stored = on_stored
        self.error = ""  # why the database cannot be written
        self.failing_for = 0.0  # s from the first attempt that failed to the latest
        self.dropped = 0  # entries, since the spool was last empty
        self._site, self._spool = site, spool
        self._lock = threading.RLock()  # never held while the database is waited for
        self._notes: dict[Hashable, Write] = {}
        self._failed_at = 0.0
        self._rounds: set[tuple[str, float]] = set()  # of the curves that wait
        for frame in spool.frames():
            try:
                self._remember(decode(frame.content))
            except (ValueError, LookupError, TypeError):
                continue  # `drain` sets it aside, and says so

    @property
    def is_behind(self) -> bool:
        """Whether the database lacks something that has been measured, or cannot be written."""
        return bool(self.error) or not self._spool.is_empty

    @property
    def is_durable(self) -> bool:
        return self._spool.on_disk

    def write_reading(self, entry: Message) -> None:
        """The entry is on disk, here or there, unless this raises."""
        if not self.is_behind:
            try:
                self._store([entry])
                return
            except UnavailableError as error:
                self._failed(error)
        content = encode(entry)
        with self._lock:
            try:
                kept, why = (
                    self._spool.append(content, isinstance(entry, ReadingMessage)),
                    "is full",
                )
            except OSError as error:
                kept, why = False, f"failed ({error.strerror})"
            if not kept:
                self.dropped += 1
                raise SpoolFullError(f"The database cannot be written, and the spool {why}.")
            self._remember(entry)

    def write_event(self, entry: Message) -> None:
        """Keep an entry that is no reading. If all else fails, it waits in memory."""
        try:
            self.write_reading(entry)
        except SpoolFullError:
            self.write_best_effort(
                entry, lambda connection: store_message(connection, self._site, entry)
            )

    def event(self, instrument: str, kind: str, message: str) -> None:
        log.warning("%s: %s", instrument or "pvbed", message)
        self.write_event(EventMessage(round(self._site.clock(), 3), instrument, kind, message))

    def write_best_effort(self, key: Hashable, write: Write) -> None:
        """Write what a kill may lose. Until that can be done, the latest with each key waits."""
        if not self.is_behind:
            try:
                with self.database.write() as connection:
                    with self._lock:
                        self._notes.pop(key, None)
                    write(connection)
                return
            except UnavailableError as error:
                self._failed(error)
        with self._lock:
            self._notes.pop(key, None)
            self._notes[key] = write

    def drain(self, stopping: threading.Event) -> bool:
        """Store what waits. One thread at a time may call this."""
        if not (self.is_behind or self._notes):
            return False
        try:
            while not self._spool.is_empty:
                with self._lock:
                    frames = list(islice(self._spool.frames(), _AT_ONCE))
                self._store_frames(frames)
                with self._lock:
                    self.failing_for, self._failed_at = 0.0, self._site.clock()
                    self._spool.release(frames)
                    if self._spool.is_empty:
                        self._rounds.clear()
                if stopping.is_set():
                    return True
            self._write_notes()
        except UnavailableError as error:
            self._failed(error)
            return False
        with self._lock:
            dropped, self.dropped, self.error, self.failing_for = self.dropped, 0, "", 0.0
        if dropped:
            message = f"The spool was full, and turned away readings {dropped} times"
            self.event(DAEMON, "dropped", message)
        return True

    def has_round(self, tracer: str, slot: float) -> bool:
        """Whether a curve of this slot is known to have been kept."""
        if (tracer, slot) in self._rounds:
            return True
        try:
            with self.database.read() as connection:
                return has_round(connection, self._site.site_id, tracer, slot)
        except UnavailableError as error:
            self._failed(error)
            return False

    def open_alarms(self, stored: list[Alarm]) -> list[Alarm]:
        with self._lock:
            return waiting_alarms(self._spool, stored)

    def note_alive(self, time: float) -> None:
        with self._lock:
            self._spool.note_alive(time)

    def _store(self, entries: list[Message]) -> None:
        with self.database.write() as connection:
            times = [t for entry in entries for t in store_message(connection, self._site, entry)]
        if times:
            self.on_stored(min(times), max(times))

    def _store_frames(self, frames: list[Frame]) -> None:
        try:
            self._store([decode(frame.content) for frame in frames])
        except UnavailableError:
            raise
        except Exception as error:  # no entry may hold up those behind it
            if frames[1:]:
                for frame in frames:
                    self._store_frames([frame])
                return
            log.exception("An entry of the spool was refused")
            content = frames[0].content
            name = f"{REFUSED_FOLDER}/{hashlib.sha256(content).hexdigest()[:16]}.json"
            write_whole(self._site.folder / name, content)
            message = f"An entry of the spool was refused, and is kept in {name}: {error}"
            self._store([EventMessage(round(self._site.clock(), 3), DAEMON, "refused", message)])

    def _write_notes(self) -> None:
        notes: dict[Hashable, Write] = {}
        try:
            with self.database.write() as connection:
                with self._lock:
                    notes, self._notes = self._notes, {}
                for write in notes.values():
                    write(connection)
        except UnavailableError:
            with self._lock:
                self._notes = notes | self._notes
            raise

    def _remember(self, entry: Message) -> None:
        if isinstance(entry, CurvesMessage):
            self._rounds.update((entry.tracer, curve.slot) for curve in entry.curves)

    def _failed(self, error: UnavailableError) -> None:
        with self._lock:
            now = self._site.clock()
            if self.error:
                self.failing_for += abs(now - self._failed_at)
            self.error, self._failed_at = str(error), now
