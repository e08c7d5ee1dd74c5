"""Defines `pvbed backup`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say, warn
from daq.ops.backup import back_up_site, restore_site


def backup(
    folder: SiteFolder = HERE,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Put it here instead, where no old backup is removed."),
    ] = None,
    restore: Annotated[
        Path | None,
        typer.Option(metavar="BACKUP", help="Replace the site's database with this backup."),
    ] = None,
    json: Json = False,
) -> None:
    """Copy the database and site.toml, also while the daemon runs; or restore such a copy."""
    if out and restore:
        raise typer.BadParameter("Give --out or --restore, not both.")
    if restore:
        _restore(restore, folder, json)
        return
    result = back_up_site(folder, out)
    if json:
        print_json(result)
        return
    say(f"Backed up to {result.path} ({result.size / 1e6:,.1f} MB), and checked the copy.")
    for old in result.removed:
        say(f"Removed {old}.")


def _restore(backup: Path, folder: Path, json: bool) -> None:
    result = restore_site(folder, backup)
    if result.settings_differ:
        warn(f"The site's site.toml was kept. It differs from the one in {backup}.")
    if json:
        print_json(result)
        return
    say(f"Restored {backup} to {folder}.")
    if result.set_aside:
        say(f"The database that was there is now in {result.set_aside}.")
    say("If the site has an archive, run `pvbed sync --recover` before starting the daemon.")
