"""`pvbed export`."""

import time
from contextlib import ExitStack
from datetime import date
from enum import StrEnum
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
from daq.cli.reprocess import judge_again


class Format(StrEnum):
    NREL = "nrel"
    CSV = "csv"
    PARQUET = "parquet"


def export(
    folder: SiteFolder = HERE,
    format: Annotated[Format, typer.Option(help="The files' format.")] = Format.NREL,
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
    if everything and format is Format.NREL:
        raise typer.BadParameter(
            "An NREL file has no place for reasons. Use --all with --format csv or parquet."
        )
    from daq.files.export import Selection, days_waiting, export_csv, export_nrel, export_parquet
    from daq.ops.site import open_site

    selection = Selection(module or (), first or date.min, last or date.max, location or ())
    out = out or folder / "export"
    with ExitStack() as opened:
        if other is None:
            site = opened.enter_context(open_site(folder))
            # Or an exclusion whose command was interrupted would be exported as released.
            judge_again(site, selection.first, selection.last, entered=False)
            database = site.database
        else:
            database = opened.enter_context(open_for_reading(folder, other))
        if format is Format.NREL:
            written = export_nrel(database, out, selection)
        else:
            write = export_csv if format is Format.CSV else export_parquet
            written = write(database, out, selection, everything=everything, points=points)
        waiting = days_waiting(database, selection, time.time())
    if waiting:
        warn(
            f"The input of {counted(len(waiting), 'day')} from {waiting[0]} is not judged yet, so "
            "their old verdicts were used. Export again once their site has judged them."
        )
    if older := sorted(_files_in(out, format) - written.keys()):
        warn(
            f"An earlier export left {counted(len(older), 'file')}, such as {older[0]}, which may "
            "hold data that have since been excluded."
        )
    if json:
        files = [{"path": path, "rows": rows} for path, rows in written.items()]
        print_json({"files": files, "days_waiting": waiting})
    elif written:
        print_table(["File", ">Curves" if format is Format.NREL else ">Rows"], written.items())
    else:
        say(
            "There are no released curves to write. A day's curves are released after its midnight."
        )


def _files_in(out: Path, format: Format) -> set[Path]:
    from daq.files.export.tidy import TABLES

    if format is Format.PARQUET:
        return set(out.glob("*/site=*/**/data.parquet"))
    tidy = {path for table in TABLES if (path := out / f"{table}.csv").exists()}
    return tidy if format is Format.CSV else set(out.glob("*_*.csv")) - tidy
