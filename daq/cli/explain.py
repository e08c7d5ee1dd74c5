"""Defines `pvbed explain`."""

from typing import Annotated

import typer

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, say
from daq.cli.times import parse_instant
from daq.ops.curves import explain_curve, find_curve
from daq.ops.site import open_site
from daq.report.document import as_text
from daq.report.explanation import explanation
from daq.report.provenance import provenance_as_data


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
    with open_site(folder) as site:
        if curve is None:
            instant = parse_instant(time or "", "--time", site.location)
            curve = find_curve(site, module or "", instant)
        provenance = explain_curve(site, curve)
    if json:
        print_json(provenance_as_data(provenance))
    else:
        say(as_text(explanation(provenance)).rstrip())
