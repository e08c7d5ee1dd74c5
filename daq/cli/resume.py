"""Defines `pvbed resume`."""

from daq.cli.live_options import By, Module, Reason
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.reprocess import naming_flags
from daq.ops.live import resume_module
from daq.ops.settings import login_name
from daq.ops.site import open_site


def resume(
    module: Module,
    folder: SiteFolder = HERE,
    by: By = None,
    reason: Reason = "",
    json: Json = False,
) -> None:
    """End a module's pause, and bring back its load."""
    with open_site(folder) as site, naming_flags({}):
        change = resume_module(site, module, login_name() if by is None else by, reason)
    if json:
        print_json(change)
    else:
        say(change.message)
