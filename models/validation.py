"""Tests models on days that no fit has seen (Kroposki 2000, 4; Fanney 2007)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from models.adr import fit_adr
from models.coverage import coverage_of
from models.deployment import Deployment
from models.errors import ModelError
from models.fitted import Model
from models.five_days import closest_days
from models.frames import column, on_days, percent, period_of, require_columns, timed
from models.nrel import fit_nrel
from models.observations import DIMMEST
from models.prediction import Temperature, chosen_inputs, simulate
from models.results import Result
from models.sapm import fit_sapm
from models.screens import Shade, screen_hours, shaded
from models.sky import Diffuse, Irradiance, with_poa, with_sun
from models.uncertainty import POWER, stated_uncertainty

Inputs = tuple[Irradiance, Diffuse, Temperature]

_FITS: dict[str, Callable[[pd.DataFrame, Deployment], Model]] = {
    "sapm": fit_sapm,
    "nrel": fit_nrel,
    "adr": fit_adr,
}
# Fanney's Tables 3A to 5B, and last the inputs of Kroposki's NREL method.
_INPUTS: tuple[Inputs, ...] = (
    ("measured", "measured", "measured"),
    ("measured", "measured", "modelled"),
    ("hdkr", "measured", "measured"),
    ("hdkr", "difference", "measured"),
    ("perez", "measured", "measured"),
    ("perez", "difference", "measured"),
    ("perez", "measured", "modelled"),
)
_FEWEST_HOURS = 6


@dataclass(frozen=True, eq=False)
class Validation(Result):
    """Holds the comparison of models with measurements.

    The tables from `summary` to `samples` have a row for each ``model`` and period, with
    ``insolation`` [kWh/m2], the ``measured`` and ``modelled`` energy [Wh], and their
    ``difference``, 100 x (modelled - measured) / measured [%]. All but `samples` count their
    ``days`` and ``hours``.

    Attributes
    ----------
    deployment : Deployment
        The module and its mounting.
    split : str
        How the days were divided, in words.
    inputs : str
        The sources of irradiance and temperature, in words.
    period : tuple of datetime.date
        The first and last day of the data.
    fit_days, test_days : tuple of datetime.date
        The days fitted and the days tested.
    coverage : float
        The share of the test days' daylight that has data, before the screens. [%]
    measured_uncertainty : float
        The uncertainty of the measured energy, at k = 2. [%]
    screens : pandas.DataFrame
        For each ``screen``, the hours that ``failed`` and that were ``not_evaluated``.
    models : pandas.DataFrame
        For each ``model``: ``first_day``, ``last_day``, ``points``, the ``rmse`` of power [%], its
        ``undetermined`` coefficients, and the columns of `Model.evaluate` at STC.
    summary : pandas.DataFrame
        The whole test, with ``hourly_mean``, ``hourly_std``, ``daily_mean`` and ``daily_std`` of
        the differences, and ``hourly_rmse`` [%].
    years, months, days : pandas.DataFrame
        The totals by ``year``, ``month`` and ``day``.
    five_days : pandas.DataFrame
        The test days closest to each ``kind`` of day of `energy_rating`.
    by_inputs, months_by_inputs : pandas.DataFrame
        The totals for each choice of ``inputs`` that the data allows, in all and by ``month``.
    samples : pandas.DataFrame
        Each ``hour``, with its mean ``poa_global`` [W/m2] and ``temp_module`` [C].
    gaps : pandas.DataFrame
        Each gap's ``start`` and ``end`` in local standard time, and the ``hours`` of daylight lost.
    warnings : tuple of str
        What to know before trusting the result.
    """

    deployment: Deployment
    split: str
    inputs: str
    period: tuple[date, date]
    fit_days: tuple[date, ...]
    test_days: tuple[date, ...]
    coverage: float
    measured_uncertainty: float
    screens: pd.DataFrame
    models: pd.DataFrame
    summary: pd.DataFrame
    years: pd.DataFrame
    months: pd.DataFrame
    days: pd.DataFrame
    five_days: pd.DataFrame
    by_inputs: pd.DataFrame
    months_by_inputs: pd.DataFrame
    samples: pd.DataFrame
    gaps: pd.DataFrame
    warnings: tuple[str, ...]


def validate(
    curves: pd.DataFrame,
    power: pd.DataFrame | None,
    deployment: Deployment,
    *,
    models: Mapping[str, Model] | None = None,
    irradiance: Irradiance | None = None,
    diffuse: Diffuse = "measured",
    temperature: Temperature | None = None,
    snow_days: Iterable[date | str] = (),
    shade: Sequence[Shade] = (),
    three_sigma: bool = False,
) -> Validation:
    """Test models against measured energy, on days that were left out of their fit.

    By default the three models are fitted to alternate weeks, or in a short period to alternate
    days, and tested on the rest. The screens and the comparison by period follow [1]_, and the
    comparison of inputs [2]_.

    Parameters
    ----------
    curves : pandas.DataFrame
        Field curves, as for `fit_sapm`, with their times.
    power : pandas.DataFrame or None
        The measurements to test against, as from `read_power`: ``p_mp`` [W], ``poa_global`` [W/m2]
        and the weather of `predict`. If None or empty, the curves are used.
    deployment : Deployment
        The module and its mounting.
    models : mapping of str to Model, optional
        Models to test, by name. Nothing is then fitted, and the test is on the days outside all
        their periods.
    irradiance : {"measured", "perez", "hdkr"}, optional
        Use ``poa_global``, or transpose ``ghi``, ``dni`` and ``dhi`` by that sky model. The default
        is "measured" if the data has ``poa_global``, and otherwise "perez".
    diffuse : {"measured", "difference"}, default "measured"
        For a sky model, use ``dhi``, or take it as ``ghi`` less the beam.
    temperature : {"measured", "modelled"}, optional
        Use ``temp_cell`` or ``temp_module``, or model it from ``temp_air`` and ``wind_speed``. The
        default is "measured" if the data has either temperature.
    snow_days : iterable of datetime.date or str, optional
        Days to leave out of the fit and the test.
    shade : sequence of Shade, optional
        Sun positions to leave out of the fit and the test.
    three_sigma : bool, default False
        Leave out hours whose difference is over three standard deviations from any model's mean.

    Returns
    -------
    Validation
        The differences by hour, day, month and year.

    Raises
    ------
    ModelError
        If no model can be fitted, or under six hours are left to test on.

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000,
       sections 3.3 and 4.
    .. [2] A. H. Fanney, B. P. Dougherty and M. W. Davis, "A Comparison of Predicted to Measured
       Photovoltaic Module Performance", ES2007-36028, 2007.
    """
    notes, snow_days = [], list(snow_days)
    if power is None or power.empty:
        power = curves
        notes.append("Without maximum-power tracking data, energy is summed from the curves.")
    require_columns(power, "The validation", "p_mp", "poa_global")
    whole = with_sun(timed(power, deployment), deployment)
    whole = whole.assign(
        hour=whole["local"].dt.floor("h"),
        poa_global=column(whole, "poa_global"),
        measured=column(whole, "p_mp") * whole["seconds"] / 3600,
    )
    fit_days: Sequence[date] = ()
    if models:
        split, seen = "tested on the days outside the models' own data", _seen(whole, models)
    else:
        require_columns(curves, "The validation")
        training = with_sun(timed(curves, deployment, summed=False), deployment)
        split, is_seen = _split(training["day"], whole["day"])
        kept = is_seen(training["day"]) & ~on_days(training, snow_days) & ~shaded(training, shade)
        models = _fit(training[kept].drop(columns="seconds"), deployment, notes)
        fit_days, seen = training["day"][kept].dt.date.unique(), is_seen(whole["day"])
    usable = (whole["measured"] + whole["poa_global"]).notna().to_numpy()
    covered = coverage_of(whole, usable, deployment)
    rows, screens = _screened(whole[usable & ~seen], deployment, snow_days, shade)

    irradiance, temperature = chosen_inputs(rows, irradiance, temperature)
    main: Inputs = (irradiance, diffuse if irradiance != "measured" else "measured", temperature)
    hours = _hours(models, rows, deployment, main, notes)
    if three_sigma:
        hours, screens["3 sigma"] = _within_three_sigma(hours)
        rows = rows[rows["hour"].isin(hours["hour"])]
    others = _other_inputs(models, rows, deployment, {main: hours}, notes)

    days = _totals(hours, "day")
    days["day"] = days["day"].dt.date
    uncertainty, assumed = stated_uncertainty(rows, POWER, rows["measured"].to_numpy())
    tested = covered.days.loc[whole["day"][~seen].unique()].sum()
    if unevaluated := [
        name for name, (_, unknown) in screens.items() if unknown > 0.5 * len(hours) / len(models)
    ]:
        notes.append(
            f"For lack of data these screens were mostly not evaluated: {', '.join(unevaluated)}."
        )
    return Validation(
        deployment=deployment,
        split=split,
        inputs=_described(main),
        period=period_of(whole),
        fit_days=tuple(fit_days),
        test_days=tuple(days["day"].unique()),
        coverage=float(100 * tested["covered"] / max(tested["expected"], 1.0)),
        measured_uncertainty=uncertainty,
        screens=pd.DataFrame(
            [(name, *counts) for name, counts in screens.items()],
            columns=["screen", "failed", "not_evaluated"],
        ),
        models=pd.DataFrame(_model_row(name, model) for name, model in models.items()),
        summary=_summary(hours, days),
        years=_totals(hours, "year"),
        months=_totals(hours, "month"),
        days=days,
        five_days=_five_days(days, rows, covered.days["expected"], notes),
        by_inputs=_totals(others, "inputs"),
        months_by_inputs=_totals(others, "inputs", "month"),
        samples=hours,
        gaps=covered.gaps,
        warnings=tuple(dict.fromkeys((*notes, *assumed, *covered.notes))),
    )


def _split(fitting: pd.Series, testing: pd.Series) -> tuple[str, Callable[[pd.Series], Any]]:
    """Alternate whole weeks, since one day's weather and dirt are much like the next one's."""
    first = fitting.min()
    for length, words in ((7, "weeks"), (1, "days")):

        def is_seen(days: pd.Series, length: int = length) -> Any:
            return ((days - first).dt.days // length % 2 == 0).to_numpy()

        if testing[~is_seen(testing)].nunique() >= length:
            return f"fitted on alternate {words} and tested on the others", is_seen
    raise ModelError("A validation needs two days running: one to fit, and one to test on.")


def _seen(rows: pd.DataFrame, models: Mapping[str, Model]) -> Any:
    seen = np.zeros(len(rows), bool)
    for model in models.values():
        if model.period:
            seen |= rows["day"].between(*map(pd.Timestamp, model.period)).to_numpy()
    if seen.all():
        raise ModelError(
            "Every day of the period went into the fit of one of these models, so none is left "
            "to test on. Fit them on a shorter period."
        )
    return seen


def _fit(curves: pd.DataFrame, deployment: Deployment, notes: list[str]) -> dict[str, Model]:
    models, refusals = {}, []
    for name, fit in _FITS.items():
        try:
            models[name] = fit(curves, deployment)
        except ModelError as error:
            refusals.append(error)
            notes.append(f"{name} is left out. {error}")
        else:
            notes += [f"{name}: {warning}" for warning in models[name].warnings]
    if not models:
        raise ModelError(f"No model can be fitted to the days set aside for it. {refusals[-1]}")
    return models


def _screened(
    rows: pd.DataFrame, deployment: Deployment, snow_days: list[date | str], shade: Sequence[Shade]
) -> tuple[pd.DataFrame, dict[str, tuple[int, int]]]:
    rows = rows[rows.groupby("hour")["poa_global"].transform("mean") >= DIMMEST]
    verdicts = screen_hours(rows, deployment, snow_days, shade)
    counts = {name: (int(v.sum()), int(v.isna().sum())) for name, v in verdicts.items()}
    passed = verdicts.index[verdicts.sum(axis=1) == 0]
    if len(passed) < _FEWEST_HOURS:
        failed = "".join(f" {n} fail the screen {name}." for name, (n, _) in counts.items() if n)
        raise ModelError(
            f"Too few points: the test needs {_FEWEST_HOURS} hours of daylight, and {len(passed)} "
            f"of {len(verdicts)} are usable.{failed}"
        )
    return rows[rows["hour"].isin(passed)].reset_index(drop=True), counts


def _hours(
    models: Mapping[str, Model],
    rows: pd.DataFrame,
    deployment: Deployment,
    inputs: Inputs,
    notes: list[str],
) -> pd.DataFrame:
    """Return each model's hours, summed over the rows for which every model has a value."""
    lit, remarks = with_poa(rows, deployment, *inputs[:2])
    notes += remarks
    energies = pd.DataFrame(index=rows.index)
    for name, model in models.items():
        samples, remarks = simulate(model, lit, deployment, inputs[2])
        energies[name] = samples["p_mp"] * rows["seconds"] / 3600
        notes += [f"{name}: {remark}" for remark in remarks]
    answered = energies.notna().all(axis=1)
    if not answered.any():
        raise ModelError(f"No row has all the inputs for {_described(inputs)}.")
    if lacking := int((~answered).sum()):
        notes.append(f"{lacking} rows lack an input, and count on neither side.")
    rows = rows[answered].assign(
        insolation=rows["poa_global"] * rows["seconds"] / 3.6e6,
        temp_module=pd.Series(column(rows, "temp_module"), rows.index),
    )
    common = rows.groupby("hour").agg(
        {"measured": "sum", "insolation": "sum", "poa_global": "mean", "temp_module": "mean"}
    )
    common["day"], common["year"] = common.index.normalize(), common.index.year
    common["month"] = common.index.strftime("%Y-%m")
    sums = energies[answered].groupby(rows["hour"]).sum()
    hours = pd.concat(common.assign(model=name, modelled=sums[name]) for name in models)
    return _with_difference(hours.reset_index())


