"""Defines `pvbed export`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    Modules,
    OtherDatabase,
    SiteFolder,
    check_period,
    open_for_reading,
)
from daq.cli.output import counted, print_json, print_table, say, warn
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.ops.export import ExportFormat, ExportRequest, export_data
from daq.ops.site import open_site
from daq.store.queries.export import Selection
from daq.store.queries.export_tables import DEFAULT_TABLES, TABLES


def export(
    folder: SiteFolder = HERE,
    format: Annotated[ExportFormat, typer.Option(help="The files' format.")] = ExportFormat.NREL,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.", show_default="SITE/export")
    ] = None,
    location: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only the site of this name; may be repeated."),
    ] = None,
    module: Modules = None,
    first: First = None,
    last: Last = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also what is not released, with its reasons.")
    ] = False,
    points: Annotated[
        bool, typer.Option("--points", help="Also a table of every curve's points.")
    ] = False,
    other: OtherDatabase = None,
    json: Json = False,
) -> None:
    """Write the released data of every site in the database to files."""
    check_period(first, last)
    selection = Selection(module or (), first or date.min, last or date.max, location or ())
    with naming_flags({"format": "--all"}):
        request = ExportRequest(format, selection, everything, TABLES if points else DEFAULT_TABLES)
    out = out or folder / "export"
    if other is None:
        with open_site(folder) as site:
            # Or an exclusion whose command was interrupted would be exported as released.
            changes = judge_again(site, selection.first, selection.last, entered=False)
            if changes.days:
                warn(judged_again(changes).strip())
            result = export_data(site.database, request, out)
    else:
        with open_for_reading(folder, other) as database:
            result = export_data(database, request, out)
    if waiting := result.days_waiting:
        warn(
            f"The input of {counted(len(waiting), 'day')} from {waiting[0]} is not judged yet, so "
            "their old verdicts were used. Export again once their site has judged them."
        )
    if older := result.leftovers:
        warn(
            f"An earlier export left {counted(len(older), 'file')}, such as {older[0]}, which may "
            "hold data that have since been excluded."
        )
    if json:
        files = [{"path": path, "rows": rows} for path, rows in result.files.items()]
        print_json({"files": files, "days_waiting": waiting})
    elif result.files:
        print_table(
            ["File", ">Curves" if format is ExportFormat.NREL else ">Rows"], result.files.items()
        )
    else:
        say(
            "There are no released curves to write. A day's curves are released after its midnight."
        )
