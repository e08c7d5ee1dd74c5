"""Stores what people do to a running site, and reads from that the pauses and loads in force."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from daq.core.errors import FieldError
from daq.core.location import DAY, local_time
from daq.core.validation import check_name, check_note
from daq.store.alarms import Alarm
from daq.store.days import mark_period_stale
from daq.store.schema import actions, modules, sites
from daq.store.spans import Span
from drivers.contracts import LoadMode

_LONGEST = 3653 * DAY


class ActionKind(StrEnum):
    """Names the things that a person can do to a running site."""

    SWEEP = "sweep"
    PAUSE = "pause"
    RESUME = "resume"
    LOAD = "load"
    ACKNOWLEDGE = "acknowledge"
    SHELVE = "shelve"


@dataclass(frozen=True)
class Action:
    """Holds one thing that a person did to a module or an alarm."""

    kind: ActionKind
    time: float
    by: str
    reason: str
    description: str  # for the history, such as "xSi12922 is paused"
    module: str | None = None
    alarm: str | None = None
    until: float | None = None  # the end of a pause or of shelving
    load_mode: LoadMode | None = None
    voltage: float | None = None  # V, of a load at a fixed voltage
    alarm_start_time: float | None = None  # of the alarm, if it was open

    def __post_init__(self) -> None:
        check_name("by", self.by)
        check_note("reason", self.reason)
        if self.until is not None and self.until <= self.time:
            raise FieldError("until", "The end must be in the future.")
        if self.until is not None and self.until > self.time + _LONGEST:
            raise FieldError("until", "The end must be within ten years.")

    @property
    def load(self) -> str:
        """Return the load that it set, in words such as "open circuit" or "12 V"."""
        fixed = self.load_mode is LoadMode.FIXED_VOLTAGE
        return f"{self.voltage:g} V" if fixed else str(self.load_mode).replace("-", " ")


@dataclass(frozen=True)
class Pause:
    """Holds a period in which a module is not to be measured."""

    module: str
    start: float
    end: float  # infinity until it is resumed, unless an end was set
    by: str
    reason: str

    @property
    def span(self) -> Span:
        """Return its module and its period."""
        return Span(self.module, self.start, self.end)

    def period(self, utc_offset: float) -> str:
        """Describe the period, in standard time."""
        since = f"from {local_time(self.start, utc_offset):%Y-%m-%d %H:%M}"
        if math.isinf(self.end):
            return f"{since} until further notice"
        return f"{since} to {local_time(self.end, utc_offset):%Y-%m-%d %H:%M}"


def add_action(connection: sa.Connection, site_id: int, action: Action) -> None:
    """Store an action, unless it repeats the last one of the same instant."""
    same_time = _read(connection, site_id, actions.c.entered_at == action.time)
    if same_time and replace(same_time[-1], time=action.time) == action:
        return
    module_id = None
    if action.module is not None:
        named = sa.select(modules.c.id).filter_by(site_id=site_id, name=action.module)
        if (module_id := connection.scalar(named)) is None:
            raise FieldError("module", f"There is no module {action.module}.")
    row = {
        "site_id": site_id,
        "entered_at": action.time,
        "position": len(same_time),
        "kind": str(action.kind),
        "entered_by": action.by,
        "reason": action.reason,
        "description": action.description,
        "module_id": module_id,
        "alarm": action.alarm,
        "alarm_start_time": action.alarm_start_time,
        "end_time": action.until,
        "load_mode": action.load_mode and action.load_mode.value,
        "load_voltage": action.voltage,
    }
    connection.execute(actions.insert().values(row))
    if action.kind in (ActionKind.PAUSE, ActionKind.RESUME, ActionKind.LOAD):
        offset = connection.scalars(sa.select(sites.c.utc_offset).filter_by(id=site_id)).one()
        mark_period_stale(connection, site_id, local_time(action.time, offset).date())


def read_actions(connection: sa.Connection, site_id: int, *kinds: ActionKind) -> list[Action]:
    """Return the actions of these kinds, oldest first."""
    return _read(connection, site_id, actions.c.kind.in_([str(kind) for kind in kinds]))


def pauses(connection: sa.Connection, site_id: int) -> list[Pause]:
    """Return all pauses, oldest first. Pausing a paused module ends one and begins the next."""
    found: list[Pause] = []
    latest: dict[str, int] = {}
    for action in read_actions(connection, site_id, ActionKind.PAUSE, ActionKind.RESUME):
        module = action.module or ""
        if (index := latest.get(module)) is not None:
            found[index] = replace(found[index], end=min(found[index].end, action.time))
        if action.kind is ActionKind.PAUSE:
            latest[module] = len(found)
            end = action.until or math.inf
            found.append(Pause(module, action.time, end, action.by, action.reason))
    return found


def pauses_in(connection: sa.Connection, site_id: int, start: float, end: float) -> list[Pause]:
    """Return the pauses that overlap a period."""
    return [p for p in pauses(connection, site_id) if max(p.start, start) < min(p.end, end)]


def paused_at(connection: sa.Connection, site_id: int, time: float) -> dict[str, Pause]:
    """Return the pause of each module that is paused at a time."""
    time = round(time, 6)  # as it is stored
    return {p.module: p for p in pauses(connection, site_id) if p.start <= time < p.end}


def last_load_actions(
    connection: sa.Connection, site_id: int, time: float = math.inf
) -> dict[str, Action]:
    """Return the action that last set each module's load, up to a time."""
    loads = read_actions(connection, site_id, ActionKind.LOAD)
    return {action.module or "": action for action in loads if action.time <= round(time, 6)}


