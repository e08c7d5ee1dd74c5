"""Defines `pvbed log add` and `pvbed log withdraw`."""

import sys
from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

import typer

from daq.cli.log.prompting import ask_visit
from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.cli.times import parse_time_on
from daq.config.checklist import checklist_of
from daq.core.checklist import ITEMS, TASKS, Condition, Sky, Surface, Visit, all_good, plain_name
from daq.ops.maintenance import (
    LogChange,
    accepted_names,
    mail_engineer,
    read_entry,
    recent_entries,
    record_visit,
    withdraw_visit,
)
from daq.ops.site import open_site
from daq.process.changes import total
from daq.report.as_data import changes_as_data, entry_as_data
from daq.report.reminders import still_bad
from daq.store.site import Site

_FLAGS = {"start_time": "--start", "end_time": "--end", "comments": "--comment"}
_FLAGS |= {"tasks": "--task", "conditions": "ITEM"}


def _items(help: str) -> Any:
    return typer.Option(metavar="ITEM", help=help, show_default=False)


def add(
    folder: SiteFolder = HERE,
    initials: Annotated[
        str | None, typer.Option(metavar="NAME", help="Without these, it asks.")
    ] = None,
    day: Annotated[date | None, day_option("--date", "The day; today if not given.")] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="In standard time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="HH:MM", help="In standard time.")] = None,
    sky: Annotated[Sky | None, typer.Option(help="Overcast hides the alignments.")] = None,
    soiling: Annotated[Surface | None, typer.Option(help="Snow excludes the day.")] = None,
    bad: Annotated[
        list[str] | None, _items(f"Left bad. Items: {', '.join(ITEMS)}, or the site's own.")
    ] = None,
    corrected: Annotated[list[str] | None, _items("Found bad, and fixed.")] = None,
    too_cloudy: Annotated[list[str] | None, _items("A tracker check that needs sun.")] = None,
    unchecked: Annotated[list[str] | None, _items("Not checked.")] = None,
    good: Annotated[
        list[str] | None, _items("As is any not named, unless it was left bad.")
    ] = None,
    task: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Done: {', '.join(TASKS)}, or the site's own."),
    ] = None,
    comment: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Anything else seen or done.")
    ] = None,
    daily: Annotated[
        bool | None,
        typer.Option("--daily/--extra", help="At an extra visit the sensors are not cleaned."),
    ] = None,
    corrects: Annotated[
        int | None, typer.Option(metavar="N", help="Replace entry N, keeping what is not given.")
    ] = None,
    json: Json = False,
) -> None:
    """Record a visit. It asks in a terminal, and takes flags in a script."""
    named = {Condition.BAD: bad, Condition.CORRECTED: corrected, Condition.GOOD: good}
    with open_site(folder) as site, naming_flags(_FLAGS):
        location, today = site.location, site.today()
        accepted = accepted_names(site, corrects)
        marks = _marks(named | {Condition.TOO_CLOUDY: too_cloudy, None: unchecked}, accepted.items)
        if corrects is not None:
            earlier = read_entry(site, corrects)
            shift = location.start_of(day or earlier.day) - location.start_of(earlier.day)
            day, visit = day or earlier.day, earlier.visit
            visit = replace(
                visit, start_time=visit.start_time + shift, end_time=visit.end_time + shift
            )
        elif initials is None and sys.stdin.isatty() and not json:
            if marks or any(
                flag is not None for flag in (start, end, sky, soiling, task, comment, daily)
            ):
                raise typer.BadParameter(
                    "Give it too, or no flags but --date.", param_hint="--initials"
                )
            visit = ask_visit(site, day or today)
        elif initials is None or start is None or end is None:
            raise typer.BadParameter("A script must give --initials, --start and --end.")
        else:
            usual = {} if daily is False else _usual(site, day or today, sky, marks)
            visit = Visit(0, 0, initials, usual)
        conditions = {**visit.conditions} | marks
        changes: dict[str, Any] = {
            "start_time": start and parse_time_on(day or today, start, "--start", location),
            "end_time": end and parse_time_on(day or today, end, "--end", location),
            "conditions": {item: mark for item, mark in conditions.items() if mark},
            "tasks": task and tuple(_as_listed(name, accepted.tasks) for name in task),
            "initials": initials,
            "sky": sky,
            "surface": soiling,
            "comments": comment,
            "daily": daily,
        }
        if "" in (start, end):
            raise typer.BadParameter("--start and --end are times such as 07:05.")
        visit = replace(
            visit, **{key: value for key, value in changes.items() if value is not None}
        )
        _finish(site, record_visit(site, visit, corrects), json)


def withdraw(
    number: Annotated[int, typer.Argument(metavar="N", help="As `pvbed log list` shows it.")],
    initials: Annotated[str, typer.Option(metavar="NAME", help="Who withdraws it.")],
    comment: Annotated[str, typer.Option(metavar="TEXT", help="Why.")],
    folder: SiteFolder = HERE,
    json: Json = False,
) -> None:
    """Say that an entry's visit did not take place. The entry is kept."""
    with open_site(folder) as site, naming_flags(_FLAGS):
        _finish(site, withdraw_visit(site, number, initials, comment), json)


def _as_listed(text: str, known: Sequence[str]) -> str:
    """Return the name that is meant, so that rear-pyranometer will do for "Rear pyranometer"."""
    return next((name for name in known if plain_name(name) == plain_name(text)), text)


def _marks(
    named: dict[Condition | None, list[str] | None], known: Sequence[str]
) -> dict[str, Condition | None]:
    marks: dict[str, Condition | None] = {}
    for condition, items in named.items():
        for item in (_as_listed(text, known) for text in items or ()):
            if item not in known:
                raise typer.BadParameter(f"{item} is not one of {', '.join(known)}.")
            if marks.setdefault(item, condition) != condition:
                raise typer.BadParameter(f"{item} is given two conditions.")
    return marks


def _usual(site: Site, day: date, sky: Sky | None, named: Container[str]) -> dict[str, Condition]:
    """Return every item as good, except those left bad: only naming one clears it."""
    bad = still_bad(recent_entries(site, day))
    for item, entry in bad.items():
        if item not in named:
            flag = f"--good {item}" if item in ITEMS else f'--good "{item}"'
            warn(f"Entry {entry.number} left {item} bad. It stays so until you give {flag}.")
    usual = all_good(sky, checklist_of(site.settings))
    return {item: condition for item, condition in usual.items() if item not in bad}


def _finish(site: Site, change: LogChange, json: bool) -> None:
    def report(text: str) -> None:
        if text and not json:
            say(text)

    report(change.message)
    if change.mail_queued:
        sent, outcome = mail_engineer(site)
        (report if sent else warn)(outcome)
    report(change.warning)
    changes = total(judge_again(site, day, day) for day in change.days)
    report(judged_again(changes).strip())
    if json:
        entries = [entry_as_data(change.entry, site.location.utc_offset)]
        print_json({"entries": entries} | changes_as_data(changes))
