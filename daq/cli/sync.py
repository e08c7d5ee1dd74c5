"""`pvbed sync`."""

from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import counted, print_json, progress_bar, say, warn

if TYPE_CHECKING:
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
    from daq.ops.site import open_site
    from daq.store.archive import SyncError, recover_site, sync_site
    from daq.store.daemon_lock import sole_daemon

    recovered = []
    with open_site(folder) as site, progress_bar(transient=True) as bar:
        if recover:
            with sole_daemon(folder):
                recovered = recover_site(site, lambda days: bar.track(days, description="Fetching"))
        try:
            sent = sync_site(
                site, migrate=migrate, track=lambda days: bar.track(days, description="Copying")
            )
        except SyncError as error:
            sent = error.outcomes
    if json:
        print_json({"recovered": recovered, "sent": sent})
    else:
        for fetched in recovered:
            say(f"{fetched.site}: fetched {_amount(fetched)}.")
            for note in fetched.notes:
                say(f"  {note}.")
        if any(fetched.notes for fetched in recovered):
            say("Check that site.toml has the modules where they are now.")
        for outcome in sent:
            if outcome.rows or not outcome.conflicts:
                say(f"{outcome.site}: copied {_amount(outcome)}.")
    everything: list[SyncResult | Recovery] = [*recovered, *sent]
    conflicts = [f"{one.site}: {conflict}." for one in everything for conflict in one.conflicts]
    for conflict in conflicts:
        warn(conflict)
    if conflicts:
        raise typer.Exit(1)


def _amount(outcome: "SyncResult | Recovery") -> str:
    if not outcome.rows:
        return "nothing: there was nothing new"
    return f"{counted(sum(outcome.rows.values()), 'row')}, {counted(outcome.days, 'day')}"
