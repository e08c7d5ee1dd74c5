"""Defines `pvbed swap`."""

from typing import Annotated

import typer

from daq.cli.live_options import By, Reason
from daq.cli.mount import At, finish, parse_at
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.reprocess import naming_flags
from daq.ops.mounting import swap_modules
from daq.ops.settings import login_name
from daq.ops.site import open_site


def swap(
    one: Annotated[str, typer.Argument(metavar="A", help="A module.")],
    other: Annotated[str, typer.Argument(metavar="B", help="The other.")],
    folder: SiteFolder = HERE,
    at: At = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Record that two modules have changed places, and take a first sweep of each."""
    with open_site(folder, mention_edit=False) as site, naming_flags({"one": "A", "other": "B"}):
        who = login_name() if by is None else by
        finish(site, swap_modules(site, one, other, who, reason, at=parse_at(at, site)), json)