def loads_in_force(
    connection: sa.Connection, site_id: int
) -> dict[str, tuple[LoadMode, float | None]]:
    """Return the mode and voltage of each module whose load someone has set."""
    return {
        module: (action.load_mode, action.voltage)
        for module, action in last_load_actions(connection, site_id).items()
        if action.load_mode
    }


def shelved_alarms(connection: sa.Connection, site_id: int, time: float) -> dict[str, Action]:
    """Return the action that shelved each alarm which is shelved at a time, by the alarm's name.

    The last word on an alarm holds, so shelving again moves the end, and acknowledging ends it.
    """
    notes = read_actions(connection, site_id, ActionKind.ACKNOWLEDGE, ActionKind.SHELVE)
    last = {action.alarm or "": action for action in notes if action.time <= round(time, 6)}
    return {name: action for name, action in last.items() if time < (action.until or 0)}


def acknowledgement_of(
    connection: sa.Connection, site_id: int, alarm: Alarm, time: float
) -> Action | None:
    """Return the action by which an alarm is shelved at a time, or has been acknowledged."""
    words = [
        action
        for action in _read(connection, site_id, actions.c.alarm == alarm.name)
        if action.time <= round(time, 6) or _is_of(action, alarm)
    ]
    last = words[-1] if words else None
    return last if last and (time < last.until if last.until else _is_of(last, alarm)) else None


def _is_of(action: Action, alarm: Alarm) -> bool:
    return abs((action.alarm_start_time or 0) - alarm.start_time) < 0.001


def _read(connection: sa.Connection, site_id: int, which: sa.ColumnElement[bool]) -> list[Action]:
    query = (
        sa.select(actions, modules.c.name.label("module"))
        .select_from(actions.outerjoin(modules))
        .where(actions.c.site_id == site_id, which)
        .order_by(actions.c.entered_at, actions.c.position)
    )
    return [_action(row) for row in connection.execute(query)]


def _action(row: Any) -> Action:
    return Action(
        ActionKind(row.kind),
        row.entered_at,
        row.entered_by,
        row.reason,
        row.description,
        row.module,
        row.alarm,
        row.end_time,
        row.load_mode and LoadMode(row.load_mode),
        row.load_voltage,
        row.alarm_start_time,
    )
