"""Puts a backup's database in a site's folder."""

import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from daq.config.loader import SETTINGS_FILE
from daq.core.fileio import whole_file, write_whole
from daq.store.backup import check_backup
from daq.store.database import DATABASE_FILE
from daq.store.snapshot import check_room, flush_folder


@dataclass(frozen=True)
class Restoration:
    """Says what a restore did with the files that were in the site's folder."""

    set_aside: Path | None  # the folder with the database that was replaced
    settings_differ: bool  # the site's site.toml was kept, and differs from the backup's


def restore(backup: Path, folder: Path) -> Restoration:
    """Put a backup's database in the site's folder. The daemon must not be running."""
    check_backup(backup)
    folder.mkdir(parents=True, exist_ok=True)
    check_room(folder, (backup / DATABASE_FILE).stat().st_size, 0)
    aside = None
    with whole_file(folder / DATABASE_FILE) as new, (backup / DATABASE_FILE).open("rb") as old:
        shutil.copyfileobj(old, new)
        new.flush()
        # The write-ahead log goes too: SQLite would apply it to the restored file, and ruin it.
        present = [folder / f"{DATABASE_FILE}{suffix}" for suffix in ("", "-wal", "-shm")]
        if present := [path for path in present if path.exists()]:
            aside = folder / f"replaced-{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}"
            aside.mkdir()
            for path in present:
                path.rename(aside / path.name)
    settings = (backup / SETTINGS_FILE).read_bytes()
    if not (folder / SETTINGS_FILE).exists():
        write_whole(folder / SETTINGS_FILE, settings)
    flush_folder(folder)
    return Restoration(aside, (folder / SETTINGS_FILE).read_bytes() != settings)
