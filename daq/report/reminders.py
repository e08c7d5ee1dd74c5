"""Works out which calibrations and maintenance tasks are due."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from daq.config.services import Reminders
from daq.core.checklist import STANDARD, Checklist, Condition, label_of
from daq.core.location import Location
from daq.store.calibrations import Calibration, applies_to, sensor_name
from daq.store.maintenance import LogEntry


@dataclass(frozen=True)
class Validity:
    """Holds the calibration of a sensor that is in force, or else the last that was."""

    calibration: Calibration
    last_day: date  # of the unbroken run of calibrations that follows


def validities(
    calibrations: Sequence[Calibration], location: Location, now: float
) -> list[Validity]:
    """Return the validity of each sensor that has had a calibration by `now`."""
    by_sensor = {}
    for calibration in sorted(calibrations, key=lambda other: other.end_time):
        if calibration.start_time > now:
            continue
        applicable = [other for other in calibrations if applies_to(other, calibration)]
        started = [other for other in applicable if other.start_time <= now]
        in_force = [other for other in started if other.end_time > now]
        end = max(other.end_time for other in started)
        for other in sorted(applicable, key=lambda other: other.start_time):
            if other.start_time <= end:
                end = max(end, other.end_time)
        shown = in_force[-1] if in_force else max(started, key=lambda other: other.end_time)
        by_sensor[sensor_name(shown)] = Validity(shown, location.day_of(end - 0.001))
    return sorted(by_sensor.values(), key=lambda validity: validity.last_day)


LOG_REACH = timedelta(400)  # how far back to look for the last time that a task was done


@dataclass(frozen=True)
class Duty:
    """Holds when a maintenance task was last done, and whether it is overdue."""

    name: str
    last_done: date | None
    overdue: bool


def still_bad(entries: Sequence[LogEntry]) -> dict[str, LogEntry]:
    """Return, by item, the entry that found it bad, if no later one has found it good."""
    bad: dict[str, LogEntry] = {}
    for entry in entries:
        for item, condition in entry.visit.conditions.items():
            if condition is Condition.BAD:
                bad.setdefault(item, entry)
            elif condition is not Condition.TOO_CLOUDY:
                bad.pop(item, None)
    return bad


def duties(
    entries: Sequence[LogEntry],
    day: date,
    since: date,
    limits: Reminders,
    checklist: Checklist = STANDARD,
) -> list[Duty]:
    """Return each task's state at the end of `day`. One never done is counted from `since`."""

    def duty(name: str, done: list[date], allowed: int) -> Duty:
        last = max((done_on for done_on in done if done_on <= day), default=None)
        return Duty(name, last, bool(allowed) and (day - (last or since)).days > allowed)

    allowances = dict.fromkeys(checklist.weekly, limits.weekly_overdue_after)
    allowances |= dict.fromkeys(checklist.monthly, limits.monthly_overdue_after)
    daily = [entry.day for entry in entries if entry.visit.daily]
    return [
        duty("Daily cleaning and checks", daily, limits.daily_overdue_after),
        *(
            duty(
                label_of(task),
                [e.day for e in entries if task in e.visit.tasks],
                allowances.get(task, 0),
            )
            for task in checklist.tasks
        ),
    ]
