"""Puts a database, and the files that only a backup has, in a site's folder."""

import os
import shutil
from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

from daq.core.fileio import whole_file
from daq.store.backup.files import ONLY_COPIES, is_intact, read_checksums
from daq.store.damage_notes import Notes, write_notes
from daq.store.database import DATABASE_FILE
from daq.store.lost_database import IDENTITY_FILE
from daq.store.snapshot import check_room, flush_folder, set_aside
from daq.store.spool import SPOOL_FILE, Spool


def put_in_place(database: Path, folder: Path) -> Path | None:
    """Move a file to the place of the site's database, and return where the old one now is."""
    with database.open("rb+") as file:
        os.fsync(file.fileno())
    aside = set_aside(folder / DATABASE_FILE)
    database.replace(folder / DATABASE_FILE)
    flush_folder(folder)
    forget_damage(folder)
    return aside


def copy_in_place(backup: Path, folder: Path) -> Path | None:
    """Put a backup's database in the place of the site's, and return where the old one now is."""
    check_room(folder, (backup / DATABASE_FILE).stat().st_size, 0)
    copy = folder / f".{DATABASE_FILE}.restored"
    try:
        _copy(backup / DATABASE_FILE, copy, shown_as=folder / DATABASE_FILE)
        return put_in_place(copy, folder)
    finally:
        copy.unlink(missing_ok=True)


def forget_damage(folder: Path) -> None:
    """Accept the database that is there as the site's, and as whole."""
    (folder / IDENTITY_FILE).unlink(missing_ok=True)
    for notes in (Notes.DATABASE, Notes.LOST):
        write_notes(folder, notes, [])
    if (folder / SPOOL_FILE).exists():
        with (folder / SPOOL_FILE).open("r+b", buffering=0) as file:
            Spool(file).forget_stored_heartbeat()


def missing_files(backups: Sequence[Path], folder: Path) -> dict[str, Path]:
    """Return the files that the site has lost, each with a backup that has it intact."""
    found: dict[str, Path] = {}
    for backup in backups:
        checksums = read_checksums(backup)
        for name in checksums.keys() - found.keys():
            is_missing = name.startswith(ONLY_COPIES) and not (folder / name).exists()
            if is_missing and not _has_moved(folder, name) and is_intact(backup, name, checksums):
                found[name] = backup
    return found


def bring_back(files: dict[str, Path], folder: Path) -> None:
    """Copy files into the site's folder, each from its backup."""
    for name, backup in files.items():
        _copy(backup / name, folder / name, shown_as=folder / name)


def read_again(folder: Path, days: Collection[date], since: date | None) -> None:
    """Have a tracer's files of these days, and of all from `since` on, read again."""
    for day in folder.glob("originals/*/*/read/????-??-??"):
        if day.name in map(str, days) or (since and day.name >= str(since)):
            for path in day.glob("[!.]*"):
                if not (waiting := day.parents[1] / "waiting" / path.name).exists():
                    _copy(path, waiting, shown_as=waiting)


def _has_moved(folder: Path, name: str) -> bool:
    """Say whether a tracer's file that was waiting in a backup has been read since."""
    path = folder / name
    return path.parent.name == "waiting" and any(
        (day / path.name).exists() for day in path.parent.parent.glob("read/*")
    )


def _copy(source: Path, target: Path, shown_as: Path) -> None:
    try:
        with whole_file(target) as new, source.open("rb") as old:
            shutil.copyfileobj(old, new)
    except OSError as error:
        if error.filename == str(target):
            error.filename = str(shown_as)
        raise
