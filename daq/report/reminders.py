"""Works out which calibrations and maintenance tasks are due."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from daq.config.services import Reminders
from daq.core.checklist import MONTHLY, TASKS, WEEKLY, Condition
from daq.core.location import Location
from daq.store.calibrations import (
    Calibration,
    applies_to,
    sensor_name,
)
from daq.store.maintenance import LogEntry


@dataclass(frozen=True)
class Validity:
    """The calibration of a sensor that is in force, or else the last that was."""

    calibration: Calibration
    last_day: date  # of the unbroken run of calibrations that follows


def validities(
    calibrations: Sequence[Calibration], location: Location, now: float
) -> list[Validity]:
    """One for each sensor that has had a calibration by `now`."""
    found = {}
    for own in sorted(calibrations, key=lambda entry: entry.end_time):
        if own.start_time > now:
            continue
        serving = [entry for entry in calibrations if applies_to(entry, own)]
        begun = [entry for entry in serving if entry.start_time <= now]
        in_force = [entry for entry in begun if entry.end_time > now]
        end = max(entry.end_time for entry in begun)
        for entry in sorted(serving, key=lambda entry: entry.start_time):
            if entry.start_time <= end:
                end = max(end, entry.end_time)
        shown = in_force[-1] if in_force else max(begun, key=lambda entry: entry.end_time)
        found[sensor_name(shown)] = Validity(shown, location.day_of(end - 0.001))
    return sorted(found.values(), key=lambda validity: validity.last_day)


LOG_REACH = timedelta(400)  # back in which to look for a task's last time


@dataclass(frozen=True)
class Duty:
    name: str
    last_done: date | None
    overdue: bool


def still_bad(entries: Sequence[LogEntry]) -> dict[str, LogEntry]:
    """By item: the entry that left it bad, where no later one has seen it good."""
    found: dict[str, LogEntry] = {}
    for entry in entries:
        for item, condition in entry.visit.conditions.items():
            if condition is Condition.BAD:
                found.setdefault(item, entry)
            elif condition is not Condition.TOO_CLOUDY:
                found.pop(item, None)
    return found


def duties(entries: Sequence[LogEntry], day: date, since: date, limits: Reminders) -> list[Duty]:
    """As they stand at the end of `day`. One never done is counted from `since`."""

    def duty(name: str, done: list[date], allowed: int) -> Duty:
        last = max((found for found in done if found <= day), default=None)
        return Duty(name, last, bool(allowed) and (day - (last or since)).days > allowed)

    allowances = dict.fromkeys(WEEKLY, limits.weekly_overdue_after)
    allowances |= dict.fromkeys(MONTHLY, limits.monthly_overdue_after)
    daily = [entry.day for entry in entries if entry.visit.daily]
    return [
        duty("Daily cleaning and checks", daily, limits.daily_overdue_after),
        *(
            duty(name, [e.day for e in entries if task in e.visit.tasks], allowances.get(task, 0))
            for task, name in TASKS.items()
        ),
    ]
