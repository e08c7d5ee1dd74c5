"""Counts what processing days again has changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from daq.core.arrays import Columns

_SAME_WITHIN = 1e-9  # the last digits of a fit differ between computers


@dataclass(frozen=True)
class ValueChanges:
    """Holds how many values of one quantity changed, and the largest change.

    That is from or to NaN only if every change is.
    """

    count: int
    old: float
    new: float

    @property
    def size(self) -> float:
        """Return the largest change's size, or -1 if a value only appeared or vanished."""
        return float(np.nan_to_num(abs(self.new - self.old), nan=-1))


@dataclass(frozen=True)
class Changes:
    """Holds the changes to days that had been judged before."""

    days: int = 0  # all that were judged, also for the first time
    curve_verdicts: int = 0
    other_verdicts: int = 0  # of power means and weather records
    quantities: Mapping[str, ValueChanges] = field(default_factory=dict)

    @property
    def values(self) -> int:
        """Return the number of values that changed."""
        return sum(changes.count for changes in self.quantities.values())

    def describe(self) -> str:
        """Return a sentence that gives the counts."""
        return (
            f"Changed: {self.curve_verdicts:,} verdicts of curves, {self.other_verdicts:,} of "
            f"power and weather records, and {self.values:,} values."
        )


def total(parts: Iterable[Changes]) -> Changes:
    """Return the sum of several changes."""
    days = curve_verdicts = other_verdicts = 0
    quantities: dict[str, ValueChanges] = {}
    for part in parts:
        days += part.days
        curve_verdicts += part.curve_verdicts
        other_verdicts += part.other_verdicts
        for name, changes in part.quantities.items():
            earlier = quantities.get(name, ValueChanges(0, np.nan, np.nan))
            largest = max(changes, earlier, key=lambda one: one.size)
            quantities[name] = ValueChanges(earlier.count + changes.count, largest.old, largest.new)
    return Changes(days, curve_verdicts, other_verdicts, quantities)


def compare(stored: Columns, new: Columns, key: str, prefix: str = "") -> tuple[int, Changes]:
    """Return how many verdicts differ between the rows with the same key, and how the values do.

    A stored column that is not of floats is a verdict. `prefix` goes before each quantity's name.
    """
    _, old_rows, new_rows = np.intersect1d(stored[key], new[key], return_indices=True)
    verdicts, quantities = 0, {}
    for name in (name for name in stored if name != key):
        old, now = stored[name][old_rows], new[name][new_rows]
        if old.dtype.kind != "f":
            verdicts += int((old != now).sum())
            continue
        now = now.astype(float)
        now = np.where(np.isfinite(now), now, np.nan)  # as it is stored
        differ = ~np.isclose(old, now, rtol=_SAME_WITHIN, atol=_SAME_WITHIN, equal_nan=True)
        if differ.any():
            old, now = old[differ], now[differ]
            largest = np.nan_to_num(np.abs(now - old), nan=-1).argmax()
            quantities[prefix + name] = ValueChanges(
                len(old), float(old[largest]), float(now[largest])
            )
    return verdicts, Changes(quantities=quantities)
