"""Defines `pvbed sweep`."""

from daq.cli.live_options import By, Module, Reason
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.ops.live import sweep_now
from daq.ops.settings import login_name
from daq.ops.site import open_site


def sweep(
    module: Module,
    folder: SiteFolder = HERE,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """Take a module's curve now, store it, and hold it against the nameplate."""
    with open_site(folder) as site, naming_flags({}):
        result = sweep_now(site, module, login_name() if by is None else by, reason)
    if json:
        others = ("time", "percent_of_rated", "problem", "message")
        print_json(result.parameters | {name: getattr(result, name) for name in others})
    else:
        say(result.message)
