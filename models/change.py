"""Measures a module's change over a deployment (NREL/TP-5200-61610, section 5)."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from models.deployment import Deployment, required
from models.errors import ModelError
from models.frames import as_date, column, has, period_of, require_columns, timed
from models.observations import soiling
from models.regression import linear
from models.results import Result

Period = tuple[date, date]

_RATINGS = {"IscR": "A", "PmR": "W", "PmRs": "W"}
_WINDOWS = (25.0, 50.0)  # W/m2 to either side of 1000; the second is Eugene's
_STEADY = 2.0  # W/m2
_FEWEST = 20
_FEWEST_DAYS = 3
_NEGLIGIBLE = 0.5  # %
_LEAST_OVERLAP = timedelta(13)  # Eugene's two weeks


@dataclass(frozen=True, eq=False)
class Change(Result):
    """Holds a module's ratings at the start and the end of a deployment.

    IscR is the short-circuit current and PmR the maximum power, each corrected to 1000 W/m2 and 25
    C with the pyranometer's irradiance. PmRs is the maximum power corrected with the module's own
    short-circuit current as the measure of irradiance. `performance_change` has the equations.

    Attributes
    ----------
    module : str or None
        The module's name.
    start_period, end_period : tuple of datetime.date
        The first and last day of each period.
    irradiance_window : tuple of float
        The lowest and highest irradiance of the curves used. [W/m2]
    points : tuple of int
        The number of curves at the start and at the end.
    ratings : pandas.DataFrame
        A row for each ``rating`` (IscR, PmR, PmRs): its ``unit``, its means at the ``start`` and
        ``end``, the ``change`` [%], its ``uncertainty`` from the scatter between days (k = 2) [%],
        and whether it is ``significant``, which is at least that and 0.5 %.
    warnings : tuple of str
        What to know before trusting the result.
    samples : pandas.DataFrame
        Each curve that passes the screens: ``day``, ``poa_global`` [W/m2], ``temp_cell`` [C],
        ``IscR`` [A], ``PmR`` and ``PmRs`` [W].
    """

    module: str | None
    start_period: Period
    end_period: Period
    irradiance_window: tuple[float, float]
    points: tuple[int, int]
    ratings: pd.DataFrame
    warnings: tuple[str, ...]
    samples: pd.DataFrame


def performance_change(
    curves: pd.DataFrame,
    deployment: Deployment,
    *,
    start_period: tuple[date | str, date | str] | None = None,
    end_period: tuple[date | str, date | str] | None = None,
) -> Change:
    """Compare a module's ratings near 1000 W/m2 at the start and the end of a deployment.

    Each curve is corrected to 1000 W/m2 and 25 C in three ways [1]_::

        IscR = (1000 / E) (Isc / Sd) / (1 + alpha (Tc - 25))
        PmR  = (1000 / E) (Pm / Sd) / (1 + gamma (Tc - 25))
        PmRs = Pm (Isc0 / Isc) (1 + alpha (Tc - 25)) / (1 + gamma (Tc - 25))

    E is the plane's irradiance, Sd the soiling derate, Isc0 the current at STC, and Tc the module's
    back temperature plus 2 C per 1000 W/m2. Lost current shows in IscR and PmR, and lost fill
    factor in PmR and PmRs.

    Curves at 975 to 1025 W/m2 are used if the irradiance changed by under 2 W/m2 during the sweep.
    The window widens to 950 to 1050 W/m2 if a period has too few.

    Parameters
    ----------
    curves : pandas.DataFrame
        As from `read_curves`. Needs ``poa_global`` [W/m2], ``temp_module`` [C], ``i_sc`` [A] and
        ``p_mp`` [W]. Uses ``poa_change``, ``poa_check_change`` [W/m2] and ``soiling_derate``
        [unitless] if present. Times are the index or a ``time`` column, and must have a zone.
    deployment : Deployment
        Needs `alpha_sc` and `gamma_mp`. Without `i_sc`, Isc0 is the start's mean IscR.
    start_period, end_period : tuple of datetime.date or str, optional
        The first and last day of each period; give both or neither. The default is the calendar
        days that the first and last year share, or else the first and last third of the data, up to
        six weeks each.

    Returns
    -------
    Change
        The ratings and their changes.

    Raises
    ------
    ModelError
        If a period has under 20 such curves, or has them on under three days.

    References
    ----------
    .. [1] W. Marion and others, "User's Manual for Data for Validating Models for PV Module
       Performance", NREL/TP-5200-61610, 2014, section 5, eq. 3 to 5.
    """
    purpose = "The change in performance"
    require_columns(curves, purpose, "poa_global", "temp_module", "i_sc", "p_mp")
    alpha, gamma = required(deployment, purpose, "alpha_sc", "gamma_mp")
    rows = timed(curves, deployment, summed=False)
    if start_period is None and end_period is None:
        periods = _common_days(*period_of(rows))
    elif start_period is None or end_period is None:
        raise ModelError("Give both the start period and the end period, or neither.")
    else:
        periods = [(as_date(first), as_date(last)) for first, last in (start_period, end_period)]
    if not periods[0][0] <= periods[0][1] < periods[1][0] <= periods[1][1]:
        raise ModelError("Each period must run forward, and the end period follow the start.")

    steady, notes = _steady(rows)
    rated = _rated(rows, alpha / 100, gamma / 100)[steady].dropna()
    rated, width, (start, end) = _near_one_sun(rated, periods)
    if width != _WINDOWS[0]:
        notes.append(f"To find {_FEWEST} curves, the window was widened to 1000 +- {width:g} W/m2.")
    i_sc = deployment.i_sc or float(start["IscR"].mean())
    if deployment.i_sc is None:
        notes.append("Without the module's i_sc, PmRs is scaled by the start's IscR.")
    rated, start, end = (part.assign(PmRs=part["PmRs"] * i_sc) for part in (rated, start, end))
    return Change(
        module=deployment.module,
        start_period=periods[0],
        end_period=periods[1],
        irradiance_window=(1000 - width, 1000 + width),
        points=(len(start), len(end)),
        ratings=pd.DataFrame(_compared(name, start, end) for name in _RATINGS),
        warnings=(*notes, *_comparability_warnings(start, end, periods)),
        samples=rated,
    )


def _common_days(first: date, last: date) -> list[Period]:
    for years in range(last.year - first.year, 0, -1):
        again = (pd.Timestamp(first) + pd.DateOffset(years=years)).date()
        if last - again >= _LEAST_OVERLAP:
            until = (pd.Timestamp(last) - pd.DateOffset(years=years)).date()
            year = timedelta(364)
            return [(first, min(until, first + year)), (max(again, last - year), last)]
    if first == last:
        raise ModelError(f"The data is of one day, {first}. A change needs a start and an end.")
    length = timedelta(min(41, (last - first).days // 3))
    return [(first, first + length), (last - length, last)]


def _steady(rows: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    steady, notes = np.ones(len(rows), bool), []
    for name in ("poa_change", "poa_check_change"):
        if has(rows, name):
            steady &= np.abs(column(rows, name)) < _STEADY
        else:
            notes.append(f"The screen on {name} is not evaluated: the data has none.")
    return steady, notes


def _rated(rows: pd.DataFrame, alpha: float, gamma: float) -> pd.DataFrame:
    """Return each curve's ratings. PmRs still lacks its factor Isc0."""
    irradiance, i_sc, p_mp = (
        np.where((values := column(rows, name)) > 0, values, np.nan)
        for name in ("poa_global", "i_sc", "p_mp")
    )
    temp_cell = column(rows, "temp_module") + 2 * irradiance / 1000
    to_one_sun = 1000 / irradiance / soiling(rows)
    current, power = 1 + alpha * (temp_cell - 25), 1 + gamma * (temp_cell - 25)
    return rows[["day"]].assign(
        poa_global=irradiance,
        temp_cell=temp_cell,
        IscR=to_one_sun * i_sc / current,
        PmR=to_one_sun * p_mp / power,
        PmRs=p_mp / i_sc * current / power,
    )


