"""The maintenance log. A correction is a new entry, and the earlier one stays."""

import hashlib
import json
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.core.checklist import TASKS, Condition, Sky, Surface, Visit
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.days import mark_period_stale
from daq.store.rows import insert
from daq.store.schema import maintenance_entries as entries

_later = entries.alias("later")
_corrected_by = (
    sa.select(_later.c.id)
    .where(_later.c.site_id == entries.c.site_id, _later.c.corrects == entries.c.digest)
    .scalar_subquery()
)


@dataclass(frozen=True)
class LogEntry:
    number: int
    day: date
    visit: Visit
    entered_at: float
    digest: str
    withdrawn: bool  # this entry says that the visit did not take place
    corrected_by: int | None

    @property
    def stands(self) -> bool:
        return not self.withdrawn and self.corrected_by is None


def add_entry(
    connection: sa.Connection,
    site_id: int,
    location: Location,
    visit: Visit,
    now: float,
    corrects: LogEntry | None = None,
    *,
    withdrawn: bool = False,
) -> tuple[LogEntry, bool]:
    """Returns the entry, and whether it is new."""
    content = asdict(visit) | {
        "start_time": float(round(visit.start_time)),
        "end_time": float(round(visit.end_time)),
        "tasks": [task for task in TASKS if task in visit.tasks],
        "corrects": corrects.digest if corrects else None,
        "withdrawn": withdrawn,
    }
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    day = location.day_of(round(visit.start_time))
    row = content | {"site_id": site_id, "digest": digest, "day": day, "entered_at": now}
    statement = insert(connection.dialect.name, entries).values(row).on_conflict_do_nothing()
    new = connection.scalar(statement.returning(entries.c.id)) is not None
    found = _read(connection, site_id, entries.c.digest == digest)
    if not found:
        assert corrects is not None
        newer = find_entry(connection, site_id, corrects.number).corrected_by
        raise PvbedError(f"Entry {corrects.number} was corrected by {newer}. Correct that one.")
    if new:
        for changed in {day, corrects.day if corrects else day}:
            mark_period_stale(connection, site_id, changed, changed)
    return found[0], new


def find_entry(connection: sa.Connection, site_id: int, number: int) -> LogEntry:
    found = _read(connection, site_id, entries.c.id == number) if abs(number) < 2**63 else []
    if not found:
        raise PvbedError(f"The maintenance log has no entry {number}.")
    return found[0]


def read_entries(
    connection: sa.Connection,
    site_id: int,
    first: date = date.min,
    last: date = date.max,
    *,
    history: bool = False,
) -> list[LogEntry]:
    """In the order of the visits. With `history`, also those corrected or withdrawn."""
    found = _read(connection, site_id, entries.c.day.between(first, last))
    return [entry for entry in found if history or entry.stands]


def _read(connection: sa.Connection, site_id: int, which: sa.ColumnElement[bool]) -> list[LogEntry]:
    query = (
        sa.select(entries, _corrected_by.label("corrected_by"))
        .where(entries.c.site_id == site_id, which)
        .order_by(entries.c.start_time, entries.c.id)
    )
    return [_entry(row) for row in connection.execute(query)]


def _entry(row: Any) -> LogEntry:
    visit = Visit(
        row.start_time,
        row.end_time,
        row.initials,
        {item: Condition(found) for item, found in row.conditions.items()},
        row.sky and Sky(row.sky),
        row.surface and Surface(row.surface),
        tuple(row.tasks),
        row.comments,
        row.daily,
    )
    return LogEntry(
        row.id, row.day, visit, row.entered_at, row.digest, row.withdrawn, row.corrected_by
    )
