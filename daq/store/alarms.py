"""Stores when each alarm began and ended."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields

import sqlalchemy as sa

from daq.store.rows import add_new
from daq.store.schema import alarms

DAMAGED = "the database is damaged or lost"
SILENT = " is silent"  # after an instrument's name
WRONG_CURVES = " gives wrong curves"  # after a module's name


@dataclass(frozen=True)
class Alarm:
    """Holds one alarm, which is open until it has an end."""

    name: str
    start_time: float
    detail: str  # what is wrong, and what to check
    end_time: float | None = None


def save_alarms(connection: sa.Connection, site_id: int, changed: Iterable[Alarm]) -> None:
    """Store alarms, or their ends. An alarm that has ended is never reopened."""
    for alarm in changed:
        add_new(connection, alarms, [{"site_id": site_id, **asdict(alarm)}])
        if alarm.end_time is not None:
            key = {"site_id": site_id, "name": alarm.name, "start_time": alarm.start_time}
            connection.execute(alarms.update().filter_by(**key).values(end_time=alarm.end_time))


def open_alarms(connection: sa.Connection, site_id: int) -> list[Alarm]:
    """Return the alarms that have not ended, oldest first."""
    return _read(connection, site_id, alarms.c.end_time.is_(None))


def alarms_in(connection: sa.Connection, site_id: int, start: float, end: float) -> list[Alarm]:
    """Return the alarms that were open at some time in a period, oldest first."""
    lasting = alarms.c.end_time.is_(None) | (alarms.c.end_time > start)
    return _read(connection, site_id, lasting & (alarms.c.start_time < end))


def alarm_starts(connection: sa.Connection, site_id: int) -> set[tuple[float, str]]:
    """Return the start and the name of every alarm that the site has had."""
    query = sa.select(*alarms.c["start_time", "name"]).filter_by(site_id=site_id)
    return {(row.start_time, row.name) for row in connection.execute(query)}


def _read(connection: sa.Connection, site_id: int, which: sa.ColumnElement[bool]) -> list[Alarm]:
    query = sa.select(*alarms.c[tuple(field.name for field in fields(Alarm))])
    query = query.where(alarms.c.site_id == site_id, which).order_by(alarms.c.start_time)
    return [Alarm(*row) for row in connection.execute(query)]
