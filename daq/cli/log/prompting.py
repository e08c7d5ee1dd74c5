"""Asks for a visit in a terminal. On an ordinary day most answers are the Enter key."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from typing import TypeVar

import typer

from daq.cli.output import say, warn
from daq.cli.times import parse_time_on
from daq.config.checklist import checklist_of
from daq.core.checklist import (
    TRACKER_CHECKS,
    Condition,
    Sky,
    Surface,
    Visit,
    all_good,
    label_of,
    plain_name,
)
from daq.core.errors import FieldError
from daq.core.validation import check_name
from daq.ops.maintenance import check_times, recent_entries
from daq.report.reminders import still_bad
from daq.store.site import Site

T = TypeVar("T")

USUAL_VISIT = timedelta(minutes=10)


def ask_visit(site: Site, day: date) -> Visit:
    """Ask for the times, conditions and tasks of a visit on `day`."""
    location, checklist = site.location, checklist_of(site.settings)
    now = location.local(site.clock())
    entries = recent_entries(site, day)
    say(f"Maintenance at {location.name} on {day}. It is now {now:%H:%M} in standard time.")

    def name(text: str) -> str:
        check_name("initials", text)
        return text

    def period(text: str) -> tuple[float, float]:
        begin, _, end = text.replace("-", " ").strip().partition(" ")
        start_time, end_time = (
            parse_time_on(day, part, "", location) for part in (begin, end or "?")
        )
        visit = Visit(start_time, end_time, initials)
        check_times(site, visit)
        return visit.start_time, visit.end_time

    initials = _ask("Initials", entries[-1].visit.initials if entries else None, name)
    just_now = max(now - USUAL_VISIT, now.replace(hour=0, minute=0))
    times = _ask(
        "Begin and end", f"{just_now:%H:%M}-{now:%H:%M}" if day == now.date() else None, period
    )
    sky = _choose("Sky", {sky[0]: sky for sky in Sky})
    conditions = all_good(sky, checklist)
    if bad := still_bad(entries):
        warn(f"Left bad before: {', '.join(map(label_of, bad))}.")
    tracker = ", and the tracker working" if TRACKER_CHECKS.keys() & checklist.items else ""
    if bad or not typer.confirm(f"Instruments cleaned and good{tracker}?", True):
        conditions = _ask_conditions(conditions | dict.fromkeys(bad, Condition.BAD))
    surface = _choose("Soiling or snow", {surface[0]: surface for surface in Surface}, "n")
    menu = ", ".join(f"{number} {task}" for number, task in enumerate(checklist.tasks, 1))
    tasks = _ask(f"Other tasks done ({menu})", "", lambda text: _tasks(text, checklist.tasks))
    return Visit(*times, initials, conditions, sky, surface, tasks, _ask("Comments", "", str))


def _ask_conditions(usual: Mapping[str, Condition]) -> dict[str, Condition]:
    conditions = {}
    for item in usual:
        offered = [c for c in Condition if c is not Condition.TOO_CLOUDY or item in TRACKER_CHECKS]
        choices: dict[str, Condition | str] = {condition[0]: condition for condition in offered}
        answer = _choose(f"  {label_of(item)}", choices | {"u": "unchecked"}, usual[item][0])
        if isinstance(answer, Condition):
            conditions[item] = answer
    return conditions


def _tasks(text: str, tasks: Sequence[str]) -> tuple[str, ...]:
    known = {plain_name(task): task for task in tasks}
    known |= {str(number): task for number, task in enumerate(tasks, 1)}
    words = [plain_name(word) for word in text.replace(",", " ").split()]
    if any(word not in known for word in words):
        raise FieldError("tasks", "Give the tasks' numbers, such as 1 2 3, or nothing.")
    return tuple(known[word] for word in words)


def _choose(question: str, choices: Mapping[str, T], default: str | None = None) -> T:
    def pick(text: str) -> T:
        for key, choice in choices.items():
            if text.lower() in (key, choice):
                return choice
        raise FieldError("", f"Type one of {', '.join(choices)}.")

    menu = ", ".join(f"{key} {choice}" for key, choice in choices.items())
    return _ask(f"{question} ({menu})", default, pick)


def _ask(question: str, default: str | None, parse: Callable[[str], T]) -> T:
    """Ask until the answer parses, so that one slip does not cost the answers before it."""
    while True:
        try:
            return parse(typer.prompt(question, default, show_default=bool(default)).strip())
        except (FieldError, typer.BadParameter) as error:
            warn(str(error))
