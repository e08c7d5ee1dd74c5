"""Connects to the archive, and matches its sites with the local ones."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from daq.config.services import ArchiveSettings
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.archive.transfer import ConflictError
from daq.store.database import QUERY_TIMEOUT, Database, open_database
from daq.store.relations import read_rows
from daq.store.rows import Row, add_new
from daq.store.schema import sites
from daq.store.site import Site

LOCK_FILE = "sync.lock"
SAME_SITE = ("name", "latitude", "longitude", "utc_offset")  # tell a site that lost its identity
_NOT_SHARED = (
    "id",
    "local",
    "sync_count",
    "synced_at",
)  # the columns that each database keeps for itself


class BusyError(PvbedError):
    """Another sync of this site is running."""


@contextmanager
def open_archive(site: Site, *, migrate: bool = False) -> Iterator[Database]:
    """Open the archive that site.toml names, holding the lock that allows one sync at a time."""
    settings = site.settings.archive
    if settings is None:
        raise PvbedError(
            'site.toml names no archive. Add [archive] with url = "postgresql://USER@HOST/DATABASE".'
        )
    try:
        lock = FileLock(site.folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another sync of {site.folder} is running. Wait for it.") from None
    with lock, connect_to_archive(site.folder, settings, migrate=migrate) as archive:
        yield archive


def connect_to_archive(
    folder: Path, settings: ArchiveSettings, *, migrate: bool = False
) -> AbstractContextManager[Database]:
    """Open an archive for the site in `folder`."""
    password = settings.password.read(folder) if settings.password else None
    timeout = 6 * QUERY_TIMEOUT if migrate else settings.timeout
    return open_database(settings.url, password=password, timeout=timeout, migrate_shared=migrate)


def archived_identity(archive: Database, location: Location) -> str:
    """Return the identity of the archive's site with this name and position, or ""."""
    same = location.model_dump(include=set(SAME_SITE))
    with archive.read() as connection:
        return connection.scalar(sa.select(sites.c.identity).filter_by(**same)) or ""


def sites_to_copy(site: Site) -> list[Row]:
    """Return the rows of the sites to sync, with this site's first."""
    assert site.settings.archive
    query = sites.select().order_by(sites.c.id != site.site_id, sites.c.id)
    if not site.settings.archive.imported:
        query = query.filter_by(local=True)
    with site.database.read() as connection:
        return list(read_rows(connection, query))


def lock_site(connection: sa.Connection, **key: object) -> Row | None:
    """Return the row of the site with these column values, if any, locked for update."""
    rows = read_rows(connection, sites.select().filter_by(**key).with_for_update())
    return rows[0] if rows else None


def count_sync(database: Database, archive: Database, site_id: int) -> Row:
    """Update the archive's row of the site, add one to both sync counts, and return the row.

    A copy of the site whose count is behind is older than what the archive holds.
    """
    with database.read() as connection:
        (site_row,) = read_rows(connection, sites.select().filter_by(id=site_id))
    shared = {name: value for name, value in site_row.items() if name not in _NOT_SHARED}
    with archive.write() as connection:
        add_new(connection, sites, [shared | {"local": False}])
        archived, same_name = lock_site(connection, identity=site_row["identity"]), None
        if archived is None or archived["name"] != site_row["name"]:
            same_name = lock_site(connection, name=site_row["name"])
        if same_name or archived is None:
            remedy = "Change site.name in site.toml"
            if not site_row["local"]:
                remedy = "To leave imported sites out, set archive.imported = false"
            raise ConflictError(f"the archive has another site of this name. {remedy}")
        if archived["sync_count"] > site_row["sync_count"]:
            raise ConflictError(
                "the archive has synced with a later state of this database, so this is a restored "
                "backup or a second copy. Nothing was copied. After a restore, stop the daemon "
                "and run `pvbed sync --recover`"
            )
        count = {"sync_count": site_row["sync_count"] + 1}
        # The site commits first: a count that only the archive had would look like a restore.
        with database.write() as local:
            local.execute(sites.update().filter_by(id=site_id).values(count))
        connection.execute(sites.update().filter_by(id=archived["id"]).values(shared | count))
    return {**archived, **shared, **count}


@contextmanager
def sync_transaction(archive: Database, site_row: Row) -> Iterator[sa.Connection]:
    """Open a write transaction that no sync from another copy of the site overlaps or precedes."""
    with archive.write() as connection:
        if not lock_site(connection, id=site_row["id"], sync_count=site_row["sync_count"]):
            raise PvbedError(
                f"A second copy of {site_row['name']} is syncing too. Stop one of them."
            )
        yield connection
