"""Tells a site that has lost its database, or the end of it, from a new site."""

import logging
from pathlib import Path

import sqlalchemy as sa

from daq.config.settings import Settings
from daq.core.fileio import file_name, write_whole
from daq.store.backup.files import FOLDER, backup_folder, list_backups
from daq.store.database import DATABASE_FILE, Database
from daq.store.errors import REPAIR, DamagedError
from daq.store.health import DAEMON, HEARTBEAT
from daq.store.schema import health, sites, sweeps
from daq.store.snapshot import SET_ASIDE
from daq.store.spool import peek_spool

log = logging.getLogger(__name__)

IDENTITY_FILE = "database-identity"  # of the database that the daemon last ran on
NONE_YET = "none yet"


def noted_identity(folder: Path) -> str:
    """Return the identity that the daemon noted, NONE_YET, or "" if it has noted nothing."""
    try:
        return (folder / IDENTITY_FILE).read_text("ascii", "replace").strip()
    except FileNotFoundError:
        return ""


def note_identity(folder: Path, identity: str) -> None:
    """Note which database the site runs on. A full disk must not stop the daemon."""
    try:
        if noted_identity(folder) != identity:
            write_whole(folder / IDENTITY_FILE, f"{identity}\n".encode())
    except OSError as error:
        log.warning("%s could not be written: %s", folder / IDENTITY_FILE, error.strerror)


def has_database(folder: Path) -> bool:
    """Say whether the folder has a database file with anything in it."""
    path = folder / DATABASE_FILE
    return path.is_file() and path.stat().st_size > 0


def earlier_files(folder: Path) -> list[Path]:
    """Return the databases that a repair, restore or migration has set aside, the newest first."""
    patterns = f"{SET_ASIDE}*/{DATABASE_FILE}", f"{Path(DATABASE_FILE).stem}-schema-*.db"
    return [path for pattern in patterns for path in sorted(folder.glob(pattern), reverse=True)]


def has_had_database(folder: Path, settings: Settings) -> bool:
    """Say whether the folder, or that of its backups, shows that the site has run before."""
    if identity := noted_identity(folder):
        return identity != NONE_YET
    name = f"{file_name(settings.site.name)}_"
    named = (b.name.startswith(name) for b in list_backups(backup_folder(folder, settings.backup)))
    if earlier_files(folder) or list_backups(folder / FOLDER) or any(named):
        return True
    with peek_spool(folder) as spool:
        return spool.last_heartbeat() is not None


def require_database(folder: Path, settings: Settings) -> None:
    """Raise DamagedError if the site has had a database, and its file is missing or empty."""
    if not has_database(folder) and has_had_database(folder, settings):
        state = "empty" if (folder / DATABASE_FILE).exists() else "missing"
        raise _lost(folder, settings, f"is {state}, but this site has run before")


def require_own_database(database: Database, folder: Path, settings: Settings) -> None:
    """Raise DamagedError if another database has taken the place of the site's."""
    if (identity := noted_identity(folder)) in ("", NONE_YET):
        return
    with database.read() as connection:
        has_sites = sa.inspect(connection).has_table(sites.name)
        if has_sites and identity in connection.scalars(sa.select(sites.c.identity)).all():
            return
    raise _lost(folder, settings, "is not the database that this site ran on")


def lost_ending(database: Database, folder: Path, settings: Settings) -> list[str]:
    """Say if the database lacks writes that the daemon saw it take, by the spool's note of them."""
    with peek_spool(folder) as spool:
        taken = spool.last_heartbeat(stored=True)
    if taken is None:
        return []
    stored = known_until(database)
    if stored is not None and stored > taken - 0.01:
        return []
    first, last = (t and f"{settings.site.local(t):%Y-%m-%d %H:%M:%S}" for t in (stored, taken))
    return [
        f"what was stored from {first or 'the beginning'} to {last} is gone: {DATABASE_FILE} was "
        f"replaced by an older copy, or {DATABASE_FILE}-wal was deleted or damaged"
    ]


def known_until(database: Database) -> float | None:
    """Return the time of the newest heartbeat or sweep that a database has."""
    beat = sa.select(sa.func.max(health.c.last_success)).filter_by(
        instrument=DAEMON, task=HEARTBEAT
    )
    with database.read() as connection:
        times = [
            connection.scalar(query) for query in (beat, sa.select(sa.func.max(sweeps.c.time)))
        ]
    return max(filter(None, times), default=None)


def _lost(folder: Path, settings: Settings, state: str) -> DamagedError:
    identity = noted_identity(folder)
    backups = list(list_backups(backup_folder(folder, settings.backup), identity))
    newest = f"Its newest backup is {backups[-1]}." if backups else "No backup of it was found."
    return DamagedError(f"{folder / DATABASE_FILE} {state}. {newest} {REPAIR}")
