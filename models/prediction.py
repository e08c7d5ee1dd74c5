"""Predicts power and energy from a model and the weather (Kroposki 2000, 4.7; Fanney 2007)."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from models.coverage import WHOLE_DAY, Coverage, coverage_of
from models.deployment import Deployment
from models.errors import ModelError
from models.fitted import Model
from models.frames import column, has, period_of, require_columns, timed
from models.observations import soiling
from models.optics import NEUTRAL
from models.results import Result
from models.sky import Diffuse, Irradiance, with_poa, with_sun
from models.uncertainty import IRRADIANCE, stated_uncertainty

Temperature = Literal["measured", "modelled"]

# Assumed, at k = 2.
_TRANSPOSITION = 3.0  # %; in Fanney's Table 6 the sky models move annual energy by up to 2.7 %
_EXTERNAL_MODEL = 5.0  # %; that table's models, fitted elsewhere, are off by 1.7 to 5.7 %
_CELL_TEMPERATURE = {"measured": 2.0, "modelled": 5.0}  # C


@dataclass(frozen=True, eq=False)
class Prediction(Result):
    """Holds the power and energy that a model predicts. Uncertainties are at k = 2.

    Attributes
    ----------
    model : str
        The kind of model.
    irradiance : {"measured", "perez", "hdkr"}
        The source of the irradiance on the module's plane.
    temperature : {"measured", "modelled"}
        The source of the module's temperature.
    period : tuple of datetime.date
        The first and last day of the data.
    energy, uncertainty : float
        The energy and its uncertainty. [Wh]
    budget : dict of str to float
        The parts of the uncertainty, which add in quadrature: ``model``, ``irradiance``,
        ``transposition`` and ``temperature``. [%]
    insolation : float
        The insolation on the module's plane. [kWh/m2]
    coverage : float
        The share of the period's daylight that has data. [%]
    months : pandas.DataFrame
        A row for each ``month``: ``energy``, ``uncertainty`` [Wh], ``insolation`` [kWh/m2],
        ``coverage`` [%], and ``energy_per_day``, the mean of its whole days [Wh].
    days : pandas.DataFrame
        A row for each ``day``: the same first four, the daytime mean ``temp_air`` [C], and
        ``ghi_clearness`` [unitless]. The energy of a day without data is NaN.
    gaps : pandas.DataFrame
        Each gap's ``start`` and ``end`` in local standard time, and the ``hours`` of daylight lost.
    warnings : tuple of str
        What to know before trusting the result.
    samples : pandas.DataFrame
        A row for each time, in UTC: ``poa_global``, ``effective_irradiance`` [W/m2], ``temp_cell``
        [C], the columns of `Model.evaluate`, and ``local``, the middle of the row in local standard
        time.
    """

    model: str
    irradiance: Irradiance
    temperature: Temperature
    period: tuple[date, date]
    energy: float
    uncertainty: float
    budget: dict[str, float]
    insolation: float
    coverage: float
    months: pd.DataFrame
    days: pd.DataFrame
    gaps: pd.DataFrame
    warnings: tuple[str, ...]
    samples: pd.DataFrame


def predict(
    model: Model,
    weather: pd.DataFrame,
    deployment: Deployment | None = None,
    *,
    irradiance: Irradiance | None = None,
    diffuse: Diffuse = "measured",
    temperature: Temperature | None = None,
    spectra: pd.DataFrame | None = None,
) -> Prediction:
    """Predict a module's power for each row of weather, and its energy by day and month.

    The choices of input are those compared in [1]_. Gaps are not filled.

    Parameters
    ----------
    model : Model
        The fitted model.
    weather : pandas.DataFrame
        Needs ``poa_global`` or ``ghi`` [W/m2], and either ``temp_module`` or ``temp_cell`` [C], or
        ``temp_air`` [C] with ``wind_speed`` [m/s]. Uses ``dni``, ``dhi`` [W/m2], ``pressure_mbar``
        [mbar], ``relative_humidity``, ``u_poa_global`` [%] and ``soiling_derate`` [unitless] if
        present. Times are the index or a ``time`` column, and must have a zone. A row with
        ``seconds`` [s] is a mean that ends at its time; a row without is an instant.
    deployment : Deployment, optional
        A sky model, and the model's air-mass and angle functions, need its location and plane.
    irradiance : {"measured", "perez", "hdkr"}, optional
        Use ``poa_global``, or transpose ``ghi``, ``dni`` and ``dhi`` by that sky model. The default
        is "measured" if the data has ``poa_global``, and otherwise "perez".
    diffuse : {"measured", "difference"}, default "measured"
        For a sky model, use ``dhi``, or take it as ``ghi`` less the beam.
    temperature : {"measured", "modelled"}, optional
        Use ``temp_cell`` or ``temp_module``, or model it from ``temp_air`` and ``wind_speed``. The
        default is "measured" if the data has either temperature.
    spectra : pandas.DataFrame, optional
        Measured spectra, as for `fit_nrel`, for an `NrelModel` that has a spectral response.
        [W/m2/nm]

    Returns
    -------
    Prediction
        Power, energy and its uncertainty.

    Raises
    ------
    ModelError
        If the weather or the deployment lacks what the chosen inputs need.

    References
    ----------
    .. [1] A. H. Fanney, B. P. Dougherty and M. W. Davis, "A Comparison of Predicted to Measured
       Photovoltaic Module Performance", ES2007-36028, 2007.
    """
    deployment = deployment or Deployment()
    require_columns(weather, "The prediction")
    if len(weather) < 2 and "seconds" not in weather:
        raise ModelError("One instant has no energy. Give at least two rows, or `seconds`.")
    irradiance, temperature = chosen_inputs(weather, irradiance, temperature)
    rows = with_sun(timed(weather, deployment), deployment)
    rows, notes = with_poa(rows, deployment, irradiance, diffuse)
    samples, model_notes = simulate(model, rows, deployment, temperature, spectra)
    usable = samples["p_mp"].notna().to_numpy()
    energies = samples["p_mp"] * rows["seconds"] / 3600
    if not (energy := float(energies.sum())) > 0:
        raise ModelError("No row has both light and a temperature, so there is no energy to sum.")

    budget, assumed = _budget(model, rows, samples, irradiance, temperature)
    relative = math.hypot(*budget.values()) / 100
    covered = coverage_of(rows, usable, deployment)
    days = _days(rows[usable], energies[usable], relative, covered)
    return Prediction(
        model=model.kind,
        irradiance=irradiance,
        temperature=temperature,
        period=period_of(rows),
        energy=energy,
        uncertainty=energy * relative,
        budget=budget,
        insolation=float(days["insolation"].sum()),
        coverage=covered.total,
        months=_months(days, covered),
        days=days.assign(day=days["day"].dt.date),
        gaps=covered.gaps,
        warnings=(
            *notes,
            *model_notes,
            *_beyond_fit(model, samples, energies),
            *assumed,
            *covered.notes,
        ),
        samples=samples.set_axis(pd.DatetimeIndex(rows["time"])).assign(
            local=rows["local"].to_numpy()
        ),
    )


def predict_curves(model: Model, curves: pd.DataFrame, deployment: Deployment) -> pd.DataFrame:
    """Return what a model expects of each curve, at its measured irradiance and temperature.

    Parameters
    ----------
    model : Model
        The fitted model.
    curves : pandas.DataFrame
        As from `read_curves`, with ``poa_global`` [W/m2] and ``temp_module`` [C]. Times are the
        index or a ``time`` column, and must have a zone.
    deployment : Deployment
        The module and its mounting.

    Returns
    -------
    pandas.DataFrame
        The columns of `Model.evaluate`, on the index of `curves`. NaN where a curve lacks an input.
    """
    names = list(model.quantities)
    if not has(curves, "poa_global", "temp_module"):
        return pd.DataFrame(np.nan, index=curves.index, columns=names)
    require_columns(curves, "The prediction")
    rows = timed(curves.assign(position=np.arange(len(curves))), deployment, summed=False)
    rows, _ = with_poa(with_sun(rows, deployment), deployment)
    samples, _ = simulate(model, rows, deployment, "measured")
    return samples[names].iloc[np.argsort(rows["position"].to_numpy())].set_axis(curves.index)


def chosen_inputs(
    weather: pd.DataFrame, irradiance: Irradiance | None, temperature: Temperature | None
) -> tuple[Irradiance, Temperature]:
    """Return the sources of irradiance and temperature; by default, measured where possible."""
    measured = has(weather, "temp_module") or has(weather, "temp_cell")
    return (
        irradiance or ("measured" if has(weather, "poa_global") else "perez"),
        temperature or ("measured" if measured else "modelled"),
    )


def simulate(
    model: Model,
    rows: pd.DataFrame,
    deployment: Deployment,
    temperature: Temperature,
    spectra: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the model's values, and any warnings, for rows from `with_sun` and `with_poa`."""
    if temperature == "modelled":
        if not has(rows, "temp_air", "wind_speed"):
            raise ModelError("A modelled temperature needs temp_air and wind_speed.")
        temp_cell = model._cell_temperature(rows, deployment)
    elif temperature != "measured":
        raise ModelError(f"temperature is {temperature!r}, but must be measured or modelled.")
    elif has(rows, "temp_cell"):
        temp_cell = column(rows, "temp_cell")
    elif has(rows, "temp_module"):
        warming = model.coefficients.get("DTC", 2.0) * rows["poa_global"].to_numpy() / 1000
        temp_cell = column(rows, "temp_module") + warming  # Fanney 2007, eq. 8
    else:
        raise ModelError("The data has no measured temp_module. Use a modelled temperature.")
    effective, notes = model._effective_irradiance(
        rows.assign(soiling=soiling(rows)), deployment, spectra
    )
    optical = any(model.coefficients.get(name, flat) != flat for name, flat in NEUTRAL.items())
    if optical and rows["aoi"].isna().all():
        notes.append(
            "Without latitude, longitude, tilt and azimuth, the model's air-mass and angle "
            "functions are left out."
        )
    if not optical and rows["aoi"].notna().any():
        notes.append(
            "The model has no air-mass or angle function, as when it comes from a matrix. "
            "Reflection is left out, so energy comes out a few percent high."
        )
    inputs = {
        "poa_global": rows["poa_global"],
        "effective_irradiance": effective,
        "temp_cell": temp_cell,
    }
    return pd.DataFrame(inputs).join(
        model.evaluate(effective, temp_cell).set_axis(rows.index)
    ), notes


