"""Copies an SQLite file while others write to it, and checks a file's integrity."""

import os
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from daq.core.errors import PvbedError

RESERVE = 1e9  # B that a copy leaves free: months of measurements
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


def take_snapshot(
    source: Path, target: Path, reserve: float = RESERVE, on_step: Callable[[], None] = lambda: None
) -> None:
    """Copy the database to a new file and check it. After a failure, the caller removes it."""
    check_room(target.parent, size_of(source), reserve)

    def step(*_progress: int) -> None:
        on_step()
        check_room(target.parent, 0, reserve)

    try:
        with (
            closing(sqlite3.connect(source, timeout=_LOCK_TIMEOUT, isolation_level=None)) as live,
            closing(sqlite3.connect(target, isolation_level=None)) as copy,
        ):
            # Inside one read transaction, or each commit of the daemon would restart the copy.
            live.execute("BEGIN")
            live.execute("SELECT count(*) FROM sqlite_master").fetchall()
            copy.execute("PRAGMA locking_mode = EXCLUSIVE")  # a network share has no shared memory
            copy.execute("PRAGMA journal_mode = OFF")
            live.backup(copy, pages=_PAGES_A_STEP, progress=step)
            live.execute("ROLLBACK")
            problems = integrity_problems(copy)
    except sqlite3.Error as error:
        raise PvbedError(f"{source} could not be copied to {target.parent}: {error}.") from error
    if problems:
        raise PvbedError(f"The copy of {source} is damaged: {problems[0]}. Run `pvbed verify`.")
    with target.open("rb+") as file:
        os.fsync(file.fileno())


def integrity_problems(connection: sqlite3.Connection) -> list[str]:
    """Return what SQLite finds wrong with its pages, indexes and links. It reads the whole file."""
    try:
        problems = [row[0] for row in connection.execute("PRAGMA integrity_check(10)")]
        orphans = connection.execute(
            'SELECT count(*), "table", parent FROM pragma_foreign_key_check GROUP BY 2, 3'
        ).fetchall()
    except sqlite3.DatabaseError as error:
        return [str(error)]
    return [" ".join(text.split()) for text in problems if text != "ok"] + [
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
