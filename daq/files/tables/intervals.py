"""Finds the interval of each row of a time series whose interval may change."""

from collections import Counter

import numpy as np

from daq.core.arrays import Floats

_STEADY_STEPS = 6  # so many equal steps in a row are an interval, where fewer may be gaps


def intervals_of(times: Floats, before: float | None = None) -> Floats:
    """Return the seconds that each row's interval lasts, or 0 if the times do not show it.

    `before` is the interval of the rows that came before these.
    """
    distinct, places = np.unique(times, return_inverse=True)
    steps = np.diff(distinct).round(3)
    starts = np.flatnonzero(np.diff(steps, prepend=np.nan) != 0)
    steady = starts[np.diff(starts, append=len(steps)) >= _STEADY_STEPS]
    if not len(steady):
        usual = Counter(steps.tolist()).most_common(1)[0][0] if len(steps) else 0.0
        return np.full(len(times), before or usual)
    # A step belongs to the row at its end, and the rows after a gap to the stretch that follows.
    latest = np.searchsorted(steady, np.arange(len(distinct)) - 1, side="right") - 1
    intervals = steps[steady[latest.clip(min=0)]]
    for start in steady[steady > 0]:
        if steps[start - 1] > intervals[start]:
            intervals[start] = steps[start]
    if before and steady[0] > 0:
        intervals[: steady[0] + 1] = before
    result: Floats = intervals[places]
    return result
