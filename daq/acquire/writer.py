"""Stores a task's readings, and records how the task is doing."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.messages import (
    CurvesMessage,
    LiveRecordMessage,
    PowerMeansMessage,
    ReadingMessage,
    TimedCurve,
    TimedMean,
    store_message,
)
from daq.acquire.recorder import Recorder
from daq.acquire.timing import Task
from daq.core.errors import PvbedError
from daq.core.location import DAY, instant_of
from daq.core.sun import next_daylight_slot, sun_at
from daq.store.health import add_event, update_health
from daq.store.records import Run, add_batch, find_bookmark
from daq.store.site import Site
from drivers.contracts import Batch

log = logging.getLogger(__name__)


@dataclass
class TaskWriter:
    """Stores one task's readings, and tracks its health even while the database cannot."""

    site: Site
    task: Task
    recorder: Recorder
    time: ClockMonitor
    last_data_at: float = 0.0  # when the instrument last gave new data
    excused_at: float = 0.0  # when it last gave none for a reason that is not its fault
    current_round: float | None = None  # the slot of the round that is being swept
    began_at: float = -math.inf  # when its settings were taken up, if not at the daemon's start
    ended_at: float = math.inf  # when others were
    _is_fresh: bool = False  # since `finish`
    _night: tuple[float, float] = (0.0, 0.0)

    @property
    def name(self) -> str:
        """Return the instrument's name."""
        return self.task.instrument

    def curves(self, curves: Sequence[TimedCurve]) -> None:
        """Store curves."""
        self._write(CurvesMessage(self.name, self.site.settings.sweep_interval, tuple(curves)))

    def means(self, means: Sequence[TimedMean]) -> None:
        """Store power means, if there are any."""
        if means:
            self._write(PowerMeansMessage(self.name, tuple(means)))

    def live_record(self, batch: Batch) -> None:
        """Store a live reading, which is a batch of one record."""
        self._write(LiveRecordMessage(self.run_of(batch), *batch.records))

    def records(self, batch: Batch, breaks: Iterable[tuple[str, str]] = ()) -> None:
        """Store the records that follow the table's newest, with an event for each break.

        They need no spool, because their source keeps them.
        """
        site, run = self.site, self.run_of(batch)
        with site.database.write() as connection:
            after = find_bookmark(connection, site.site_id, self.name, batch.table.name)
            add_batch(connection, site.site_id, site.location, run, batch, after)
            for kind, message in breaks:  # with the records, so that no kill can separate them
                log.warning("%s: %s", self.name, message)
                add_event(connection, site.site_id, site.clock(), self.name, kind, message)
        stamps = [record.stamp for record in batch.records]
        first, last = (instant_of(stamp, run.utc_offset) for stamp in (min(stamps), max(stamps)))
        self.recorder.on_stored(first, last)
        self._is_fresh = True

    def run_of(self, batch: Batch) -> Run:
        """Return the run that a batch belongs to, under the logger's present settings."""
        logger = self.site.settings.loggers[self.name]
        zone = logger.clock_zone(self.site.location.utc_offset)
        return Run(self.name, batch.table, batch.origin, zone, logger.sources)

    def event(self, kind: str, message: str) -> None:
        """Log and store an event of this instrument."""
        self.recorder.event(self.name, kind, message)

    def excuse(self) -> None:
        """Record that no data came, for a reason that is not the instrument's fault."""
        self.excused_at = self.site.clock()

    def finish(self, *, fresh: bool = False, **health: object) -> None:
        """Record a success, but only if new data came. `health` goes into the health row."""
        if fresh or self._is_fresh:
            self.last_data_at = health["last_success"] = self.site.clock()
        self._is_fresh = False
        if health:
            self._update_health(**health)

    def is_night(self, slot: float) -> bool:
        """Say whether the sun is down. If so, record when the next sweep is due."""
        site = self.site
        if sun_at(site.location, slot).is_up[0]:
            if slot < self._night[0]:  # the clock has been set back into the day
                self._night = 0.0, 0.0
                self._update_health(resumes_at=None)
            return False
        if self._night[0] <= slot < self._night[1]:
            return True
        resumes_at = next_daylight_slot(site.location, slot, site.settings.sweep_interval)
        self._night = slot, resumes_at or slot + DAY
        if resumes_at is None:
            raise PvbedError("The sun never clears site.horizon. Fix it in site.toml.")
        self._update_health(resumes_at=resumes_at)
        when = site.location.local(resumes_at)
        log.info("%s: the sun is down; the next sweep is at %s", self.name, when)
        return True

    def _write(self, reading: ReadingMessage) -> None:
        """Store a reading. The spool is only for those that have no other copy."""
        if self.task.is_spooled:
            self.recorder.write_reading(reading)
            self._is_fresh = True
            return
        with self.site.database.write() as connection:
            times = store_message(connection, self.site, reading)
        if times:
            self.recorder.on_stored(min(times), max(times))
            self._is_fresh = True

    def _update_health(self, **health: object) -> None:
        site, name, task = self.site, self.name, self.task.name
        self.recorder.write_best_effort(
            (name, task, *health),
            lambda connection: update_health(connection, site.site_id, name, task, **health),
        )
