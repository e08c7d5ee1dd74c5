"""Writes and reads the derived rows of curves, maximum-power means and weather records."""

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from daq.core.arrays import Columns, concatenate
from daq.store.database import Connection
from daq.store.rows import read_columns, replace_columns
from daq.store.schema import curve_results, power_results, weather_values

Ints = NDArray[np.int64]
_IDS_PER_QUERY = 10_000


def save_curve_results(connection: Connection, columns: Columns) -> None:
    """Write the results of sweeps, replacing any with the same `sweep_id`."""
    replace_columns(connection, curve_results, columns)


def save_power_results(connection: Connection, columns: Columns) -> None:
    """Write the results of maximum-power means, replacing any with the same `power_id`."""
    replace_columns(connection, power_results, columns)


def save_weather_values(connection: Connection, columns: Columns) -> None:
    """Write the weather of logger records, replacing any with the same `record_id`."""
    replace_columns(connection, weather_values, columns)


def read_curve_results(connection: Connection, ids: Ints) -> Columns:
    """Return the stored verdicts and values of these sweeps."""
    return _read(connection, curve_results, ids, "verdict")


def read_power_results(connection: Connection, ids: Ints) -> Columns:
    """Return the stored verdicts and values of these maximum-power means."""
    return _read(connection, power_results, ids, "released")


def read_weather_values(connection: Connection, ids: Ints, *others: str) -> Columns:
    """Return the stored weather of these logger records, and any `others` of their columns."""
    return _read(connection, weather_values, ids, *others)


def _read(connection: Connection, table: sa.Table, ids: Ints, *others: str) -> Columns:
    (key,) = table.primary_key
    values = (column for column in table.c if isinstance(column.type, sa.Double))
    query = sa.select(key, *values, *(table.c[name] for name in others))
    batches = np.array_split(ids, len(ids) // _IDS_PER_QUERY + 1)
    parts = [read_columns(connection, query.where(key.in_(batch.tolist()))) for batch in batches]
    return concatenate(parts)
