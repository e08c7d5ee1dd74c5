"""Gives an SQLite site a long past quickly, by copying its first day's rows back in time."""

import sqlalchemy as sa

from daq.store.schema import Instant, metadata

_APART = 10**7  # between the keys of two copies
_COPIED = {  # each table's key, and the table that knows its rows' day
    "sweeps": ("id", "sweeps"),
    "curve_results": ("sweep_id", "sweeps"),
    "logger_records": ("id", "logger_records"),
    "weather_values": ("record_id", "logger_records"),
    "power_means": ("id", "power_means"),
    **dict.fromkeys(("days", "day_checks", "module_days"), (None, None)),
}


def add_past(database, day, nearest, furthest, every=1):
    """Copies `day` to each from `nearest` to `furthest` days before it, keeping one reading in
    `every`. The copies have no points."""
    back = (
        f"WITH RECURSIVE back(n) AS (SELECT {nearest} UNION ALL "
        f"SELECT n + 1 FROM back WHERE n < {furthest})"
    )
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE mountings SET start_time = '1990-01-01 00:00:00.000000'")
        for name, (key, dated) in _COPIED.items():
            columns = ", ".join(_moved_back(column, key) for column in metadata.tables[name].c)
            which = f"day = '{day}'"
            if key:
                which = f"{key} IN (SELECT id FROM {dated} WHERE {which} AND id % {every} = 0)"
            connection.exec_driver_sql(
                f"CREATE TEMP TABLE one AS SELECT * FROM {name} WHERE {which}"
            )
            connection.exec_driver_sql(
                f"{back} INSERT INTO {name} SELECT {columns} FROM back CROSS JOIN one"
            )
            connection.exec_driver_sql("DROP TABLE one")


def _moved_back(column, key):
    name = f'"{column.name}"'
    if column.name in (key, "number"):
        return f"{name} - n * {_APART}"
    if isinstance(column.type, Instant):
        return f"datetime({name}, -n || ' days') || substr({name}, 20)"
    return f"date({name}, -n || ' days')" if isinstance(column.type, sa.Date) else name
