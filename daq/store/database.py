"""Opens a database, brings it to this release's schema, and hands out transactions."""

import logging
import re
import sqlite3
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from daq.core.errors import PvbedError
from daq.store.derived_digests import is_up_to_date, save_derived_digests
from daq.store.entry_digests import DEFINITIONS, keeping_entry_digests, take_as_stored
from daq.store.errors import (
    REPAIR,
    UNREADABLE,
    DamagedError,
    DatabaseError,
    UnavailableError,
    failure_of,
)
from daq.store.schema import ENTRIES, REVISION, days
from daq.store.snapshot import connect_for_reading, flush_folder, take_snapshot

if TYPE_CHECKING:
    from alembic.config import Config

log = logging.getLogger(__name__)

DATABASE_FILE = "pvbed.db"
OLDEST_SQLITE = (3, 35)  # for RETURNING and DROP COLUMN
LOCK_TIMEOUT = 30  # s
SHORT_TIMEOUT = 0.25  # s for a lock, where a sweep may be waiting
QUERY_TIMEOUT = 600.0  # s for which PostgreSQL may be silent
FIRST_WITH_ALL_DIGESTS = "0005"  # the revision that added those of entries and derived values
_ROOM_TO_MIGRATE = 10e6  # B beyond the database's own size
_MIGRATION_LOCK = 0x7076626564  # "pvbed"
_ALEMBIC_LOCK = threading.Lock()  # it keeps its connection in a global
PAGE_SIZE = 16384  # B; the default 4 KB page holds only two curves' points and wastes a quarter

Connection = sa.Connection  # other packages only pass one on, and import no SQLAlchemy


@dataclass(frozen=True)
class Database:
    """Hands out transactions on an SQLite or PostgreSQL database."""

    engine: sa.Engine
    timeout: float | None = None  # s to wait for SQLite's lock, if not LOCK_TIMEOUT
    check: Callable[[], object] | None = None  # before each transaction; and again before a commit

    @property
    def name(self) -> str:
        """Return the file's path, or the URL without its password."""
        url = self.engine.url
        if self.engine.name == "sqlite":
            return str(url.database)
        return url.set(drivername="postgresql", query={}).render_as_string()

    def read(self) -> AbstractContextManager[sa.Connection]:
        """Open a transaction that sees one consistent snapshot and blocks no writer."""
        return self._transaction(writing=False)

    def write(self) -> AbstractContextManager[sa.Connection]:
        """Open a transaction that commits at its end. Keep it short: SQLite has one writer."""
        return self._transaction(writing=True)

    @contextmanager
    def _transaction(self, writing: bool) -> Iterator[sa.Connection]:
        state = self.check and self.check()
        try:
            with self.engine.begin() as connection:
                if self.engine.name == "sqlite":
                    wait = round(1000 * (self.timeout or LOCK_TIMEOUT))
                    if connection.info.get("wait") != wait:
                        connection.exec_driver_sql(f"PRAGMA busy_timeout = {wait}")
                        connection.info["wait"] = wait
                    # A writer that began as a reader would fail at once instead of waiting.
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
                elif not writing:
                    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                if writing:
                    with keeping_entry_digests(connection):
                        yield connection
                    if self.check and self.check() != state:
                        raise UnavailableError(f"{self.name} was put back during a write")
                else:
                    yield connection
                    connection.rollback()  # a commit fails once SQLite has met a damaged page
        except (DBAPIError, sqlite3.Error) as error:
            raise failure_of(self.name, error) from error


@contextmanager
def open_database(
    where: Path | str,
    *,
    durable: bool = True,
    password: str | None = None,
    timeout: float = QUERY_TIMEOUT,
    migrate_shared: bool = False,
) -> Iterator[Database]:
    """Open an SQLite file or a PostgreSQL URL. A `durable` commit survives a power cut.

    An older file is copied, then migrated. An older PostgreSQL database serves other sites too,
    and cannot be copied from here, so it is migrated only with `migrate_shared`.
    """
    if isinstance(where, Path):
        engine = _sqlite(where, durable, read_only=False)
    else:
        engine = _postgresql(where, password, timeout, read_only=False)
    database = Database(engine)
    try:
        migrate(database, migrate_shared)
        yield database
    finally:
        engine.dispose()


