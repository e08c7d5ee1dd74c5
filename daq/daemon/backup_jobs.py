"""The work that keeps a site's data safe elsewhere: the nightly backup and the sync."""

import threading
from collections.abc import Callable

from daq.acquire.recorder import Recorder
from daq.store.archive import sync_station
from daq.store.backup import back_up_if_due
from daq.store.health import DAEMON
from daq.store.schema import health
from daq.store.site import Station

BACKUP_LOOK = 3600.0  # s between looks, so that a night that was missed or failed is made up
AFTER_JUDGING = 1320.0  # s after midnight, and between two rounds of sweeps


def safekeeping_tasks(
    station: Station, recorder: Recorder, stopping: threading.Event
) -> dict[str, tuple[Callable[[], bool], float]]:
    """Each task that the settings ask for, with the seconds between its runs."""
    tasks: dict[str, tuple[Callable[[], bool], float]] = {}
    if station.settings.backup.nightly:
        tasks["backup"] = lambda: back_up_if_due(station, stopping), BACKUP_LOOK
    if archive := station.settings.archive:
        tasks["sync"] = lambda: bool(sync_station(station, stopping)), archive.every
    # One that was switched off while failing would otherwise be reported for ever.
    off = health.c.task.in_({"backup", "sync"} - tasks.keys())
    ours = health.delete().filter_by(instrument=DAEMON).where(off)
    recorder.note(
        "safekeeping",
        lambda connection: connection.execute(ours.filter_by(site_id=station.site_id)),
    )
    return tasks
