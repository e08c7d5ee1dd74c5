"""The way to the archive, and which of its sites is ours."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from filelock import FileLock, Timeout

from daq.core.errors import PvbedError
from daq.store.archive.transfer import ConflictError
from daq.store.database import QUERY_TIMEOUT, Database, open_database
from daq.store.relations import read_rows
from daq.store.rows import Row, add_new
from daq.store.schema import sites
from daq.store.site import Station

LOCK_FILE = "sync.lock"
_OWN = ("id", "local", "sync_count", "synced_at")  # the columns that each database keeps for itself


class BusyError(PvbedError):
    """Another sync of this site is running."""


@contextmanager
def open_archive(station: Station, *, migrate: bool = False) -> Iterator[Database]:
    settings = station.settings.archive
    if settings is None:
        raise PvbedError(
            'site.toml names no archive. Add [archive] with url = "postgresql://USER@HOST/DATABASE".'
        )
    password = settings.password.read(station.folder) if settings.password else None
    timeout = 6 * QUERY_TIMEOUT if migrate else settings.timeout
    try:
        lock = FileLock(station.folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another sync of {station.folder} is running. Wait for it.") from None
    with (
        lock,
        open_database(
            settings.url, password=password, timeout=timeout, migrate_shared=migrate
        ) as archive,
    ):
        yield archive


def sites_to_copy(station: Station) -> list[Row]:
    """The station's own first."""
    assert station.settings.archive
    query = sites.select().order_by(sites.c.id != station.site_id, sites.c.id)
    if not station.settings.archive.imported:
        query = query.filter_by(local=True)
    with station.database.read() as connection:
        return list(read_rows(connection, query))


def find(connection: sa.Connection, **key: object) -> Row | None:
    rows = read_rows(connection, sites.select().filter_by(**key).with_for_update())
    return rows[0] if rows else None


def claim(database: Database, archive: Database, site_id: int) -> Row:
    """Bring the archive's row of the site up to date, and count one more sync in both databases.

    A copy of the site that has missed a count is older than what the archive holds.
    """
    with database.read() as connection:
        (site,) = read_rows(connection, sites.select().filter_by(id=site_id))
    shared = {name: value for name, value in site.items() if name not in _OWN}
    with archive.write() as connection:
        add_new(connection, sites, [shared | {"local": False}])
        there, namesake = find(connection, identity=site["identity"]), None
        if there is None or there["name"] != site["name"]:
            namesake = find(connection, name=site["name"])
        if namesake or there is None:
            remedy = "Change site.name in site.toml"
            if not site["local"]:
                remedy = "To leave imported sites out, set archive.imported = false"
            raise ConflictError(f"the archive has another site of this name. {remedy}")
        if there["sync_count"] > site["sync_count"]:
            raise ConflictError(
                "the archive has synced with a later state of this database, so this is a restored "
                "backup or a second copy. Nothing was copied. After a restore, stop the daemon "
                "and run `pvbed sync --recover`"
            )
        count = {"sync_count": site["sync_count"] + 1}
        # The site commits first: a count that only the archive had would look like a restore.
        with database.write() as local:
            local.execute(sites.update().filter_by(id=site_id).values(count))
        connection.execute(sites.update().filter_by(id=there["id"]).values(shared | count))
    return {**there, **shared, **count}


@contextmanager
def writing(archive: Database, site: Row) -> Iterator[sa.Connection]:
    """A transaction that no other sync of the site, from any copy of it, can overlap or precede."""
    with archive.write() as connection:
        if not find(connection, id=site["id"], sync_count=site["sync_count"]):
            raise PvbedError(f"A second copy of {site['name']} is syncing too. Stop one of them.")
        yield connection