def _budget(
    model: Model,
    rows: pd.DataFrame,
    samples: pd.DataFrame,
    irradiance: Irradiance,
    temperature: Temperature,
) -> tuple[dict[str, float], list[str]]:
    """Return the parts of the uncertainty, in %. None is taken to average out over the period."""
    energies = (samples["p_mp"] * rows["seconds"]).to_numpy()
    warmer = samples["temp_cell"] + _CELL_TEMPERATURE[temperature]
    shifted = model.evaluate(samples["effective_irradiance"], warmer)["p_mp"] * rows["seconds"]
    measured = irradiance == "measured"
    u_irradiance, notes = stated_uncertainty(rows if measured else rows[[]], IRRADIANCE, energies)
    if model.energy_error is None:
        notes.append(f"The model's own uncertainty is unknown, and taken as {_EXTERNAL_MODEL:g} %.")
    budget = {
        "model": _EXTERNAL_MODEL if model.energy_error is None else 2 * model.energy_error,
        "irradiance": u_irradiance,
        "transposition": 0.0 if measured else _TRANSPOSITION,
        "temperature": float(100 * abs(shifted.sum() / np.nansum(energies) - 1)),
    }
    return budget, notes


def _beyond_fit(model: Model, samples: pd.DataFrame, energies: pd.Series) -> list[str]:
    if not model.points:
        return []
    (dimmest, brightest), (coldest, hottest) = model.irradiance_range, model.temperature_range
    within = samples["temp_cell"].between(coldest - 10, hottest + 10)
    within &= samples["poa_global"].between(dimmest / 2, brightest * 1.25)
    share = 100 * energies[~within].sum() / energies.sum()
    note = (
        f"{share:.0f} % of the energy comes at conditions far from those of the fit "
        f"({dimmest:.0f} to {brightest:.0f} W/m2, {coldest:.0f} to {hottest:.0f} C)."
    )
    return [note] if share > 5 else []


