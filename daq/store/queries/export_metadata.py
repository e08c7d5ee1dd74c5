"""Reads the small tables that explain a data set, and counts what it leaves out."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from daq.store.database import Connection
from daq.store.queries.export import Selection, in_days
from daq.store.relations import of_day, read_rows
from daq.store.rows import Row
from daq.store.schema import logger_records, modules, power_means, sweeps
from daq.store.views import view


def module_rows(connection: Connection, site_id: int) -> list[Row]:
    """Return a site's modules, sorted by name."""
    query = sa.select(modules, modules.c.name.label("module")).filter_by(site_id=site_id)
    return list(read_rows(connection, query.order_by(modules.c.name)))


def view_rows(connection: Connection, name: str, selection: Selection) -> Iterator[Row]:
    """Yield a view's rows for the selected modules and days, sorted by their content."""
    source = view(connection, name)
    query = source.select()
    if selection.modules and "module" in source.c:
        query = query.where(source.c.module.in_(selection.modules))
    if "day" in source.c:
        query = query.where(source.c.day.between(selection.first, selection.last))
        query = query.order_by(source.c.day)
    content = (column for column in source.c if not column.name.endswith("_id"))
    yield from map(dict, connection.execute(query.order_by(*content)).mappings())


def count_verdicts(connection: Connection, name: str, selection: Selection) -> Iterator[Row]:
    """Yield the `count` of "curves" or "weather" for each day, module, verdict and reasons."""
    source = view(connection, name)
    groups = [source.c[key] for key in ("day", "module", "verdict", "reasons") if key in source.c]
    query = sa.select(*groups, sa.func.count().label("count"))
    query = query.where(*in_days(source, selection.first, selection.last))
    if selection.modules and "module" in source.c:
        query = query.where(source.c.module.in_(selection.modules))
    yield from map(dict, connection.execute(query.group_by(*groups).order_by(*groups)).mappings())


def ids_of_day(connection: Connection, site: Row, day: date) -> list[NDArray[np.int64]]:
    """Return the ids of a day's sweeps, power means and logger records."""
    return [
        np.fromiter(connection.scalars(sa.select(t.c.id).where(of_day(t, site, day))), np.int64)
        for t in (sweeps, power_means, logger_records)
    ]
