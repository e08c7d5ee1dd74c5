"""Runs the jobs on APScheduler, with a thread for each."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.executors import pool
from apscheduler.schedulers.background import BackgroundScheduler

from daq.acquire.clock_monitor import monotonic_time
from daq.config.loader import SETTINGS_FILE
from daq.core.decoding import read_text
from daq.daemon.jobs import Job, Timing, job_table
from daq.daemon.runner import MOST_HUNG
from daq.store.site import Site

POLL_INTERVAL = (5.0, 300.0)  # s; as often as it sweeps, within these
PROMPTLY = 2.0  # s between looks for readings to tag, or to take from the spool
MIND_EVERY = 0.5  # s


@contextmanager
def running(
    site: Site, stopping: threading.Event, *more: Job, trust_clock: bool = False
) -> Iterator[None]:
    """Leaving waits for the exchanges in hand, and for what they bring to be stored and tagged."""
    settings = site.folder / SETTINGS_FILE
    written, text = settings.stat().st_mtime, read_text(settings)
    look = min(max(site.settings.sweep_interval, POLL_INTERVAL[0]), POLL_INTERVAL[1])
    timing = Timing(monotonic_time, look, PROMPTLY, PROMPTLY, written, trust_clock, text)
    with job_table(site, stopping, timing) as jobs:
        jobs = [*jobs, *more]
        at_once = MOST_HUNG + 2  # a job itself knows whether its last run is still in hand
        executors = {"default": pool.ThreadPoolExecutor(at_once * len(jobs))}
        scheduler = BackgroundScheduler(executors=executors, timezone=UTC)
        for job in jobs:
            first = {"next_run_time": datetime.now(UTC)} if job.at_start else {}
            scheduler.add_job(
                job.run,
                job.trigger,
                name=job.name,
                coalesce=True,
                max_instances=at_once,
                misfire_grace_time=math.ceil(job.grace) if job.grace else None,
                **first,
            )
        scheduler.start()
        minder = threading.Thread(target=_mind, args=(scheduler, stopping), daemon=True)
        minder.start()
        try:
            yield
        finally:
            stopping.set()
            minder.join(10 * MIND_EVERY)
            scheduler.shutdown()


def _mind(scheduler: BackgroundScheduler, stopping: threading.Event) -> None:
    """APScheduler would sleep through a step back, and oversleep after one ahead or a suspend."""
    while not stopping.wait(MIND_EVERY):
        planned = [(job, job.next_run_time) for job in scheduler.get_jobs()]
        now = datetime.now(UTC)  # read last, or a job that has just run would seem too far off
        for job, moment in planned:
            if moment > (due := job.trigger.get_next_fire_time(now, now)):
                job.modify(next_run_time=due)
        scheduler.wakeup()
