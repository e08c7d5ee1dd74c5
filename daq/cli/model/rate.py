"""`pvbed model rate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.file_options import with_file_options
from daq.cli.model.options import File, Location, Module, Scope, Stamped, Stamps, numbers, reading
from daq.cli.model.output import print_frame, print_warnings
from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    OtherDatabase,
    Plot,
    SiteFolder,
    number_option,
)
from daq.cli.output import print_json, print_table, say
from daq.core.fileio import save_plot

if TYPE_CHECKING:
    from daq.files.formats.options import ReadOptions
    from models import Rating

_NAMES = {
    "power": "p_mp",
    "irradiance": "poa_global",
    "wind": "wind_speed",
    "temperature": "temp_air",
}


def _column(words: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The file's {words}.")


@with_file_options()
def rate(
    read_options: "ReadOptions",
    folder: SiteFolder = HERE,
    module: Module = None,
    location: Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    at: Annotated[
        str, typer.Option(metavar="W/M2,M/S,C", help="The rating's irradiance, wind and air.")
    ] = "1000,1,20",
    errors: Annotated[
        str, typer.Option(metavar="W/M2,M/S,C", help="The uncertainties of those three sensors.")
    ] = "25,1,1",
    min_irradiance: Annotated[
        float, number_option("W/M2", "Leave out dimmer rows.", min=1)
    ] = 500.0,
    floor: Annotated[
        float | None,
        number_option("X", "Leave out rows whose P / I, in W per W/m2, is below this."),
    ] = None,
    plot: Plot = None,
    file: File = None,
    power: Annotated[str, _column("power")] = "p_mp",
    irradiance: Annotated[str, _column("irradiance in the plane")] = "poa_global",
    wind: Annotated[str, _column("wind speed")] = "wind_speed",
    temperature: Annotated[str, _column("air temperature")] = "temp_air",
    stamps: Stamped = Stamps.INSTANT,
    json: Json = False,
) -> None:
    """Rate a module or a plant by the PVUSA regression, P = I (a + b I + c W + d T)."""
    scope = Scope(folder, database, location, first, last)
    if file and module:
        raise typer.BadParameter("Give --file or --module, not both.")
    conditions, sensors = numbers("--at", at, 3), numbers("--errors", errors, 3)
    import models
    from daq.cli.model.selection import explained, subject_of, within
    from daq.files import frames

    read_options = reading(
        read_options, power=power, irradiance=irradiance, wind=wind, temperature=temperature
    )
    with explained():
        if not file:
            subject = subject_of(scope, module)
            subject.deployment({})  # refuses a period with a change of plane
            data = subject.released(models.read_power, models.read_curves)
        elif first or last:
            data, stated = frames.read_series(file, read_options, list(_NAMES), (), None, stamps)
            zone = models.Deployment(utc_offset=stated.get("utc_offset"))
            data = within(data, zone, scope)
        else:
            data = frames.read_frame(file, read_options, list(_NAMES))
        result = models.rate(
            data.rename(columns=_NAMES),
            at=conditions,
            errors=sensors,
            min_irradiance=min_irradiance,
            floor=floor,
        )
    if plot:
        from models.plots import plot_rating

        save_plot(plot_rating(result), plot)
    if json:
        print_json(result.to_dict())
    else:
        _print(result)


def _print(result: "Rating") -> None:
    form = ",.0f" if result.rating >= 10_000 else "#.5g"
    size = ",.0f" if result.rating >= 10_000 else ",.2f" if result.rating >= 10 else ".2g"
    conditions = "{:g} W/m2, {:g} m/s and {:g} C".format(*result.conditions.values())
    say(f"Rating at {conditions}: {result.rating:{form}} +- {result.total_uncertainty:{size}} W.")
    say(
        f"The sensors give +- {result.uncertainty:{size}} W, and the regression on "
        f"{result.points:,} points +- {result.fit_uncertainty:{size}} W."
    )
    if left := "; ".join(f"{count:,} {why}" for why, count in result.left_out.items() if count):
        say(f"Rows left out: {left}.")
    say()
    print_table(
        ["Coefficient", ">Value", ">Standard error"],
        [(n, f"{getattr(result, n):.6g}", f"{e:.2g}") for n, e in result.standard_errors.items()],
    )
    print_frame(
        result.others,
        {"method": "From irradiance alone", f"rating:{form}": "Rating (W)"}
        | {f"uncertainty:{size}": "+- (W)", "points:,": "Points"},
    )
    print_warnings(result.warnings)
