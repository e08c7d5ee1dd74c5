"""`pvbed explain`."""

from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.core.errors import PvbedError
from daq.store.database import Connection

if TYPE_CHECKING:
    from daq.store.site import Site

REACH = 3600.0  # s from --time within which a curve is looked for


def explain(
    curve: Annotated[
        int | None, typer.Argument(metavar="CURVE_ID", help="From the view `curves`.")
    ] = None,
    folder: SiteFolder = HERE,
    module: Annotated[str | None, typer.Option(metavar="NAME", help="With --time.")] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A date and time, in standard time; the nearest curve."),
    ] = None,
    json: Json = False,
) -> None:
    """Show how one curve was made: readings, fits, verdicts, uncertainty and calibrations."""
    if (module is None, time is None) != (curve is not None,) * 2:
        raise typer.BadParameter("Give a CURVE_ID, or else --module and --time.")
    from daq.ops.site import open_site
    from daq.report.document import as_text
    from daq.report.explanation import explanation
    from daq.report.provenance import curve_story, story_as_data

    with open_site(folder) as site, site.database.read() as connection:
        if curve is None:
            curve = _find(connection, site, module or "", time or "")
        story = curve_story(connection, curve)
    if json:
        print_json(story_as_data(story))
    else:
        say(as_text(explanation(story)).rstrip())


def _find(connection: "Connection", site: "Site", module: str, time: str) -> int:
    from daq.cli.times import moment
    from daq.report.provenance import nearest_curve

    instant = moment(time, "--time", site.location)
    found = nearest_curve(connection, site.location.name, module, instant, REACH)
    if found is None:
        known = site.settings.modules
        hint = "" if module in known else f" The modules in site.toml: {', '.join(known)}."
        when = f"{site.location.local(instant):%Y-%m-%d %H:%M}"
        raise PvbedError(f"{module} has no curve within an hour of {when}.{hint}")
    return found
