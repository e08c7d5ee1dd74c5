"""Reads the SQL views as the tidy tables of an export, in batches of bounded size."""

from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from daq.core.checklist import ITEMS, TASKS
from daq.store.database import Connection
from daq.store.queries.export import (
    CURVES_PER_BATCH,
    POINT_COLUMNS,
    Selection,
    calibrated_points,
    in_days,
    selected_sites,
)
from daq.store.rows import Row
from daq.store.schema import Instant
from daq.store.views import view

DEFAULT_TABLES = ("deployments", "maintenance", "curves", "weather", "mpp_power")
TABLES = (*DEFAULT_TABLES, "curve_points")
_ROWS_PER_BATCH = 5000  # a Parquet row group

ColumnType = Literal["time", "date", "bool", "int", "float", "text"]  # a time is in Unix seconds
_SQL_TYPES: dict[type, ColumnType] = {
    Instant: "time",
    sa.Date: "date",
    sa.Boolean: "bool",
    sa.Integer: "int",
    sa.Float: "float",
}
_POINT_TYPES: dict[str, ColumnType] = {
    "curve_id": "int",
    "site": "text",
    "point": "int",
    "voltage": "float",
    "current": "float",
}
_LABELS: dict[str, ColumnType] = {"module": "text", "time": "time"}
LABELLED_POINTS = "labelled_points"  # `curve_points`, with each curve's module and time


@dataclass(frozen=True)
class RowBatch:
    """Holds consecutive rows of one site and month, column by column."""

    site: Row
    month: date | None  # None for deployments and maintenance, which are read whole
    columns: Sequence[Sequence[Any]]


def column_types(connection: Connection, table: str) -> dict[str, ColumnType]:
    """Return the name and type of each column of one of TABLES, in the order of its batches."""
    if table == "curve_points":
        return _POINT_TYPES
    if table == LABELLED_POINTS:
        return _POINT_TYPES | _LABELS
    types = {column.name: _column_type(column.type) for column in view(connection, table).c}
    if table == "maintenance":
        del types["conditions"], types["tasks"]
        types |= {item.replace("-", "_"): "text" for item in ITEMS}
        types |= dict.fromkeys(TASKS, "bool")
    return types


def read_batches(
    connection: Connection, table: str, selection: Selection, everything: bool
) -> Iterator[RowBatch]:
    """Yield the selected rows of one of TABLES: the released ones, or with `everything` all."""
    of_points = table in ("curve_points", LABELLED_POINTS)
    source = view(connection, "curves" if of_points else table)
    for site in selected_sites(connection, selection):
        conditions = [source.c.site == site["name"]]
        if selection.modules and "module" in source.c:
            conditions.append(source.c.module.in_(selection.modules))
        if table in ("deployments", "maintenance"):
            query = source.select().where(*conditions).order_by(source.c.start_time)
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
            conditions.append(
                source.c.released if table == "mpp_power" else source.c.verdict == "released"
            )
            conditions += [source.c.module.is_not(None)] if "module" in source.c else []
        offset = None if table == "mpp_power" else site["utc_offset"]  # a mean may end a day later
        for month, period in _months(connection, source, conditions, selection, site, offset):
            ties = ("curve_id", "deployment_id", "logger", "record")
            order = source.c.time, *(source.c[name] for name in ties if name in source.c)
            query = source.select().where(*conditions, *period).order_by(*order)
            if of_points:
                labels = tuple(_LABELS) if table == LABELLED_POINTS else ()
                batches = _point_batches(connection, source, query, labels)
            else:
                batches = _row_batches(connection, query)
            yield from (RowBatch(site, month, columns) for columns in batches)


def _months(
    connection: Connection,
    source: sa.TableClause,
    conditions: Sequence[sa.ColumnElement[bool]],
    selection: Selection,
    site: Row,
    offset: float | None,
) -> Iterator[tuple[date, list[sa.ColumnElement[bool]]]]:
    """Yield the selected days month by month, so that the database never sorts more than one."""
    for first, last in selection.periods(site["name"]):
        days = sa.select(source.c.day).where(*conditions, *in_days(source, first, last, offset))
        for month in sorted({day.replace(day=1) for day in connection.scalars(days.distinct())}):
            end = month.replace(day=monthrange(month.year, month.month)[1])
            yield month, in_days(source, max(month, first), min(end, last), offset)


def _column_type(sql_type: sa.types.TypeEngine[Any]) -> ColumnType:
    for base, name in _SQL_TYPES.items():
        if isinstance(sql_type, base):
            return name
    return "text"


def _flat_visit(row: dict[str, Any]) -> list[Any]:
    """Return a log entry's cells, with one for each item and task of the checklist."""
    conditions, tasks = row.pop("conditions"), row.pop("tasks")
    return [*row.values(), *map(conditions.get, ITEMS), *(task in tasks for task in TASKS)]


def _row_batches(
    connection: Connection, query: sa.Select[Any]
) -> Iterator[Sequence[Sequence[Any]]]:
    with connection.execute(query.execution_options(yield_per=_ROWS_PER_BATCH)) as result:
        for rows in result.partitions():
            yield list(zip(*rows, strict=True))


def _point_batches(
    connection: Connection, curves: sa.TableClause, query: sa.Select[Any], labels: Sequence[str]
) -> Iterator[Sequence[Sequence[Any]]]:
    """Yield batches with a row for each point, calibrated, with the tracer's signs and order."""
    points = view(connection, "curve_points")
    columns = curves.c[("curve_id", "site", *labels)]
    selected = connection.execute(query.with_only_columns(*columns)).all()
    for start in range(0, len(selected), CURVES_PER_BATCH):
        ids, _, *of_curves = zip(*selected[start : start + CURVES_PER_BATCH], strict=True)
        packed = sa.select(*points.c[("curve_id", *POINT_COLUMNS)]).where(
            points.c.curve_id.in_(ids)
        )
        by_curve = {
            r["curve_id"]: calibrated_points(dict(r)) for r in connection.execute(packed).mappings()
        }
        voltages, currents = zip(*(by_curve[key] for key in ids), strict=True)
        counts = list(map(len, voltages))
        yield [
            np.repeat(ids, counts).tolist(),
            [selected[0].site] * sum(counts),
            np.concatenate([np.arange(1, count + 1) for count in counts]).tolist(),
            *(_to_stored_precision(np.concatenate(values)) for values in (voltages, currents)),
            *(np.repeat(np.array(values, object), counts).tolist() for values in of_curves),
        ]


def _to_stored_precision(values: np.ndarray) -> list[float | None]:
    """Round to seven significant digits, which drops the noise of converting from float32."""
    finite = np.isfinite(values)
    size = np.abs(np.where(finite & (values != 0), values, 1))
    scale = 10 ** (6 - np.floor(np.log10(size)))
    rounded = (np.round(values * scale) / scale).astype(object)
    rounded[~finite] = None
    return list(rounded)
