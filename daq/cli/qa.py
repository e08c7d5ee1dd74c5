"""Defines `pvbed qa`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, First, Json, Last, SiteFolder, check_period
from daq.cli.output import print_json, print_table, say, warn
from daq.ops.reprocess import record_dated_mountings, select_days
from daq.ops.settings import apply_to_period
from daq.ops.site import open_site, waiting_edit
from daq.process.changes import total
from daq.process.day import Judgement
from daq.process.reprocess import judge_days
from daq.qa.rules import Outcome
from daq.report.as_data import changes_as_data

_COUNTS = ("expected", "measured", "bright", "stable", "fitted", "released")
_IN_FULL = 7  # days; a longer period gets a line for each


def qa(
    folder: SiteFolder = HERE,
    first: First = None,
    last: Last = None,
    every_check: Annotated[bool, typer.Option("--all", help="List passed checks too.")] = False,
    json: Json = False,
) -> None:
    """Judge days again: a period, or else all that are waiting."""
    check_period(first, last)
    judged, parts = [], []
    with open_site(folder, mention_edit=False) as site:
        recorded = record_dated_mountings(site)
        days = select_days(site, first, last)
        if first or last:
            recorded += apply_to_period(site, first, last)
        for line in recorded:
            warn(f"Recorded: {line}.")
        if notice := waiting_edit(site):
            warn(notice)
        for judgement in judge_days(site, days):
            parts.append(judgement.changes)
            if json:
                judged.append(_as_json(judgement))
            elif every_check or len(days) <= _IN_FULL:
                _print(judgement, every_check)
            else:
                _print_line(judgement)
    changes = total(parts)
    if json:
        print_json({"days": judged, "recorded": recorded} | changes_as_data(changes))
    elif changes.days:
        say(changes.describe())
    elif not days:
        say("No finished day is waiting. To judge days again, name them with --from and --to.")


def _as_json(judgement: Judgement) -> dict[str, object]:
    from daq.report.provenance import check_as_data  # slow, and only JSON needs it

    checks = [check_as_data(check) for check in judgement.checks]
    keys = ("module", *_COUNTS, "performance_ratio", "soiling_derate", "reasons")
    modules = [{key: count[key] for key in keys} for count in judgement.counts]
    return {
        "day": judgement.day,
        "finished": judgement.finished,
        "modules": modules,
        "checks": checks,
    }


def _print_line(judgement: Judgement) -> None:
    released, measured = (sum(n[key] for n in judgement.counts) for key in ("released", "measured"))
    failed = ", ".join(dict.fromkeys(c.rule.name for c in judgement.checks if c.failed))
    state = "released" if judgement.finished else "would be released so far"
    say(
        f"{judgement.day}: {released:,} of {measured:,} curves {state}. Failed: {failed or 'none'}."
    )


def _print(judgement: Judgement, every_check: bool) -> None:
    outcomes = [check.outcome for check in judgement.checks]
    totals = (f"{outcomes.count(outcome)} {outcome}" for outcome in Outcome)
    say(f"{judgement.day}: checks {', '.join(totals)}.")
    if not judgement.finished:
        say("The day is not over, so this is a preview: nothing was stored or released.")
    say()
    print_table(
        ["Module", *(f">{name.capitalize()}" for name in _COUNTS), ">PR"],
        [
            (count["module"], *(count[name] for name in _COUNTS), count["performance_ratio"])
            for count in judgement.counts
        ],
    )
    rows = [
        (
            check.rule.name,
            check.subject,
            check.value,
            check.rule.requirement,
            f"failed, excludes {check.excluded}" if check.failed else check.outcome,
            check.note,
        )
        for check in judgement.checks
        if every_check or check.outcome != "passed"
    ]
    if rows:
        print_table(["Check", "Of", ">Value", "Limit", "Outcome", "Note"], rows)
