"""`pvbed backup`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say, warn


def backup(
    folder: SiteFolder = HERE,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Put it here instead, where no old backup is removed."),
    ] = None,
    restore: Annotated[
        Path | None,
        typer.Option(metavar="BACKUP", help="Put this backup in the place of the site's database."),
    ] = None,
    json: Json = False,
) -> None:
    """Copy the database and site.toml, also while the daemon runs; or restore such a copy."""
    if out and restore:
        raise typer.BadParameter("Give --out or --restore, not both.")
    if restore:
        _restore(restore, folder, json)
        return
    from daq.ops.site import open_site
    from daq.store.backup import back_up

    with open_site(folder) as site:
        made = back_up(site, out)
    if json:
        print_json(made)
        return
    say(f"Backed up to {made.path} ({made.size / 1e6:,.1f} MB), and checked the copy.")
    for old in made.removed:
        say(f"Removed {old}.")


def _restore(backup: Path, folder: Path, json: bool) -> None:
    from daq.store.backup import restore
    from daq.store.daemon_lock import sole_daemon

    with sole_daemon(folder):
        done = restore(backup, folder)
    if done.settings_differ:
        warn(f"The site's own site.toml was kept. It differs from the one in {backup}.")
    if json:
        print_json(done)
        return
    say(f"Restored {backup} to {folder}.")
    if done.set_aside:
        say(f"The database that was there is now in {done.set_aside}.")
    say("If the site has an archive, run `pvbed sync --recover` before starting the daemon.")
