"""Reads from the schema a table's natural key, and which site and day its rows belong to."""

import zlib
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from typing import Any

import sqlalchemy as sa

from daq.core.location import DAY
from daq.store.rows import Row
from daq.store.schema import sites

_MAX_KEY_BYTES = 2000  # PostgreSQL cannot index a row of more than 2704


@cache
def links(table: sa.Table) -> dict[str, sa.Table]:
    """Return the table that each foreign-key column refers to."""
    return {column.name: key.column.table for column in table.c for key in column.foreign_keys}


@cache
def natural_key(table: sa.Table) -> tuple[str, ...]:
    """Return the columns that identify a row in any database, once its links are translated."""
    if "id" not in table.c:
        return tuple(table.primary_key.columns.keys())
    unique = (c.columns for c in table.constraints if isinstance(c, sa.UniqueConstraint))
    return min(tuple(key.keys()) for key in unique if not any(c.nullable for c in key))


@cache
def owner_link(table: sa.Table) -> str | None:
    """Return the column that leads to the row's site, or None for a table that sites share."""
    for name, parent in links(table).items():
        if not table.c[name].nullable and (parent is sites or owner_link(parent)):
            return name
    return None


@cache
def anchor(table: sa.Table) -> sa.Table:
    """Return the table whose rows this one's extend one for one, or else the table itself."""
    key = table.primary_key.columns.keys()
    return links(table).get(key[0], table) if len(key) == 1 else table


def with_anchor(table: sa.Table) -> sa.FromClause:
    """Return the table, joined to its anchor if that is another table."""
    return table if anchor(table) is table else table.join(anchor(table))


def of_site(table: sa.Table, site_id: int, *, by_index: bool = True) -> sa.ColumnElement[bool]:
    """Return the condition for a site's rows. Without `by_index`, it keeps off the link's index."""
    name = owner_link(table)
    if name is None:
        return sa.true()
    parent = links(table)[name]
    column = table.c[name] if by_index else table.c[name] + 0
    if parent is sites:
        return column == site_id
    return column.in_(sa.select(parent.c.id).where(of_site(parent, site_id)))


def of_day(
    table: sa.Table, site: Row, day: date, owners: Sequence[int] | None = None
) -> sa.ColumnElement[bool]:
    """Return the condition on `with_anchor(table)` for a site's day. An index serves it.

    `owners` are the ids of the site's channels or runs, where their own rows may be lost.
    """
    dated = anchor(table)
    if "time" not in dated.c:
        return of_site(dated, site["id"]) & (dated.c.day == day)
    start = (day - date(1970, 1, 1)) / timedelta(seconds=1) - site["utc_offset"] * 3600
    # A mean belongs to the day on which its period began.
    end = start + DAY + (DAY if "seconds" in dated.c else 1)
    in_site = of_site(dated, site["id"], by_index=not dated.c.time.index)
    if owners is not None:
        link = dated.c[owner_link(dated) or ""]
        in_site = (link + 0 if dated.c.time.index else link).in_(owners)
    return in_site & dated.c.time.between(start - 1, end) & (dated.c.day == day)


def read_rows(connection: sa.Connection, query: sa.Select[Any]) -> list[dict[str, Any]]:
    """Return the query's rows as dictionaries."""
    result = connection.execute(query)
    names = list(result.keys())
    return [dict(zip(names, row, strict=True)) for row in result.all()]


def portable(text: str) -> str:
    """Replace NUL characters, which PostgreSQL cannot store."""
    return text.replace("\0", "\ufffd")


def read_portable(
    connection: sa.Connection, table: sa.Table, where: sa.ColumnElement[bool]
) -> list[dict[str, Any]]:
    """Return rows in the order of insertion, with their text made fit for PostgreSQL.

    An instrument's message may hold NUL characters, or be too long for an index.
    """
    query = table.select().select_from(table).where(where).order_by(*table.primary_key)
    rows = read_rows(connection, query)
    key = natural_key(table)
    for name in (column.name for column in table.c if isinstance(column.type, sa.Text)):
        for row in rows:
            if row[name]:
                row[name] = portable(row[name])
                if name in key and len(encoded := row[name].encode()) > _MAX_KEY_BYTES:
                    start = encoded[: _MAX_KEY_BYTES - 20].decode(errors="ignore")
                    row[name] = f"{start}... {zlib.crc32(encoded):08x}"
    return rows
