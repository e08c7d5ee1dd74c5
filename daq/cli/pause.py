"""Defines `pvbed pause`."""

from typing import Annotated

import typer

from daq.cli.live_options import By, Module, Reason
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.cli.times import parse_end
from daq.ops.live import pause_module
from daq.ops.settings import login_name
from daq.ops.site import open_site


def pause(
    module: Module,
    folder: SiteFolder = HERE,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A duration such as 1h, or a time or date."),
    ] = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Stop measuring a module, and leave it at open circuit if its tracer can."""
    with open_site(folder) as site, naming_flags({}):
        end = None if until is None else parse_end(until, "--until", site)
        change = pause_module(site, module, login_name() if by is None else by, reason, end)
    if json:
        print_json(change)
    else:
        say(change.message)
