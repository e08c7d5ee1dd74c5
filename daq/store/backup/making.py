"""Makes a backup, checks it, and removes the old ones that are no longer needed."""

import logging
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.store.backup.comparison import holds_only_good_copy, problems_in
from daq.store.backup.files import DAMAGE_FILE, add_files, backup_folder, list_backups
from daq.store.damage_notes import Notes, add_notes, read_notes
from daq.store.database import DATABASE_FILE
from daq.store.errors import REPAIR, DamagedError, DatabaseError
from daq.store.health import DAEMON, add_event, note_daemon_run
from daq.store.site import Site
from daq.store.snapshot import flush_folder, size_of, take_snapshot
from daq.store.verify import summary_of

log = logging.getLogger(__name__)

LOCK_FILE = "backup.lock"


@dataclass(frozen=True)
class Backup:
    """Describes a backup that was made, and lists the old ones that were removed."""

    path: Path
    size: int  # B
    removed: list[Path]
    held_back: list[Path] = field(default_factory=list)  # each has the only good copy of something
    damage: list[str] = field(default_factory=list)  # of the database, and so of this copy

    @property
    def warning(self) -> str:
        """Say what is wrong, or return "" if nothing is."""
        if self.damage:
            return (
                f"The backup {self.path.name} was made, but the database is damaged, and so is "
                f"this copy: {summary_of(self.damage)} No backup with the only good copy of "
                f"anything is removed. {REPAIR}"
            )
        if self.held_back:
            return (
                f"{self.held_back[0]} was not removed, since it holds readings or entries that the "
                "database lacks. `pvbed repair` brings them back. Or else delete it."
            )
        return ""


class _StoppedError(Exception):
    """The daemon is stopping."""


def back_up(site: Site, out: Path | None = None, stopping: threading.Event | None = None) -> Backup:
    """Back up to the site's backup folder and remove the oldest, or to `out` and remove none."""
    try:
        with _backup_lock(site.folder):
            backup = _back_up(site, out, stopping or threading.Event())
    except (PvbedError, OSError) as error:
        kind = DamagedError if isinstance(error, DamagedError) else PvbedError
        failure = kind(f"No backup was made. {error}")
        if out is None:
            _record_health(site, str(failure))
        raise failure from error
    add_notes(site.folder, Notes.DATABASE, backup.damage)
    if out is None:
        _record_health(site, backup.warning, detail=str(backup.path))
    return backup


def back_up_if_due(site: Site, stopping: threading.Event) -> bool:
    """Make the daemon's daily backup unless today has one, and say whether it was made."""
    if not site.has_own_file:
        return False
    if any(stamp.startswith(str(site.today())) for stamp in _in_rotation(site).values()):
        return False
    try:
        backup = back_up(site, stopping=stopping)
    except _StoppedError:
        return False
    log.info("Backed up to %s", backup.path)
    if backup.warning:
        raise PvbedError(backup.warning)
    return True


def own_backups(site: Site) -> dict[Path, str]:
    """Return the site's backups with their times, oldest first, also those kept by renaming."""
    return list_backups(backup_folder(site.folder, site.settings.backup), site.identity())


def _back_up(site: Site, out: Path | None, stopping: threading.Event) -> Backup:
    settings, source = site.settings.backup, site.folder / DATABASE_FILE
    folder, reserve = out or backup_folder(site.folder, settings), settings.keep_free_gb * 1e9
    if out is None and settings.folder and not folder.is_dir():
        # Not created: on a drive that is not mounted, it would land on the site's own disk.
        raise PvbedError(f"backup.folder, {folder}, does not exist. Mount or create it.")
    folder.mkdir(parents=True, exist_ok=True)
    name, identity = file_name(site.location.name), site.identity()[:8]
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

    damaged = read_notes(site.folder, Notes.BACKUPS)
    sound = [old for old in own_backups(site) if str(old.absolute()) not in damaged]
    earlier = sound[-1] if sound else None
    partial.mkdir()
    try:
        take_snapshot(source, partial / DATABASE_FILE, reserve, on_step)
        # A backup outside the rotation shares no file with those within it.
        add_files(site.folder, partial, None if out else earlier, on_step)
        if damage := problems_in(partial, earlier, on_step):
            write_whole(partial / DAMAGE_FILE, "\n".join([*damage, ""]).encode(errors="replace"))
        flush_folder(partial)
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    flush_folder(folder)
    held_back = []
    if out is None:
        # The new one is left out explicitly: after a boot with a wrong clock, it sorts first.
        others = [other for other in _in_rotation(site) if other != path]
        for index, old in enumerate(others[: max(len(others) + 1 - settings.keep, 0)]):
            if holds_only_good_copy(old, [path, *reversed(others[index + 1 :])]):
                held_back.append(old)
            else:
                removed.append(_remove(site, old))
    return Backup(path, (path / DATABASE_FILE).stat().st_size, removed, held_back, damage)


def _make_room(site: Site, folder: Path, needed: float) -> list[Path]:
    """Remove the oldest backups if that makes enough room, but never the newest or a needed one."""
    shortfall, to_remove = needed - shutil.disk_usage(folder).free, []
    backups = list(_in_rotation(site))
    for index, old in enumerate(backups[:-1]):
        if shortfall > 0 and not holds_only_good_copy(old, backups[:index:-1]):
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


def _partial_path(site: Site, folder: Path) -> Path:
    return folder / f".{site.identity()[:8]}.partial"


def _in_rotation(site: Site) -> dict[Path, str]:
    """Return the backups that may be removed. A new database never removes the old one's."""
    folder = backup_folder(site.folder, site.settings.backup)
    return list_backups(folder, site.identity(), renamed=False)


@contextmanager
def _backup_lock(folder: Path) -> Iterator[None]:
    try:
        lock = FileLock(folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise PvbedError(f"Another backup of {folder} is being made.") from None
    with lock:
        yield


def _record_health(site: Site, error: str, **columns: object) -> None:
    try:
        with site.database.write() as connection:
            note_daemon_run(connection, site.site_id, "backup", site.clock(), error, **columns)
    except DatabaseError as failure:
        log.warning("The outcome of the backup could not be stored: %s", failure)
