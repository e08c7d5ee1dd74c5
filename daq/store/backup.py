"""Makes backups. Each is a folder with the database, site.toml and checksums."""

import hashlib
import logging
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from daq.config.loader import SETTINGS_FILE
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.store.database import DATABASE_FILE
from daq.store.health import DAEMON, add_event, note_daemon_run
from daq.store.schema import sites
from daq.store.site import Site
from daq.store.snapshot import flush_folder, size_of, take_snapshot

log = logging.getLogger(__name__)

FOLDER = "backups"
CHECKSUMS = "SHA256SUMS"
LOCK_FILE = "backup.lock"
_FILES = (DATABASE_FILE, SETTINGS_FILE)


@dataclass(frozen=True)
class Backup:
    """Describes a backup that was made, and lists the old ones that were removed."""

    path: Path
    size: int  # B
    removed: list[Path]


class _StoppedError(Exception):
    """The daemon is stopping."""


def back_up(site: Site, out: Path | None = None, stopping: threading.Event | None = None) -> Backup:
    """Back up to the site's backup folder and remove the oldest, or to `out` and remove none."""
    try:
        with _backup_lock(site.folder):
            backup = _back_up(site, out, stopping or threading.Event())
    except (PvbedError, OSError) as error:
        failure = PvbedError(f"No backup was made. {error}")
        if out is None:
            _record_health(site, str(failure))
        raise failure from error
    if out is None:
        _record_health(site, "", detail=str(backup.path))
    return backup


def back_up_if_due(site: Site, stopping: threading.Event) -> bool:
    """Make the daemon's daily backup unless today has one, and say whether it was made."""
    if site.database.name != str(site.folder / DATABASE_FILE):
        return False  # the site is not using its folder's database file
    if any(stamp.startswith(str(site.today())) for stamp in _backups(site).values()):
        return False
    try:
        backup = back_up(site, stopping=stopping)
    except _StoppedError:
        return False
    log.info("Backed up to %s", backup.path)
    return True


def _back_up(site: Site, out: Path | None, stopping: threading.Event) -> Backup:
    settings, source = site.settings.backup, site.folder / DATABASE_FILE
    folder, reserve = out or _backup_folder(site), settings.keep_free_gb * 1e9
    if out is None and settings.folder and not folder.is_dir():
        # Not created: on a drive that is not mounted, it would land on the site's own disk.
        raise PvbedError(f"backup.folder, {folder}, does not exist. Mount or create it.")
    folder.mkdir(parents=True, exist_ok=True)
    name, identity = file_name(site.location.name), _identity_prefix(site)
    stamp = f"{site.location.local(site.clock()):%Y-%m-%dT%H%M%S}"
    path, number = folder / f"{name}_{stamp}_{identity}", 1
    while path.exists():
        number += 1
        path = folder / f"{name}_{stamp}-{number}_{identity}"
    partial = _partial_path(site, folder)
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
        # The new one is left out explicitly: after a boot with a wrong clock, it sorts first.
        others = [other for other in _backups(site) if other != path]
        for old in others[: max(len(others) + 1 - settings.keep, 0)]:
            removed.append(_remove(site, old))
    return Backup(path, (path / DATABASE_FILE).stat().st_size, removed)


def _make_room(site: Site, folder: Path, needed: float) -> list[Path]:
    """Remove the oldest backups if that makes enough room, but never the newest."""
    shortfall, to_remove = needed - shutil.disk_usage(folder).free, []
    for old in list(_backups(site))[:-1]:
        if shortfall > 0:
            to_remove.append(old)
            shortfall -= sum(path.stat().st_size for path in old.iterdir())
    if shortfall > 0 or not to_remove:
        return []
    removed = [_remove(site, old) for old in to_remove]
    message = f"{folder} is nearly full: {len(removed)} old backups were removed to make room"
    log.warning(message)
    with site.database.write() as connection:
        add_event(connection, site.site_id, site.clock(), DAEMON, "backup", message)
    return removed


def _remove(site: Site, backup: Path) -> Path:
    """Remove a backup, renaming it first so that half a backup never passes for a whole one."""
    shutil.rmtree(backup.rename(_partial_path(site, backup.parent)))
    return backup


def _backup_folder(site: Site) -> Path:
    return site.folder / (site.settings.backup.folder or FOLDER)


def _identity_prefix(site: Site) -> str:
    """Return the start of the site's identity, which ends the names of its backups.

    A new database has another identity, so it never removes the old one's backups.
    """
    with site.database.read() as connection:
        query = sa.select(sites.c.identity).filter_by(id=site.site_id)
        return str(connection.scalar(query))[:8]


def _partial_path(site: Site, folder: Path) -> Path:
    return folder / f".{_identity_prefix(site)}.partial"


def _backups(site: Site) -> dict[Path, str]:
    """Return this site's backups with their times, oldest first, ignoring all other files."""
    name = re.compile(rf".*_(\d{{4}}-\d\d-\d\dT\d{{6}}(?:-\d+)?)_{_identity_prefix(site)}")
    folder = _backup_folder(site)
    matches = ((name.fullmatch(p.name), p) for p in (folder.iterdir() if folder.is_dir() else ()))
    backups = sorted((match[1], p) for match, p in matches if match and (p / CHECKSUMS).is_file())
    return {path: stamp for stamp, path in backups}


def _checksums(backup: Path) -> str:
    """Return the checksums of the backup's files, as sha256sum writes them."""
    lines = []
    for name in _FILES:
        with (backup / name).open("rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n")
    return "".join(lines)


def check_backup(backup: Path) -> None:
    """Raise PvbedError unless the folder is a backup whose files match their checksums."""
    for name in (*_FILES, CHECKSUMS):
        if not (backup / name).is_file():
            raise PvbedError(f"{backup} is not a backup: it has no {name}. Nothing was changed.")
    if (backup / CHECKSUMS).read_bytes().split() != _checksums(backup).encode().split():
        raise PvbedError(
            f"{backup} is damaged: its files do not match {CHECKSUMS}. Nothing was changed; "
            "restore another backup."
        )


@contextmanager
def _backup_lock(folder: Path) -> Iterator[None]:
    try:
        lock = FileLock(folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise PvbedError(f"Another backup of {folder} is being made.") from None
    with lock:
        yield


def _record_health(site: Site, error: str, **columns: object) -> None:
    with site.database.write() as connection:
        now = site.clock()
        note_daemon_run(connection, site.site_id, "backup", now, error, **columns)
