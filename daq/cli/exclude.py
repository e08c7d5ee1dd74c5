"""Defines `pvbed exclude`."""

from datetime import date
from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, print_table, say
from daq.cli.reprocess import judge_again, judged_again, naming_flags
from daq.cli.times import parse_instant
from daq.core.location import Location
from daq.ops.exclusions import end_exclusion, enter_exclusion, list_exclusions, undo_exclusion
from daq.ops.settings import login_name
from daq.ops.site import open_site
from daq.process.changes import Changes
from daq.report.as_data import changes_as_data, exclusion_as_data
from daq.store.exclusions import EVER, Exclusion, Signature


def exclude(
    folder: SiteFolder = HERE,
    day: Annotated[date | None, day_option("--date", "One whole day.")] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="A date, or a date and time.")
    ] = None,
    last: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="A date is included. Open if not given."),
    ] = None,
    module: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this; with no period, all its data.")
    ] = None,
    weather: Annotated[bool, typer.Option("--weather", help="Only the weather.")] = False,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who decides.")] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why.")] = None,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Undo exclusion N.")] = None,
    ending: Annotated[
        int | None,
        typer.Option("--end", metavar="N", help="End the open exclusion N: now, or at --to."),
    ] = None,
    json: Json = False,
) -> None:
    """Remove a day, a period or a module from release. With no flags, list the exclusions."""
    entering = weather or any(flag is not None for flag in (day, first, last, module))
    with open_site(folder) as site, naming_flags({"end_time": "--to"}):
        location = site.location
        if not entering and all(flag is None for flag in (undo, ending, by, reason)):
            _print_list(list_exclusions(site), location, json)
            return
        if ending is not None:
            if weather or any(flag is not None for flag in (day, first, module, undo)):
                raise typer.BadParameter("--end takes only --to, --by and --reason.")
            end = None if last is None else parse_instant(last, "--to", location, end=True)
            by = login_name() if by is None else by
            change = end_exclusion(site, ending, end, by, reason or "")
        elif undo is not None and last is not None:
            raise typer.BadParameter(
                f"--undo takes back the whole period. To end it, give --end {undo} with --to."
            )
        elif entering == (undo is not None):
            raise typer.BadParameter(
                "Give --date, --from and --to, or --module; or else --undo or --end."
            )
        elif by is None or reason is None:
            raise typer.BadParameter("Say who and why, with --by and --reason.")
        elif undo is not None:
            change = undo_exclusion(site, undo, by, reason)
        else:
            signature = Signature(by, reason, site.clock())
            start, end = _period(location, day, first, last, module)
            change = enter_exclusion(site, Exclusion(start, end, signature, module, weather))
        changes = judge_again(site, *change.days)
    if json:
        _print_json([change.exclusion], location, changes)
    else:
        say(change.message + judged_again(changes))


def _period(
    location: Location, day: date | None, first: str | None, last: str | None, module: str | None
) -> tuple[float, float | None]:
    if day and (first or last):
        raise typer.BadParameter("Give --date, or --from and --to, not both.")
    if day:
        first = last = day.isoformat()
    if first is None and module is None:
        raise typer.BadParameter("Give --date or --from.")
    start = EVER if first is None else parse_instant(first, "--from", location)
    return start, None if last is None else parse_instant(last, "--to", location, end=True)


def _print_list(exclusions: list[Exclusion], location: Location, json: bool) -> None:
    if json:
        _print_json(exclusions, location)
    elif not exclusions:
        say("Nothing has been excluded by hand. `pvbed exclude --help` says how.")
    else:
        rows = [_row(exclusion, location) for exclusion in exclusions]
        print_table([">N", "Of", "Period", "By", "Reason", "Undone"], rows)


def _row(exclusion: Exclusion, location: Location) -> tuple[object, ...]:
    entered, undone = exclusion.entered, exclusion.undone
    return (
        exclusion.number,
        exclusion.subject,
        exclusion.period(location),
        entered.by,
        entered.reason,
        f"by {undone.by}: {undone.reason}" if undone else "",
    )


def _print_json(
    exclusions: list[Exclusion], location: Location, changes: Changes | None = None
) -> None:
    rows = [exclusion_as_data(exclusion, location.utc_offset) for exclusion in exclusions]
    print_json({"exclusions": rows} | changes_as_data(changes or Changes()))
