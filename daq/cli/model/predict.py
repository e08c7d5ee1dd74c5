"""`pvbed model predict`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.file_options import with_file_options
from daq.cli.model import options as shared
from daq.cli.model.options import Scope, Stamped, Stamps, reading
from daq.cli.model.output import print_frame, print_gaps, print_warnings
from daq.cli.model.stored import chosen_model, is_stored
from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    OtherDatabase,
    Plot,
    SiteFolder,
    pairs,
)
from daq.cli.output import print_json, say, warn
from daq.core.errors import PvbedError
from daq.core.fileio import save_plot, write_whole

if TYPE_CHECKING:
    import pandas as pd

    from daq.cli.model.selection import ModuleSelection
    from daq.files.formats.options import ReadOptions
    from models import Deployment, EnergyRating, Model, Prediction

_WEATHER = (
    *("poa_global", "ghi", "dni", "dhi", "temp_module", "temp_cell", "temp_air", "wind_speed"),
    *("relative_humidity", "pressure_mbar", "soiling_derate", "u_poa_global"),
)
_TOTALS = {
    "energy:,.1f": "Energy (Wh)",
    "uncertainty:,.1f": "+- (Wh)",
    "insolation:.2f": "kWh/m2",
    "coverage:.1f": "Data (%)",
}


@with_file_options()
def predict(
    read_options: "ReadOptions",
    folder: SiteFolder = HERE,
    module: shared.Module = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="KIND|NUMBER|FILE", help="A stored model, or a file.", show_default="the newest"
        ),
    ] = None,
    location: shared.Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    irradiance: shared.IrradianceSource = None,
    diffuse: shared.DiffuseSource = shared.Diffuse.MEASURED,
    temperature: shared.TemperatureSource = None,
    spectra: shared.Spectra = None,
    five_days: Annotated[
        bool, typer.Option("--five-days", help="The energy rating, from the closest five days.")
    ] = False,
    reference_day: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND=FILE",
            help="The energy rating from files, as in nice=may.csv; may be repeated.",
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="W/M2,C", help="One effective irradiance and cell temperature."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each row's power, or the curve.")
    ] = None,
    plot: Plot = None,
    facts: shared.Facts = None,
    file: shared.File = None,
    stamps: Stamped = Stamps.END,
    json: Json = False,
) -> None:
    """Predict power and energy from the site's weather, or from a TMY3, EPW or CSV file."""
    scope = Scope(folder, database, location, first, last)
    if sum(map(bool, (file or five_days or first or last, reference_day, at))) > 1:
        raise typer.BadParameter("--at and --reference-day take no other weather or period.")
    if at and plot:
        raise typer.BadParameter("--at has no plot. --out writes an nrel model's curve.")
    import models
    from daq.cli.model.selection import explained, facts_of, subject_of, within
    from daq.files import frames
    from models.five_days import DAY_KINDS

    read_options, given = reading(read_options, *_WEATHER), facts_of(facts)
    days = pairs("--reference-day", reference_day, DAY_KINDS)
    inputs = shared.chosen(irradiance=irradiance, diffuse=diffuse, temperature=temperature)
    with explained():
        sited = module or is_stored(model) or not (file or days or at)
        subject = subject_of(scope, module) if sited else None
        name, fitted = chosen_model(model, subject)
        if at:
            light, heat = shared.numbers("--at", at, 2)
            _at_one_condition(fitted, light, heat, out, json)
            return
        if spectra and getattr(fitted, "spectral_response", None) is None:
            raise PvbedError(
                "--spectra needs an nrel model that was fitted with a spectral response."
            )

        def run(weather: "pd.DataFrame", deployment: "Deployment") -> "Prediction":
            measured = frames.read_spectra(spectra, deployment.utc_offset) if spectra else None
            rows = within(weather, deployment, scope)
            return models.predict(fitted, rows, deployment, spectra=measured, **inputs)

        from_file = partial(
            _from_file, read_options=read_options, stamps=stamps, subject=subject, facts=given
        )
        result: Prediction | EnergyRating
        if days:
            result = models.energy_rating({k: run(*from_file(Path(p))) for k, p in days.items()})
        else:
            result = run(*(from_file(file) if file else _from_site(subject, given, inputs)))
            result = models.energy_rating(result) if five_days else result
    if out:
        write_whole(out, result.samples.drop(columns="local", errors="ignore").to_csv().encode())
    if plot:
        _draw(result, plot)
    if json:
        print_json(result.to_dict() | {"model": name})
    else:
        _print(name, result)


