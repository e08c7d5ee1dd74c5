"""What an engineer has removed from release. Undoing one adds a row, and deletes none."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location
from daq.core.validation import check_name, check_note
from daq.store.days import mark_period_stale
from daq.store.rows import add_new, find_or_add
from daq.store.schema import exclusions, modules, restorations

EVER = 31536000.0  # 1971, a start before all data


@dataclass(frozen=True)
class Signature:
    """Who decided, why and when."""

    by: str
    reason: str
    time: float

    def __post_init__(self) -> None:
        check_name("by", self.by)
        check_note("reason", self.reason)
        if not self.reason.strip():
            raise FieldError("reason", "Give a reason.")


@dataclass(frozen=True)
class Exclusion:
    """Of one module, of the weather alone, or with neither of everything."""

    start_time: float
    end_time: float | None  # None until further notice
    entered: Signature
    module: str | None = None
    weather: bool = False
    number: int = 0
    undone: Signature | None = None

    def __post_init__(self) -> None:
        if self.end_time is not None and self.end_time <= self.start_time:
            raise FieldError("end_time", "The period must end after it starts.")
        if self.module is not None and self.weather:
            raise FieldError("module", "Exclude either a module or the weather.")

    @property
    def subject(self) -> str:
        return self.module or ("the weather" if self.weather else "everything")

    def period(self, location: Location) -> str:
        begin, end = (
            time and f"{location.local(time):%Y-%m-%d %H:%M}"
            for time in (self.start_time, self.end_time)
        )
        since = "from its start" if self.start_time <= EVER else f"from {begin}"
        return f"{since} to {end}" if end else f"{since} until further notice"

    def days(self, location: Location) -> tuple[date, date]:
        last = date.max if self.end_time is None else location.day_of(self.end_time - 0.001)
        return location.day_of(self.start_time), last


def add_exclusion(
    connection: sa.Connection, site_id: int, location: Location, exclusion: Exclusion
) -> Exclusion:
    """One that stands already, by the same person for the same reason, is not added again."""
    for old in read_exclusions(connection, site_id):
        if not old.undone and _content(old) == _content(exclusion):
            return old
    known = {row.name: row.id for row in connection.execute(_modules(site_id))}
    if exclusion.module is not None and exclusion.module not in known:
        raise FieldError(
            "module", f"There is no module {exclusion.module}. The modules: {', '.join(known)}."
        )
    newest = sa.select(sa.func.max(exclusions.c.number)).filter_by(site_id=site_id)
    number = (connection.scalar(newest) or 0) + 1
    row = _signed(exclusion.entered) | {
        "start_time": exclusion.start_time,
        "end_time": exclusion.end_time,
        "module_id": known.get(exclusion.module or ""),
        "weather": exclusion.weather,
    }
    connection.execute(exclusions.insert().values(site_id=site_id, number=number, **row))
    mark_period_stale(connection, site_id, *exclusion.days(location))
    return find_exclusion(connection, site_id, number)


def undo_exclusion(
    connection: sa.Connection, site_id: int, location: Location, number: int, undone: Signature
) -> Exclusion:
    exclusion = find_exclusion(connection, site_id, number)
    if not exclusion.undone:
        key = find_or_add(connection, exclusions, {"site_id": site_id, "number": number})
        add_new(connection, restorations, [{"exclusion_id": key} | _signed(undone)])
        mark_period_stale(connection, site_id, *exclusion.days(location))
    return find_exclusion(connection, site_id, number)


def find_exclusion(connection: sa.Connection, site_id: int, number: int) -> Exclusion:
    for exclusion in read_exclusions(connection, site_id):
        if exclusion.number == number:
            return exclusion
    raise PvbedError(f"There is no exclusion {number}.")


def read_exclusions(connection: sa.Connection, site_id: int) -> list[Exclusion]:
    """All, undone or not, in the order of entry."""
    undone = (restorations.c[name].label(f"undone_{name}") for name in _SIGNED)
    query = (
        sa.select(exclusions, modules.c.name.label("module"), *undone)
        .select_from(exclusions.outerjoin(modules).outerjoin(restorations))
        .where(exclusions.c.site_id == site_id)
        .order_by(exclusions.c.number)
    )
    return [_exclusion(row) for row in connection.execute(query)]


def exclusions_in(
    connection: sa.Connection, site_id: int, start: float, end: float
) -> list[Exclusion]:
    """Those that stand and overlap the period."""
    return [
        found
        for found in read_exclusions(connection, site_id)
        if not found.undone and found.start_time < end and (found.end_time or end) > start
    ]


_SIGNED = ("entered_by", "reason", "entered_at")


def _signed(signature: Signature) -> dict[str, Any]:
    return dict(zip(_SIGNED, (signature.by, signature.reason, signature.time), strict=True))


def _modules(site_id: int) -> sa.Select[Any]:
    return sa.select(modules.c.name, modules.c.id).filter_by(site_id=site_id).order_by(modules.c.id)


def _content(exclusion: Exclusion) -> tuple[object, ...]:
    period = exclusion.start_time, exclusion.end_time
    return *period, exclusion.subject, exclusion.entered.by, exclusion.entered.reason


def _exclusion(row: Any) -> Exclusion:
    undone = None
    if row.undone_entered_by:
        undone = Signature(row.undone_entered_by, row.undone_reason, row.undone_entered_at)
    entered = Signature(row.entered_by, row.reason, row.entered_at)
    return Exclusion(
        row.start_time, row.end_time, entered, row.module, row.weather, row.number, undone
    )
