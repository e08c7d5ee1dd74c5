"""The work that keeps a site's data safe elsewhere: the nightly backup and the sync."""

import threading
from collections.abc import Callable

from daq.acquire.recorder import Recorder
from daq.store.archive import sync_site
from daq.store.backup import back_up_if_due
from daq.store.health import DAEMON
from daq.store.schema import health
from daq.store.site import Site

BACKUP_POLL_INTERVAL = (
    3600.0  # s between looks, so that a night that was missed or failed is made up
)
AFTER_JUDGING = 1320.0  # s after midnight, and between two rounds of sweeps


def backup_tasks(
    site: Site, recorder: Recorder, stopping: threading.Event
) -> dict[str, tuple[Callable[[], bool], float]]:
    """Each task that the settings ask for, with the seconds between its runs."""
    tasks: dict[str, tuple[Callable[[], bool], float]] = {}
    if site.settings.backup.nightly:
        tasks["backup"] = lambda: back_up_if_due(site, stopping), BACKUP_POLL_INTERVAL
    if archive := site.settings.archive:
        tasks["sync"] = lambda: bool(sync_site(site, stopping)), archive.every
    # One that was switched off while failing would otherwise be reported for ever.
    off = health.c.task.in_({"backup", "sync"} - tasks.keys())
    ours = health.delete().filter_by(instrument=DAEMON).where(off)
    recorder.write_best_effort(
        "safekeeping",
        lambda connection: connection.execute(ours.filter_by(site_id=site.site_id)),
    )
    return tasks
