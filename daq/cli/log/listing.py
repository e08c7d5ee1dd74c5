"""Defines `pvbed log list`."""

from datetime import date
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, print_table, say
from daq.config.checklist import checklist_of
from daq.core.checklist import LEGEND
from daq.ops.maintenance import week_sheet
from daq.ops.site import open_site
from daq.report.as_data import entry_as_data
from daq.report.maintenance_sheet import describe


def list_week(
    folder: SiteFolder = HERE,
    day: Annotated[date | None, day_option("--date", "A day of the week to show.")] = None,
    history: Annotated[bool, typer.Option("--all", help="Also what was corrected.")] = False,
    json: Json = False,
) -> None:
    """Show a week as the paper sheet does."""
    with open_site(folder) as site:
        location, sheet = site.location, week_sheet(site, day or site.today(), history=history)
    entries, columns = sheet.entries, sheet.columns
    if json:
        print_json({"entries": [entry_as_data(entry, location.utc_offset) for entry in entries]})
        return
    say(f"{location.name}: daily maintenance, {sheet.days[0]} to {sheet.days[-1]}\n")
    rows = [*sheet.rows, ("Entry", [str(entry.number) if entry else "" for _, entry in columns])]
    print_table(
        ["", *(f"{day:%a\n%m-%d}" for day, _ in columns)],
        [(label, *cells) for label, cells in rows],
    )
    say(f"{LEGEND}\n")
    for entry in entries:
        if not entry.in_force:
            state = f"replaced by {entry.corrected_by}" if entry.corrected_by else "a withdrawal"
            summary = describe(entry.visit, location, checklist_of(site.settings))
            say(f"{entry.day}, entry {entry.number} ({state}): {summary}")
        if entry.visit.comments:
            comments = entry.visit.comments.replace("\n", "\n    ")
            say(f"{entry.day}, entry {entry.number}: {comments}")
