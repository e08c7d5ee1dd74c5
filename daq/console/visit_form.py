"""Turns the checklist of figure 2-4 into a form's fields, and back."""

import hashlib
from collections.abc import Mapping, Sequence

from daq.config.checklist import checklist_of
from daq.console.forms import Form
from daq.core.checklist import (
    INSTRUMENTS,
    ITEMS,
    STANDARD,
    TASKS,
    TRACKER_CHECKS,
    Checklist,
    Condition,
    Sky,
    Surface,
    Visit,
    all_good,
)
from daq.core.location import Location
from daq.store.maintenance import LogEntry
from daq.store.site import Site

USUAL, UNCHECKED = "usual", "unchecked"
USUAL_LENGTH = 300.0  # s of a visit, until the log knows better
_CONDITIONS: dict[str, str] = {
    USUAL: "As usual",
    Condition.GOOD: "Good",
    Condition.CORRECTED: "Bad, fixed",
    Condition.BAD: "Bad, not fixed",
    Condition.TOO_CLOUDY: "Too cloudy",
    UNCHECKED: "Not checked",
}
SKIES = {sky.value: sky.replace("-", " ").capitalize() for sky in Sky}
SURFACES = {surface.value: surface.capitalize() for surface in Surface}


def conditions_of(item: str) -> dict[str, str]:
    """Return the labels of the conditions that an item can have."""
    barred = "" if item in TRACKER_CHECKS else Condition.TOO_CLOUDY
    return {value: label for value, label in _CONDITIONS.items() if value != barred}


def field_of(name: str) -> str:
    """Return the form's field for an item or task. The site's own may have any text as a name."""
    return (
        name if name in ITEMS | TASKS else f"own-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    )


def groups(checklist: Checklist) -> dict[str, list[str]]:
    """Return the items under each heading that has any."""
    headings = dict.fromkeys(INSTRUMENTS, "Cleaning the sensors")
    headings |= dict.fromkeys(TRACKER_CHECKS, "Checking the tracker")
    grouped: dict[str, list[str]] = {}
    for item in checklist.items:
        grouped.setdefault(headings.get(item, "This site's own"), []).append(item)
    return grouped


def all_usual(form: Form, checklist: Checklist) -> bool:
    """Say whether every item on the form is marked as usual."""
    return all(form.values.get(field_of(item)) == USUAL for item in checklist.items)


def ticked_tasks(form: Form, checklist: Checklist) -> tuple[str, ...]:
    """Return the tasks that are ticked on the form."""
    return tuple(task for task in checklist.tasks if field_of(task) in form.values)


def new_form(
    site: Site, entries: Sequence[LogEntry], bad: Mapping[str, LogEntry], initials: str
) -> Form:
    """Return the form for a visit that ends now, and is as long as the last.

    An item that was left bad has no answer filled in.
    """
    location, now = site.location, site.clock()
    lengths = [e.visit.end_time - e.visit.start_time for e in entries if e.visit.daily]
    start = max(now - (lengths[-1] if lengths else USUAL_LENGTH), location.start_of(site.today()))
    items = {field_of(item): USUAL for item in checklist_of(site.settings).items}
    items |= {field_of(item): "" for item in bad}
    return Form(_times(start, now, location) | items | {"initials": initials})


def form_of(visit: Visit, location: Location, checklist: Checklist = STANDARD) -> Form:
    """Return the form filled in with a stored visit, for correcting it."""
    usual = _usual(visit.daily, visit.sky, checklist)
    values = _times(visit.start_time, visit.end_time, location)
    for item in checklist.items:
        condition = visit.conditions.get(item)
        values[field_of(item)] = USUAL if condition is usual.get(item) else condition or UNCHECKED
    values |= {"sky": visit.sky or "", "surface": visit.surface or ""}
    values |= {"initials": visit.initials, "comments": visit.comments}
    ticked = [*map(field_of, visit.tasks), *([] if visit.daily else ["extra"])]
    return Form(values | dict.fromkeys(ticked, "on"))


def read_visit(
    form: Form, location: Location, checklist: Checklist, earlier: Visit | None = None
) -> Visit | None:
    """Return the visit, or None if the form has errors. Raise FieldError as `Visit` does."""
    day, daily = form.day("day"), "extra" not in form.values
    start, end = (form.instant(name, day, location) for name in ("start_time", "end_time"))
    if (
        earlier
        and _times(earlier.start_time, earlier.end_time, location).items() <= form.values.items()
    ):
        start, end = earlier.start_time, earlier.end_time  # with its seconds, or past midnight
    initials = form.text("initials", "Give your initials.")
    # A correction need not make up what nobody noted.
    blank = [""] if earlier or not daily else []
    sky = form.choice("sky", [*SKIES, *blank], "Say how the sky was.")
    surface = form.choice("surface", [*SURFACES, *blank], "Say how the modules looked.")
    marks = {
        item: form.choice(field_of(item), conditions_of(item), "Say how it is now.")
        for item in checklist.items
    }
    if form.errors or start is None or end is None:
        return None
    sky_state = Sky(sky) if sky else None
    usual = _usual(daily, sky_state, checklist)
    conditions = {
        item: usual[item] if mark == USUAL else Condition(str(mark))
        for item, mark in marks.items()
        if mark != UNCHECKED and (mark != USUAL or item in usual)
    }
    tasks = ticked_tasks(form, checklist)
    soiling = Surface(surface) if surface else None
    return Visit(
        start, end, initials, conditions, sky_state, soiling, tasks, form.text("comments"), daily
    )


def _usual(daily: bool, sky: Sky | None, checklist: Checklist) -> dict[str, Condition]:
    return all_good(sky, checklist) if daily else {}


def _times(start: float, end: float, location: Location) -> dict[str, str]:
    return {
        "day": str(location.day_of(start)),
        "start_time": f"{location.local(start):%H:%M}",
        "end_time": f"{location.local(end):%H:%M}",
    }
