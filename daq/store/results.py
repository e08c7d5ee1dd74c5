"""Writes the derived rows of curves, maximum-power means and weather records."""

from daq.core.arrays import Columns
from daq.store.database import Connection
from daq.store.rows import replace_columns
from daq.store.schema import curve_results, power_results, weather_values


def save_curve_results(connection: Connection, columns: Columns) -> None:
    """Write the results of sweeps, replacing any with the same `sweep_id`."""
    replace_columns(connection, curve_results, columns)


def save_power_results(connection: Connection, columns: Columns) -> None:
    """Write the results of maximum-power means, replacing any with the same `power_id`."""
    replace_columns(connection, power_results, columns)


def save_weather_values(connection: Connection, columns: Columns) -> None:
    """Write the weather of logger records, replacing any with the same `record_id`."""
    replace_columns(connection, weather_values, columns)
