"""Runs a job's work one run at a time, records its outcome, and abandons a run that hangs."""

import errno
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from daq.acquire.recorder import Recorder
from daq.core.errors import PvbedError
from daq.store.errors import DamagedError, DatabaseError
from daq.store.health import note_outcome
from daq.store.site import Site
from drivers.contracts import InstrumentError

log = logging.getLogger(__name__)

MOST_HUNG = 10  # runs of one job that may be abandoned; a thread cannot be ended


@dataclass(eq=False)
class _Run:
    idle_for: float = 0.0  # s; counted in later runs that fell due, which no clock can upset
    is_abandoned: bool = False


class Stopping(threading.Event):
    """Tells a run to stop when the daemon stops, or when the run has been abandoned."""

    def __init__(self, daemon: threading.Event) -> None:
        super().__init__()
        self._daemon, self.thread_state = daemon, threading.local()

    def is_set(self) -> bool:
        """Return whether to stop. A run asks between its steps, which is its sign of life."""
        run: _Run = getattr(self.thread_state, "run", None) or _Run()
        run.idle_for = 0.0
        return run.is_abandoned or self._daemon.is_set()


@dataclass
class Runner:
    """Runs one job, and keeps how it is doing."""

    site: Site
    recorder: Recorder
    stopping: Stopping
    instrument: str
    task: str
    work: Callable[[], bool]  # False if it had nothing to try
    interval: float  # s
    hung_after: float  # s without a sign of life
    on_hang: Callable[[], None] | None = None
    on_storage_fault: Callable[[], None] | None = None  # the disk's or the database's
    error: str | None = None  # of the last run; None before the first
    met_damage: bool = False  # that error is of damage to the database
    is_hung: bool = False  # until a later run has ended
    hangs: int = 0
    _runs: list[_Run] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def name(self) -> str:
        """Return the job's name in the log and in alarms."""
        return f"{self.instrument or 'pvbed'} {self.task}"

    def run(self) -> None:
        """Do the work, unless an earlier run is still in progress. It raises nothing."""
        if (run := self._begin()) is None:
            return
        self.stopping.thread_state.run = run
        try:
            error = self._attempt()
            if not run.is_abandoned:
                self.is_hung = False
                if error is not None:
                    self._record(error)
        except Exception:
            log.exception("%s: its outcome could not be stored", self.name)
        finally:
            self.stopping.thread_state.run = None
            with self._lock:
                self._runs.remove(run)

    def abandon(self) -> None:
        """Tell the runs in progress to stop, and ignore their outcomes."""
        for run in self._runs[:]:
            run.is_abandoned = True

    def _begin(self) -> _Run | None:
        with self._lock:
            earlier = next((run for run in self._runs if not run.is_abandoned), None)
            if earlier:
                earlier.idle_for += self.interval
                if earlier.idle_for < max(self.hung_after, 2 * self.interval):
                    return None
                self.hangs, self.is_hung = self.hangs + 1, True
                if len(self._runs) > MOST_HUNG:
                    return None
                self.abandon()
        if earlier:
            log.error("%s has hung, and is restarted", self.name)
            try:
                if self.on_hang:
                    self.on_hang()
            except Exception:
                log.exception("%s could not be restarted", self.name)
        with self._lock:
            if any(not run.is_abandoned for run in self._runs):
                return None
            self._runs.append(_Run())
            return self._runs[-1]

    def _attempt(self) -> str | None:
        try:
            has_tried = self.work()
            self.met_damage &= not has_tried
            return "" if has_tried else None
        except (InstrumentError, PvbedError, OSError) as failure:
            self.met_damage = isinstance(failure, DamagedError)
            number = getattr(failure.__cause__ or failure, "errno", None)
            is_storage = isinstance(failure, DatabaseError) or number in (errno.ENOSPC, errno.EFBIG)
            if is_storage and self.on_storage_fault:
                self.on_storage_fault()
            return str(failure)
        except Exception as failure:
            log.exception("%s: a fault in pvbed", self.name)
            return f"a fault in pvbed (see the log): {failure!r}"

    def _record(self, error: str) -> None:
        before, self.error, now = self.error, error, self.site.clock()
        if error and error != before:
            log.warning("%s failed, and will be tried again: %s", self.name, error)
        elif before and not error:
            log.info("%s works again", self.name)
        if error or before != "":
            key = self.instrument, self.task
            self.recorder.write_best_effort(
                (*key, bool(error)),
                lambda connection: note_outcome(connection, self.site.site_id, *key, now, error),
            )
