"""Runs the same triggers and jobs in lock step on a clock that jumps from one run to the next."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from daq.daemon.jobs import Timing, job_table
from daq.store.site import Site

POLL_INTERVAL = 300.0  # s
TAG_EVERY = 1800.0  # s; seldom, since nobody is watching


@dataclass
class FastClock:
    """Holds a time that only its owner moves, and that the site and the simulators share."""

    now: float

    def __call__(self) -> float:
        """Return the time."""
        return self.now


def step_until(site: Site, clock: FastClock, end: float) -> Iterator[float]:
    """Run the jobs until `end`, and yield `clock`'s true time, which the site's need not be."""
    timing = Timing(clock, POLL_INTERVAL, TAG_EVERY, drain_every=POLL_INTERVAL)
    with job_table(site, threading.Event(), timing) as jobs:
        now = site.clock()
        due = [now if job.at_start else job.trigger.after(now - 1e-3) for job in jobs]
        while True:
            error = round(site.clock() - clock.now, 3)
            if (site_time := clock.now + error) < now - 1:
                due = [job.trigger.after(site_time) for job in jobs]
            now = max(site_time, min(due))
            if now - error > end:
                break
            clock.now = now - error
            for index, job in enumerate(jobs):
                if due[index] <= now:
                    latest = max(due[index], job.trigger.after(now - job.trigger.interval))
                    if now - latest <= (job.grace or math.inf):
                        job.run()
                    due[index] = job.trigger.after(now)
            yield clock.now
        clock.now = max(clock.now, end)
