"""Draws a figure for each result. No window is opened: save it with `figure.savefig`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from models.change import Change
from models.energy import FieldEnergy
from models.fitted import Model
from models.five_days import EnergyRating
from models.frames import column
from models.prediction import Prediction
from models.pvusa import Rating
from models.validation import Validation

__all__ = [
    "plot_change",
    "plot_energy",
    "plot_energy_rating",
    "plot_fit",
    "plot_prediction",
    "plot_rating",
]

_DOTS: Mapping[str, Any] = {"marker": ".", "linestyle": "", "markersize": 4, "alpha": 0.6}
_LABELS = {
    "day": "Date",
    "hour": "Date",
    "insolation": "Insolation (kWh/m²)",
    "poa_global": "Irradiance (W/m²)",
    "temp_module": "Module temperature (°C)",
}


def _panels(count: int, **shared: bool) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False, **shared)[0]  # type: ignore[call-overload]
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, panels


def _dated(axes: Any) -> None:
    locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)


def _text(name: str) -> str:
    """Escape a model's name, so that matplotlib neither hides it nor reads it as mathematics."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def plot_fit(model: Model, data: pd.DataFrame, modelled: pd.DataFrame) -> Figure:
    """Plot a model's error in power against irradiance and temperature.

    Parameters
    ----------
    model : Model
        The fitted model.
    data : pandas.DataFrame
        A matrix with ``irradiance`` [W/m2] and ``temperature`` [C], or curves with ``poa_global``
        and ``temp_module``. Needs ``p_mp`` [W], or ``i_mp`` [A] and ``v_mp`` [V].
    modelled : pandas.DataFrame
        The model's ``p_mp`` [W] for the same rows, from `Model.evaluate` or `predict_curves`.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels of 100 x (modelled - measured) / measured. [%]
    """
    outdoors = "irradiance" not in data
    names = ("poa_global", "temp_module") if outdoors else ("irradiance", "temperature")
    measured = (
        column(data, "p_mp") if "p_mp" in data else column(data, "i_mp") * column(data, "v_mp")
    )
    differences = 100 * (modelled["p_mp"].to_numpy() / np.where(measured > 0, measured, np.nan) - 1)
    figure, panels = _panels(2, sharey=True)
    for axes, name, label in zip(
        panels, names, ("Irradiance (W/m²)", "Temperature (°C)"), strict=True
    ):
        axes.plot(column(data, name), differences, **_DOTS)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set_xlabel(label)
    panels[0].set_ylabel(f"Pmp, {model.kind} - measured (%)")
    return figure


def plot_prediction(prediction: Prediction) -> Figure:
    """Plot a prediction against time.

    Parameters
    ----------
    prediction : Prediction
        The result of `predict`.

    Returns
    -------
    matplotlib.figure.Figure
        Each day's energy [Wh], or for up to three days each row's power [W].
    """
    figure, (axes,) = _panels(1)
    days = prediction.days
    if len(days) > 3:
        axes.bar(pd.to_datetime(days["day"]), days["energy"])
        axes.set_ylabel("Energy (Wh a day)")
    else:
        axes.plot(prediction.samples["local"], prediction.samples["p_mp"], **_DOTS)
        axes.set_ylabel("Power (W)")
    _dated(axes)
    return figure


def plot_energy_rating(rating: EnergyRating) -> Figure:
    """Plot the power through each day of an energy rating.

    Parameters
    ----------
    rating : EnergyRating
        The result of `energy_rating`.

    Returns
    -------
    matplotlib.figure.Figure
        Power [W] against the hour, with a line for each kind of day.
    """
    figure, (axes,) = _panels(1)
    for kind, rows in rating.samples.groupby("kind", sort=False):
        axes.plot(rows["hour"], rows["p_mp"], label=kind)
    axes.set(xlabel="Hour", ylabel="Power (W)")
    axes.legend()
    return figure


def plot_rating(rating: Rating) -> Figure:
    """Plot a PVUSA rating among its data.

    Parameters
    ----------
    rating : Rating
        The result of `rate`.

    Returns
    -------
    matplotlib.figure.Figure
        Measured power with the rating, and the residuals [W], against irradiance [W/m2].
    """
    figure, (power, residuals) = _panels(2)
    rows, at = rating.samples, rating.conditions["poa_global"]
    power.plot(rows["poa_global"], rows["p_mp"], label="measured", **_DOTS)
    power.errorbar(at, rating.rating, rating.total_uncertainty, fmt="o", capsize=4, label="rating")
    power.set(xlabel=_LABELS["poa_global"], ylabel="Power (W)")
    power.legend()
    residuals.plot(rows["poa_global"], rows["modelled"] - rows["p_mp"], **_DOTS)
    residuals.set(xlabel=_LABELS["poa_global"], ylabel="Modelled - measured (W)")
    return figure


