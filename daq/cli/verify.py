"""`pvbed verify`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, Json, OtherDatabase, SiteFolder, open_for_reading
from daq.cli.output import print_json, progress_bar, say
from daq.cli.reprocess import naming_flags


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
    from daq.ops.site import open_site
    from daq.report.code_check import accept_code, check_code
    from daq.store.verify import verify_database

    code = data = None
    if database is None:
        with open_site(folder) as site, naming_flags({}):
            if by is not None:
                accept_code(site, by)
            code = check_code(site)
    if not accept:  # it reads every row, which takes minutes after some years
        with open_for_reading(folder, database) as opened, progress_bar(transient=True) as bar:
            data = verify_database(opened, lambda days: bar.track(days, description="Checking"))
    if json:
        print_json({"code": code, "data": data})
    else:
        if code:
            say(f"Code: {code.describe()}")
        if code and code.outcome != "passed":
            say("If this is the release that you meant to run: `pvbed verify --accept --by NAME`.")
        if data:
            say(f"Data: {data.describe()}")
    if (code and code.outcome == "failed") or (data and data.problems):
        raise typer.Exit(1)
