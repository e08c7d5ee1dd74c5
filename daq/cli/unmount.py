"""Defines `pvbed unmount`."""

from typing import Annotated

import typer

from daq.cli.live_options import By, Reason
from daq.cli.mount import At, finish, parse_at
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.reprocess import naming_flags
from daq.ops.mounting import unmount_module
from daq.ops.settings import login_name
from daq.ops.site import open_site


def unmount(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The module.")],
    folder: SiteFolder = HERE,
    at: At = None,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Record that a module is taken down. It keeps its curves, and its table in site.toml."""
    with open_site(folder, mention_edit=False) as site, naming_flags({"name": "NAME"}):
        who = login_name() if by is None else by
        finish(site, unmount_module(site, name, who, reason, at=parse_at(at, site)), json)
