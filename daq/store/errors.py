"""Defines the ways in which a database can fail."""

import sqlite3

import sqlalchemy as sa

from daq.core.errors import PvbedError

REPAIR = "Stop the daemon and run `pvbed repair`."
# SQLite's codes for a file whose content is wrong, as against one that is locked or has no room.
_BAD_CONTENT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_TOOBIG)
_BAD_TEXT = ("no such table", "no such column", "has no column", "Could not decode", "unsupported")


class DatabaseError(PvbedError):
    """The database could not be read or written. The transaction was rolled back."""


class UnavailableError(DatabaseError):
    """The database is locked, full, damaged or unreachable. The same write may succeed later."""


class DamagedError(UnavailableError):
    """The database, or a part of it, is missing or not as it was stored. Waiting will not help."""


# SQLite lets any column hold anything, so an altered cell may fail to convert.
BAD_CELL = (TypeError, ValueError, OverflowError, AttributeError, LookupError)
UNREADABLE = (DamagedError, sa.exc.DBAPIError, sqlite3.DatabaseError, *BAD_CELL)


def failure_of(name: str, error: BaseException) -> DatabaseError:
    """Return what a driver's error means, for the database of this name."""
    cause = getattr(error, "orig", error)
    message = f"{name}: {' '.join(str(cause).split())}"
    if isinstance(cause, sqlite3.Error):
        code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        if code in _BAD_CONTENT or any(words in message for words in _BAD_TEXT):
            return DamagedError(f"{message}. The file is damaged. {REPAIR}")
    refused = isinstance(error, sa.exc.IntegrityError | sa.exc.DataError)
    return (DatabaseError if refused else UnavailableError)(message)


def reason_of(error: BaseException) -> str:
    """Return in a few words why rows could not be read."""
    cause = error.__cause__ or error
    return " ".join(str(getattr(cause, "orig", cause)).split())[:120]
