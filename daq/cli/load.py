"""Defines `pvbed load`."""

from typing import Annotated

import typer

from daq.acquire.tracer_link import LoadOutcome
from daq.cli.live_options import By, Module, Reason
from daq.cli.options import HERE, Json, SiteFolder, number_option
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.ops.live import set_load
from daq.ops.settings import login_name
from daq.ops.site import open_site


def load(
    module: Module,
    mode: Annotated[
        str,
        typer.Argument(
            metavar="MODE", help="tracking (or mpp), open-circuit, short-circuit or fixed-voltage."
        ),
    ],
    folder: SiteFolder = HERE,
    voltage: Annotated[float | None, number_option("V", "The fixed voltage to hold.")] = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Hold a module between sweeps at tracking, open circuit, short circuit or a voltage."""
    with open_site(folder) as site, naming_flags({"mode": "MODE"}):
        change = set_load(site, module, mode, voltage, login_name() if by is None else by, reason)
    if json:
        print_json(change)
    else:
        say(change.message)
    if change.outcome is not LoadOutcome.CONFIRMED:
        raise typer.Exit(1)
