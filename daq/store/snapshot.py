"""Copies an SQLite file while others write to it, and checks a file's integrity."""

import os
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from daq.core.errors import PvbedError
from daq.store.errors import DamagedError, failure_of

RESERVE = 1e9  # B that a copy leaves free: months of measurements
CHECKSUMS = "SHA256SUMS"  # in a backup's folder
SET_ASIDE = "replaced-"  # starts the name of a folder with a database that was replaced
_JOURNAL_MODE_AT = 18  # two bytes of the header (sqlite.org/fileformat.html, 1.3.3)
_PAGES_A_STEP = 1024
_LOCK_TIMEOUT = 30  # s


def size_of(path: Path) -> int:
    """Return the most bytes that a copy of the database can take."""
    log = path.with_name(f"{path.name}-wal")
    try:
        return path.stat().st_size + log.stat().st_size
    except FileNotFoundError:
        return path.stat().st_size


def check_room(folder: Path, needed: float, reserve: float) -> None:
    """Raise PvbedError unless `needed` bytes fit in the folder and leave `reserve` bytes free."""
    free = shutil.disk_usage(folder).free
    if free < needed + reserve:
        raise PvbedError(
            f"{folder} has {free / 1e6:,.0f} MB free. A copy of the database needs "
            f"{needed / 1e6:,.0f} MB more, and must leave {reserve / 1e6:,.0f} MB. Make room."
        )


def read_only_uri(path: Path) -> str:
    """Return the URI by which SQLite reads a file that nobody is writing to, creating nothing."""
    return f"{path.absolute().as_uri()}?immutable=1"


def connect_for_reading(path: Path) -> sqlite3.Connection:
    """Open any site's file or a backup's, also in a folder that may only be read."""
    is_at_rest = (path.parent / CHECKSUMS).exists() or not os.access(path.parent, os.W_OK)
    immutable = is_at_rest and not path.with_name(f"{path.name}-wal").exists()
    return sqlite3.connect(
        read_only_uri(path) if immutable else path,
        uri=immutable,
        timeout=_LOCK_TIMEOUT,
        isolation_level=None,
        check_same_thread=False,
    )


def take_snapshot(
    source: Path, target: Path, reserve: float = RESERVE, on_step: Callable[[], None] = lambda: None
) -> None:
    """Copy the database to a new file, damage and all. After a failure, the caller removes it."""
    check_room(target.parent, size_of(source), reserve)

    def step() -> None:
        on_step()
        check_room(target.parent, 0, reserve)

    try:
        with closing(connect_for_reading(source)) as live:
            copy_open_file(live, target, step)
    except sqlite3.Error as error:
        if isinstance(failure := failure_of(str(source), error), DamagedError):
            raise failure from error
        raise PvbedError(f"{source} could not be copied to {target.parent}: {error}.") from error


def copy_open_file(
    source: sqlite3.Connection,
    target: Path,
    on_step: Callable[[], None] = lambda: None,
    journal_mode: str = "DELETE",  # in which a file can be read without writing beside it
) -> None:
    """Copy a database page by page to a new file, and flush that to disk."""
    with closing(sqlite3.connect(target, isolation_level=None)) as copy:
        # Inside one read transaction, or each commit of the daemon would restart the copy.
        source.execute("BEGIN")
        try:
            source.execute("SELECT count(*) FROM sqlite_master").fetchall()
            copy.execute("PRAGMA locking_mode = EXCLUSIVE")  # a network share has no shared memory
            copy.execute("PRAGMA journal_mode = OFF")
            source.backup(copy, pages=_PAGES_A_STEP, progress=lambda *_: on_step())
        finally:
            source.rollback()
    with target.open("rb+") as file:
        file.seek(_JOURNAL_MODE_AT)
        file.write(b"\2\2" if journal_mode == "WAL" else b"\1\1")
        file.flush()
        os.fsync(file.fileno())


def set_aside(path: Path) -> Path | None:
    """Move a database's file to a new folder beside it, and return that if there was anything."""
    # The write-ahead log goes too: SQLite would apply it to the next file, and ruin it.
    path.with_name(f"{path.name}-shm").unlink(missing_ok=True)
    files = [file for file in (path, path.with_name(f"{path.name}-wal")) if file.exists()]
    if not files:
        return None
    aside = path.with_name(f"{SET_ASIDE}{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}")
    aside.mkdir()
    for file in files:
        file.rename(aside / file.name)
    return aside


def integrity_problems(connection: sqlite3.Connection) -> list[str]:
    """Return what SQLite finds wrong with its pages, indexes and links. It reads the whole file."""
    try:
        problems = [row[0] for row in connection.execute("PRAGMA integrity_check(10)")]
        orphans = connection.execute(
            'SELECT count(*), "table", parent FROM pragma_foreign_key_check GROUP BY 2, 3'
        ).fetchall()
    except (sqlite3.DatabaseError, UnicodeError) as error:
        return [str(error)]
    return [" ".join(text.split())[:300] for text in problems if text != "ok"] + [
        f"{count} rows of {table} belong to no row of {parent}" for count, table, parent in orphans
    ]


def flush_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
