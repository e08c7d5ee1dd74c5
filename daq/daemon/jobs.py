"""Holds the table of jobs: what the daemon does, and when."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.kind import Handler, Work
from daq.acquire.recorder import Recorder
from daq.acquire.schedule import planned_tasks
from daq.daemon.alarms import Alarms
from daq.daemon.control import answering_requests
from daq.daemon.gate import Gate
from daq.daemon.heartbeat import Heartbeat
from daq.daemon.instrument import Shared
from daq.daemon.instruments import Instruments
from daq.daemon.processing import Processor
from daq.daemon.reporting import Reporter
from daq.daemon.runner import Runner, Stopping
from daq.daemon.settings_follower import SettingsFollower
from daq.daemon.triggers import SlotTrigger
from daq.process.reprocess import RunIn
from daq.report.mail.outbox import Outbox
from daq.store.archive import sync_site
from daq.store.backup.making import back_up_if_due
from daq.store.database import SHORT_TIMEOUT
from daq.store.errors import BAD_CELL, UnavailableError
from daq.store.health import DAEMON, HEARTBEAT, forget_daemon_tasks, read_health
from daq.store.nightly_check import check_share_if_due
from daq.store.site import Clock, Site
from daq.store.spool import Spool, open_spool

HUNG_AFTER = 600.0  # s without a sign of life
SLOW_HUNG_AFTER = 3600.0  # s, for a backup or sync, in which one step may take long
BACKUP_POLL_INTERVAL = 3600.0  # s; so that a night that was missed or failed is made up

# A phase is the fraction of its interval by which a job follows the slot, where the sweeps start.
# Each job comes after those whose results it needs, so one pass takes a finished day to its mail.
# The seconds are those of the usual five minutes.
SPOOL_PHASE = 0.05  # 15 s: first, because the jobs that read the database wait for an empty spool
SETTINGS_PHASE = 0.1  # 30 s: the start, which may have waited in the spool, is recorded
MISSED_PHASE = 0.15  # 45 s: the round of sweeps has had time to end
JUDGE_PHASE = 0.2  # 60 s: the loggers, collected at 30 s, have given the day's last records
REPORT_PHASE = 0.4  # 120 s: the day has been judged, and its missed sweeps counted
ALARMS_PHASE = 0.5  # 150 s: midway between two rounds, when no instrument's data is just due
MAIL_PHASE = 0.52  # 156 s: the report and any alarm are in the outbox
BACKUP_DELAY = 1320.0  # s after midnight: the day has been judged, and it is between two rounds


@dataclass(frozen=True, eq=False)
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
    shortest_poll_interval: float = math.inf  # s; it polls as often as it sweeps, down to this

    def poll_interval_of(self, site: Site) -> float:
        """Return the seconds between runs of most of the daemon's jobs at this site."""
        return min(
            max(site.settings.sweep_interval, self.shortest_poll_interval), self.poll_interval
        )


class _Needs(Enum):
    """Says what must hold for a job to run. Otherwise its run is skipped."""

    NOTHING = auto()
    ALL_STORED = auto()  # a plausible clock and an empty spool: part of the data proves nothing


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
def job_table(
    site: Site,
    stopping: threading.Event,
    timing: Timing,
    on_change: Callable[[list[Job]], None] = lambda _: None,
) -> Iterator[list[Job]]:
    """Yield the daemon's jobs. Leaving stores and tags what is left, and closes the links.

    When new settings are taken up, the list is changed in place and passed to `on_change`. A job
    whose times stay the same stays the same object.
    """
    with open_spool(site.folder, round(site.settings.spool.size_mb * 1e6)) as spool:
        daemon = _Daemon(site, spool, Stopping(stopping), timing, on_change)
        with closing(daemon.instruments):
            daemon.start()
            with answering_requests(site.folder, daemon.handler):
                yield daemon.jobs
            daemon.finish()


