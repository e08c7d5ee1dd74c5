"""Holds the table of jobs: what the daemon does, and when."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.kind import Work
from daq.acquire.recorder import Recorder
from daq.acquire.schedule import planned_tasks
from daq.acquire.tasks import Instruments
from daq.acquire.writer import TaskWriter
from daq.daemon.alarms import Alarms
from daq.daemon.control import answering_requests
from daq.daemon.heartbeat import HEARTBEAT, Heartbeat
from daq.daemon.missed_sweeps import count_missed_sweeps
from daq.daemon.processing import Processor
from daq.daemon.reporting import Reporter
from daq.daemon.runner import Runner, Stopping
from daq.daemon.triggers import SlotTrigger
from daq.process.reprocess import RunIn
from daq.report.mail.outbox import Outbox
from daq.store.archive import sync_site
from daq.store.backup import back_up_if_due
from daq.store.database import SHORT_TIMEOUT, UnavailableError
from daq.store.health import DAEMON, forget_daemon_tasks, read_health
from daq.store.site import Clock, Site
from daq.store.spool import Spool, open_spool

HUNG_AFTER = 600.0  # s without a sign of life
SLOW_HUNG_AFTER = 3600.0  # s, for a backup or sync, in which one step may take long
BACKUP_POLL_INTERVAL = 3600.0  # s; so that a night that was missed or failed is made up

# A phase is the fraction of its interval by which a job follows the slot, where the sweeps start.
# Each job comes after those whose results it needs, so one pass takes a finished day to its mail.
# The seconds are those of the usual five minutes.
SPOOL_PHASE = 0.05  # 15 s: first, because the jobs that read the database wait for an empty spool
MISSED_PHASE = 0.15  # 45 s: the round of sweeps has had time to end
JUDGE_PHASE = 0.2  # 60 s: the loggers, collected at 30 s, have given the day's last records
REPORT_PHASE = 0.4  # 120 s: the day has been judged, and its missed sweeps counted
ALARMS_PHASE = 0.5  # 150 s: midway between two rounds, when no instrument's data is just due
MAIL_PHASE = 0.52  # 156 s: the report and any alarm are in the outbox
BACKUP_DELAY = 1320.0  # s after midnight: the day has been judged, and it is between two rounds


@dataclass(frozen=True)
class Job:
    """Holds what a scheduler needs to run one job."""

    name: str
    trigger: SlotTrigger
    run: Callable[[], None]  # raises nothing
    at_start: bool = False
    grace: float | None = None  # s late beyond which a run is dropped, not made up


@dataclass(frozen=True)
class Timing:
    """Holds what differs between the wall clock and the fast one."""

    monotonic: Clock
    poll_interval: float  # s between runs of most of the daemon's jobs
    tag_every: float  # s
    drain_every: float  # s
    earliest: float = -math.inf  # the earliest plausible time at a site that has never run
    trust_clock: bool = False
    nightly_in: RunIn = RunIn.THIS_PROCESS  # where days are judged and reported


class _Needs(Enum):
    """Says what must hold for a job to run. Otherwise its run is skipped."""

    NOTHING = auto()
    CLOCK = auto()  # nothing is measured under a clock that cannot be right
    ALL_STORED = auto()  # that, and an empty spool: nothing is concluded from part of the data


@dataclass(frozen=True)
class _JobRow:
    task: str  # the name of its health row
    work: Work
    needs: _Needs
    interval: float  # s
    phase: float = 0.0
    at_start: bool = True
    is_slow: bool = False


@contextmanager
def job_table(site: Site, stopping: threading.Event, timing: Timing) -> Iterator[list[Job]]:
    """Yield the daemon's jobs. Leaving stores and tags what is left, and closes the links."""
    with open_spool(site.folder, round(site.settings.spool.size_mb * 1e6)) as spool:
        daemon = _Daemon(site, spool, Stopping(stopping), timing)
        with closing(daemon.instruments):
            daemon.start()
            instrument_jobs = [daemon.instrument_job(writer) for writer in daemon.writers]
            daemon_jobs = {row.task: daemon.daemon_job(row) for row in daemon.table()}
            with answering_requests(site.folder, daemon.instruments.handler):
                yield [*instrument_jobs, *daemon_jobs.values()]
            daemon.finish()
            daemon_jobs["tag"].run()


