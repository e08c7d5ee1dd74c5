"""Stores how each job last went, and the events that an engineer should hear of."""

from collections.abc import Collection

import sqlalchemy as sa

from daq.store.rows import Row, add_new, upsert
from daq.store.schema import events, health

DAEMON = ""  # the instrument's name in the daemon's jobs and events
HEARTBEAT = "heartbeat"  # the daemon's task that shows that it is alive


def note_success(
    connection: sa.Connection,
    site_id: int,
    instrument: str,
    task: str,
    now: float,
    **columns: object,
) -> None:
    """Store the time of a task's success, and any other columns of its health row."""
    key = {"site_id": site_id, "instrument": instrument, "task": task}
    upsert(connection, health, key | {"last_success": now} | columns)


def update_health(
    connection: sa.Connection, site_id: int, instrument: str, task: str, **columns: object
) -> None:
    """Set some columns of a task's health row."""
    key = {"site_id": site_id, "instrument": instrument, "task": task}
    upsert(connection, health, key | columns)


def note_outcome(
    connection: sa.Connection, site_id: int, instrument: str, task: str, now: float, error: str
) -> None:
    """Store a run's error, or clear the last with an empty one."""
    key = {"site_id": site_id, "instrument": instrument, "task": task}
    since = connection.scalar(sa.select(health.c.failing_since).filter_by(**key))
    if error:
        failure = {"error": error, "last_failure": now, "failing_since": since or now}
        upsert(connection, health, key | failure)
        if not since:
            add_event(connection, site_id, now, instrument, "failed", f"{task}: {error}")
    elif since:
        upsert(connection, health, key | {"error": None, "failing_since": None})
        add_event(connection, site_id, now, instrument, "recovered", f"{task} works again")


def note_daemon_run(
    connection: sa.Connection, site_id: int, task: str, now: float, error: str, **columns: object
) -> None:
    """Store how a backup, sync or mailing went, whether the daemon or a command ran it."""
    note_outcome(connection, site_id, DAEMON, task, now, error)
    if not error:
        note_success(connection, site_id, DAEMON, task, now, **columns)


def forget_daemon_tasks(connection: sa.Connection, site_id: int, tasks: Collection[str]) -> None:
    """Delete the health rows of some of the daemon's tasks."""
    of_daemon = health.delete().filter_by(site_id=site_id, instrument=DAEMON)
    connection.execute(of_daemon.where(health.c.task.in_(tasks)))


def read_health(connection: sa.Connection, site_id: int) -> dict[tuple[str, str], Row]:
    """Return the site's health rows by instrument and task."""
    rows = connection.execute(health.select().filter_by(site_id=site_id)).mappings()
    return {(row["instrument"], row["task"]): dict(row) for row in rows}


def add_event(
    connection: sa.Connection, site_id: int, time: float, instrument: str, kind: str, message: str
) -> None:
    """Store an event, unless it is already stored."""
    event = {"time": time, "instrument": instrument, "kind": kind, "message": message}
    add_new(connection, events, [{"site_id": site_id, **event}])


def read_events(connection: sa.Connection, site_id: int, start: float, end: float) -> list[Row]:
    """Return the events from `start` up to `end`, oldest first."""
    query = events.select().where(
        events.c.site_id == site_id, events.c.time >= start, events.c.time < end
    )
    return [dict(row) for row in connection.execute(query.order_by(events.c.time)).mappings()]
