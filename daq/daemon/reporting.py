"""Writes and posts each finished day's mail, once."""

import logging
import threading
from dataclasses import dataclass
from datetime import date

from daq.acquire.messages import ReportedMessage
from daq.acquire.schedule import planned_tasks
from daq.core.location import DAY
from daq.daemon.heartbeat import Heartbeat
from daq.process.reprocess import RunIn, for_each_day
from daq.report.mail.outbox import Outbox
from daq.store.days import day_state, known_days, mark_reported, unreported_days
from daq.store.deployments import registered_at
from daq.store.health import read_health
from daq.store.site import Site

log = logging.getLogger(__name__)

LATE_DATA_WAIT = 1800.0  # s that a day's mail waits for a logger's backlog


@dataclass(frozen=True)
class DayMail:
    """Holds a day's report as mail. Unlike `SavedReport`, it unpickles without matplotlib."""

    day: date
    subject: str
    message: bytes
    name: str  # unique among the site's mail


@dataclass
class Reporter:
    """Reports the judged days whose data is complete, or has been waited for long enough."""

    heartbeat: Heartbeat
    outbox: Outbox
    run_in: RunIn  # where reports are written
    stopping: threading.Event

    def report_finished_days(self) -> bool:
        """Write and post the report of each day that is ready."""
        site, days = self.heartbeat.site, self._ready_days()
        for mail in for_each_day(
            write_report, site, days, verb="reported", run_in=self.run_in, stopping=self.stopping
        ):
            log.info("Reported %s: %s", mail.day, mail.subject)
            _post(self.outbox, mail)
            # Through the spool, or a locked database would have it posted again and again.
            self.heartbeat.recorder.write_event(ReportedMessage(mail.day, site.clock()))
        return True

    def _ready_days(self) -> list[date]:
        site, now = self.heartbeat.site, self.heartbeat.time.earliest_now()
        with site.database.read() as connection:
            first = site.location.day_of(registered_at(connection, site.site_id))
            days = unreported_days(connection, site.site_id, first)
            if not days:
                return []
            stale = known_days(connection, site.site_id, days[0], days[-1], stale=True)
            health = read_health(connection, site.site_id)
        collected = min(
            (
                health.get((name, "collect"), {}).get("last_success") or 0.0
                for name in site.settings.loggers
            ),
            default=now,
        )
        tracers = [task.instrument for task in planned_tasks(site.settings) if task.is_commanded]
        counted = min(
            (health.get((name, "sweep"), {}).get("counted_until") or 0.0 for name in tracers),
            default=now,
        )
        ready = []
        for day in days:
            end = site.location.start_of(day) + DAY
            complete = min(collected, counted, now) >= end and day not in stale
            waiting_since = max(end, min(self.heartbeat.unbroken_since, now))
            if complete or now >= waiting_since + LATE_DATA_WAIT:
                ready.append(day)
        return ready


def write_report(site: Site, day: date) -> DayMail:
    """Save a day's report in the site's folder, and return its mail."""
    from daq.report.nightly import save_report  # here, to keep matplotlib out of the daemon

    # A day that is judged and mailed again needs a new Message-ID, or servers drop it as a repeat.
    with site.database.read() as connection:
        judged_at = day_state(connection, site.site_id, day).get("judged_at") or 0
    saved = save_report(site, day, f"{day}-report-{judged_at:.0f}")
    return DayMail(day, saved.subject, saved.message, saved.name)


def report_day(outbox: Outbox, day: date) -> None:
    """Write and post a day's report as the daemon would, and mark the day as reported."""
    site = outbox.site
    _post(outbox, write_report(site, day))
    with site.database.write() as connection:
        mark_reported(connection, site.site_id, day, site.clock())


def _post(outbox: Outbox, mail: DayMail) -> None:
    # Should the daemon die between posting and noting, the repeat has the same Message-ID.
    outbox.post(mail.name, mail.message)
