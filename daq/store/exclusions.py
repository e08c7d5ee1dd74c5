"""Stores what an engineer has removed from release. Undoing adds a row, and deletes none."""

import math
from dataclasses import astuple, dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location
from daq.core.validation import check_name, check_note
from daq.store.days import mark_period_stale
from daq.store.rows import add_new, find_or_add
from daq.store.schema import exclusion_ends, exclusions, modules, restorations
from daq.store.spans import Span

EVER = 31536000.0  # 1971, a start before all data
_SIGNATURE_COLUMNS = ("entered_by", "reason", "entered_at")


@dataclass(frozen=True)
class Signature:
    """Holds who made a decision, why and when."""

    by: str
    reason: str
    time: float

    def __post_init__(self) -> None:
        check_name("by", self.by)
        check_note("reason", self.reason)
        if not self.reason.strip():
            raise FieldError("reason", "Give a reason.")

    def as_row(self) -> dict[str, Any]:
        """Return its values by the names of their columns."""
        return dict(zip(_SIGNATURE_COLUMNS, astuple(self), strict=True))


def undone_columns(table: sa.Table) -> list[sa.Label[Any]]:
    """Return the signature's columns in a table of undoings, labelled for `undone_in`."""
    return [table.c[name].label(f"undone_{name}") for name in _SIGNATURE_COLUMNS]


def undone_in(row: sa.Row[Any]) -> Signature | None:
    """Return the signature that a row holds in its `undone_columns`, if it holds one."""
    by, reason, time = (getattr(row, f"undone_{name}") for name in _SIGNATURE_COLUMNS)
    return Signature(by, reason, time) if by else None


@dataclass(frozen=True)
class Exclusion:
    """Keeps a period from release: of one module, of the weather, or else of everything."""

    start_time: float
    end_time: float | None  # None until further notice
    entered: Signature
    module: str | None = None
    weather: bool = False
    number: int = 0
    undone: Signature | None = None
    # Its records do not count in the day's rules. False if release 0.1.0 entered it.
    before_day_rules: bool = True

    def __post_init__(self) -> None:
        if self.end_time is not None and self.end_time <= self.start_time:
            raise FieldError("end_time", "The period must end after it starts.")
        if self.module is not None and self.weather:
            raise FieldError("module", "Exclude either a module or the weather.")

    @property
    def subject(self) -> str:
        """Say what is excluded."""
        return self.module or ("the weather" if self.weather else "everything")

    @property
    def span(self) -> Span:
        """Return its module and its period."""
        return Span(self.module, self.start_time, self.end_time or math.inf)

    def period(self, location: Location) -> str:
        """Describe the period, in standard time."""
        begin, end = (
            time and f"{location.local(time):%Y-%m-%d %H:%M}"
            for time in (self.start_time, self.end_time)
        )
        since = "from its start" if self.start_time <= EVER else f"from {begin}"
        return f"{since} to {end}" if end else f"{since} until further notice"

    def days(self, location: Location) -> tuple[date, date]:
        """Return the period's first and last day. An open period ends on `date.max`."""
        last = date.max if self.end_time is None else location.day_of(self.end_time - 0.001)
        return location.day_of(self.start_time), last


def add_exclusion(
    connection: sa.Connection, site_id: int, location: Location, exclusion: Exclusion
) -> Exclusion:
    """Store an exclusion, mark its days stale, and return it with its number.

    One that is in force already, by the same person for the same reason, is not added again.
    """
    for old in read_exclusions(connection, site_id):
        if not old.undone and _content(old) == _content(exclusion):
            return old
    module_ids = {row.name: row.id for row in connection.execute(_modules(site_id))}
    if exclusion.module is not None and exclusion.module not in module_ids:
        raise FieldError(
            "module",
            f"There is no module {exclusion.module}. The modules: {', '.join(module_ids)}.",
        )
    newest = sa.select(sa.func.max(exclusions.c.number)).filter_by(site_id=site_id)
    number = (connection.scalar(newest) or 0) + 1
    row = exclusion.entered.as_row() | {
        "start_time": exclusion.start_time,
        "end_time": exclusion.end_time,
        "module_id": module_ids.get(exclusion.module or ""),
        "weather": exclusion.weather,
        "before_day_rules": exclusion.before_day_rules or None,
    }
    connection.execute(exclusions.insert().values(site_id=site_id, number=number, **row))
    mark_period_stale(connection, site_id, *exclusion.days(location))
    return find_exclusion(connection, site_id, number)


