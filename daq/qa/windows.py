"""Holds what the warnings share: making one, and searching a day for its worst part."""

import numpy as np

from daq.core.arrays import Flags, Floats
from daq.qa.day_rules import Check, Excludes
from daq.qa.rules import Rule


def warning(rule: Rule, value: float, subject: str = "", note: str = "") -> Check:
    """Return a check that excludes nothing. One with no value has no note."""
    return Check(rule, float(value), Excludes.NOTHING, subject, "" if np.isnan(value) else note)


def percent(flags: Flags, fewest: int = 1) -> float:
    """Return the percentage that is true, or NaN if there are fewer than `fewest`."""
    return 100 * float(flags.mean()) if len(flags) >= fewest else np.nan


def usual_step(time: Floats) -> float:
    """Return the median of the seconds between readings."""
    return float(np.median(np.diff(time))) if len(time) > 1 else np.nan


def window_means(time: Floats, values: Floats, span: float, fewest: int) -> Floats:
    """Return the mean over `span` seconds from each reading; NaN if of fewer than `fewest`."""
    ends = np.searchsorted(time, time + span, side="right")
    totals = np.concatenate([[0.0], np.cumsum(values)])
    counts = ends - np.arange(len(time))
    means: Floats = np.where(counts >= fewest, (totals[ends] - totals[:-1]) / counts, np.nan)
    return means
