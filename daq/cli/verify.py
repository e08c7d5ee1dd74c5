"""Defines `pvbed verify`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, Json, OtherDatabase, SiteFolder, database_of
from daq.cli.output import print_json, progress_bar, say
from daq.cli.reprocess import naming_flags
from daq.ops.verify import verify_site


def verify(
    folder: SiteFolder = HERE,
    accept: Annotated[
        bool, typer.Option("--accept", help="Accept the installed code as the release to run.")
    ] = False,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who accepts it.")] = None,
    database: OtherDatabase = None,
    json: Json = False,
) -> None:
    """Check the installed code against the SHA-512 that an engineer accepted, and the data."""
    if accept != (by is not None):
        raise typer.BadParameter("--accept and --by go together.")
    if accept and database:
        raise typer.BadParameter("--database checks only data. Accept code at its site.")
    with naming_flags({}), progress_bar(shown=not accept, transient=True) as bar:
        report = verify_site(
            folder,
            database=None if database is None else database_of(folder, database),
            accepted_by=by,
            track=lambda days: bar.track(days, description="Checking"),
        )
    code, data = report.code, report.data
    if json:
        print_json({"code": code, "data": data, "damaged_backups": report.damaged_backups})
    else:
        if code:
            say(f"Code: {code.describe()}")
        if code and code.outcome != "passed":
            say("If this is the release that you meant to run: `pvbed verify --accept --by NAME`.")
        if data:
            say(f"Data: {data.describe()}")
        for backup in report.damaged_backups:
            say(f"Backup: {backup} is damaged. Delete it once the data pass and have a new backup.")
    if report.failed:
        raise typer.Exit(1)
