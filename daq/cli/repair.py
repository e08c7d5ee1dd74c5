"""Defines `pvbed repair`, and shows its plan or that of a restore."""

import sys
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import counted, print_json, progress_bar, say, warn
from daq.ops.repair import Approve, Repair, repair_site
from daq.store.repair.plan import spans

DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the plan, and change nothing.")]
Yes = Annotated[bool, typer.Option("--yes", help="At a terminal, do not ask before going ahead.")]


def repair(
    folder: SiteFolder = HERE,
    backups: Annotated[
        list[Path] | None,
        typer.Option("--backup", metavar="DIR", help="Also use this backup; may be repeated."),
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    json: Json = False,
) -> None:
    """Rebuild a damaged or lost database from all that survives of it."""
    result = repair_site(
        folder, approval(dry_run, asks=not yes, json=json), backups or (), with_progress
    )
    if json:
        print_json(result)
    elif result.done and result.replaces_database:
        say("The database is repaired, and passes its check. Start the daemon again.")
    say_outcome(result, json)


def approval(dry_run: bool, *, asks: bool, json: bool) -> Approve:
    """Return what shows a plan and decides on it. Only someone at a terminal is asked."""

    def approve(result: Repair) -> bool:
        if not json:
            _say_plan(result)
        if asks and result.replaces_database and not (dry_run or json) and sys.stdin.isatty():
            return typer.confirm("Go ahead?", default=None)
        return not dry_run

    return approve


def with_progress(days: list[date]) -> Iterator[date]:
    """Yield the days, with a progress bar at a terminal that is gone before anything is asked."""
    with progress_bar(sys.stderr.isatty(), transient=True) as bar:
        yield from bar.track(days, description="Working through the days")


def say_outcome(result: Repair, json: bool) -> None:
    """Say where the old database is, and what is left to do."""
    if not json and not result.done:
        say("Nothing was changed.")
    if not json and result.set_aside:
        say(f"The database that was there is now in {result.set_aside}.")
    for warning in result.warnings:
        warn(warning)


def _say_plan(result: Repair) -> None:
    plan = result.plan
    _say_list("Damage", plan.damage)
    _say_list("Copies that cannot be used", plan.unusable)
    steps = []
    if result.replaces_database:
        first = (
            f"Take all that is intact in {plan.copies[0]}."
            if plan.copies
            else "Begin an empty database."
        )
        steps = [first, *plan.describe_taken()]
    else:
        say("The database is sound, and no copy has anything that it lacks.")
    if result.readings_in_spool:
        steps.append(f"Store {counted(result.readings_in_spool, 'reading')} from the spool.")
    if result.files:
        steps.append(f"Bring back {counted(result.files, 'file')} of originals/ and refused/.")
    if plan.days_to_judge:
        steps.append(f"Derive again: {spans(plan.days_to_judge)}.")
    _say_list("The plan", steps)
    _say_list("Dropped", result.dropped)
    _say_list("Kept, but not confirmed by a digest", plan.doubtful)
    _say_list("Could not be saved", plan.lost)
    if result.replaces_database and not (plan.lost or plan.doubtful or result.dropped):
        say("Nothing that a copy holds is lost.")


def _say_list(title: str, lines: Sequence[str]) -> None:
    if lines:
        say(f"{title}:")
        for line in lines:
            say(f"  {line}")
