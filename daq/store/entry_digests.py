"""Keeps a digest of each entry: each row that belongs to no day, such as a setting or an exclusion.

Every writing transaction updates the digests of the rows that it adds, changes or removes. A row
that was altered before keeps its old digest, so nothing that pvbed does hides the damage.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import sqlalchemy as sa

from daq.store.rows import Row, add_new
from daq.store.schema import ENTRIES, entry_digests

# SQLite's own list of tables, indexes and views, where a flipped bit can change what a view gives.
DEFINITIONS = sa.Table(
    "sqlite_master",
    sa.MetaData(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("sql", sa.Text),
)
_KEYS_PER_QUERY = 5000

Hashes = dict[str, str]  # by the row's key


@dataclass(frozen=True)
class EntryCheck:
    """Holds the keys of a table's rows, by how they compare with their digests."""

    intact: set[str]
    altered: set[str]
    missing: set[str]
    unknown: set[str]  # they have no digest


def check_entries(connection: sa.Connection, table: sa.Table) -> EntryCheck:
    """Compare every row of a table with its digest."""
    actual, stored = _hashes(connection, table, sa.true()), _stored(connection, table)
    intact = {key for key, value in actual.items() if stored.get(key) == value}
    return EntryCheck(
        intact,
        altered=(actual.keys() & stored.keys()) - intact,
        missing=stored.keys() - actual.keys(),
        # People may add views and indexes of their own.
        unknown=set() if table is DEFINITIONS else actual.keys() - stored.keys(),
    )


def confirmed(connection: sa.Connection, table: sa.Table, guesses: Iterable[Row]) -> list[Row]:
    """Return the guesses at lost rows that give their digests. Their cells are numbers or text."""
    stored = _stored(connection, table)
    return [row for row in guesses if stored.get(row_key(table, row)) == _hash(table, row)]


def row_key(table: sa.Table, row: Any) -> str:
    """Return the key under which a row's digest is kept."""
    return " ".join(str(row[column.name]) for column in table.primary_key)


def take_as_stored(connection: sa.Connection, table: sa.Table) -> None:
    """Replace a table's digests with those of its present rows, after a migration or a repair."""
    hashes = _hashes(connection, table, sa.true())
    connection.execute(entry_digests.delete().filter_by(table_name=table.name))
    _add(connection, table, hashes)


@contextmanager
def keeping_entry_digests(connection: sa.Connection) -> Iterator[None]:
    """Update the digests at the end of a transaction, for what its statements did to entries."""
    inserted: dict[sa.Table, sa.ColumnElement[bool]] = {}  # which rows are new
    changed: dict[sa.Table, set[str]] = {}

    def note(_connection: sa.Connection, statement: Any, *_: object) -> None:
        if not getattr(statement, "is_dml", False) or (table := statement.table) not in ENTRIES:
            return
        if not statement.is_insert:
            where = sa.true() if statement.whereclause is None else statement.whereclause
            before = _hashes(connection, table, where)
            stored = _stored(connection, table, list(before))
            changed.setdefault(table, set()).update(
                key for key in before if statement.is_delete or stored.get(key) == before[key]
            )
        elif table not in inserted:
            inserted[table] = _later_rows(connection, table)

    sa.event.listen(connection, "before_execute", note)
    try:
        yield
    finally:
        sa.event.remove(connection, "before_execute", note)
    for table, keys in changed.items():
        for part in _parts(sorted(keys)):
            connection.execute(entry_digests.delete().where(_of_rows(table, part)))
            values = [tuple(map(int, key.split())) for key in part]
            with_keys = sa.tuple_(*table.primary_key).in_(values)
            _add(connection, table, _hashes(connection, table, with_keys))
    for table, where in inserted.items():
        _add(connection, table, _hashes(connection, table, where))


def _later_rows(connection: sa.Connection, table: sa.Table) -> sa.ColumnElement[bool]:
    """Return the condition for the rows that will be inserted from now on."""
    if "id" in table.c:
        return table.c.id > (connection.scalar(_highest_id(table)) or 0)
    first = next(iter(table.primary_key))
    return first.not_in(connection.scalars(sa.select(first).distinct()).all())


@cache
def _highest_id(table: sa.Table) -> sa.Select[Any]:
    return sa.select(sa.func.max(table.c.id))


def _hashes(connection: sa.Connection, table: sa.Table, where: sa.ColumnElement[bool]) -> Hashes:
    """Hash the cells as the driver gives them. NULL adds nothing, so a column may be added."""
    with connection.execute(table.select().where(where)) as result:
        cells = result.cursor.fetchall()
    hashes, names = {}, table.c.keys()
    for row in (dict(zip(names, values, strict=True)) for values in cells):
        hashes[row_key(table, row)] = _hash(table, row)
    return hashes


def _hash(table: sa.Table, row: Row) -> str:
    present = {name: value for name, value in row.items() if value is not None}
    text = json.dumps([table.name, present], sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _as_json(value: object) -> object:
    return value.timestamp() if isinstance(value, datetime) else str(value)


def _stored(connection: sa.Connection, table: sa.Table, keys: list[str] | None = None) -> Hashes:
    query = sa.select(*entry_digests.c["row_key", "digest"]).filter_by(table_name=table.name)
    queries = [query] if keys is None else [query.where(_of_rows(table, p)) for p in _parts(keys)]
    return {row.row_key: row.digest for part in queries for row in connection.execute(part)}


def _add(connection: sa.Connection, table: sa.Table, hashes: Hashes) -> None:
    rows = [{"table_name": table.name, "row_key": k, "digest": v} for k, v in hashes.items()]
    add_new(connection, entry_digests, rows)


def _of_rows(table: sa.Table, keys: list[str]) -> sa.ColumnElement[bool]:
    return (entry_digests.c.table_name == table.name) & entry_digests.c.row_key.in_(keys)


def _parts(keys: list[str]) -> list[list[str]]:
    return [keys[n : n + _KEYS_PER_QUERY] for n in range(0, len(keys), _KEYS_PER_QUERY)]
