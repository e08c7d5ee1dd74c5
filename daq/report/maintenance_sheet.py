"""Lays out a week of the maintenance log as figure 2-4 of NREL/TP-5200-61610."""

from collections.abc import Sequence
from datetime import date, timedelta

from daq.core.checklist import STANDARD, SYMBOLS, TASKS, Checklist, Condition, Visit, label_of
from daq.core.location import Location
from daq.store.maintenance import LogEntry


def week_of(day: date) -> list[date]:
    """Return the days of the week that holds `day`, from Sunday, as on the sheet."""
    sunday = day - timedelta((day.weekday() + 1) % 7)
    return [sunday + timedelta(days) for days in range(7)]


def sheet_rows(
    visits: Sequence[Visit | None], location: Location, checklist: Checklist
) -> list[tuple[str, list[str]]]:
    """Return each row's label and its cell for each visit. Comments are left out.

    What a visit has that is no longer on the checklist has a row too.
    """
    for visit in filter(None, visits):
        checklist = checklist.plus(visit.conditions, visit.tasks)
    columns = [_column(visit, location) if visit else {} for visit in visits]
    labels = ["Begin (standard time)", "End", "Initials", *map(label_of, checklist.items)]
    labels += ["Sky", "Soiling or snow", *map(label_of, checklist.tasks)]
    return [(label, [column.get(label, "") for column in columns]) for label in labels]


def sheet_columns(
    entries: Sequence[LogEntry], days: Sequence[date]
) -> list[tuple[date, LogEntry | None]]:
    """Return a column for each entry, and an empty one for a day with none."""
    columns: list[tuple[date, LogEntry | None]] = []
    for day in days:
        columns += [(day, entry) for entry in entries if entry.day == day] or [(day, None)]
    return columns


def _column(visit: Visit, location: Location) -> dict[str, str]:
    return {
        "Begin (standard time)": f"{location.local(visit.start_time):%H:%M}",
        "End": f"{location.local(visit.end_time):%H:%M}",
        "Initials": visit.initials,
        **{label_of(item): SYMBOLS[condition] for item, condition in visit.conditions.items()},
        "Sky": SYMBOLS.get(visit.sky or "", ""),
        "Soiling or snow": SYMBOLS.get(visit.surface or "", ""),
        **{label_of(task): "done" for task in visit.tasks},
    }


def describe(visit: Visit, location: Location, checklist: Checklist = STANDARD) -> str:
    """Return a visit in one line, without its comments."""
    begin, end = (f"{location.local(time):%H:%M}" for time in (visit.start_time, visit.end_time))
    conditions = visit.conditions
    parts = [
        f"{label_of(item)} {condition.replace('-', ' ')}"
        for item, condition in conditions.items()
        if condition != Condition.GOOD
    ]
    if conditions and not parts:
        is_whole = conditions.keys() >= set(checklist.items)
        parts.append("all good" if is_whole else "all good that was checked")
    parts += [f"sky {visit.sky.replace('-', ' ')}"] if visit.sky else []
    parts += [f"soiling or snow: {visit.surface}"] if visit.surface else []
    parts += [f"done: {TASKS[task].lower() if task in TASKS else task}" for task in visit.tasks]
    return f"{begin} to {end}, {visit.initials}" + "".join(f"; {part}" for part in parts) + "."
