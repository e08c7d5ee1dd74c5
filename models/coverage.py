"""Finds how much of the daylight a series covers, and where its gaps are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.deployment import Deployment
from models.errors import ModelError
from models.frames import Array, Mask
from models.observations import DIMMEST

WHOLE_DAY = 95.0  # % of its daylight
_STEP = 300.0  # s
_LOWEST_SUN = 5.0  # degrees; below it a missing record costs next to no energy
_LONGEST = 60 * 366  # days


@dataclass(frozen=True, eq=False)
class Coverage:
    """Holds the daylight that a series covers on each day, and its gaps."""

    days: pd.DataFrame  # for every day of the period, the seconds `expected` and `covered`
    gaps: pd.DataFrame  # start and end in local standard time, and the `hours` of daylight lost

    def share(self, keys: pd.Index | None = None) -> pd.Series:
        """Return the % covered of each group of days, or of each day."""
        sums = self.days if keys is None else self.days.groupby(keys).sum()
        return 100 * sums["covered"] / sums["expected"].where(sums["expected"] > 0)

    @property
    def total(self) -> float:
        """Return the % covered of the whole period."""
        expected = self.days["expected"].sum()
        return float(100 * self.days["covered"].sum() / expected) if expected else float("nan")

    @property
    def notes(self) -> list[str]:
        """Return a warning if there are gaps."""
        if self.gaps.empty:
            return []
        worst = self.gaps.loc[self.gaps["hours"].idxmax()]
        return [
            f"The totals leave out {self.gaps['hours'].sum():.1f} h of daylight without data. "
            f"Gaps: {len(self.gaps)}; the longest is from {worst['start']:%Y-%m-%d %H:%M} to "
            f"{worst['end']:%Y-%m-%d %H:%M}."
        ]


def coverage_of(rows: pd.DataFrame, usable: Mask, deployment: Deployment) -> Coverage:
    """Return the coverage from the first to the last day of `rows`, which come from `timed`."""
    first, last = rows["day"].min(), rows["day"].max()
    if (last - first).days > _LONGEST:
        raise ModelError(f"The times run from {first:%Y} to {last:%Y}. Look for a wrong stamp.")
    edges = np.arange(0.0, ((last - first).days + 1) * 86400 + 1, _STEP)
    local = pd.Series(first + pd.to_timedelta(edges[:-1] + _STEP / 2, unit="s"))
    daylight = _daylight(local, rows, deployment)
    # A row of the night before or after, such as one stamped at midnight, opens no further day.
    dates = local.dt.normalize()
    present = dates[daylight & (np.diff(_recorded_by(edges, rows, first)) > 0)]
    if len(present):
        daylight = daylight & dates.between(present.min(), present.max()).to_numpy()
    covered = np.diff(_recorded_by(edges, rows[usable], first))[daylight]
    local = local[daylight]
    days = pd.DataFrame({"expected": _STEP, "covered": covered}).groupby(
        local.dt.normalize().to_numpy()
    )

    short = covered < 0.9 * _STEP  # a sweep that comes a few seconds late leaves no gap
    half = pd.Timedelta(seconds=_STEP / 2)
    slots = pd.DataFrame({"start": local - half, "end": local + half})
    slots["hours"] = (_STEP - covered) / 3600
    runs = slots[short].groupby(np.cumsum(~short)[short])
    gaps = runs.agg({"start": "min", "end": "max", "hours": "sum"}).round({"hours": 3})
    return Coverage(
        days.sum().reindex(pd.date_range(first, last), fill_value=0.0),
        gaps.reset_index(drop=True),
    )


def _recorded_by(edges: Array, rows: pd.DataFrame, origin: pd.Timestamp) -> Array:
    """Return the seconds that `rows` cover up to each edge."""
    if rows.empty:
        return np.zeros(len(edges))
    middles, lengths = (rows["local"] - origin).dt.total_seconds(), rows["seconds"].to_numpy()
    knots = np.column_stack([middles - lengths / 2, middles + lengths / 2]).ravel()
    sums = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)]).ravel()
    return np.asarray(np.interp(edges, np.maximum.accumulate(knots), sums).round(3))


def _daylight(local: pd.Series, rows: pd.DataFrame, deployment: Deployment) -> Mask:
    """Return which times are lit: by the sun, or with no location by the month's lit hours."""
    if deployment.latitude is not None and deployment.longitude is not None:
        times = rows["middle"].iloc[0] + (local - rows["local"].iloc[0])
        return _zenith(times, deployment.latitude, deployment.longitude) < 90 - _LOWEST_SUN
    lit = rows["local"][rows["poa_global"] >= DIMMEST]
    clock = (lit - lit.dt.normalize()).dt.total_seconds()
    months = clock.groupby(lit.dt.month)
    dawn = local.dt.month.map(months.min()).fillna(clock.min())
    dusk = local.dt.month.map(months.max()).fillna(clock.max())
    return np.asarray((local - local.dt.normalize()).dt.total_seconds().between(dawn, dusk))


def _zenith(times: pd.Series, latitude: float, longitude: float) -> Array:
    """Return the zenith by Spencer's series: good to half a degree, and quick for years of data."""
    from pvlib import solarposition as sun

    day = times.dt.day_of_year.to_numpy()
    hours = (times - times.dt.normalize()).dt.total_seconds().to_numpy() / 3600
    angle = 15 * (hours - 12) + longitude + sun.equation_of_time_spencer71(day) / 4
    zenith = sun.solar_zenith_analytical(
        np.radians(latitude), np.radians(angle), sun.declination_spencer71(day)
    )
    return np.asarray(np.degrees(zenith))