def _other_inputs(
    models: Mapping[str, Model],
    rows: pd.DataFrame,
    deployment: Deployment,
    done: dict[Inputs, pd.DataFrame],
    notes: list[str],
) -> pd.DataFrame:
    for inputs in _INPUTS:
        remarks: list[str] = []
        try:
            if inputs not in done:
                done[inputs] = _hours(models, rows, deployment, inputs, remarks)
        except ModelError as error:
            notes.append(f"Some inputs could not be tried. {error}")
        notes += [f"With {_described(inputs)}: {r}" for r in remarks if r not in notes]
    return pd.concat(hours.assign(inputs=_described(inputs)) for inputs, hours in done.items())


def _described(inputs: Inputs) -> str:
    irradiance, diffuse, temperature = inputs
    source = {"measured": "measured POA", "perez": "Perez", "hdkr": "HDKR"}[irradiance]
    source += ", diffuse by difference" if diffuse == "difference" else ""
    return f"{source}, {temperature} temperature"


def _within_three_sigma(hours: pd.DataFrame) -> tuple[pd.DataFrame, tuple[int, int]]:
    """Drop an hour for all models if it is an outlier for one, so that they stay comparable."""
    differences = hours.groupby("model")["difference"]
    offset = (hours["difference"] - differences.transform("mean")).abs()
    outliers = hours["hour"][offset > 3 * differences.transform("std")].unique()
    return hours[~hours["hour"].isin(outliers)], (len(outliers), 0)


