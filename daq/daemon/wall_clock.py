"""Runs the jobs on APScheduler, with a thread for each."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from apscheduler.executors import pool
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler

from daq.acquire.clock_monitor import monotonic_time
from daq.config.loader import SETTINGS_FILE
from daq.daemon.jobs import Job, Timing, job_table
from daq.daemon.runner import MOST_HUNG
from daq.process.reprocess import RunIn
from daq.store.site import Site

POLL_INTERVAL = (5.0, 300.0)  # s; as often as it sweeps, within these
FAST_POLL_INTERVAL = 2.0  # s between polls for readings to tag, or to take from the spool
CLOCK_CHECK_INTERVAL = 0.5  # s
_AT_ONCE = MOST_HUNG + 2  # runs of a job, which itself knows whether its last is still in progress
_MOST_JOBS = 1000  # a thread is only made when all others are busy


@contextmanager
def running(
    site: Site, stopping: threading.Event, *extra_jobs: Job, trust_clock: bool = False
) -> Iterator[None]:
    """Run the jobs. Leaving waits until the exchanges in progress are stored and tagged."""
    (shortest, longest), path = POLL_INTERVAL, site.folder / SETTINGS_FILE
    timing = Timing(
        monotonic=monotonic_time,
        poll_interval=longest,
        shortest_poll_interval=shortest,
        tag_every=FAST_POLL_INTERVAL,
        drain_every=FAST_POLL_INTERVAL,
        earliest=path.stat().st_mtime if path.exists() else -math.inf,
        trust_clock=trust_clock,
        nightly_in=RunIn.CHILD,
    )
    executors = {"default": pool.ThreadPoolExecutor(_AT_ONCE * _MOST_JOBS)}
    scheduler = BackgroundScheduler(executors=executors, timezone=UTC)
    scheduled: dict[Job, str] = {}  # with APScheduler's ids
    scheduling = threading.Lock()

    def schedule(jobs: list[Job]) -> None:
        with scheduling:
            wanted = [*jobs, *extra_jobs]
            scheduled.update({job: _add(scheduler, job) for job in wanted if job not in scheduled})
            for job in scheduled.keys() - wanted:
                scheduler.remove_job(scheduled.pop(job))

    with job_table(site, stopping, timing, schedule) as jobs:
        schedule(jobs)
        scheduler.start()
        follower = threading.Thread(target=_follow_clock, args=(scheduler, stopping), daemon=True)
        follower.start()
        try:
            yield
        finally:
            stopping.set()
            follower.join(10 * CLOCK_CHECK_INTERVAL)
            scheduler.shutdown()


def _add(scheduler: BackgroundScheduler, job: Job) -> str:
    first = {"next_run_time": datetime.now(UTC)} if job.at_start else {}
    added = scheduler.add_job(
        job.run,
        job.trigger,
        name=job.name,
        coalesce=True,
        max_instances=_AT_ONCE,
        misfire_grace_time=math.ceil(job.grace) if job.grace else None,
        **first,
    )
    return str(added.id)


def _follow_clock(scheduler: BackgroundScheduler, stopping: threading.Event) -> None:
    """Keep the scheduler in step with the host's clock.

    APScheduler would sleep through a step back, and oversleep after one ahead or a suspend.
    """
    while not stopping.wait(CLOCK_CHECK_INTERVAL):
        planned = [(job, job.next_run_time) for job in scheduler.get_jobs()]
        now = datetime.now(UTC)  # read last, or a job that has just run would seem too far off
        for job, moment in planned:
            if moment > (due := job.trigger.get_next_fire_time(now, now)):
                with suppress(JobLookupError):  # new settings have just removed it
                    job.modify(next_run_time=due)
        scheduler.wakeup()
