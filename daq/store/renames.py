"""Gives a tracer, logger or module its new name in every table that refers to it by name."""

import sqlalchemy as sa

from daq.store.days import mark_period_stale
from daq.store.schema import calibrations, channels, day_checks, health, logger_runs, modules

_NAME_COLUMNS = {
    "tracers": channels.c.tracer,
    "loggers": logger_runs.c.logger,
    "modules": modules.c.name,
}


def apply_rename(connection: sa.Connection, site_id: int, table: str, old: str, new: str) -> None:
    """Rename one of the "tracers", "loggers" or "modules". Doing it again changes nothing."""
    column = _NAME_COLUMNS[table]
    changes: dict[str, object] = {column.name: new}
    if table != "modules":
        # The digests of its readings hold the name under which they were stored.
        changes["first_name"] = sa.func.coalesce(column.table.c.first_name, old)
        connection.execute(health.delete().filter_by(site_id=site_id, instrument=new))
        _update(connection, site_id, health.c.instrument, old, {"instrument": new})
    if table == "tracers":
        _update(connection, site_id, calibrations.c.tracer, old, {"tracer": new})
    _update(connection, site_id, column, old, changes)
    as_judged = sa.func.coalesce(day_checks.c.first_name, old)
    _update(
        connection, site_id, day_checks.c.subject, old, {"subject": new, "first_name": as_judged}
    )
    for other in _NAME_COLUMNS.values():
        namesake = sa.select(other).where(other == old, other.table.c.site_id == site_id)
        if connection.scalar(namesake.limit(1)):  # whose checks have just been renamed too
            mark_period_stale(connection, site_id)


def _update(
    connection: sa.Connection,
    site_id: int,
    column: sa.Column[str],
    old: str,
    changes: dict[str, object],
) -> None:
    rows = column.table.update().where(column.table.c.site_id == site_id, column == old)
    connection.execute(rows.values(changes))
