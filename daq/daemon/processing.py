"""The daemon's own work on stored readings: tag them as they arrive, judge each finished day."""

import threading
from dataclasses import dataclass, field
from datetime import date, timedelta

from daq.acquire.clock_monitor import ClockMonitor
from daq.core.location import days_between
from daq.daemon.missed_sweeps import DAYS_MADE_UP
from daq.daemon.worker import Worker
from daq.process.results import tag_period
from daq.store.database import UnavailableError
from daq.store.days import known_days, open_days
from daq.store.deployments import registered_at
from daq.store.health import DAEMON, note_success
from daq.store.schema import days
from daq.store.site import Site

TAG_AT_ONCE = 7200.0  # s


@dataclass
class Processor:
    site: Site
    time: ClockMonitor
    worker: Worker
    _owed: tuple[float, float] | None = None
    _owed_lock: threading.Lock = field(default_factory=threading.Lock)
    _opened: date | None = None

    def mark_dirty(self, start: float, end: float) -> None:
        """Note a period with new readings."""
        with self._owed_lock:
            waiting = self._owed
            self._owed = (min(start, waiting[0]), max(end, waiting[1])) if waiting else (start, end)

    def process_new(self) -> bool:
        with self._owed_lock:
            owed, self._owed = self._owed, None
        if owed is None:
            return False
        # Earlier days are stale, and are judged whole.
        midnight = self.site.location.start_of(self.site.today())
        start, end = max(owed[0], midnight), min(owed[1], self.site.clock() + 3600)
        try:
            while start <= end:  # in pieces, so that a whole day's need no more memory than usual
                tag_period(self.site, start, min(start + TAG_AT_ONCE, end))
                start += TAG_AT_ONCE
        except UnavailableError:
            self.mark_dirty(start, end)
            raise
        return True

    def judge_finished_days(self) -> bool:
        """Each that has not been judged, or has had new input since."""
        site = self.site
        yesterday = site.location.day_of(self.time.surely_past()) - timedelta(1)
        if self._opened != yesterday:
            self._open_days(yesterday)
            self._opened = yesterday
        with site.database.read() as connection:
            stale = known_days(connection, site.site_id, last=yesterday, stale=True)
        for day, _ in self.worker.each("judged", stale[::-1]):
            with site.database.write() as connection:
                now = site.clock()
                note_success(connection, site.site_id, DAEMON, "judge", now, detail=str(day))
        return True

    def _open_days(self, yesterday: date) -> None:
        site = self.site
        with site.database.write() as connection:
            first = site.location.day_of(registered_at(connection, site.site_id))
            first = max(first, yesterday - timedelta(DAYS_MADE_UP - 1))
            open_days(connection, site.site_id, days_between(first, yesterday))
            # Days that a clock far ahead took to be over have yet to come.
            early = days.c.site_id == site.site_id, days.c.day > site.today()
            undone = dict.fromkeys(("judged_revision", "judged_at", "reported_at"))
            connection.execute(days.update().where(*early).values(undone))
