"""Defines `pvbed backup`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say, warn
from daq.cli.repair import DryRun, approval, say_outcome, with_progress
from daq.ops.backup import back_up_site
from daq.ops.repair import Repair, restore_site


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
    discard_newer: Annotated[
        bool, typer.Option("--discard-newer", help="With --restore: drop what the backup lacks.")
    ] = False,
    dry_run: DryRun = False,
    json: Json = False,
) -> None:
    """Copy the database and site.toml, also while the daemon runs; or restore such a copy."""
    if out and restore:
        raise typer.BadParameter("Give --out or --restore, not both.")
    if restore:
        _restore(restore, folder, discard_newer, dry_run, json)
        return
    if discard_newer or dry_run:
        raise typer.BadParameter("--discard-newer and --dry-run go with --restore.")
    result = back_up_site(folder, out)
    if json:
        print_json(result)
    else:
        checked = "" if result.damage else ", and checked the copy"
        say(f"Backed up to {result.path} ({result.size / 1e6:,.1f} MB){checked}.")
        for old in result.removed:
            say(f"Removed {old}.")
    if result.warning:
        warn(result.warning)
    if result.damage:
        raise typer.Exit(1)


def _restore(backup: Path, folder: Path, discard_newer: bool, dry_run: bool, json: bool) -> None:
    show, ask = (approval(dry_run, asks=asks, json=json) for asks in (False, True))

    def approve(restore: Repair) -> bool:
        return ask(restore) if restore.dropped else show(restore)

    result = restore_site(folder, backup, approve, discard_newer=discard_newer, track=with_progress)
    if result.settings_differ and result.done:
        warn(f"The site's site.toml was kept. It differs from the one in {backup}.")
    if json:
        print_json(result)
    elif result.done:
        say(f"Restored {backup} to {folder}.")
    say_outcome(result, json)
    if result.done and not json:
        say("If the site has an archive, run `pvbed sync --recover` before starting the daemon.")
