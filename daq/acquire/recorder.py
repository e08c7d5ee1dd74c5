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
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.store.alarms import Alarm
from daq.store.database import SHORT_TIMEOUT, Connection
from daq.store.errors import BAD_CELL, DamagedError, DatabaseError, UnavailableError
from daq.store.health import DAEMON
from daq.store.rounds import has_round
from daq.store.site import Site
from daq.store.spool import Frame, Spool

log = logging.getLogger(__name__)

REFUSED_FOLDER = "refused"
DAMAGED_MESSAGES = "Torn or damaged messages of the spool, which are lost"
_BATCH_SIZE = 100  # messages to a transaction
_DRAIN_WAIT = 5.0  # s for another thread that drains

OnStored = Callable[[float, float], None]  # is passed the period of new readings
Write = Callable[[Connection], object]


class SpoolFullError(DatabaseError):
    """Reports that neither the database nor the spool could take a message."""


class Recorder:
    """Stores messages in order: once one waits in the spool, all later ones wait behind it.

    Any thread may call any method.
    """

    def __init__(self, site: Site, spool: Spool, on_stored: OnStored) -> None:
        self.database = replace(site.database, timeout=SHORT_TIMEOUT)
        self.on_stored = on_stored
        self.error = ""  # why the database cannot be written
        self.is_damaged = False  # that is why
        self.failing_for = 0.0  # s from the first attempt that failed to the latest
        self.dropped = 0  # messages, since the spool was last empty
        self.site, self._spool = site, spool
        self._draining = threading.Lock()
        self._lock = threading.RLock()  # never held while the database is waited for
        self._pending: dict[Hashable, Write] = {}
        self._failed_at = 0.0
        self._damaged = 0  # readings, while they waited in the spool
        self._rounds: set[tuple[str, float]] = set()  # of the curves that wait
        for frame in spool.frames():
            try:
                self._note_rounds(decode(frame.content))
            except (ValueError, LookupError, TypeError):
                continue  # `drain` sets it aside, and says so

    @property
    def is_behind(self) -> bool:
        """Say whether the database lacks something that was measured, or cannot be written."""
        return bool(self.error) or not self._spool.is_empty

    @property
    def is_durable(self) -> bool:
        """Say whether the spool is on disk, and so outlasts a kill."""
        return self._spool.on_disk

    def write_reading(self, message: Message) -> None:
        """Put a message in the database or the spool, or raise SpoolFullError."""
        if not self.is_behind:
            try:
                self._store([message])
                return
            except UnavailableError as error:
                self._failed(error)
            except (DatabaseError, *BAD_CELL) as error:  # as damage may cause; `drain` keeps it
                log.warning("The database refused a message, which goes to the spool: %s", error)
        content = encode(message)
        with self._lock:
            try:
                kept = self._spool.append(content, isinstance(message, ReadingMessage))
                why = "is full"
            except OSError as error:
                kept, why = False, f"failed ({error.strerror})"
            if not kept:
                self.dropped += 1
                raise SpoolFullError(f"The database cannot be written, and the spool {why}.")
            self._note_rounds(message)

    def write_event(self, message: Message) -> None:
        """Keep a message that is not a reading. If all else fails, it waits in memory."""
        try:
            self.write_reading(message)
        except SpoolFullError:
            self.write_best_effort(
                message, lambda connection: store_message(connection, self.site, message)
            )

    def event(self, instrument: str, kind: str, message: str) -> None:
        """Log an event and store it."""
        log.warning("%s: %s", instrument or "pvbed", message)
        self.write_event(EventMessage(round(self.site.clock(), 3), instrument, kind, message))

    def write_best_effort(self, key: Hashable, write: Write) -> bool:
        """Write what a kill may lose, and say if it is written. Else the latest of a key waits."""
        if not self.is_behind:
            try:
                with self.database.write() as connection:
                    with self._lock:
                        self._pending.pop(key, None)
                    write(connection)
                return True
            except UnavailableError as error:
                self._failed(error)
        with self._lock:
            self._pending.pop(key, None)
            self._pending[key] = write
        return False

    def drain(self, stopping: threading.Event) -> bool:
        """Store what waits, and say whether any did."""
        if not self._draining.acquire(timeout=_DRAIN_WAIT):
            return False
        try:
            return bool(self.is_behind or self._pending) and self._drain(stopping)
        finally:
            self._draining.release()

    def has_round(self, tracer: str, slot: float) -> bool:
        """Say whether a curve of this slot is known to have been kept."""
        if (tracer, slot) in self._rounds:
            return True
        try:
            with self.database.read() as connection:
                return has_round(connection, self.site.site_id, tracer, slot)
        except UnavailableError as error:
            self._failed(error)
        except BAD_CELL as error:
            log.warning("The last round of %s cannot be read: %s", tracer, error)
        return False

    def open_alarms(self, stored: list[Alarm]) -> list[Alarm]:
        """Return the open alarms: those in `stored`, updated by what waits in the spool."""
        with self._lock:
            return waiting_alarms(self._spool, stored)

    def write_heartbeat(self, time: float, *, stored: bool = False) -> None:
        """Record in the spool that the daemon was running then, and if that was `stored`."""
        with self._lock:
            self._spool.write_heartbeat(time, stored=stored)

    def _drain(self, stopping: threading.Event) -> bool:
        try:
            while not self._spool.is_empty:
                with self._lock:
                    frames = list(islice(self._spool.frames(), _BATCH_SIZE))
                self._store_frames(frames)
                with self._lock:
                    self.failing_for, self._failed_at = 0.0, self.site.clock()
                    self._damaged += self._spool.release(frames)
                    if self._spool.is_empty:
                        self._rounds.clear()
                if stopping.is_set():
                    return True
            self._write_pending()
        except UnavailableError as error:
            self._failed(error)
            return False
        with self._lock:
            dropped, self.dropped, self.error, self.failing_for = self.dropped, 0, "", 0.0
            damaged, self._damaged, self.is_damaged = self._damaged, 0, False
        if damaged:
            self.event(DAEMON, "dropped", f"{DAMAGED_MESSAGES}: {damaged}")
        if dropped:
            text = f"The spool was full, and dropped readings {dropped} times"
            self.event(DAEMON, "dropped", text)
        return True

    def _store(self, messages: list[Message]) -> None:
        with self.database.write() as connection:
            times = [
                t for message in messages for t in store_message(connection, self.site, message)
            ]
        if times:
            self.on_stored(min(times), max(times))

    def _store_frames(self, frames: list[Frame]) -> None:
        try:
            self._store([decode(frame.content) for frame in frames])
        except UnavailableError:
            raise
        except Exception as error:  # no message may hold up those behind it
            if frames[1:]:
                for frame in frames:
                    self._store_frames([frame])
                return
            log.exception("A message in the spool was refused")
            content = frames[0].content
            name = f"{REFUSED_FOLDER}/{hashlib.sha256(content).hexdigest()[:16]}.json"
            write_whole(self.site.folder / name, content)
            text = f"A message in the spool was refused, and is kept in {name}: {error}"
            self._store([EventMessage(round(self.site.clock(), 3), DAEMON, "refused", text)])

    def _write_pending(self) -> None:
        writes: dict[Hashable, Write] = {}
        try:
            with self.database.write() as connection:
                with self._lock:
                    writes, self._pending = self._pending, {}
                for write in writes.values():
                    write(connection)
        except UnavailableError:
            with self._lock:
                self._pending = writes | self._pending
            raise

    def _note_rounds(self, message: Message) -> None:
        if isinstance(message, CurvesMessage):
            self._rounds.update((message.tracer, curve.slot) for curve in message.curves)

    def _failed(self, error: UnavailableError) -> None:
        with self._lock:
            now = self.site.clock()
            if self.error:
                self.failing_for += abs(now - self._failed_at)
            self.error, self._failed_at = str(error), now
            self.is_damaged = isinstance(error, DamagedError)


def store_refused(site: Site) -> list[str]:
    """Store the messages that the database once refused, and say which it still refuses."""
    problems = []
    for path in sorted((site.folder / REFUSED_FOLDER).glob("*.json")):
        try:
            with site.database.write() as connection:
                store_message(connection, site, decode(path.read_bytes()))
        except (PvbedError, *BAD_CELL) as error:
            problems.append(f"{path} is still refused: {error}")
    return problems
