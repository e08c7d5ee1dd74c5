"""Defines `pvbed pause`."""

from typing import Annotated

import typer

from daq.cli.live_options import By, Module, Reason
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.cli.times import parse_instant, parse_time_on
from daq.ops.live import pause_module
from daq.ops.settings import login_name
from daq.ops.site import open_site


def pause(
    module: Module,
    folder: SiteFolder = HERE,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A time of today, or a date and time; standard time."),
    ] = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Stop measuring a module, and leave it at open circuit if its tracer can."""
    with open_site(folder) as site, naming_flags({}):
        end = None
        if until is not None:
            try:
                end = parse_time_on(site.today(), until, "--until", site.location)
            except typer.BadParameter:  # then it is a date alone, which is included, or wrong
                end = parse_instant(until, "--until", site.location, end=True)
        change = pause_module(site, module, login_name() if by is None else by, reason, end)
    if json:
        print_json(change)
    else:
        say(change.message)
