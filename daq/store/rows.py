"""Moves rows between the tables and arrays, the same way on both databases."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy as sa

from daq.core.arrays import Columns
from daq.store.schema import Instant

if TYPE_CHECKING:
    from sqlalchemy.dialects import sqlite

Row = Mapping[str, Any]


def insert(dialect: str, table: sa.Table) -> "sqlite.Insert":
    """Return an INSERT that takes an ON CONFLICT clause. PostgreSQL's is used just as SQLite's."""
    statement: sqlite.Insert = import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
    return statement


# Building a statement costs more than running it, so those that each reading needs are cached.
@cache
def insert_ignoring_duplicates(dialect: str, table: sa.Table, *returned: str) -> sa.Insert:
    """Return an INSERT that skips existing keys and gives the `returned` columns of new rows."""
    statement = insert(dialect, table).on_conflict_do_nothing()
    return statement.returning(*table.c[returned]) if returned else statement


def add_new(connection: sa.Connection, table: sa.Table, rows: Sequence[Row]) -> None:
    """Insert the rows whose natural key is not there yet."""
    if rows:
        connection.execute(insert_ignoring_duplicates(connection.dialect.name, table), rows)


def find_or_add(
    connection: sa.Connection, table: sa.Table, key: Row, rest: Row | None = None
) -> int:
    """Return the id of the row with this natural key, adding it if need be. No part may be NULL."""
    query = _id_query(table, *key)
    row_id = connection.scalar(query, key)
    if row_id is None:
        add_new(connection, table, [{**key, **(rest or {})}])
        row_id = connection.execute(query, key).scalar_one()
    return int(row_id)


def upsert(connection: sa.Connection, table: sa.Table, row: Row) -> None:
    """Insert the row, or set its columns on the one with the same primary key."""
    connection.execute(_upsert(connection.dialect.name, table, *row), row)


@cache
def _id_query(table: sa.Table, *names: str) -> sa.Select[Any]:
    return sa.select(table.c.id).where(*(table.c[name] == sa.bindparam(name) for name in names))


@cache
def _upsert(dialect: str, table: sa.Table, *names: str) -> sa.Insert:
    keys, statement = table.primary_key.columns.keys(), insert(dialect, table)
    changes = {name: statement.excluded[name] for name in names if name not in keys}
    return statement.on_conflict_do_update(index_elements=keys, set_=changes)


def read_columns(connection: sa.Connection, query: sa.Select[Any]) -> Columns:
    """Return the query's result as arrays, with NaN for a NULL number.

    Cells come straight from the driver and are converted a column at a time, which is far quicker.
    """
    with connection.execute(query) as result:
        rows = result.cursor.fetchall()
    shape = len(rows), len(query.selected_columns)
    cells = np.fromiter(chain.from_iterable(rows), object, shape[0] * shape[1]).reshape(shape).T
    return {
        column.name: _array(values, column.type, connection.dialect)
        for column, values in zip(query.selected_columns, cells, strict=True)
    }


def replace_columns(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Write derived rows over those with the same keys. Their columns are numbers or text.

    This goes to the driver directly: binding 70 values a row costs more than fitting the curve.
    """
    names = table.columns.keys()
    rows = list(zip(*(_cells(columns[name]) for name in names), strict=True))
    if not rows:
        return
    key, *others = names
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    connection.exec_driver_sql(
        f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({', '.join([mark] * len(names))}) "
        f"ON CONFLICT ({key}) DO UPDATE SET {', '.join(f'{n} = excluded.{n}' for n in others)}",
        rows,
    )


def finite_or_none(value: float | None) -> float | None:
    """Return the value, or None for NaN and infinity, which are stored as NULL."""
    return float(value) if value is not None and np.isfinite(value) else None


def _cells(values: Any) -> Any:
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, None)
    return values.tolist()


def _array(values: Any, kind: sa.types.TypeEngine[Any], dialect: sa.Dialect) -> Any:
    if isinstance(kind, sa.Float | sa.Integer):
        return values.astype(int if isinstance(kind, sa.Integer) else float)
    if isinstance(kind, Instant) and dialect.name == "sqlite":  # where it is ISO text in UTC
        stamps = values.astype("datetime64[us]")
        return np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64) / 1e6)
    if convert := kind.dialect_impl(dialect).result_processor(dialect, None):
        values = list(map(convert, values))
    return np.fromiter(values, dtype=object).astype(float if isinstance(kind, Instant) else object)
