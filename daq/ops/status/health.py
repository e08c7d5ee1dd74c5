"""Is everything working? One answer, for the first page and for machines."""

import threading

from daq.ops.status import Status, read_status
from daq.store.site import Site

# The daemon's lock is probed by taking it, so two probes at once would each see a daemon.
_probing = threading.Lock()


def status_of(site: Site) -> Status:
    with _probing:
        return read_status(site)


def problems(status: Status) -> list[str]:
    found = [f"Alarm: {alarm.name}." for alarm in status.alarms]
    if not status.running:
        return ["The daemon is not running, so nothing is measured.", *found]
    return found + [
        f"{task.instrument}: the {task.task} job is {task.state}."
        for task in status.tasks
        if task.state in ("failing", "overdue")
    ]
