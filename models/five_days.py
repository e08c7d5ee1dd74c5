"""Rates a module by one day's energy in five kinds of weather (Kroposki 2000, 4.6)."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from models.coverage import WHOLE_DAY
from models.errors import ModelError
from models.prediction import Prediction
from models.results import Result

# Where each kind lies between the site's coldest and hottest, and dullest and sunniest, days.
_KINDS = {
    "hot-sunny": (1.0, 1.0),
    "cold-sunny": (0.0, 1.0),
    "hot-cloudy": (1.0, 0.3),
    "cold-cloudy": (0.0, 0.0),
    "nice": (0.5, 0.9),
}
DAY_KINDS = tuple(_KINDS)
_NARROW = 10.0  # C


@dataclass(frozen=True, eq=False)
class EnergyRating(Result):
    """Holds a module's predicted energy on each of the five kinds of day.

    Attributes
    ----------
    days : pandas.DataFrame
        A row for each ``kind`` of day, with the columns of `Prediction.days`.
    warnings : tuple of str
        What to know before trusting the result.
    samples : pandas.DataFrame
        The rows of those days: ``kind``, ``hour`` of the local day [h] and ``p_mp`` [W].
    """

    days: pd.DataFrame
    warnings: tuple[str, ...]
    samples: pd.DataFrame


def energy_rating(predicted: Prediction | Mapping[str, Prediction]) -> EnergyRating:
    """Rate a module by its energy on five kinds of day [1]_.

    The kinds are "hot-sunny", "cold-sunny", "hot-cloudy", "cold-cloudy" and "nice".

    Parameters
    ----------
    predicted : Prediction, or mapping of str to Prediction
        One long prediction, of which the five whole days closest to the kinds are taken; its
        weather needs ``temp_air``. Or a prediction of one reference day for each kind.

    Returns
    -------
    EnergyRating
        The days and their energies.

    Raises
    ------
    ModelError
        If there are under five whole days, or a reference day is not one whole day.

    References
    ----------
    .. [1] B. Kroposki, W. Marion, D. King, W. Boyson and J. Kratochvil, "Comparison of Module
       Performance Characterization Methods for Energy Production", NREL/TP-520-29245, 2000, section
       4.6.
    """
    if isinstance(predicted, Prediction):
        days, notes = closest_days(predicted.days)
        sources = dict.fromkeys(days, predicted)
    else:
        days = {kind: _only_day(kind, prediction) for kind, prediction in predicted.items()}
        sources, notes = dict(predicted), []
        if missing := [kind for kind in _KINDS if kind not in days]:
            notes.append(f"The rating lacks the days {', '.join(missing)}.")
    if not days:
        raise ModelError("The energy rating needs at least one reference day.")
    rows, samples = [], []
    for kind, source in sources.items():
        rows.append(source.days[source.days["day"] == days[kind]].assign(kind=kind))
        day_samples = source.samples[source.samples["local"].dt.date == days[kind]]
        hour = day_samples["local"].dt.hour + day_samples["local"].dt.minute / 60
        samples.append(day_samples[["p_mp"]].assign(kind=kind, hour=hour))
        notes += source.warnings
    table = pd.concat(rows).set_index("kind").reset_index()
    return EnergyRating(table, tuple(dict.fromkeys(notes)), pd.concat(samples))


def _only_day(kind: str, prediction: Prediction) -> date:
    if kind not in _KINDS:
        raise ModelError(f"{kind!r} is no kind of day. Use {', '.join(_KINDS)}.")
    days = prediction.days[prediction.days["energy"] > 0]
    if len(days) != 1:
        raise ModelError(
            f"The {kind} reference day has light on {len(days)} dates, not one. Check its times "
            "and their UTC offset."
        )
    if not days["coverage"].iloc[0] >= WHOLE_DAY:
        raise ModelError(
            f"The {kind} day covers only {days['coverage'].iloc[0]:.0f} % of its daylight."
        )
    day: date = days["day"].iloc[0]
    return day


def closest_days(days: pd.DataFrame) -> tuple[dict[str, date], list[str]]:
    """Choose five whole days, by daytime air temperature and by clearness or else insolation."""
    days = days[(days["coverage"] >= WHOLE_DAY) & days["temp_air"].notna()]
    if len(days) < len(_KINDS):
        raise ModelError(
            "The five-day rating needs five whole days with an air temperature, and the data has "
            f"{len(days)}."
        )
    by_clearness = "ghi_clearness" in days and days["ghi_clearness"].notna().all()
    features = days[["temp_air", "ghi_clearness" if by_clearness else "insolation"]].to_numpy()
    low, high = np.percentile(features, [2, 98], axis=0)
    scaled = (features - low) / np.maximum(high - low, 1e-9)
    distances = np.square(np.array(list(_KINDS.values()))[:, None] - scaled).sum(axis=2)
    chosen = days["day"].to_numpy()[linear_sum_assignment(distances)[1]]
    notes = []
    if high[0] - low[0] < _NARROW:
        notes.append(
            f"The days' air temperatures span only {low[0]:.0f} to {high[0]:.0f} C, so the hot "
            "and cold days hardly differ."
        )
    return dict(zip(_KINDS, chosen, strict=True)), notes
