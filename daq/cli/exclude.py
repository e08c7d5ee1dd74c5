"""`pvbed exclude`."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder, day_option
from daq.cli.output import print_json, print_table, say
from daq.cli.reprocess import judge_again, judged_again, naming_flags

if TYPE_CHECKING:
    from daq.core.location import Location
    from daq.store.exclusions import Exclusion
    from daq.store.site import Site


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
    json: Json = False,
) -> None:
    """Remove a day, a period or a module from release. With no flags, list the exclusions."""
    from daq.ops.site import open_site
    from daq.store.exclusions import Exclusion, Signature, add_exclusion, undo_exclusion

    chosen = weather or any(given is not None for given in (day, first, last, module))
    with open_site(folder) as site, naming_flags({"end_time": "--to"}):
        if not chosen and undo is None and by is None and reason is None:
            _list(site, json)
            return
        if chosen == (undo is not None):
            raise typer.BadParameter("Give --date, --from and --to, or --module; or else --undo.")
        if by is None or reason is None:
            raise typer.BadParameter("Say who and why, with --by and --reason.")
        location, signature = site.location, Signature(by, reason, site.clock())
        with site.database.write() as connection:
            if undo is not None:
                done = undo_exclusion(connection, site.site_id, location, undo, signature)
            else:
                period = _period(location, day, first, last, module)
                wanted = Exclusion(*period, signature, module, weather)
                done = add_exclusion(connection, site.site_id, location, wanted)
        days = judge_again(site, *done.days(location))
    if json:
        _print_json([done], location, days)
        return
    state = "is undone" if done.undone else "stands"
    what = f"{done.subject}, {done.period(location)}"
    say(f"Exclusion {done.number} {state}: {what}.{judged_again(days)}")


def _period(
    location: "Location", day: date | None, first: str | None, last: str | None, module: str | None
) -> tuple[float, float | None]:
    from daq.cli.times import moment
    from daq.store.exclusions import EVER

    if day and (first or last):
        raise typer.BadParameter("Give --date, or --from and --to, not both.")
    if day:
        first = last = day.isoformat()
    if first is None and module is None:
        raise typer.BadParameter("Give --date or --from.")
    start = EVER if first is None else moment(first, "--from", location)
    return start, None if last is None else moment(last, "--to", location, end=True)


def _list(site: "Site", json: bool) -> None:
    from daq.store.exclusions import read_exclusions

    with site.database.read() as connection:
        found = read_exclusions(connection, site.site_id)
    if json:
        _print_json(found, site.location)
    elif not found:
        say("Nothing has been excluded by hand. `pvbed exclude --help` says how.")
    else:
        print_table(
            [">N", "Of", "Period", "By", "Reason", "Undone"],
            [
                (
                    *(e.number, e.subject, e.period(site.location), e.entered.by, e.entered.reason),
                    f"by {e.undone.by}: {e.undone.reason}" if e.undone else "",
                )
                for e in found
            ],
        )


def _print_json(exclusions: "list[Exclusion]", location: "Location", days: int = 0) -> None:
    from daq.report.as_data import exclusion_as_data

    listed = [exclusion_as_data(exclusion, location.utc_offset) for exclusion in exclusions]
    print_json({"exclusions": listed, "days_judged": days})
