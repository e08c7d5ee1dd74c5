"""Compares two backups, to find what a new one must check, and whether an old one may go.

SQLite compares rows far faster than they can be hashed. Only the days that differ are hashed.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.store.archive.history import BEGINNINGS
from daq.store.archive.plan import MUTABLE_COLUMNS, SyncMode, tables
from daq.store.backup.files import DAMAGE_FILE
from daq.store.database import DATABASE_FILE, Database, open_read_only
from daq.store.derived_digests import DERIVED
from daq.store.digests import MEASURED, Digest, stored_digests
from daq.store.errors import UNREADABLE, reason_of
from daq.store.relations import anchor, natural_key
from daq.store.schema import ENTRIES, day_digests, derived_digests, settings_history
from daq.store.snapshot import connect_for_reading, read_only_uri
from daq.store.verify import check_day, check_days, check_entry_tables, check_structure, stored_days

_MAY_CHANGE = ("id", "tracer", "logger", "first_name", "number", "generation", "setting", "value")
_DATED = (*MEASURED, day_digests, *DERIVED, derived_digests)


def problems_in(backup: Path, earlier: Path | None, on_step: Callable[[], None]) -> list[str]:
    """Return what is damaged in a new backup, hashing only what a sound `earlier` one lacks."""
    differing = None
    if earlier and not (earlier / DAMAGE_FILE).exists():
        one, other = (
            _days_not_in(*pair, _DATED) for pair in ((backup, earlier), (earlier, backup))
        )
        differing = None if one is None or other is None else one | other

    def track(days: list[date]) -> Iterator[date]:
        for day in days:
            on_step()
            yield day

    try:
        with open_read_only(backup / DATABASE_FILE) as database:
            days = [
                key for key in stored_days(database) if differing is None or key[0] in differing
            ]
            findings = check_entry_tables(database) + check_days(database, days, track)
            return [*map(str, findings), *check_structure(database)]
    except UNREADABLE as error:
        return [f"no day can be read ({reason_of(error)})"]


def holds_only_good_copy(old: Path, kept: Sequence[Path]) -> bool:
    """Say whether a backup has intact measurements or entries that none of those `kept` has."""
    return not any(_covers(new, old) for new in kept)


def _covers(new: Path, old: Path) -> bool:
    differing = _days_not_in(old, new, (*MEASURED, day_digests))
    try:
        with open_read_only(new / DATABASE_FILE) as newer:
            try:
                with open_read_only(old / DATABASE_FILE) as older:
                    return _covers_entries(newer, older) and all(
                        _covers_day(newer, older, site_id, day)
                        for day, site_id in stored_days(older)
                        if differing is None or day in differing
                    )
            except (PvbedError, *UNREADABLE):  # the old one is of no use but to `pvbed repair`
                return not (new / DAMAGE_FILE).exists()
    except PvbedError:
        return False


def _covers_entries(new: Database, old: Database) -> bool:
    bad_in_new, bad_in_old = (
        {f.table: f.problem for f in check_entry_tables(d)} for d in (new, old)
    )
    append_only = [table for table in tables(SyncMode.APPEND_ONLY) if table.name not in bad_in_old]
    for table in ENTRIES:
        if table.name in bad_in_new:
            if bad_in_new[table.name] != bad_in_old.get(table.name):
                return False
        elif table in append_only and _contents(old, table) - _contents(new, table):
            return False
    return True


def _covers_day(new: Database, old: Database, site_id: int, day: date) -> bool:
    in_old, in_new = (_intact_rows(database, site_id, day) for database in (old, new))
    return all(in_new.get(name, 0) >= rows for name, rows in in_old.items())


def _intact_rows(database: Database, site_id: int, day: date) -> dict[str, int]:
    """Return the number of rows in each of a day's measured tables that gives its digest."""
    try:
        damaged = {finding.table for finding in check_day(database, site_id, day, MEASURED)}
        with database.read() as connection:
            digests = stored_digests(connection, site_id, day).get(day, {})
    except UNREADABLE:
        return {}
    return {t.name: digests.get(t.name, Digest()).rows for t in MEASURED if t.name not in damaged}


def _contents(database: Database, table: sa.Table) -> Counter[str]:
    """Count a table's rows by what no renaming, migration or repair changes in them."""
    changing = {*_MAY_CHANGE, *MUTABLE_COLUMNS.get(table.name, ())}
    fixed = [c for c in table.c if c.name not in changing and not c.foreign_keys]
    query = sa.select(sa.literal(1), *fixed).select_from(table)
    if table is settings_history:  # a migration works out its first rows from the days it finds
        query = query.where(table.c.kind.not_in(BEGINNINGS))
    with database.read() as connection:
        return Counter(repr(tuple(row)) for row in connection.execute(query))


def _days_not_in(backup: Path, other: Path, compared: Sequence[sa.Table]) -> set[date] | None:
    """Return the days of the rows that the other backup lacks, or None if that is unknown."""
    with (
        suppress(sqlite3.Error, ValueError, TypeError),  # then every day is checked
        closing(connect_for_reading(backup / DATABASE_FILE)) as connection,
    ):
        connection.execute("ATTACH ? AS other", [read_only_uri(other / DATABASE_FILE)])
        return {
            date.fromisoformat(day)
            for table in compared
            for (day,) in connection.execute(_differing_days(table))
        }
    return None


def _differing_days(table: sa.Table) -> str:
    same = " AND ".join(
        f'b."{c.name}" {"=" if c.primary_key else "IS"} a."{c.name}"' for c in table.c
    )
    day = "a.day"
    if anchor(table) is not table:
        day = f"(SELECT day FROM main.{anchor(table).name} WHERE id = a.{natural_key(table)[0]})"
    return (
        f"SELECT DISTINCT {day} FROM main.{table.name} AS a "
        f"WHERE NOT EXISTS (SELECT 1 FROM other.{table.name} AS b WHERE {same})"
    )
