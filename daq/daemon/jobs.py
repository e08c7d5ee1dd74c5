"""The table of jobs: what the daemon does, and when."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.recorder import Recorder
from daq.acquire.schedule import planned_tasks
from daq.acquire.tasks import Instruments, Work
from daq.acquire.writer import TaskWriter
from daq.daemon.alarms import Alarms
from daq.daemon.backup_jobs import AFTER_JUDGING, backup_tasks
from daq.daemon.heartbeat import HEARTBEAT, Heartbeat
from daq.daemon.missed_sweeps import count_missed_sweeps
from daq.daemon.processing import Processor
from daq.daemon.reporting import Reporting
from daq.daemon.runner import Runner, Stopping
from daq.daemon.triggers import SlotTrigger
from daq.daemon.worker import Worker
from daq.report.mail.outbox import Outbox
from daq.store.database import SHORT_TIMEOUT, UnavailableError
from daq.store.health import DAEMON, read_health
from daq.store.site import Clock, Site
from daq.store.spool import Spool, open_spool

HUNG_AFTER = 600.0  # s without a sign of life
LONG_WORK = 6  # times that, for a backup or sync, which may be long about one step


@dataclass(frozen=True)
class Job:
    name: str
    trigger: SlotTrigger
    run: Callable[[], None]  # raises nothing
    at_start: bool = False
    grace: float | None = None  # s late beyond which a run is dropped, not made up


@dataclass(frozen=True)
class Timing:
    """What differs between the wall clock and the fast one."""

    monotonic: Clock
    poll_interval: float  # s between runs of the daemon's own jobs
    tag_every: float  # s
    drain_every: float  # s
    earliest: float = -math.inf  # that it can be, at a site that has never run
    trust_clock: bool = False
    site_toml: str | None = None  # for the process that does the nightly work, if one does


@contextmanager
def job_table(site: Site, stopping: threading.Event, timing: Timing) -> Iterator[list[Job]]:
    """Instruments' jobs only store. Leaving stores and tags what is left, and closes the links."""
    with open_spool(site.folder, round(site.settings.spool.size_mb * 1e6)) as spool:
        table = _Table(site, spool, Stopping(stopping), timing)
        with closing(table.instruments):
            table.start()
            yield [*table.instrument_jobs(), *table.own_jobs()]
            table.finish()


class _Table:
    def __init__(self, site: Site, spool: Spool, stopping: Stopping, timing: Timing) -> None:
        last_alive = spool.last_alive() or _stored_heartbeat(site)
        known = (None, -math.inf) if timing.trust_clock else (last_alive, timing.earliest)
        time = ClockMonitor(site.clock, timing.monotonic, *known)
        self.site = site = replace(site, clock=time)
        self.stopping, self.timing = stopping, timing
        self.worker = Worker(site, stopping, timing.site_toml)
        self.processor = Processor(site, time, self.worker)
        self.recorder = Recorder(site, spool, self.processor.mark_dirty)
        self.heartbeat = Heartbeat(
            site, self.recorder, time, last_alive, timing.poll_interval, spool.damaged
        )
        self.writers = [
            TaskWriter(site, task, self.recorder, time) for task in planned_tasks(site.settings)
        ]
        self.instruments = Instruments(site, self.writers, stopping)
        self.runners: list[Runner] = []
        self.tag = self._runner(
            DAEMON, "tag", self._when_stored(self.processor.process_new), timing.tag_every
        )
        if spool.damaged and spool.is_empty:
            spool.clear()

    def start(self) -> None:
        self.recorder.drain(self.stopping)
        self.heartbeat.may_work()
        # An earlier daemon may have been killed between storing and tagging.
        self.processor.mark_dirty(self.site.location.start_of(self.site.today()), math.inf)

    def finish(self) -> None:
        if self.heartbeat.may_work():
            self.recorder.note_alive(self.site.clock())
        self.recorder.drain(threading.Event())
        self.tag.run()

    def instrument_jobs(self) -> Iterator[Job]:
        for writer in self.writers:
            task = writer.task
            work = self._when_timed(partial(self.instruments.run, task.instrument, task.name))
            runner = self._runner(task.instrument, task.name, work, task.interval)
            runner.on_hang, runner.on_own_fault = partial(self._renew, writer.name), writer.excuse
            slots = SlotTrigger(self.site.location, task.interval, task.delay)
            yield Job(runner.name, slots, runner.run, task.at_start, task.grace)

    def own_jobs(self) -> Iterator[Job]:
        site, look, stored = self.site, self.timing.poll_interval, self._when_stored
        swept = [writer for writer in self.writers if writer.task.is_commanded]
        outbox = Outbox(site)
        reporting = Reporting(
            self.heartbeat, outbox, self.worker, [writer.name for writer in swept]
        )
        pulses = [writer for writer in self.writers if writer.task.is_pulse]
        alarms = Alarms(self.heartbeat, outbox, pulses, self.runners)
        drain = partial(self.recorder.drain, self.stopping)

        yield self._own("spool", drain, self.timing.drain_every, 0.05)
        yield Job(self.tag.name, SlotTrigger(site.location, self.tag.interval), self.tag.run)
        yield self._own("tally", stored(partial(count_missed_sweeps, swept)), look, 0.15)
        yield self._own("judge", stored(self.processor.judge_finished_days), look, 0.2)
        yield self._own("report", stored(reporting.report_finished_days), look, 0.4)
        yield self._own("alarms", alarms.watch, look, 0.5)
        yield self._own("mail", outbox.retry, look, 0.52)
        for task, (work, every) in backup_tasks(site, self.recorder, self.stopping).items():
            job = self._own(task, stored(work), every, AFTER_JUDGING % every / every, LONG_WORK)
            yield replace(job, at_start=False)

    def _own(self, task: str, work: Work, every: float, phase: float, length: float = 1) -> Job:
        """It runs at the start, and `phase` of the way through each interval."""
        runner = self._runner(DAEMON, task, work, every)
        runner.hung_after *= length
        slots = SlotTrigger(self.site.location, every, round(phase * every, 3))
        return Job(runner.name, slots, runner.run, at_start=True)

    def _runner(self, instrument: str, task: str, work: Work, every: float) -> Runner:
        shared = self.site, self.recorder, self.stopping
        self.runners.append(Runner(*shared, instrument, task, work, every, HUNG_AFTER))
        return self.runners[-1]

    def _when_timed(self, work: Work) -> Work:
        """Nothing is measured under a clock that cannot be right."""
        return lambda: self.heartbeat.may_work() and work()

    def _when_stored(self, work: Work) -> Work:
        """Nothing is concluded from a database that lacks what waits in the spool."""
        return self._when_timed(lambda: not self.recorder.is_behind and work())

    def _renew(self, instrument: str) -> None:
        for runner in self.runners:
            if runner.instrument == instrument:
                runner.abandon()
        self.instruments.renew(instrument)


def _stored_heartbeat(site: Site) -> float | None:
    """For a site that has been restored, or moved, without its spool."""
    short_timeout = replace(site.database, timeout=SHORT_TIMEOUT)
    with suppress(UnavailableError), short_timeout.read() as connection:
        row = read_health(connection, site.site_id).get((DAEMON, HEARTBEAT), {})
        return row.get("last_success")
    return None
