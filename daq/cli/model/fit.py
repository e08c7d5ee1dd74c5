"""`pvbed model fit`."""

from collections.abc import Callable
from functools import partial
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.file_options import with_file_options
from daq.cli.model.options import (
    Facts,
    File,
    Location,
    ModelKind,
    Module,
    Scope,
    Spectra,
    Stamped,
    Stamps,
    reading,
)
from daq.cli.model.output import print_warnings, shown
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
from daq.core.fileio import save_plot, write_whole

if TYPE_CHECKING:
    import pandas as pd

    from daq.cli.model.selection import ModuleSelection
    from daq.files.formats.options import ReadOptions
    from models import Deployment, Model

_ELECTRICAL = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
_MATRIX = ("irradiance", "temperature")
_FIELD = (
    *("poa_global", "temp_module", "temp_cell", "ghi", "dni", "dhi", "temp_air", "wind_speed"),
    *("relative_humidity", "pressure_mbar", "soiling_derate"),
)


@with_file_options()
def fit(
    read_options: "ReadOptions",
    kind: Annotated[ModelKind, typer.Argument(help="Sandia's, NREL's, or pvlib's ADR model.")],
    folder: SiteFolder = HERE,
    module: Module = None,
    location: Location = None,
    database: OtherDatabase = None,
    first: First = None,
    last: Last = None,
    cells_in_series: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="For sapm.")
    ] = None,
    delta_t: Annotated[
        float, number_option("C", "From the module's back to its cells, in 1 sun.", min=0, max=20)
    ] = 2.0,
    spectral_response: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For nrel: nm, and each junction's response."),
    ] = None,
    spectra: Spectra = None,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Predict each row of a matrix from the others.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the model.")] = None,
    plot: Plot = None,
    facts: Facts = None,
    file: File = None,
    stamps: Stamped = Stamps.INSTANT,
    json: Json = False,
) -> None:
    """Fit a model to a module's released curves and store it, or fit one to a file.

    A matrix file has the columns irradiance, temperature (of the cells), i_sc, v_oc, i_mp and v_mp.
    """
    scope = Scope(folder, database, location, first, last)
    if kind is not ModelKind.NREL and (spectral_response or spectra):
        raise typer.BadParameter("--spectral-response and --spectra are for the nrel model.")
    import models
    from daq.cli.model.selection import explained, facts_of, subject_of
    from daq.files import frames

    read_options = reading(read_options, *_MATRIX, *_ELECTRICAL, *_FIELD)
    given = facts_of(facts) | ({"cells_in_series": cells_in_series} if cells_in_series else {})
    with explained():
        subject = subject_of(scope, module) if module or not file else None
        if file:
            data, deployment = _from_file(file, read_options, kind, subject, given, scope, stamps)
        else:
            assert subject is not None
            data = subject.released(models.read_curves, points=kind is ModelKind.NREL)
            deployment = subject.deployment(given)
        if kind is ModelKind.SAPM and deployment.cells_in_series is None:
            raise typer.BadParameter("The Sandia model needs --cells-in-series.")
        if leave_one_out and "irradiance" not in data:
            raise typer.BadParameter("--leave-one-out is for a matrix. Use `pvbed model validate`.")
        options: dict[str, Any] = {"deployment": deployment, "delta_t": delta_t}
        if spectral_response:
            options["spectral_response"] = frames.read_response(spectral_response)
        if spectra:
            options["spectra"] = frames.read_spectra(spectra, deployment.utc_offset)
        fitter: Callable[..., Model] = partial(getattr(models, f"fit_{kind}"), **options)
        model = fitter(data)
        unseen = models.leave_one_out(fitter, data) if leave_one_out else None
        if plot:
            _draw(plot, model, data, deployment)
    content = model.to_dict()
    if out:
        write_whole(out, dumps(content, indent=2).encode())
    number = _store(folder, subject, content) if subject and not database else None
    if json:
        print_json(content | {"number": number, "leave_one_out": unseen})
        return
    _print(model, unseen)
    if subject and number:
        say(f"It is stored as model {number}, of {subject.module}.")
    elif subject and not out:
        say("Nothing is written to a --database. To keep this model, give --out.")
    print_warnings(model.warnings)


def _from_file(
    path: Path,
    read_options: "ReadOptions",
    kind: ModelKind,
    subject: "ModuleSelection | None",
    facts: dict[str, Any],
    scope: Scope,
    stamps: Stamps,
) -> "tuple[pd.DataFrame, Deployment]":
    from daq.cli.model.selection import described, site_zone, within
    from daq.files import frames

    needed = () if kind is ModelKind.ADR else _ELECTRICAL[:4]
    if "irradiance" not in read_options.columns and frames.has_column(
        path, read_options, "poa_global"
    ):
        zone, optional = site_zone(subject, facts), (*_FIELD, *_ELECTRICAL)
        curves, location = frames.read_series(path, read_options, needed, optional, zone, stamps)
        deployment = described(subject, location, facts)
        return within(curves, deployment, scope), deployment
    if scope.first or scope.last:
        raise typer.BadParameter("--from and --to do not apply to a matrix.")
    matrix = frames.read_frame(path, read_options, (*_MATRIX, *needed), _ELECTRICAL)
    return matrix, described(subject, {}, facts)


def _store(folder: Path, subject: "ModuleSelection", content: dict[str, Any]) -> int:
    from daq.ops.site import open_site
    from daq.store.fitted_models import add_model

    with open_site(folder) as site, site.database.write() as connection:
        return add_model(connection, subject.site_id, subject.module, content, site.clock())


def _draw(path: Path, model: "Model", data: "pd.DataFrame", deployment: "Deployment") -> None:
    from models import plots, predict_curves

    if "irradiance" in data:
        modelled = model.evaluate(data["irradiance"], data["temperature"])
    else:
        modelled = predict_curves(model, data, deployment)
    save_plot(plots.plot_fit(model, data, modelled), path)


def _print(model: "Model", unseen: dict[str, float] | None) -> None:
    period = " from {} to {}".format(*model.period) if model.period else ""
    say(
        f"The {model.kind} model, from {model.points:,} points{period}, at "
        "{:.0f} to {:.0f} W/m2 and {:.0f} to {:.0f} C.".format(
            *model.irradiance_range, *model.temperature_range
        )
        + (f" {model.outliers:,} wild points were set aside." if model.outliers else "")
    )
    say()
    rows = []
    for name, value in model.coefficients.items():
        error = model.standard_errors.get(name)
        note = (
            "not determined" if name in model.undetermined else "" if error is not None else "fixed"
        )
        note += ": a default" if error is None and name in model.undetermined else ""
        rows.append((name, f"{value:.6g}", shown(error, ".2g"), note))
    print_table(["Coefficient", ">Value", ">Standard error", ""], rows)
    at_stc = model.evaluate(1000, 25).iloc[0]
    results = [
        ("At STC", *map(float, at_stc)),
        ("RMSE (%)", *(f"{model.rmse[name]:.2f}" for name in model.quantities)),
    ]
    if unseen:
        results.append(("Leave-one-out RMSE (%)", *(f"{v:.2f}" for v in unseen.values())))
    print_table(["", *(f">{name}" for name in model.quantities)], results)
