"""Finds the readings that lie within the period of a pause or an exclusion."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from daq.core.arrays import Flags, Floats


class Span(NamedTuple):
    """Holds a period of one module, or of all."""

    module: str | None
    start: float
    end: float  # infinity if it is open


def covered(
    spans: Iterable[Span], modules: np.ndarray | str, time: Floats, seconds: Floats | float = 0.0
) -> Flags:
    """Return which readings, each over the `seconds` up to its `time`, touch one of the spans."""
    hit = np.zeros(len(time), dtype=bool)
    for span in spans:
        during = (time >= span.start) & (time - seconds < span.end)
        hit |= during & (modules == span.module) if span.module else during
    return hit
