"""Defines `pvbed sync`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import counted, print_json, progress_bar, say, warn
from daq.ops.backup import sync_archive
from daq.store.archive import Recovery, SyncResult


def sync(
    folder: SiteFolder = HERE,
    recover: Annotated[
        bool,
        typer.Option("--recover", help="After a restore: first fetch back what the site has lost."),
    ] = False,
    migrate: Annotated[
        bool,
        typer.Option("--migrate", help="Bring an older archive to this release's schema first."),
    ] = False,
    json: Json = False,
) -> None:
    """Copy what is new or changed to the archive that site.toml names."""
    if recover and migrate:
        raise typer.BadParameter("Give --recover or --migrate, not both.")
    with progress_bar(transient=True) as bar:
        report = sync_archive(
            folder,
            recover=recover,
            migrate=migrate,
            track_fetching=lambda days: bar.track(days, description="Fetching"),
            track_sending=lambda days: bar.track(days, description="Copying"),
        )
    if json:
        print_json({"recovered": report.recovered, "sent": report.sent})
    else:
        for recovery in report.recovered:
            say(f"{recovery.site}: fetched {_amount(recovery)}.")
            for note in recovery.notes:
                say(f"  {note}.")
        if any(recovery.notes for recovery in report.recovered):
            say("Check that site.toml has the modules where they are now.")
        for result in report.sent:
            if result.rows or not result.conflicts:
                say(f"{result.site}: copied {_amount(result)}.")
    for conflict in report.conflicts:
        warn(conflict)
    if report.conflicts:
        raise typer.Exit(1)


def _amount(result: SyncResult | Recovery) -> str:
    if not result.rows:
        return "nothing: there was nothing new"
    return f"{counted(sum(result.rows.values()), 'row')}, {counted(result.days, 'day')}"
