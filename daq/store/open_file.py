"""Notices when the daemon's database is deleted, replaced or cut short, and puts it back.

SQLite would go on committing to a file that no longer has a name, and all that would be lost.
"""

import sqlite3
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path

import sqlalchemy as sa

from daq.store.database import Database
from daq.store.errors import REPAIR, DamagedError, UnavailableError, failure_of
from daq.store.snapshot import check_room, copy_open_file, flush_folder, set_aside

_LOCK_TIMEOUT = 30  # s

_Inodes = tuple[int | None, ...]


@dataclass
class OpenFile:
    """Holds a site's database open, so that its content outlives its name."""

    path: Path
    engine: sa.Engine
    _held: sqlite3.Connection | None = None
    _inodes: _Inodes = ()  # of the file and of its write-ahead log
    _size: int = 0  # B, the largest that it has been seen to be
    _is_cut: bool = False
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def hold(self) -> None:
        """Open the file that now has the name."""
        with self._lock:
            self.close()
            try:
                self._held = sqlite3.connect(
                    self.path, timeout=_LOCK_TIMEOUT, isolation_level=None, check_same_thread=False
                )
                self._held.execute("SELECT count(*) FROM sqlite_master").fetchall()
            except sqlite3.Error as error:
                raise failure_of(str(self.path), error) from error
            self._size, self._inodes = self.path.stat().st_size, self._present()

    def check(self) -> _Inodes:
        """Return what identifies the file, or raise UnavailableError if it must not be used."""
        inodes = self._inodes
        if self._present() != inodes:
            raise UnavailableError(f"{self.path} was deleted or replaced, and is being put back")
        if self._is_cut or self._has_been_cut():
            self._is_cut = True
            raise DamagedError(f"{self.path} was cut short or written over. {REPAIR}")
        return inodes

    def put_back(self) -> str:
        """If the file has lost its name, copy it back. Return what was done, or ""."""
        with self._lock:
            if self._held is None or self._present() == self._inodes:
                return ""
            copy = self.path.with_name(f".{self.path.name}.partial")
            try:
                check_room(self.path.parent, self._size, 0)
                copy.unlink(missing_ok=True)
                # This waits for a write that had passed its last `check`. No later one will.
                self._held.execute("BEGIN IMMEDIATE")
                self._held.execute("ROLLBACK")
                copy_open_file(self._held, copy, journal_mode="WAL")
                aside = set_aside(self.path)
                copy.replace(self.path)
            except sqlite3.Error as error:
                raise failure_of(str(self.path), error) from error
            finally:
                copy.unlink(missing_ok=True)
            flush_folder(self.path.parent)
            self.engine.dispose()
            self.hold()
        found = f" What was in its place is now in {aside}." if aside else ""
        return (
            f"{self.path} or its -wal file was deleted or replaced while pvbed ran. It was put "
            f"back from the file that was still open, and nothing was lost.{found}"
        )

    def close(self) -> None:
        """Let go of the file."""
        with self._lock:
            if self._held:
                self._held.close()
            self._held = None

    def _present(self) -> _Inodes:
        return tuple(_inode(self.path.with_name(self.path.name + end)) for end in ("", "-wal"))

    def _has_been_cut(self) -> bool:
        """Say whether the file has shrunk without SQLite's knowledge, as it would in a VACUUM."""
        known = self._size  # first, since another thread may see it grow
        try:
            size = self.path.stat().st_size
        except FileNotFoundError:
            return False  # the next check finds it gone
        if size < known:
            with self._lock:
                try:
                    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                    if (
                        not size
                        or not self._held
                        or self._held.execute(query).fetchone()[0] >= known
                    ):
                        return True
                except sqlite3.Error:
                    return True
        self._size = size
        return False


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def following_its_name(database: Database) -> Database:
    """Return a database that opens its file again once another has taken the name.

    A console that outlives a repair would otherwise go on writing to the file that was set aside.
    """
    path, lock = Path(database.name), threading.Lock()
    opened = _inode(path)

    def check() -> int:
        nonlocal opened
        with lock:
            if (present := _inode(path)) is None:
                raise DamagedError(f"{path} is missing. {REPAIR}")
            if present != opened:
                database.engine.dispose()
                opened = present
            return present

    return replace(database, check=check) if opened else database