def undo_exclusion(
    connection: sa.Connection, site_id: int, location: Location, number: int, undone: Signature
) -> Exclusion:
    """Undo an exclusion unless it is undone already, and mark its days stale."""
    exclusion = find_exclusion(connection, site_id, number)
    if not exclusion.undone:
        key = find_or_add(connection, exclusions, {"site_id": site_id, "number": number})
        add_new(connection, restorations, [{"exclusion_id": key} | undone.as_row()])
        mark_period_stale(connection, site_id, *exclusion.days(location))
    return find_exclusion(connection, site_id, number)


def end_exclusion(
    connection: sa.Connection,
    site_id: int,
    location: Location,
    number: int,
    end: float,
    ended: tuple[str, str, float],
) -> Exclusion:
    """Give an open exclusion its end, and mark the days from then stale.

    `ended` holds who did that, why and when. The reason may be empty.
    """
    check_name("by", ended[0])
    check_note("reason", ended[1])
    exclusion = find_exclusion(connection, site_id, number)
    period = exclusion.period(location)
    if exclusion.undone:
        raise PvbedError(f"Exclusion {number} has been undone, so there is nothing to end.")
    if exclusion.end_time == round(end, 6):
        return exclusion
    if exclusion.end_time is not None:
        raise PvbedError(
            f"Exclusion {number} has an end already: it holds {period}. To change that, undo it "
            "and enter another."
        )
    if end <= exclusion.start_time:
        raise FieldError("end_time", f"It must end after it starts: it holds {period}.")
    key = find_or_add(connection, exclusions, {"site_id": site_id, "number": number})
    row = dict(zip(_SIGNATURE_COLUMNS, ended, strict=True))
    add_new(connection, exclusion_ends, [{"exclusion_id": key, "end_time": end} | row])
    mark_period_stale(connection, site_id, location.day_of(end))
    return find_exclusion(connection, site_id, number)


def find_exclusion(connection: sa.Connection, site_id: int, number: int) -> Exclusion:
    """Return the exclusion with this number, or raise PvbedError."""
    for exclusion in read_exclusions(connection, site_id):
        if exclusion.number == number:
            return exclusion
    raise PvbedError(f"There is no exclusion {number}.")


def read_exclusions(connection: sa.Connection, site_id: int) -> list[Exclusion]:
    """Return all exclusions, undone or not, in the order of entry."""
    query = (
        sa.select(exclusions, modules.c.name.label("module"), *undone_columns(restorations))
        .add_columns(exclusion_ends.c.end_time.label("ended_at"))
        .select_from(
            exclusions.outerjoin(modules).outerjoin(restorations).outerjoin(exclusion_ends)
        )
        .where(exclusions.c.site_id == site_id)
        .order_by(exclusions.c.number)
    )
    return [_exclusion(row) for row in connection.execute(query)]


def exclusions_in(
    connection: sa.Connection, site_id: int, start: float, end: float
) -> list[Exclusion]:
    """Return the exclusions that are in force and overlap the period."""
    return [
        exclusion
        for exclusion in read_exclusions(connection, site_id)
        if not exclusion.undone
        and exclusion.start_time < end
        and (exclusion.end_time or end) > start
    ]


def _modules(site_id: int) -> sa.Select[Any]:
    return sa.select(modules.c.name, modules.c.id).filter_by(site_id=site_id).order_by(modules.c.id)


def _content(exclusion: Exclusion) -> tuple[object, ...]:
    period = exclusion.start_time, exclusion.end_time
    return *period, exclusion.subject, exclusion.entered.by, exclusion.entered.reason


def _exclusion(row: Any) -> Exclusion:
    entered = Signature(*(getattr(row, name) for name in _SIGNATURE_COLUMNS))
    return Exclusion(
        row.start_time,
        row.end_time or row.ended_at,
        entered,
        row.module,
        row.weather,
        row.number,
        undone_in(row),
        bool(row.before_day_rules),
    )