def _near_one_sun(
    rated: pd.DataFrame, periods: list[Period]
) -> tuple[pd.DataFrame, float, list[pd.DataFrame]]:
    for width in _WINDOWS:
        near = rated[(rated["poa_global"] - 1000).abs() <= width]
        parts = [near[near["day"].between(*map(pd.Timestamp, period))] for period in periods]
        if all(len(part) >= _FEWEST and part["day"].nunique() >= _FEWEST_DAYS for part in parts):
            return near, width, parts
    counts = ", and ".join(
        f"{first} to {last} has {len(part)} on {part['day'].nunique()}"
        for (first, last), part in zip(periods, parts, strict=True)
    )
    raise ModelError(
        f"Too few points: each period needs {_FEWEST} steady curves at 950 to 1050 W/m2 on "
        f"{_FEWEST_DAYS} days, but {counts}. Choose longer or sunnier periods."
    )


def _compared(name: str, start: pd.DataFrame, end: pd.DataFrame) -> dict[str, object]:
    before, after = (
        linear(np.ones((len(part), 1)), part[name].to_numpy(), part["day"].to_numpy().astype(float))
        for part in (start, end)
    )
    ratio = float(after.values[0] / before.values[0])
    scatter = math.hypot(*(mean.errors[0] / mean.values[0] for mean in (before, after)))
    change, uncertainty = 100 * (ratio - 1), 200 * ratio * scatter
    return {
        "rating": name,
        "unit": _RATINGS[name],
        "start": before.values[0],
        "end": after.values[0],
        "change": change,
        "uncertainty": uncertainty,
        "significant": abs(change) >= max(_NEGLIGIBLE, uncertainty),
    }


def _comparability_warnings(
    start: pd.DataFrame, end: pd.DataFrame, periods: list[Period]
) -> list[str]:
    notes = []
    middles = [first + (last - first) / 2 for first, last in periods]
    apart = (middles[1] - middles[0]).days % 365.25
    if min(apart, 365.25 - apart) > 30:
        notes.append(
            "The periods lie in different seasons, so the change includes that of the spectrum "
            "and the sun's angle. PmRs feels this least."
        )
    if abs(warmer := end["temp_cell"].mean() - start["temp_cell"].mean()) > 10:
        notes.append(
            f"The cell temperature differs by {warmer:+.0f} C between the periods, so an error "
            "in the temperature coefficients shows as a change."
        )
    return notes