def _with_difference(table: pd.DataFrame) -> pd.DataFrame:
    modelled, measured = table["modelled"].to_numpy(), table["measured"].to_numpy()
    return table.assign(difference=percent(modelled, measured))


def _totals(hours: pd.DataFrame, *keys: str) -> pd.DataFrame:
    sums = {name: (name, "sum") for name in ("insolation", "measured", "modelled")}
    groups = hours.groupby(["model", *keys], sort=False)
    table = groups.agg(
        days=("hour", lambda h: h.dt.normalize().nunique()), hours=("hour", "size"), **sums
    )
    return _with_difference(table.reset_index())


def _summary(hours: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    table = _totals(hours).set_index("model")
    for name, periods in (("hourly", hours), ("daily", days)):
        differences = periods.groupby("model")["difference"]
        table[f"{name}_mean"], table[f"{name}_std"] = differences.mean(), differences.std()
    squares = np.square(hours["modelled"] - hours["measured"]).groupby(hours["model"]).mean()
    table["hourly_rmse"] = 100 * np.sqrt(squares) / (table["measured"] / table["hours"])
    return table.reset_index()


def _model_row(name: str, model: Model) -> dict[str, object]:
    first, last = model.period or (None, None)
    return {
        "model": name,
        "first_day": first,
        "last_day": last,
        "points": model.points,
        "rmse": model.rmse.get("p_mp"),
        "undetermined": list(model.undetermined),
        **model.evaluate(1000.0, 25.0).iloc[0],
    }


def _five_days(
    days: pd.DataFrame, rows: pd.DataFrame, daylight: pd.Series, notes: list[str]
) -> pd.DataFrame:
    air = pd.Series(column(rows, "temp_air"), rows.index)
    features = pd.DataFrame(
        {
            "temp_air": air.groupby(rows["day"]).mean(),
            "insolation": (rows["poa_global"] * rows["seconds"]).groupby(rows["day"]).sum(),
            "coverage": 100 * rows.groupby("day")["seconds"].sum() / daylight,
        }
    )
    try:
        chosen, remarks = closest_days(features.assign(day=features.index.date))
    except ModelError as error:
        chosen, remarks = {}, [str(error)]
    notes += remarks
    kinds = pd.DataFrame({"kind": list(chosen), "day": list(chosen.values())}, dtype=object)
    return kinds.merge(days, on="day")
