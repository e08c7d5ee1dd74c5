"""Writes and posts each finished day's mail, once."""

from dataclasses import dataclass
from datetime import date

from daq.acquire.messages import ReportedMessage
from daq.core.location import DAY
from daq.daemon.heartbeat import Heartbeat
from daq.daemon.worker import WORKS, DayResult, Worker
from daq.report.mail.outbox import Outbox
from daq.store.days import known_days, mark_reported, unreported_days
from daq.store.deployments import registered_at
from daq.store.health import read_health

LATE_DATA_WAIT = 1800.0  # s that a day's mail waits for a logger's backlog


@dataclass
class Reporting:
    heartbeat: Heartbeat
    outbox: Outbox
    worker: Worker
    tallied: list[str]  # the tracers whose missed slots are counted

    def report_finished_days(self) -> bool:
        for day, outcome in self.worker.each("reported", self._ready()):
            _post(self.outbox, day, outcome)
            # Through the spool, or a locked database would have it posted again and again.
            self.heartbeat.recorder.write_event(ReportedMessage(day, self.heartbeat.site.clock()))
        return True

    def _ready(self) -> list[date]:
        site, now = self.heartbeat.site, self.heartbeat.time.surely_past()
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
        counted = min(
            (health.get((name, "sweep"), {}).get("counted_until") or 0.0 for name in self.tallied),
            default=now,
        )
        ready = []
        for day in days:
            end = site.location.start_of(day) + DAY
            whole = min(collected, counted, now) >= end and day not in stale
            if whole or now >= max(end, min(self.heartbeat.unbroken_since, now)) + LATE_DATA_WAIT:
                ready.append(day)
        return ready


def report_day(outbox: Outbox, day: date) -> None:
    site = outbox.site
    _post(outbox, day, WORKS["reported"](site, day))
    with site.database.write() as connection:
        mark_reported(connection, site.site_id, day, site.clock())


def _post(outbox: Outbox, day: date, outcome: DayResult) -> None:
    """Should the daemon die between posting and noting, the repeat has the same Message-ID."""
    outbox.post(f"{day}-report", outcome["mail"].encode("latin-1"))
