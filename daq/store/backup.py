"""Backups of a site: each a folder with the database, site.toml and their checksums."""

import hashlib
import logging
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from daq.config.loader import SETTINGS_FILE
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, whole_file, write_whole
from daq.store.database import DATABASE_FILE
from daq.store.health import DAEMON, add_event, note_own_run
from daq.store.schema import sites
from daq.store.site import Site
from daq.store.snapshot import check_room, flush_folder, size_of, take_snapshot

log = logging.getLogger(__name__)

FOLDER = "backups"
CHECKSUMS = "SHA256SUMS"
LOCK_FILE = "backup.lock"
_FILES = (DATABASE_FILE, SETTINGS_FILE)


@dataclass(frozen=True)
class Backup:
    path: Path
    size: int  # B
    removed: list[Path]


@dataclass(frozen=True)
class Restoration:
    set_aside: Path | None  # the folder with the database that was replaced
    settings_differ: bool  # the site's own site.toml was kept, and is not the backup's


class _StoppedError(Exception):
    """The daemon is stopping."""


def back_up(site: Site, out: Path | None = None, stopping: threading.Event | None = None) -> Backup:
    """Into the site's backup folder, whose oldest then go; or into `out`, where none does."""
    try:
        with _sole_backup(site.folder):
            made = _back_up(site, out, stopping or threading.Event())
    except (PvbedError, OSError) as error:
        failure = PvbedError(f"No backup was made. {error}")
        if out is None:
            _note(site, str(failure))
        raise failure from error
    if out is None:
        _note(site, "", detail=str(made.path))
    return made


def back_up_if_due(site: Site, stopping: threading.Event) -> bool:
    """The daemon's job: a backup, unless there is one of today."""
    if site.database.name != str(site.folder / DATABASE_FILE):
        return False  # not the folder's file, so not ours to copy
    if any(stamp.startswith(str(site.today())) for stamp in _backups(site).values()):
        return False
    try:
        made = back_up(site, stopping=stopping)
    except _StoppedError:
        return False
    log.info("Backed up to %s", made.path)
    return True


def restore(backup: Path, folder: Path) -> Restoration:
    """Put a backup's database in the site's folder. The daemon must not be running."""
    _check(backup)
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


def _back_up(site: Site, out: Path | None, stopping: threading.Event) -> Backup:
    settings, source = site.settings.backup, site.folder / DATABASE_FILE
    folder, reserve = out or _folder(site), settings.keep_free_gb * 1e9
    if out is None and settings.folder and not folder.is_dir():
        # Not created: on a drive that is not mounted, it would land on the site's own disk.
        raise PvbedError(f"backup.folder, {folder}, does not exist. Mount or create it.")
    folder.mkdir(parents=True, exist_ok=True)
    name, mark = file_name(site.location.name), _mark(site)
    stamp = f"{site.location.local(site.clock()):%Y-%m-%dT%H%M%S}"
    path, number = folder / f"{name}_{stamp}_{mark}", 1
    while path.exists():
        number += 1
        path = folder / f"{name}_{stamp}-{number}_{mark}"
    partial = _partial(site, folder)
    if partial.exists():  # left by a power cut
        shutil.rmtree(partial)
    removed = [] if out else _make_room(site, folder, size_of(source) + reserve)

    def on_step() -> None:
        if stopping.is_set():
            raise _StoppedError

    partial.mkdir()
    try:
        take_snapshot(source, partial / DATABASE_FILE, reserve, on_step)
        write_whole(partial / SETTINGS_FILE, (site.folder / SETTINGS_FILE).read_bytes())
        write_whole(partial / CHECKSUMS, _checksums(partial).encode())
        flush_folder(partial)
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    flush_folder(folder)
    if out is None:
        # By exclusion, not by name: after a boot with a wrong clock, the new one sorts first.
        others = [other for other in _backups(site) if other != path]
        for old in others[: max(len(others) + 1 - settings.keep, 0)]:
            removed.append(_remove(site, old))
    return Backup(path, (path / DATABASE_FILE).stat().st_size, removed)


def _make_room(site: Site, folder: Path, needed: float) -> list[Path]:
    """Give up the oldest backups if that makes enough room, but never the newest."""
    short, chosen = needed - shutil.disk_usage(folder).free, []
    for old in list(_backups(site))[:-1]:
        if short > 0:
            chosen.append(old)
            short -= sum(path.stat().st_size for path in old.iterdir())
    if short > 0 or not chosen:
        return []
    removed = [_remove(site, old) for old in chosen]
    message = f"{folder} is nearly full: {len(removed)} old backups were removed to make room"
    log.warning(message)
    with site.database.write() as connection:
        add_event(connection, site.site_id, site.clock(), DAEMON, "backup", message)
    return removed


def _remove(site: Site, backup: Path) -> Path:
    """Renamed first, so that half a backup never passes for a whole one."""
    shutil.rmtree(backup.rename(_partial(site, backup.parent)))
    return backup


def _folder(site: Site) -> Path:
    return site.folder / (site.settings.backup.folder or FOLDER)


def _mark(site: Site) -> str:
    """Of the site's identity: a database that was begun anew never pushes out the old backups."""
    with site.database.read() as connection:
        query = sa.select(sites.c.identity).filter_by(id=site.site_id)
        return str(connection.scalar(query))[:8]


def _partial(site: Site, folder: Path) -> Path:
    return folder / f".{_mark(site)}.partial"


def _backups(site: Site) -> dict[Path, str]:
    """This site's, oldest first, with their times. Whatever else is there is not ours to remove."""
    name = re.compile(rf".*_(\d{{4}}-\d\d-\d\dT\d{{6}}(?:-\d+)?)_{_mark(site)}")
    folder = _folder(site)
    matches = ((name.fullmatch(p.name), p) for p in (folder.iterdir() if folder.is_dir() else ()))
    found = sorted((match[1], p) for match, p in matches if match and (p / CHECKSUMS).is_file())
    return {path: stamp for stamp, path in found}


def _checksums(backup: Path) -> str:
    """As sha256sum writes them."""
    lines = []
    for name in _FILES:
        with (backup / name).open("rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n")
    return "".join(lines)


def _check(backup: Path) -> None:
    for name in (*_FILES, CHECKSUMS):
        if not (backup / name).is_file():
            raise PvbedError(f"{backup} is not a backup: it has no {name}. Nothing was changed.")
    if (backup / CHECKSUMS).read_bytes().split() != _checksums(backup).encode().split():
        raise PvbedError(
            f"{backup} is damaged: its files do not match {CHECKSUMS}. Nothing was changed; "
            "restore another backup."
        )


@contextmanager
def _sole_backup(folder: Path) -> Iterator[None]:
    try:
        held = FileLock(folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise PvbedError(f"Another backup of {folder} is being made.") from None
    with held:
        yield


def _note(site: Site, error: str, **more: object) -> None:
    with site.database.write() as connection:
        now = site.clock()
        note_own_run(connection, site.site_id, "backup", now, error, **more)
