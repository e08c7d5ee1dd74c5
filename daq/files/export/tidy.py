"""Reads the SQL views as tidy tables, in batches of bounded size."""

from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa

from daq.core.checklist import ITEMS, TASKS
from daq.files.export.selection import (
    POINT_COLUMNS,
    Selection,
    calibrated_points,
    chosen_sites,
    in_days,
)
from daq.store.database import Connection
from daq.store.rows import Row
from daq.store.views import view

TABLES = ("deployments", "maintenance", "curves", "weather", "mpp_power", "curve_points")
_BATCH = 5000  # rows; a Parquet row group
_POINT_BATCH = 500  # curves

Kinds = dict[str, sa.types.TypeEngine[Any]]
_POINT_KINDS: Kinds = {
    "curve_id": sa.Integer(),
    "site": sa.Text(),
    "point": sa.Integer(),
    "voltage": sa.Double(),
    "current": sa.Double(),
}


@dataclass(frozen=True)
class RowBatch:
    site: Row
    month: date | None  # none for the small tables
    columns: Sequence[Sequence[Any]]


def kinds_of(connection: Connection, table: str) -> Kinds:
    if table == "curve_points":
        return _POINT_KINDS
    kinds = {column.name: column.type for column in view(connection, table).c}
    if table == "maintenance":
        del kinds["conditions"], kinds["tasks"]
        kinds |= {item.replace("-", "_"): sa.Text() for item in ITEMS}
        kinds |= dict.fromkeys(TASKS, sa.Boolean())
    return kinds


def batches_of(
    connection: Connection, table: str, selection: Selection, everything: bool
) -> Iterator[RowBatch]:
    """Month by month, so that the database never sorts more than one."""
    source = view(connection, "curves" if table == "curve_points" else table)
    for site in chosen_sites(connection, selection):
        chosen = [source.c.site == site["name"]]
        if selection.modules and "module" in source.c:
            chosen.append(source.c.module.in_(selection.modules))
        if table in ("deployments", "maintenance"):
            query = source.select().where(*chosen).order_by(source.c.start_time)
            rows: Sequence[Sequence[Any]]
            if table == "deployments":
                rows = connection.execute(query.order_by(source.c.deployment_id)).all()
            else:
                query = query.where(source.c.day.between(selection.first, selection.last))
                rows = [_flat_visit(dict(row)) for row in connection.execute(query).mappings()]
            if rows:
                yield RowBatch(site, None, list(zip(*rows, strict=True)))
            continue
        if not everything:
            chosen.append(
                source.c.released if table == "mpp_power" else source.c.verdict == "released"
            )
            chosen += [source.c.module.is_not(None)] if "module" in source.c else []
        days = sa.select(source.c.day).where(
            *chosen, *in_days(source, selection.first, selection.last)
        )
        for month in sorted({day.replace(day=1) for day in connection.scalars(days.distinct())}):
            end = month.replace(day=monthrange(month.year, month.month)[1])
            period = in_days(source, max(month, selection.first), min(end, selection.last))
            ties = ("curve_id", "deployment_id", "logger", "record")
            order = source.c.time, *(source.c[name] for name in ties if name in source.c)
            query = source.select().where(*chosen, *period).order_by(*order)
            read = _points if table == "curve_points" else _rows
            yield from (
                RowBatch(site, month, columns) for columns in read(connection, source, query)
            )


def _flat_visit(row: dict[str, Any]) -> list[Any]:
    """With a column for each item and task of the checklist."""
    conditions, tasks = row.pop("conditions"), row.pop("tasks")
    return [*row.values(), *map(conditions.get, ITEMS), *(task in tasks for task in TASKS)]


def _rows(
    connection: Connection, source: sa.TableClause, query: sa.Select[Any]
) -> Iterator[Sequence[Sequence[Any]]]:
    with connection.execute(query.execution_options(yield_per=_BATCH)) as result:
        for rows in result.partitions():
            yield list(zip(*rows, strict=True))


def _points(
    connection: Connection, curves: sa.TableClause, query: sa.Select[Any]
) -> Iterator[Sequence[Sequence[Any]]]:
    """A row for each point, calibrated, with the signs and in the order that the tracer gave."""
    points = view(connection, "curve_points")
    chosen = connection.execute(query.with_only_columns(*curves.c["curve_id", "site"])).all()
    for start in range(0, len(chosen), _POINT_BATCH):
        ids = [row.curve_id for row in chosen[start : start + _POINT_BATCH]]
        packed = sa.select(*points.c[("curve_id", *POINT_COLUMNS)]).where(
            points.c.curve_id.in_(ids)
        )
        found = {
            r["curve_id"]: calibrated_points(dict(r)) for r in connection.execute(packed).mappings()
        }
        voltages, currents = zip(*(found[key] for key in ids), strict=True)
        counts = list(map(len, voltages))
        yield [
            np.repeat(ids, counts).tolist(),
            [chosen[0].site] * sum(counts),
            np.concatenate([np.arange(1, count + 1) for count in counts]).tolist(),
            *(_as_stored(np.concatenate(values)) for values in (voltages, currents)),
        ]


def _as_stored(values: np.ndarray) -> list[float | None]:
    """To seven significant digits, without the tail that float32 leaves."""
    finite = np.isfinite(values)
    size = np.abs(np.where(finite & (values != 0), values, 1))
    scale = 10 ** (6 - np.floor(np.log10(size)))
    rounded = (np.round(values * scale) / scale).astype(object)
    rounded[~finite] = None
    return list(rounded)