def _days(
    rows: pd.DataFrame, energies: pd.Series, relative: float, covered: Coverage
) -> pd.DataFrame:
    """Return a row for every day of the period. The energy of a day without data is NaN."""
    lit = rows["poa_global"] > 0
    extraterrestrial = rows["dni_extra"] * np.maximum(np.cos(np.radians(rows["solar_zenith"])), 0)
    ghi = column(rows, "ghi")
    sums = pd.DataFrame(
        {
            "energy": energies,
            "insolation": rows["poa_global"] * rows["seconds"] / 3.6e6,
            "ghi": ghi * rows["seconds"],
            "outside": (extraterrestrial + 0 * ghi) * rows["seconds"],
        }
    )
    sums = sums.groupby(rows["day"]).sum(min_count=1).reindex(covered.days.index)
    sums = sums.mask((covered.days["covered"] == 0) & (covered.days["expected"] > 0), axis=0)
    air = pd.Series(column(rows, "temp_air"), rows.index)[lit].groupby(rows["day"][lit]).mean()
    days = {
        "energy": sums["energy"],
        "uncertainty": sums["energy"] * relative,
        "insolation": sums["insolation"],
        "coverage": covered.share(),
        "temp_air": air.reindex(sums.index),
        "ghi_clearness": sums["ghi"] / sums["outside"].where(sums["outside"] > 0),
    }
    return pd.DataFrame(days).rename_axis("day").reset_index()


def _months(days: pd.DataFrame, covered: Coverage) -> pd.DataFrame:
    keys = covered.days.index.strftime("%Y-%m")
    months = days[["energy", "uncertainty", "insolation"]].groupby(keys).sum(min_count=1)
    months["coverage"] = covered.share(keys)
    whole = days["energy"].where(days["coverage"] >= WHOLE_DAY)
    months["energy_per_day"] = whole.groupby(keys).mean()
    return months.rename_axis("month").reset_index()
