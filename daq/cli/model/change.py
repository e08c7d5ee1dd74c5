"""`pvbed model change`."""

from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.file_options import with_file_options
from daq.cli.model.options import Facts, File, Location, Scope, Stamped, Stamps
from daq.cli.model.output import print_warnings
from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    Modules,
    OtherDatabase,
    Plot,
    SiteFolder,
    parse_day,
)
from daq.cli.output import print_table, say
from daq.core.fileio import save_plot

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions

_NEEDED = ("poa_global", "temp_module", "i_sc", "p_mp")
_OPTIONAL = ("poa_change", "poa_check_change", "soiling_derate")


@with_file_options()
def change(
    read_options: "ReadOptions",
    folder: SiteFolder = HERE,
    module: Modules = None,
    location: Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    start_period: Annotated[
        str | None,
        typer.Option(
            metavar="DAY/DAY",
            help="The first and last day of the start.",
            show_default="the calendar days that the first and last year share",
        ),
    ] = None,
    end_period: Annotated[
        str | None, typer.Option(metavar="DAY/DAY", help="And of the end.")
    ] = None,
    plot: Plot = None,
    facts: Facts = None,
    file: File = None,
    stamps: Stamped = Stamps.INSTANT,
    json: Json = False,
) -> None:
    """Compare the modules' ratings near 1000 W/m2 at the start and the end of their deployment."""
    scope = Scope(folder, database, location, first, last)
    if (start_period is None) != (end_period is None):
        raise typer.BadParameter("Give both --start-period and --end-period, or neither.")
    import models
    from daq.cli.model.per_module import Analysis, analyse
    from daq.cli.model.selection import facts_of

    run = partial(
        models.performance_change,
        start_period=_period(start_period, "--start-period"),
        end_period=_period(end_period, "--end-period"),
    )
    analysis = Analysis(run, models.read_curves, _NEEDED, _OPTIONAL, stamps)
    found = analyse(
        analysis, scope, module, facts_of(facts), file, read_options, plotted=bool(plot)
    )
    if plot:
        from models.plots import plot_change

        save_plot(plot_change(*found.by_module.values()), plot)
    if json:
        found.print_json()
        return
    print_table(
        ["Module", "Start", ">Curves", "End", ">Curves"],
        [
            (name, _text(r.start_period), r.points[0], _text(r.end_period), r.points[1])
            for name, r in found.by_module.items()
        ],
    )
    print_table(
        ["Module", "Rating", ">Start", ">End", ">Change (%)", ">+- (k = 2)", ""],
        [
            (
                *(name, f"{row.rating} ({row.unit})", f"{row.start:#.4g}", f"{row.end:#.4g}"),
                *(f"{row.change:+.2f}", f"{row.uncertainty:.2f}", "*" * row.significant),
            )
            for name, result in found.by_module.items()
            for row in result.ratings.itertuples()
        ],
    )
    say("* is a change beyond both 0.5 % and its uncertainty, which leaves out a sensor's drift.")
    for name, result in found.by_module.items():
        print_warnings(result.warnings, name if len(found.by_module) > 1 else None)
    found.print_refusals()


def _period(text: str | None, flag: str) -> tuple[date, date] | None:
    if text is None:
        return None
    if text.count("/") != 1:
        advice = f"{text} is not a period such as 2026-03-01/2026-04-15."
        raise typer.BadParameter(advice, param_hint=flag)
    first, last = map(parse_day, text.split("/"))
    return first, last


def _text(period: tuple[date, date]) -> str:
    return f"{period[0]} to {period[1]}"
