"""Keeps a digest of each day's measurements, updated in the transaction that stores them.

It is the sum of the rows' SHA-256 modulo 2**256, so order does not matter and late rows simply
add to it. It is never recomputed from what is stored, so an altered row can never pass.
"""

import hashlib
import json
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, Self

import sqlalchemy as sa

from daq.store.relations import (
    anchor,
    links,
    natural_key,
    of_day,
    portable,
    with_anchor,
)
from daq.store.rows import Row, add_new
from daq.store.schema import (
    Instant,
    day_digests,
    logger_records,
    logger_runs,
    power_means,
    published_values,
    sweep_points,
    sweeps,
)

MEASURED = (sweeps, sweep_points, published_values, power_means, logger_records)
_NOT_MEASURED = {"site_id", logger_runs.c.sources.name, "first_name"}
# An instrument's readings are hashed with the name that they were stored under.
_RENAMED = {"channels": "tracer", "logger_runs": "logger"}
_DOUBLE = struct.Struct("<d")


@dataclass(frozen=True)
class Digest:
    """Holds a number of rows and the sum of their hashes."""

    rows: int = 0
    total: int = 0

    def plus(self, hashes: Sequence[int]) -> Self:
        """Return the digest with these rows' hashes added."""
        return type(self)(self.rows + len(hashes), (self.total + sum(hashes)) % 2**256)

    @classmethod
    def of_row(cls, row: Any) -> Self:
        """Return the digest that a row of a table of digests holds."""
        return cls(row.row_count, int(row.digest, 16))

    def cells(self) -> dict[str, object]:
        """Return the digest as the cells of such a row."""
        return {"row_count": self.rows, "digest": f"{self.total:064x}"}


Encoder = Callable[[Any], bytes]
Digests = dict[str, Digest]  # of one day, by table


# Built once: building a statement costs more than running it, and these run for every sweep.
_ONE = sa.and_(*(key == sa.bindparam(f"the_{key.name}") for key in day_digests.primary_key))
_READ_ONE = sa.select(*day_digests.c["row_count", "digest"]).where(_ONE).with_for_update()
_WRITE_ONE = day_digests.update().where(_ONE)


def add_to_digests(
    connection: sa.Connection, site_id: int, table: sa.Table, ids: Sequence[int]
) -> None:
    """Add new rows to their days' digests.

    Call it in the transaction that inserted them, after inserting any rows that extend them.
    """
    if not ids:
        return
    new_ids = set(ids)
    for part in (measured for measured in MEASURED if anchor(measured) is table):
        # Read back, so that the hash is of what the database made of the values.
        result = connection.execute(_between_ids(part), {"low": min(new_ids), "high": max(new_ids)})
        rows = [row for row in result.all() if row[0] in new_ids]
        by_day = defaultdict(list)
        for row, value in zip(rows, _hashes(connection, part, rows), strict=True):
            by_day[row.day].append(value)
        for day, values in sorted(by_day.items()):
            extend_digest(connection, site_id, day, part, values)


def extend_digest(
    connection: sa.Connection, site_id: int, day: date, table: sa.Table, hashes: Sequence[int]
) -> Digest:
    """Add hashes to the stored digest of a day and table, and return the new digest."""
    key = {"site_id": site_id, "day": day, "table_name": table.name}
    parameters = {f"the_{name}": value for name, value in key.items()}
    row = connection.execute(_READ_ONE, parameters).first()
    if row is None:
        add_new(connection, day_digests, [key | Digest().cells()])
        row = connection.execute(_READ_ONE, parameters).one()
    digest = Digest.of_row(row).plus(hashes)
    connection.execute(_WRITE_ONE, parameters | digest.cells())
    return digest


def stored_digests(
    connection: sa.Connection, site_id: int, day: date | None = None
) -> dict[date, Digests]:
    """Return the site's digests by day and table, for one `day` or for all."""
    query = day_digests.select().filter_by(site_id=site_id, **({"day": day} if day else {}))
    by_day: dict[date, Digests] = {}
    for row in connection.execute(query):
        by_day.setdefault(row.day, {})[row.table_name] = Digest.of_row(row)
    return by_day


