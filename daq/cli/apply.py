"""Defines `pvbed apply`."""

import sys
from dataclasses import replace
from datetime import date
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, pairs
from daq.cli.output import counted, print_json, print_table, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.cli.times import parse_instant
from daq.config.edits import Edit
from daq.config.identities import AmbiguousNameError
from daq.ops.settings import (
    SettingsChange,
    apply_settings,
    login_name,
    plan_settings,
    preview_settings,
)
from daq.ops.site import open_site
from daq.process.changes import Changes
from daq.report.as_data import changes_as_data
from daq.store.site import Site

_LARGEST = 12  # quantities that a preview lists


def apply(
    folder: SiteFolder = HERE,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Reach back to this date, or date and time."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and record nothing.")
    ] = False,
    rename: Annotated[
        list[str] | None,
        typer.Option(metavar="OLD=NEW", help="A site, tracer, logger or module has a new name."),
    ] = None,
    new: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="This is another instrument or module, not a renamed one."
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who decides; the login name if not given.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why.")] = "",
    json: Json = False,
) -> None:
    """Record the changes in site.toml, from now on or from an earlier time."""
    renames = pairs("--rename", rename)
    with open_site(folder, mention_edit=False) as site, naming_flags({}):
        start = None if first is None else parse_instant(first, "--from", site.location)
        settings, now = site.edited or site.settings, round(site.clock(), 3)
        edit = Edit(settings, now, start, renames=renames, new_names=new or ())
        edit, change = _plan(site, edit, may_ask=not json and sys.stdin.isatty())
        if not json:
            _print_change(change)
            if start is not None and not change.lines:
                say("Nothing reaches further back. To date a change later, take it back first.")
        preview = None
        if dry_run or start is not None:
            preview = preview_settings(site, change)
            if preview.days and not json:
                _print_preview(preview)
        changes = preview if dry_run and preview else Changes()
        if not dry_run:
            change = apply_settings(site, edit, login_name() if by is None else by, reason)
            if change.days:
                changes = judge_again(site, change.days[0], change.days[-1])
    for note in change.notes:
        warn(note)
    if json:
        summary = {"recorded": bool(change.entries) and not dry_run, "changes": change.lines}
        summary |= {"taken_up": change.taken_up, "notes": change.notes}
        print_json(summary | {"days": change.days} | changes_as_data(changes, largest=True))
        return
    if change.lines:
        say("Nothing was recorded." if dry_run else f"Recorded.{judged_again(changes)}")
    if change.taken_up:
        say("The daemon now runs on these settings.")


def _plan(site: Site, edit: Edit, may_ask: bool) -> tuple[Edit, SettingsChange]:
    """Plan the edit, asking in a terminal about each name that may be a renaming."""
    while True:
        try:
            return edit, plan_settings(site, edit)
        except AmbiguousNameError as ambiguity:
            if not may_ask:
                raise
            question = f"Is {ambiguity.new} the {ambiguity.role} that was named {ambiguity.old}?"
            if typer.confirm(question, default=None):
                edit = replace(edit, renames={**edit.renames, ambiguity.old: ambiguity.new})
            else:
                edit = replace(edit, new_names=[*edit.new_names, ambiguity.new])


def _print_change(change: SettingsChange) -> None:
    for line in change.lines or ["The settings in site.toml are recorded already."]:
        say(line)
    if change.lines:
        say(f"This affects {_days(change.days)}.")


def _days(days: list[date]) -> str:
    if len(days) < 2:
        return f"the day {days[0]}" if days else "no stored day"
    return f"{counted(len(days), 'day')}, from {days[0]} to {days[-1]}"


def _print_preview(preview: Changes) -> None:
    say(f"A trial on a copy of {counted(preview.days, 'finished day')}. {preview.describe()}")

    def share(name: str) -> float:
        one = preview.quantities[name]
        return one.size / max(abs(one.old), abs(one.new)) if one.size > 0 else 0.0

    names = sorted(preview.quantities, key=share, reverse=True)[:_LARGEST]
    if rows := [(name, *vars(preview.quantities[name]).values()) for name in names]:
        print_table(["Quantity", ">Values changed", ">Largest change from", ">To"], rows)