class _Daemon:
    """Holds the parts that the jobs share."""

    def __init__(
        self,
        site: Site,
        spool: Spool,
        stopping: Stopping,
        timing: Timing,
        on_change: Callable[[list[Job]], None],
    ) -> None:
        last_heartbeat = spool.last_heartbeat() or _stored_heartbeat(site)
        if timing.trust_clock:
            clock = ClockMonitor(site.clock, timing.monotonic, None)
        else:
            clock = ClockMonitor(site.clock, timing.monotonic, last_heartbeat, timing.earliest)
        self.site = site = replace(site, clock=clock)
        self.stopping, self.timing, self._on_change = stopping, timing, on_change
        self.processor = Processor(site, clock, timing.nightly_in, stopping)
        self.recorder = Recorder(site, spool, self.processor.mark_dirty)
        self.heartbeat = heartbeat = Heartbeat(
            site, self.recorder, clock, last_heartbeat, timing.poll_interval_of(site), spool.damaged
        )
        self.instruments = Instruments(site, Shared(self.recorder, heartbeat, stopping, HUNG_AFTER))
        self.outbox = Outbox(site)
        self.reporter = Reporter(heartbeat, self.outbox, timing.nightly_in, stopping)
        self._readers_gate = Gate()  # of the jobs that need all to be stored
        self.follower = SettingsFollower(
            heartbeat, self.recorder, self.instruments, self._readers_gate, self._put_in_force
        )
        self.jobs: list[Job] = []
        self._jobs_by_times: dict[Hashable, Job] = {}
        self._runners: dict[str, Runner] = {}  # of the daemon's own jobs, by task
        if spool.damaged and spool.is_empty:
            spool.clear()

    def table(self) -> list[_JobRow]:
        """Return the daemon's jobs. Those of the instruments come from `planned_tasks`."""
        site, timing, processor = self.site, self.timing, self.processor
        outbox, reporter, alarms = self.outbox, self.reporter, self.alarms
        drain = partial(self._drain, self.stopping)
        count_missed = self.instruments.count_missed_sweeps
        poll, always, stored = timing.poll_interval_of(site), _Needs.NOTHING, _Needs.ALL_STORED

        rows = [
            _JobRow("spool", drain, always, timing.drain_every, SPOOL_PHASE),
            _JobRow("settings", self.follower.poll, always, timing.drain_every, SETTINGS_PHASE),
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
        return [*rows, _copying_row("check", self._check_share, BACKUP_POLL_INTERVAL)]

    def handler(self, instrument: str, command: str) -> Handler:
        """Return what answers a control request, or raise PvbedError."""
        if instrument:
            return self.instruments.handler(instrument, command)
        return self.follower.handler(command)

    def start(self) -> None:
        """Record the start, take up what the last daemon left, and make the jobs."""
        site, instruments = self.site, self.instruments
        self.recorder.drain(self.stopping)
        self.heartbeat.may_work()
        # It may have been killed between storing and tagging.
        self.processor.mark_dirty(site.location.start_of(site.today()), math.inf)
        self.alarms = Alarms(
            self.heartbeat,
            self.outbox,
            instruments.writers,
            lambda: [*instruments.runners(), *self._runners.values()],
        )
        self._plan_jobs()

    def finish(self) -> None:
        """Note the time of the stop, store what waits in the spool, and tag it."""
        if self.heartbeat.may_work():
            self.recorder.write_heartbeat(self.site.clock())
        self._drain(threading.Event())
        self._runners["tag"].run()

    def _put_in_force(self, site: Site, renames: dict[str, str]) -> None:
        self.instruments.follow(site, renames)
        refusal, self.site = self.site.refusal, site
        for part in self.processor, self.recorder, self.heartbeat, self.outbox:
            part.site = site
        self.heartbeat.beat_every = self.timing.poll_interval_of(site)
        self._plan_jobs()
        self._on_change(self.jobs)
        if refusal != site.refusal:
            self._runners["alarms"].run()

    def _plan_jobs(self) -> None:
        site, location, rows = self.site, self.site.location, self.table()
        self._runners = {row.task: self._runner(row) for row in rows}
        planned: list[tuple[Hashable, Job]] = []
        for task in planned_tasks(site.settings):  # which only measure and store
            instrument = self.instruments.by_name[task.instrument]
            trigger = SlotTrigger(location, task.interval, task.delay)
            name, run = f"{task.instrument} {task.name}", partial(instrument.run, task)
            planned.append(
                ((instrument, task.name), Job(name, trigger, run, task.at_start, task.grace))
            )
        for row in rows:
            runner = self._runners[row.task]
            trigger = SlotTrigger(location, row.interval, round(row.phase * row.interval, 3))
            planned.append((row.task, Job(runner.name, trigger, runner.run, row.at_start)))
        new = {
            (key, job.trigger.interval, job.trigger.delay, location.utc_offset): job
            for key, job in planned
        }
        self._jobs_by_times = {key: self._jobs_by_times.get(key, job) for key, job in new.items()}
        self.jobs[:] = self._jobs_by_times.values()
        # A task that was switched off while failing would otherwise be reported for ever.
        switched_off = [task for task in ("backup", "sync") if task not in self._runners]
        self.recorder.write_best_effort(
            "switched off",
            lambda connection: forget_daemon_tasks(connection, site.site_id, switched_off),
        )

    def _runner(self, row: _JobRow) -> Runner:
        runner = self._runners.get(row.task) or Runner(
            self.site,
            self.recorder,
            self.stopping,
            instrument=DAEMON,
            task=row.task,
            work=partial(self._run_if, row.needs, row.work),
            interval=row.interval,
            hung_after=SLOW_HUNG_AFTER if row.is_slow else HUNG_AFTER,
        )
        runner.interval = row.interval
        return runner

    def _run_if(self, needs: _Needs, work: Work) -> bool:
        if needs is _Needs.NOTHING:
            return work()
        if not self.heartbeat.may_work() or self.recorder.is_behind:
            return False
        with self._readers_gate.passing(0, SLOW_HUNG_AFTER) as is_open:  # closed for a renaming
            return is_open and work()

    def _drain(self, stopping: threading.Event) -> bool:
        """Store what waits, once a database that was deleted has been put back."""
        if self.site.open_file and (done := self.site.open_file.put_back()):
            self.alarms.note_put_back(done)
            self.recorder.event(DAEMON, "restored", done)
        return self.recorder.drain(stopping)

    def _check_share(self) -> bool:
        return check_share_if_due(self.site, self.stopping)

    def _back_up(self) -> bool:
        return back_up_if_due(self.site, self.stopping)

    def _sync(self) -> bool:
        return bool(sync_site(self.site, self.stopping))


def _copying_row(task: str, work: Work, interval: float) -> _JobRow:
    """Return the row of a backup, check or sync, one of whose runs falls at `BACKUP_DELAY`."""
    phase = BACKUP_DELAY % interval / interval
    return _JobRow(task, work, _Needs.ALL_STORED, interval, phase, at_start=False, is_slow=True)


def _stored_heartbeat(site: Site) -> float | None:
    """Return the last heartbeat in the database, for a site restored or moved without its spool."""
    short_timeout = replace(site.database, timeout=SHORT_TIMEOUT)
    with suppress(UnavailableError, *BAD_CELL), short_timeout.read() as connection:
        row = read_health(connection, site.site_id).get((DAEMON, HEARTBEAT), {})
        return row.get("last_success")
    return None