@contextmanager
def open_lazy(path: Path, durable: bool = True, *, patient: bool = False) -> Iterator[Database]:
    """Open a file without touching it yet. The caller must `migrate`.

    Unless it is `patient`, it does not wait long for a lock when it connects.
    """
    engine = _sqlite(path, durable, read_only=False, wait=None if patient else SHORT_TIMEOUT)
    try:
        yield Database(engine)
    finally:
        engine.dispose()


@contextmanager
def open_read_only(where: Path | str) -> Iterator[Database]:
    """Open an archive or any site's file, without creating or changing it.

    An older file is read through a migrated copy in the system's temporary folder.
    """
    if isinstance(where, str):
        engine = _postgresql(where, None, QUERY_TIMEOUT, read_only=True)
    elif where.is_file():
        engine = _sqlite(where, durable=True, read_only=True)
    else:
        raise DatabaseError(f"{where} is not a file. Give a pvbed.db or a postgresql:// URL.")
    database = Database(engine)
    try:
        with database.read() as connection:
            revision = _revision(database, connection)
        if revision is None:
            raise DamagedError(f"{database.name} is empty: no site has been copied to it yet.")
        if revision == REVISION:
            yield database
            return
        require_known(database.name, revision)
        if isinstance(where, str):
            raise DatabaseError(
                f"{database.name} has schema {revision}, older than this release's {REVISION}. "
                "Read it with the release that wrote it, or run `pvbed sync --migrate` at a site."
            )
    finally:
        engine.dispose()
    log.warning("%s has the older schema %s, so a migrated copy of it is read.", where, revision)
    with tempfile.TemporaryDirectory(prefix="pvbed-") as folder:
        copy = Path(folder, DATABASE_FILE)
        _copy_and_migrate(where, copy)
        with open_read_only(copy) as database:
            yield database


def _copy_and_migrate(path: Path, copy: Path) -> None:
    """Copy the file as it is, so that `pvbed verify` finds any damage, and migrate the copy."""
    engine = _sqlite(copy, durable=False, read_only=False)
    try:
        take_snapshot(path, copy, _ROOM_TO_MIGRATE)
        migrate_in_place(Database(engine), REVISION)
    except DamagedError as error:
        raise failure_of(str(path), error.__cause__ or error) from error
    except (PvbedError, OSError) as error:
        raise DatabaseError(
            f"{path} has an older schema, and a migrated copy of it could not be made. {error}"
        ) from error
    finally:
        engine.dispose()


def require_recent_sqlite() -> None:
    """Raise PvbedError if this Python's SQLite is too old to store anything."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise PvbedError(
            f"pvbed needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python has "
            f"{sqlite3.sqlite_version}. Install pvbed with a Python that has a newer one."
        )


def _sqlite(path: Path, durable: bool, read_only: bool, wait: float | None = None) -> sa.Engine:
    require_recent_sqlite()
    options: dict[str, Any] = {
        "connect_args": {"timeout": wait or LOCK_TIMEOUT, "isolation_level": None}
    }
    if read_only:
        options = {"creator": lambda: connect_for_reading(path)}
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)), max_overflow=-1, **options
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        if read_only:
            connection.execute("PRAGMA query_only = ON")
        elif not connection.execute("PRAGMA page_count").fetchone()[0]:
            connection.execute(f"PRAGMA page_size = {PAGE_SIZE}")
            connection.execute("PRAGMA journal_mode = WAL")
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def _postgresql(url: str, password: str | None, timeout: float, read_only: bool) -> sa.Engine:
    try:
        from daq.store.postgresql import make_engine
    except ImportError as error:
        raise DatabaseError(
            f'PostgreSQL needs psycopg ({error}). Install it: pip install "psycopg[binary]"'
        ) from error
    return make_engine(url, password, timeout, read_only)


def _revision(database: Database, connection: sa.Connection) -> str | None:
    """Return the schema's revision, or None for an empty database."""
    tables = sa.inspect(connection).get_table_names()
    revision = None
    if "alembic_version" in tables:
        revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if tables and not revision:
        raise DamagedError(
            f"{database.name} is not a pvbed database. It was left untouched. If it has taken the "
            f"place of the site's: {REPAIR}"
        )
    return revision


