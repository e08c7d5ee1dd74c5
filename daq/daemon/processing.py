"""Tags stored readings as they arrive, and judges each finished day."""

import logging
import threading
from dataclasses import dataclass, field
from datetime import date, timedelta

from daq.acquire.clock_monitor import ClockMonitor
from daq.core.location import days_between
from daq.daemon.missed_sweeps import DAYS_MADE_UP
from daq.ops.reprocess import waiting_days
from daq.process.changes import Changes
from daq.process.reprocess import RunIn, judge_days
from daq.process.results import process_period
from daq.store.days import open_days, reopen_days_after
from daq.store.deployments import registered_at
from daq.store.errors import UnavailableError
from daq.store.health import DAEMON, note_success
from daq.store.site import Site

log = logging.getLogger(__name__)

TAG_AT_ONCE = 7200.0  # s of readings, so that a whole day's need no more memory than usual


@dataclass
class Processor:
    """Does the daemon's work on stored readings."""

    site: Site
    time: ClockMonitor
    run_in: RunIn  # where days are judged
    stopping: threading.Event
    _dirty: tuple[float, float] | None = None  # the period that has untagged readings
    _dirty_lock: threading.Lock = field(default_factory=threading.Lock)
    _opened_until: date | None = None

    def mark_dirty(self, start: float, end: float) -> None:
        """Note a period with new readings."""
        with self._dirty_lock:
            dirty = self._dirty
            self._dirty = (min(start, dirty[0]), max(end, dirty[1])) if dirty else (start, end)

    def process_new(self) -> bool:
        """Tag today's new readings, and return whether there were any."""
        with self._dirty_lock:
            dirty, self._dirty = self._dirty, None
        if dirty is None:
            return False
        # Earlier days are stale, and are judged whole.
        midnight = self.site.location.start_of(self.site.today())
        start, end = max(dirty[0], midnight), min(dirty[1], self.site.clock() + 3600)
        try:
            while start <= end:
                process_period(self.site, start, min(start + TAG_AT_ONCE, end))
                start += TAG_AT_ONCE
        except UnavailableError:
            self.mark_dirty(start, end)
            raise
        return True

    def judge_finished_days(self) -> bool:
        """Judge the waiting days that are surely over, newest first."""
        site = self.site
        yesterday = site.location.day_of(self.time.earliest_now()) - timedelta(1)
        if self._opened_until != yesterday:
            self._open_days(yesterday)
            self._opened_until = yesterday
        days = waiting_days(site, last=yesterday)[::-1]
        for judgement in judge_days(site, days, self.run_in, self.stopping):
            day = str(judgement.day)
            released = sum(count["released"] for count in judgement.counts)
            failed = sum(check.failed for check in judgement.checks)
            log.info("Judged %s: %d curves released, %d checks failed", day, released, failed)
            if judgement.changes != Changes(days=1):
                log.info("%s had been judged before. %s", day, judgement.changes.describe())
            with site.database.write() as connection:
                note_success(connection, site.site_id, DAEMON, "judge", site.clock(), detail=day)
        return True

    def _open_days(self, yesterday: date) -> None:
        site = self.site
        with site.database.write() as connection:
            first = site.location.day_of(registered_at(connection, site.site_id))
            first = max(first, yesterday - timedelta(DAYS_MADE_UP - 1))
            open_days(connection, site.site_id, days_between(first, yesterday))
            # Days that a clock far ahead took to be over have yet to come.
            reopen_days_after(connection, site.site_id, site.today())
