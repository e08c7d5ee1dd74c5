"""Lists the ranges and their accuracy, from the README of NREL/opet-hardware at 7523b2b."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class RangeAccuracy(NamedTuple):
    """Holds the accuracy of one measuring range.

    The expanded uncertainty (k = 2) is hypot(of_reading * reading, of_range * full_scale) / 100.
    The designers calculated most of it rather than measured it, and left out the calibrator.

    Attributes
    ----------
    full_scale : float
        Top of the range. [V or A]
    of_reading : float
        The part that is proportional to the reading. [%]
    of_range : float
        The part that is proportional to the full scale. [%]
    resolution : float
        Smallest step. [V or A]
    """

    full_scale: float
    of_reading: float
    of_range: float
    resolution: float


VOLTAGE_ACCURACY = (
    RangeAccuracy(1.0, 0.011, 0.031, 0.14e-3),
    RangeAccuracy(4.2, 0.011, 0.007, 0.14e-3),
    RangeAccuracy(10.0, 0.019, 0.007, 0.32e-3),
    RangeAccuracy(30.0, 0.025, 0.007, 0.97e-3),
    RangeAccuracy(100.0, 0.038, 0.007, 3.23e-3),
)
# Of the high-current build.
CURRENT_ACCURACY = (
    RangeAccuracy(0.05, 0.059, 0.017, 1.6e-6),
    RangeAccuracy(0.15, 0.054, 0.008, 4.8e-6),
    RangeAccuracy(0.5, 0.055, 0.017, 16e-6),
    RangeAccuracy(1.5, 0.058, 0.008, 48e-6),
    RangeAccuracy(5.0, 0.057, 0.017, 163e-6),
    RangeAccuracy(15.0, 0.058, 0.008, 484e-6),
)

VOLTAGE_RANGES = tuple(row.full_scale for row in VOLTAGE_ACCURACY)
CURRENT_RANGES = tuple(row.full_scale for row in CURRENT_ACCURACY)
LOW_CURRENT_RANGES = (0.00107, 0.0032, 0.011, 0.033, 0.11, 0.34)
# The firmware goes down to a range only below this share of its scale (MPPT_PCB_MCU__Range.c).
RANGE_DOWN = 0.9


def range_used(present: float, peak: float, *builds: Sequence[float]) -> float | None:
    """Return the full scale of a sweep that reached `peak`, on a board now on range `present`.

    The board reports the range on which it tracks, never the sweep's. Where two ranges overlap it
    may have used either, so the larger is taken.
    None if `present` belongs to no known build.
    """
    for ranges in builds:
        for index, full_scale in enumerate(ranges):
            # The sources give the top of the low-current build as both 0.32 and 0.34 A.
            if math.isclose(present, full_scale, rel_tol=0.1):
                holding = (scale for scale in ranges[index:] if peak < RANGE_DOWN * scale)
                return next(holding, ranges[-1])
    return None
