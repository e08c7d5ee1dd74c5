"""Checks a share of the database and of the backups each night, so that all is checked monthly."""

import json
import logging
import math
import threading
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import takewhile
from pathlib import Path

from daq.core.fileio import write_whole
from daq.store.backup.files import damaged_files
from daq.store.backup.making import own_backups
from daq.store.damage_notes import CHECKS_FOLDER, Notes, add_notes
from daq.store.site import Site
from daq.store.verify import check_days, check_entry_tables, check_structure, stored_days

log = logging.getLogger(__name__)

NIGHTS = 25  # for one round, which leaves a month some nights to spare
FEWEST_DAYS = 7  # in one night
_PROGRESS_FILE = "progress.json"


@dataclass
class _Progress:
    """Holds how far the checks have come. Dates are ISO text."""

    checked_on: str = ""
    before: str = ""  # the round goes back in time, and has reached this day; empty for a new one
    backups: dict[str, str] = field(default_factory=dict)  # when each was last checked, by name


def check_share_if_due(site: Site, stopping: threading.Event) -> bool:
    """Check tonight's share unless that has been done, note what is found, and say if it ran."""
    if not site.has_own_file:
        return False
    path, today = site.folder / CHECKS_FOLDER / _PROGRESS_FILE, site.today()
    progress = _read_progress(path)
    if progress.checked_on == str(today):
        return False
    try:
        _check_database(site, progress, stopping)
    finally:
        _check_backups(site, progress, today, stopping)
    if stopping.is_set():
        return False
    progress.checked_on = str(today)
    write_whole(path, json.dumps(asdict(progress)).encode())
    return True


def _check_database(site: Site, progress: _Progress, stopping: threading.Event) -> None:
    database = site.database
    add_notes(site.folder, Notes.DATABASE, check_entry_tables(database))
    stored = stored_days(database)
    days = sorted({day for day, _ in stored}, reverse=True)
    left = [day for day in days if str(day) < progress.before] or days
    if left is days:
        add_notes(site.folder, Notes.DATABASE, check_structure(database))
    share = left[: max(math.ceil(len(days) / NIGHTS), FEWEST_DAYS)]
    findings = check_days(
        database,
        [key for key in stored if key[0] in share],
        lambda wanted: takewhile(lambda _: not stopping.is_set(), wanted),
    )
    add_notes(site.folder, Notes.DATABASE, findings)
    progress.before = str(share[-1]) if share else ""


def _check_backups(site: Site, progress: _Progress, today: date, stopping: threading.Event) -> None:
    backups = own_backups(site)
    # One that has not been checked yet counts from the night on which it was made.
    checked = {path: progress.backups.get(path.name, stamp[:10]) for path, stamp in backups.items()}
    for path in sorted(checked, key=checked.__getitem__)[: math.ceil(len(backups) / NIGHTS)]:
        if stopping.is_set():
            return
        if damaged_files(path):
            add_notes(site.folder, Notes.BACKUPS, [path.absolute()])
        checked[path] = str(today)
    progress.backups = {path.name: day for path, day in checked.items()}


def _read_progress(path: Path) -> _Progress:
    try:
        progress = _Progress(**json.loads(path.read_bytes()))
        backups = {name: str(day) for name, day in progress.backups.items()}
        return _Progress(str(progress.checked_on), str(progress.before), backups)
    except FileNotFoundError:
        return _Progress()
    except (ValueError, TypeError, AttributeError) as error:
        log.warning("%s cannot be read, so a new round of checks begins: %s", path, error)
        return _Progress()