class _Daemon:
    """Holds the parts that the jobs share."""

    def __init__(self, site: Site, spool: Spool, stopping: Stopping, timing: Timing) -> None:
        last_heartbeat = spool.last_heartbeat() or _stored_heartbeat(site)
        if timing.trust_clock:
            clock = ClockMonitor(site.clock, timing.monotonic, None)
        else:
            clock = ClockMonitor(site.clock, timing.monotonic, last_heartbeat, timing.earliest)
        self.site = site = replace(site, clock=clock)
        self.stopping, self.timing = stopping, timing
        self.processor = Processor(site, clock, timing.nightly_in, stopping)
        self.recorder = Recorder(site, spool, self.processor.mark_dirty)
        self.heartbeat = Heartbeat(
            site, self.recorder, clock, last_heartbeat, timing.poll_interval, spool.damaged
        )
        self.writers = [
            TaskWriter(site, task, self.recorder, clock) for task in planned_tasks(site.settings)
        ]
        self.instruments = Instruments(site, self.writers, stopping)
        self.runners: list[Runner] = []  # one for each job that has been made
        if spool.damaged and spool.is_empty:
            spool.clear()

    def table(self) -> list[_JobRow]:
        """Return the daemon's jobs. Those of the instruments come from `planned_tasks`."""
        site, timing, processor = self.site, self.timing, self.processor
        sweepers = [writer for writer in self.writers if writer.task.is_commanded]
        watched = [writer for writer in self.writers if writer.task.shows_liveness]
        tracers = [writer.name for writer in sweepers]
        outbox = Outbox(site)
        reporter = Reporter(self.heartbeat, outbox, tracers, timing.nightly_in, self.stopping)
        alarms = Alarms(self.heartbeat, outbox, watched, self.runners)
        drain = partial(self.recorder.drain, self.stopping)
        count_missed = partial(count_missed_sweeps, sweepers)
        poll, always, stored = timing.poll_interval, _Needs.NOTHING, _Needs.ALL_STORED

        rows = [
            _JobRow("spool", drain, always, timing.drain_every, SPOOL_PHASE),
            _JobRow("tag", processor.process_new, stored, timing.tag_every, at_start=False),
            _JobRow("tally", count_missed, stored, poll, MISSED_PHASE),
            _JobRow("judge", processor.judge_finished_days, stored, poll, JUDGE_PHASE),
            _JobRow("report", reporter.report_finished_days, stored, poll, REPORT_PHASE),
            _JobRow("alarms", alarms.watch, always, poll, ALARMS_PHASE),
            _JobRow("mail", outbox.retry, always, poll, MAIL_PHASE),
        ]
        if site.settings.backup.nightly:
            rows.append(_copying_row("backup", self._back_up, BACKUP_POLL_INTERVAL))
        if site.settings.archive:
            rows.append(_copying_row("sync", self._sync, site.settings.archive.every))
        return rows

    def daemon_job(self, row: _JobRow) -> Job:
        """Return the job for a row of the table."""
        runner = Runner(
            self.site,
            self.recorder,
            self.stopping,
            instrument=DAEMON,
            task=row.task,
            work=partial(self._run_if, row.needs, row.work),
            interval=row.interval,
            hung_after=SLOW_HUNG_AFTER if row.is_slow else HUNG_AFTER,
        )
        self.runners.append(runner)
        trigger = SlotTrigger(self.site.location, row.interval, round(row.phase * row.interval, 3))
        return Job(runner.name, trigger, runner.run, row.at_start)

    def instrument_job(self, writer: TaskWriter) -> Job:
        """Return the job for an instrument's task, which only measures and stores."""
        task = writer.task
        measure = partial(self.instruments.run, task.instrument, task.name)
        runner = Runner(
            self.site,
            self.recorder,
            self.stopping,
            instrument=task.instrument,
            task=task.name,
            work=partial(self._run_if, _Needs.CLOCK, measure),
            interval=task.interval,
            hung_after=HUNG_AFTER,
            on_hang=partial(self._restart_instrument, task.instrument),
            on_storage_fault=writer.excuse,
        )
        self.runners.append(runner)
        trigger = SlotTrigger(self.site.location, task.interval, task.delay)
        return Job(runner.name, trigger, runner.run, task.at_start, task.grace)

    def start(self) -> None:
        """Record the start, and take up what the last daemon left."""
        site = self.site
        self.recorder.drain(self.stopping)
        self.heartbeat.may_work()
        # It may have been killed between storing and tagging.
        self.processor.mark_dirty(site.location.start_of(site.today()), math.inf)
        # A task that was switched off while failing would otherwise be reported for ever.
        optional = {"backup": site.settings.backup.nightly, "sync": site.settings.archive}
        switched_off = [task for task, is_on in optional.items() if not is_on]
        self.recorder.write_best_effort(
            "switched off",
            lambda connection: forget_daemon_tasks(connection, site.site_id, switched_off),
        )

    def finish(self) -> None:
        """Note the time of the stop, and store what waits in the spool."""
        if self.heartbeat.may_work():
            self.recorder.write_heartbeat(self.site.clock())
        self.recorder.drain(threading.Event())

    def _run_if(self, needs: _Needs, work: Work) -> bool:
        if needs is not _Needs.NOTHING and not self.heartbeat.may_work():
            return False
        if needs is _Needs.ALL_STORED and self.recorder.is_behind:
            return False
        return work()

    def _back_up(self) -> bool:
        return back_up_if_due(self.site, self.stopping)

    def _sync(self) -> bool:
        return bool(sync_site(self.site, self.stopping))

    def _restart_instrument(self, instrument: str) -> None:
        for runner in self.runners:
            if runner.instrument == instrument:
                runner.abandon()
        self.instruments.renew(instrument)


def _copying_row(task: str, work: Work, interval: float) -> _JobRow:
    """Return the row of a backup or sync, one of whose runs falls at `BACKUP_DELAY`."""
    phase = BACKUP_DELAY % interval / interval
    return _JobRow(task, work, _Needs.ALL_STORED, interval, phase, at_start=False, is_slow=True)


def _stored_heartbeat(site: Site) -> float | None:
    """Return the last heartbeat in the database, for a site restored or moved without its spool."""
    short_timeout = replace(site.database, timeout=SHORT_TIMEOUT)
    with suppress(UnavailableError), short_timeout.read() as connection:
        row = read_health(connection, site.site_id).get((DAEMON, HEARTBEAT), {})
        return row.get("last_success")
    return None
