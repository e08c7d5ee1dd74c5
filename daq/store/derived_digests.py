"""Keeps a digest of each table of a judged day's derived values, made as the day is judged.

It holds until the day has new input. Ids are left out, so it is the same in the archive.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from daq.store.digests import Digest, Digests
from daq.store.errors import BAD_CELL
from daq.store.relations import anchor, links, of_day, portable, read_rows, with_anchor
from daq.store.rows import Row, add_new, read_columns
from daq.store.schema import (
    Instant,
    curve_results,
    day_checks,
    days,
    derived_digests,
    module_days,
    power_results,
    recipes,
    sites,
    weather_periods,
    weather_values,
)

DERIVED = (
    weather_values,
    curve_results,
    power_results,
    days,
    weather_periods,
    day_checks,
    module_days,
)
_NOT_HASHED = {"day", "revision", "judged_revision", "reported_at", "first_name"}
is_up_to_date = days.c.revision == days.c.judged_revision


def save_derived_digests(connection: sa.Connection, site_id: int, day: date) -> None:
    """Replace a day's digests with those of its present rows."""
    (site,) = read_rows(connection, sites.select().filter_by(id=site_id))
    rows = [
        {"site_id": site_id, "day": day, "table_name": table.name}
        | derived_digest(connection, table, site, day).cells()
        for table in DERIVED
    ]
    connection.execute(derived_digests.delete().filter_by(site_id=site_id, day=day))
    add_new(connection, derived_digests, rows)


@contextmanager
def rewriting_weather(
    connection: sa.Connection, site_id: int, changed: Iterable[date]
) -> Iterator[None]:
    """Keep the digests of judged days whose weather is written, unless it was already altered."""
    (site,) = read_rows(connection, sites.select().filter_by(id=site_id))
    intact = [
        day
        for day in changed
        if (stored := digests_in_force(connection, site_id, day).get(weather_values.name))
        and _is_intact(connection, site, day, stored)
    ]
    yield
    for day in intact:
        key = {"site_id": site_id, "day": day, "table_name": weather_values.name}
        cells = derived_digest(connection, weather_values, site, day).cells()
        connection.execute(derived_digests.update().filter_by(**key).values(cells))


def _is_intact(connection: sa.Connection, site: Row, day: date, stored: Digest) -> bool:
    try:
        return derived_digest(connection, weather_values, site, day) == stored
    except BAD_CELL:
        return False


def digests_in_force(connection: sa.Connection, site_id: int, day: date) -> Digests:
    """Return a day's stored digests by table, or none if it is waiting to be judged."""
    key = {"site_id": site_id, "day": day}
    if not connection.scalar(sa.select(is_up_to_date).filter_by(**key)):
        return {}
    rows = connection.execute(derived_digests.select().filter_by(**key))
    return {row.table_name: Digest.of_row(row) for row in rows}


def derived_digest(connection: sa.Connection, table: sa.Table, site: Row, day: date) -> Digest:
    """Return the digest of the rows that a table has for a day."""
    columns = read_columns(connection, _select(table).where(of_day(table, site, day)))
    if "recipe_id" in columns:
        columns["recipe_id"] = _recipe_digests(connection, columns["recipe_id"])
    names, numbers, texts = [table.name], [], []
    for name, values in sorted(columns.items()):
        # A column that is NULL throughout adds nothing, so a migration may add one.
        if values.dtype != object and not (missing := np.isnan(values + 0.0)).all():
            numbers.append(np.where(missing, np.inf, values + 0.0))  # no sign of zero, as in SQLite
            names.append(name)
        elif values.dtype == object and any(value is not None for value in values):
            texts.append(["\0" if value is None else portable(value) for value in values])
            names.append(name)
    if not numbers and not texts:
        return Digest()
    count = len(next(iter(columns.values())))
    packed = np.column_stack(numbers or [np.zeros(count)]).astype("<f8")
    layout = hashlib.sha256(" ".join(names).encode()).digest()[:8]
    words = map("\x1f".join, zip(*texts, strict=True)) if texts else [""] * count
    return Digest().plus(
        [
            int.from_bytes(hashlib.sha256(layout + row.tobytes() + text.encode()).digest())
            for row, text in zip(packed, words, strict=True)
        ]
    )


@cache
def _select(table: sa.Table) -> sa.Select[Any]:
    """Select the hashed columns. A reading's time stands in for its id."""
    columns: list[Any] = [] if anchor(table) is table else [anchor(table).c.time]
    for column in table.c:
        if column.name in _NOT_HASHED or links(table).get(column.name, recipes) is not recipes:
            continue
        if column is day_checks.c.subject:  # as it was judged, whatever it has been renamed to
            columns.append(sa.func.coalesce(day_checks.c.first_name, column).label(column.name))
        elif isinstance(column.type, sa.Text | Instant):
            columns.append(column)
        elif isinstance(column.type, sa.Boolean):
            columns.append(sa.cast(column, sa.Integer).label(column.name))
        else:
            columns.append(sa.type_coerce(column, sa.Double).label(column.name))
    return sa.select(*columns).select_from(with_anchor(table))


def _recipe_digests(connection: sa.Connection, ids: np.ndarray) -> np.ndarray:
    """Return the start of each recipe's own digest as a number, or NaN for an unknown id."""
    used = np.unique(ids[np.isfinite(ids)]).astype(int).tolist()
    result = np.full(len(ids), np.nan)
    query = sa.select(*recipes.c["id", "digest"]).where(recipes.c.id.in_(used))
    for key, digest in connection.execute(query):
        result[ids == key] = int(digest[:12], 16)
    return result