def _from_file(
    path: Path,
    read_options: "ReadOptions",
    stamps: Stamps,
    subject: "ModuleSelection | None",
    facts: dict[str, Any],
) -> "tuple[pd.DataFrame, Deployment]":
    from daq.cli.model.selection import described, site_zone
    from daq.files.formats.typical_year import read_typical_year
    from daq.files.frames import read_series

    found = read_typical_year(path)
    weather, location = found or read_series(
        path, read_options, (), _WEATHER, site_zone(subject, facts), stamps
    )
    if subject and "longitude" not in location | facts:
        warn(f"{path} names no place, so its weather is taken to be that of {subject.site}.")
    return weather, described(subject, location, facts)


def _from_site(
    subject: "ModuleSelection | None", facts: dict[str, Any], inputs: dict[str, Any]
) -> "tuple[pd.DataFrame, Deployment]":
    import models

    assert subject is not None
    turned = bool({"tilt", "azimuth"} & set(facts))
    if turned and "measured" in (inputs.get("irradiance"), inputs.get("temperature")):
        raise typer.BadParameter("In another plane, irradiance and temperature must be modelled.")
    in_plane = not turned and inputs.get("irradiance", "measured") == "measured"
    deployment = subject.deployment(facts, measured=in_plane)
    if in_plane or inputs.get("temperature") == "measured":
        return subject.released(models.read_power, models.read_curves), deployment
    weather = models.read_weather(subject.database, **subject.keywords)
    if weather.empty:  # as at a site known only by its published curves
        weather = subject.released(models.read_curves)
    return (
        weather.drop(columns=["poa_global", "temp_module", "aoi"], errors="ignore")
        if turned
        else weather
    ), deployment


def _at_one_condition(
    model: "Model", light: float, heat: float, out: Path | None, json: bool
) -> None:
    import models

    if not (0 < light <= 2000 and -70 <= heat <= 130):
        raise typer.BadParameter("--at takes an irradiance up to 2000 W/m2, and -70 to 130 C.")
    values = model.evaluate(light, heat)
    if out:
        if not isinstance(model, models.NrelModel):
            raise PvbedError("Only the nrel model predicts a whole curve.")
        write_whole(out, model.curve(light, heat).to_csv(index=False).encode())
    if json:
        print_json(values.iloc[0].to_dict())
    else:
        print_frame(values, {f"{name}:.5g": name for name in model.quantities})


def _draw(result: "Prediction | EnergyRating", path: Path) -> None:
    from models import Prediction, plots

    if isinstance(result, Prediction):
        save_plot(plots.plot_prediction(result), path)
    else:
        save_plot(plots.plot_energy_rating(result), path)


def _print(name: str, result: "Prediction | EnergyRating") -> None:
    from models import Prediction

    if isinstance(result, Prediction):
        say(
            f"Model {name}, {result.period[0]} to {result.period[1]}, with {result.irradiance} "
            f"irradiance and {result.temperature} temperature.\n"
        )
        print_frame(
            result.months, {"month": "Month", **_TOTALS, "energy_per_day:,.1f": "Wh a whole day"}
        )
        print_gaps(result.gaps)
        parts = ", ".join(f"{part} {size:.1f} %" for part, size in result.budget.items() if size)
        say(f"Energy: {result.energy:,.0f} +- {result.uncertainty:,.0f} Wh (k = 2; {parts}).")
    else:
        say(f"The five-day energy rating by model {name}; uncertainties at k = 2.\n")
        print_frame(
            result.days, {"kind": "Kind", "day": "Day", "temp_air:.1f": "Air (C)", **_TOTALS}
        )
    print_warnings(result.warnings)
