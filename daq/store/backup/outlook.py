"""Says whether the backups are on a safe disk, and for how long they will fit on it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from daq.store.backup.files import backup_folder
from daq.store.database import DATABASE_FILE
from daq.store.days import known_days
from daq.store.site import Site

WARNING_DAYS = 90
_FEWEST_DAYS = 7  # so that the size of an empty database is not taken for a day's growth


@dataclass(frozen=True)
class BackupOutlook:
    """Holds where the backups are, and when they will outgrow that disk."""

    folder: Path
    is_on_own_disk: bool  # the database's
    days_left: int | None  # if fewer than WARNING_DAYS


def backup_outlook(site: Site) -> BackupOutlook | None:
    """Return the outlook at the database's mean growth, or None without nightly backups."""
    settings, database = site.settings.backup, site.folder / DATABASE_FILE
    folder = backup_folder(site.folder, settings)
    disk = folder if settings.folder else site.folder
    if not (settings.nightly and database.is_file() and disk.is_dir()):
        return None
    with site.database.read() as connection:
        days = max(len(known_days(connection, site.site_id)), _FEWEST_DAYS)
    size, is_own = database.stat().st_size, disk.stat().st_dev == database.stat().st_dev
    taken = sum(path.stat().st_size for path in folder.glob(f"*/{DATABASE_FILE}"))
    room = shutil.disk_usage(disk).free + taken + size * is_own - settings.keep_free_gb * 1e9
    copies = settings.keep + 1 + is_own  # a new one is made before the oldest goes
    days_left = max(int((room / copies - size) / (size / days)), 0)
    return BackupOutlook(folder, is_own, days_left if days_left < WARNING_DAYS else None)
