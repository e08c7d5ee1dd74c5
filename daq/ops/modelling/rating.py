"""Rates a module or a plant by the PVUSA regression."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import models
from daq.core.errors import FieldError
from daq.core.fileio import save_plot
from daq.files import frames
from daq.files.formats.options import ReadOptions
from daq.files.tables.types import Warn
from daq.ops.modelling.columns import check_columns
from daq.ops.modelling.errors import model_errors
from daq.ops.modelling.scope import Scope
from daq.ops.modelling.selection import rows_in_period, select_module

# The quantity behind each term of the regression.
_TERMS = {
    "power": "p_mp",
    "irradiance": "poa_global",
    "wind": "wind_speed",
    "temperature": "temp_air",
}


@model_errors()
def rate_power(
    scope: Scope,
    module: str | None,
    *,
    file: Path | None,
    columns: Mapping[str, str],
    read_options: ReadOptions,
    stamps: str,
    at: tuple[float, float, float],
    errors: tuple[float, float, float],
    min_irradiance: float,
    floor: float | None,
    plot: Path | None,
    warn: Warn,
) -> models.Rating:
    """Rate a module from its released data, or a plant from a file.

    `columns` names the file's power, irradiance, wind and temperature, unless `read_options` does.
    From `at` to `floor`, the parameters are those of `models.rate`.
    """
    if file and module:
        raise FieldError("", "Give --file or --module, not both.")
    terms = list(_TERMS)
    check_columns(read_options, terms)
    read_options = replace(read_options, columns={**columns, **read_options.columns})
    if not file:
        selection = select_module(scope, module)
        selection.deployment({}, warn)  # refuses a period with a change of plane
        data = selection.read_required(models.read_power, models.read_curves, warn=warn)
    elif scope.first or scope.last:
        data, location = frames.read_series(file, read_options, terms, (), None, stamps, warn=warn)
        data = rows_in_period(data, models.Deployment(utc_offset=location.get("utc_offset")), scope)
    else:
        data = frames.read_frame(file, read_options, terms, warn=warn)
    rating = models.rate(
        data.rename(columns=_TERMS),
        at=at,
        errors=errors,
        min_irradiance=min_irradiance,
        floor=floor,
    )
    if plot:
        from models.plots import plot_rating  # matplotlib is slow to import

        save_plot(plot_rating(rating), plot)
    return rating