def read_measured(
    connection: sa.Connection, table: sa.Table, site: Row, day: date
) -> tuple[list[Row], list[int]]:
    """Return a day's rows in the order of insertion, and the hash of each."""
    unsorted = connection.execute(select_measured(table).where(of_day(table, site, day))).all()
    # Sorted here: asked to, SQLite may walk the whole table in that order.
    rows, names = sorted(unsorted, key=lambda row: row[0]), table.c.keys()
    mappings: list[Row] = [dict(zip(names, row, strict=False)) for row in rows]
    return mappings, _hashes(connection, table, rows)


def hash_rows(connection: sa.Connection, table: sa.Table, rows: Sequence[Row]) -> list[int]:
    """Return the hash that each row would have in this database.

    A row that extends another must have that row's key and day too.
    """
    names = [column.name for column in _columns(table)]
    return _hashes(connection, table, [tuple(row[name] for name in names) for row in rows])


@cache
def _columns(table: sa.Table) -> list[sa.Column[Any]]:
    """Return the table's columns, its id or its anchor's first, then its anchor's key and day."""
    dated = anchor(table)
    return [*table.c, *(() if dated is table else dated.c[(*natural_key(dated), "day")])]


@cache
def select_measured(table: sa.Table) -> sa.Select[Any]:
    """Select a table's columns, and the key and day of any row that its rows extend."""
    return sa.select(*_columns(table)).select_from(with_anchor(table))


@cache
def _between_ids(table: sa.Table) -> sa.Select[Any]:
    first = _columns(table)[0]
    return select_measured(table).where(first.between(sa.bindparam("low"), sa.bindparam("high")))


def _hashes(connection: sa.Connection, table: sa.Table, rows: Sequence[Any]) -> list[int]:
    """Hash the table's name, then each value's column, length and bytes, in order of column name.

    A link is hashed as the row that it points to, since ids differ between databases. NULL
    adds nothing, so a migration may add a column.
    """
    if not rows:
        return []
    cells, encoded = list(zip(*rows, strict=True)), []
    if name_column := _RENAMED.get(table.name):
        index = table.c.keys().index(name_column)
        cells[index] = tuple(row.first_name or row[index] for row in rows)
    for label, index, encoding in _layout(table):
        values = cells[index]
        encode = (
            _link_encoder(connection, encoding, values)
            if isinstance(encoding, sa.Table)
            else encoding
        )
        encoded.append(
            [b"" if v is None else b"%b %d %b" % (label, len(b := encode(v)), b) for v in values]
        )
    name = table.name.encode()
    return [
        int.from_bytes(hashlib.sha256(name + b"".join(row)).digest())
        for row in zip(*encoded, strict=True)
    ]


@cache
def _layout(table: sa.Table) -> list[tuple[bytes, int, sa.Table | Encoder]]:
    """Return the name, index, and encoder or linked table of each column that is hashed."""
    hashed = [
        (column.name.encode(), index, links(column.table).get(column.name, _encoder(column)))
        for index, column in enumerate(_columns(table))
        if not column.primary_key and column.name not in _NOT_MEASURED
    ]
    return sorted(hashed, key=lambda column_layout: column_layout[0])


def _link_encoder(connection: sa.Connection, parent: sa.Table, ids: Sequence[int]) -> Encoder:
    rows = connection.execute(_between_ids(parent), {"low": min(ids), "high": max(ids)}).all()
    hashes = _hashes(connection, parent, rows)
    by_id = {row.id: value.to_bytes(32) for row, value in zip(rows, hashes, strict=True)}
    return lambda key: by_id.get(key, b"")


def _encoder(column: sa.Column[Any]) -> Encoder:
    if isinstance(column.type, sa.Float | Instant):
        return lambda value: _DOUBLE.pack(value + 0.0)  # SQLite may drop the sign of zero
    if isinstance(column.type, sa.LargeBinary):
        return bytes
    if isinstance(column.type, sa.JSON):
        return lambda value: json.dumps(value, sort_keys=True).encode()
    if isinstance(column.type, sa.Text):
        return lambda value: portable(value).encode()
    return lambda value: str(value).encode()