def _alembic_config() -> "Config":
    # Alembic takes 0.2 s to import, and an up-to-date database does not need it.
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(resources.files("migrations")).replace("%", "%%"))
    return config


def require_known(name: str, revision: str) -> None:
    """Raise DatabaseError unless this release knows a revision of the schema."""
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory.from_config(_alembic_config()).walk_revisions()
    if revision not in [script.revision for script in scripts]:
        if not re.fullmatch(r"\w+", str(revision), re.ASCII):
            raise DamagedError(f"{name} has no legible revision of the schema. {REPAIR}")
        raise DatabaseError(
            f"{name} has schema {revision}, newer than this release's {REVISION}. "
            "It was left untouched; upgrade pvbed."
        )


def migrate(database: Database, migrate_shared: bool = False) -> None:
    """Bring the database to this release's schema, as `open_database` describes."""
    with database.read() as connection:
        revision = _revision(database, connection)
    is_sqlite = database.engine.name == "sqlite"
    if revision and revision != REVISION:
        require_known(database.name, revision)
        if not is_sqlite and not migrate_shared:
            raise DatabaseError(
                f"{database.name} has schema {revision}, older than this release's {REVISION}. "
                "It was left untouched. Back it up with pg_dump, then run `pvbed sync --migrate`."
            )
    if is_sqlite:
        _use_write_ahead_log(database)
    if revision == REVISION:
        return
    with database.write() as connection:
        if not is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        # Another process may have done it while we waited for the lock.
        revision = _revision(database, connection)
        if revision == REVISION:
            return
        if revision and is_sqlite:
            _back_up_before_migrating(Path(database.name), revision)
        _upgrade(connection, revision, REVISION)


def _use_write_ahead_log(database: Database) -> None:
    """Switch a file that was a backup to the mode in which readers do not block the daemon."""
    try:
        with database.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    except DBAPIError as error:
        raise failure_of(database.name, error) from error


def migrate_in_place(database: Database, target: str) -> None:
    """Bring a scratch file to a revision of the schema, without a backup."""
    with database.write() as connection:
        if (revision := _revision(database, connection)) != target:
            _upgrade(connection, revision, target)


def _upgrade(connection: sa.Connection, revision: str | None, target: str) -> None:
    from alembic import command

    config = _alembic_config()
    config.attributes["connection"] = connection
    with _ALEMBIC_LOCK:
        command.upgrade(config, target)
    if target != REVISION:
        return
    is_sqlite = connection.dialect.name == "sqlite"
    if is_sqlite:
        take_as_stored(connection, DEFINITIONS)
    if revision and revision < FIRST_WITH_ALL_DIGESTS:
        for table in ENTRIES:
            take_as_stored(connection, table)
        if is_sqlite:  # the archive is sent these by its sites
            _digest_judged_days(connection)


def _digest_judged_days(connection: sa.Connection) -> None:
    judged = sa.select(*days.c["site_id", "day"]).where(is_up_to_date)
    for site_id, day in connection.execute(judged).all():
        try:
            save_derived_digests(connection, site_id, day)
        except UNREADABLE:
            log.warning("The derived values of %s cannot be read. Run `pvbed verify`.", day)


def _back_up_before_migrating(path: Path, revision: str) -> None:
    """Copy the file. The caller holds the write lock, so the copy is exactly what is migrated."""
    copy = path.with_name(f"{path.stem}-schema-{revision}{path.suffix}")
    partial = copy.with_name(f".{copy.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        take_snapshot(path, partial)
        partial.replace(copy)
        flush_folder(path.parent)
    except DamagedError:
        raise
    except (PvbedError, OSError) as error:
        raise UnavailableError(f"{path} was not migrated: its backup failed. {error}") from error
    finally:
        partial.unlink(missing_ok=True)
    log.warning(
        "Migrating %s to schema %s. The old database is kept in %s", path, REVISION, copy.name
    )