def plot_energy(result: FieldEnergy) -> Figure:
    """Plot a module's weekly energy, after Figures 1 to 3 of [1]_.

    Parameters
    ----------
    result : FieldEnergy
        The result of `field_energy`.

    Returns
    -------
    matplotlib.figure.Figure
        Daily energy [Wh] against insolation [kWh/m2]; yield [Wh per kWh/m2] against module
        temperature [C]; and the performance ratio [%], or else the yield, against time.

    References
    ----------
    .. [1] J. A. del Cueto, "Energy Production and Performance of Polycrystalline Silicon Technology
       Photovoltaic Modules in the Field", NCPV Program Review Meeting, 2001.
    """
    figure, (energy, temperature, season) = _panels(3)
    weeks = result.weeks[result.weeks["days"] > 0]
    energy.plot(weeks["insolation"] / weeks["days"], weeks["energy"] / weeks["days"], "o")
    energy.set(xlabel="Insolation (kWh/m² a day)", ylabel="Energy (Wh a day)")
    temperature.plot(weeks["temp_module"], weeks["yield"], "o")
    if fit := result.fit:
        ends = np.array([weeks["temp_module"].min(), weeks["temp_module"].max()])
        temperature.plot(ends, fit.e0 + fit.e1 * ends)
    temperature.set(xlabel=_LABELS["temp_module"], ylabel="Wh per kWh/m²")
    rated = np.isfinite(result.performance_ratio)
    shown = result.weeks["performance_ratio" if rated else "yield"]
    season.plot(pd.to_datetime(result.weeks["week"]), shown, "o-")
    season.set_ylabel("Performance ratio (%)" if rated else "Wh per kWh/m²")
    _dated(season)
    return figure


def plot_change(change: Change) -> Figure:
    """Plot IscR, PmR and PmRs through a deployment.

    Parameters
    ----------
    change : Change
        The result of `performance_change`.

    Returns
    -------
    matplotlib.figure.Figure
        Each curve's IscR [A], PmR and PmRs [W] against time, with the means of the two periods.
    """
    figure, panels = _panels(3)
    for axes, row in zip(panels, change.ratings.itertuples(), strict=True):
        axes.plot(change.samples["day"], change.samples[row.rating], **_DOTS)
        for period, mean in ((change.start_period, row.start), (change.end_period, row.end)):
            axes.plot(pd.to_datetime(list(period)), [mean, mean], color="C1", linewidth=3)
        axes.set(ylabel=f"{row.rating} ({row.unit})", title=f"{row.change:+.1f} %")
        _dated(axes)
    return figure


def plot_differences(table: pd.DataFrame, against: str) -> Figure:
    """Plot a validation's `days` or `samples`, a panel for each model (Kroposki, 4.1 to 4.5)."""
    groups = table.groupby("model", sort=False)
    figure, panels = _panels(groups.ngroups, sharey=True)
    dated = against in ("day", "hour")
    for number, (axes, (name, rows)) in enumerate(zip(panels, groups, strict=True)):
        along = pd.to_datetime(rows[against]) if dated else rows[against]
        axes.plot(along, rows["difference"], color=f"C{number}", **_DOTS)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=_text(name), xlabel=_LABELS[against])
        if dated:
            _dated(axes)
    panels[0].set_ylabel("Difference (%)")
    return figure


def plot_months(validation: Validation) -> Figure:
    """Plot each month's mean daily energy, measured and modelled (Kroposki, 4.7)."""
    figure, (axes,) = _panels(1)
    groups = list(validation.months.groupby("model", sort=False))
    first = groups[0][1]
    bars = [("measured", "black", first["measured"] / first["days"])]
    bars += [(n, f"C{k}", rows["modelled"] / rows["days"]) for k, (n, rows) in enumerate(groups)]
    positions, width = np.arange(len(first)), 0.8 / len(bars)
    for number, (name, colour, values) in enumerate(bars):
        axes.bar(
            positions - 0.4 + (number + 0.5) * width, values, width, color=colour, label=_text(name)
        )
    step = len(first) // 14 + 1
    axes.set_xticks(positions[::step], first["month"][::step], fontsize=8)
    axes.set_ylabel("Energy (Wh a day)")
    figure.legend(loc="outside right upper")
    return figure


def plot_five_days(validation: Validation) -> Figure:
    """Plot the hourly energy of the five kinds of day (Kroposki, 4.6)."""
    days = validation.five_days.drop_duplicates("kind")
    figure, panels = _panels(len(days), sharey=True)
    for axes, kind, day in zip(panels, days["kind"], days["day"], strict=True):
        hours = validation.samples[validation.samples["day"] == pd.Timestamp(day)]
        for name, rows in hours.groupby("model", sort=False):
            axes.plot(rows["hour"].dt.hour + 0.5, rows["modelled"], label=_text(name))
        axes.plot(hours["hour"].dt.hour + 0.5, hours["measured"], "k.", label="measured")
        axes.set(title=f"{kind}\n{day}", xlabel="Hour")
    panels[0].set_ylabel("Energy (Wh an hour)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
