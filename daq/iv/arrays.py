"""Operates on tables that hold one curve in each row.

A short row is padded with copies of its last point. A search for a first match or an extreme
therefore never sees the padding, and sums run over a `Window` of real points. That is why a
curve's result does not depend on its batch, to the last bit.

For a single curve the time goes on calling numpy, not on arithmetic. So each operation here has a
shorter way for a table of one row.
"""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
_Scalar = TypeVar("_Scalar", bound=np.generic)


def padded_index(count: Ints, width: int) -> Ints:
    """Return the index that turns rows of `count` values, end to end, into a padded table."""
    if len(count) == 1:
        return np.minimum(np.arange(width), count - 1)[None]
    end = count.cumsum()[:, None]
    index: Ints = np.minimum(end - count[:, None] + np.arange(width), end - 1)
    return index


@lru_cache(maxsize=16)
def _row_ends(shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Return where each row's first and last cell lie in the flattened table."""
    rows, width = shape
    starts = np.arange(rows) * width
    return starts, starts + (width - 1)


def first(matches: Flags, default: Ints | int) -> Ints:
    """Return the column of each row's first match, or `default` where it has none."""
    column: Ints = matches.argmax(axis=1)
    if len(column) == 1:
        if not matches[0, column[0]]:
            column[:] = default
        return column
    np.copyto(column, default, where=~matches.take(_row_ends(matches.shape)[0] + column))
    return column


def pick(table: Floats, column: Ints) -> Floats:
    """Take one value from each row. A column beyond either end gives the value at that end."""
    if len(table) == 1:
        return table.take(column, mode="clip")
    starts, ends = _row_ends(table.shape)
    values: Floats = table.take(np.minimum(np.maximum(starts + column, starts), ends))
    return values


class Window:
    """Selects the columns from `start` up to `stop` of each row (at least one), end to end."""

    def __init__(self, start: Ints, stop: Ints, shape: tuple[int, ...]) -> None:
        if shape[0] == 1:
            low = min(max(start.item(), 0), shape[1] - 1)
            self._index = np.arange(low, max(stop.item(), low + 1))
            self.count: Ints = np.array([len(self._index)])
            self._offsets = _row_ends(shape)[0]
            return
        starts, ends = _row_ends(shape)
        begin = np.minimum(np.maximum(starts + start, starts), ends)
        self.count = np.maximum(starts + stop - begin, 1)
        self._offsets = self.count.cumsum() - self.count
        shift = self.spread(begin - self._offsets)
        self._index = shift + np.arange(len(shift))

    def take(self, table: Floats) -> Floats:
        """Return the table's values within the window."""
        values: Floats = table.take(self._index)
        return values

    def spread(self, per_row: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """Repeat each row's value once for each of its points."""
        return per_row.repeat(self.count, axis=-1)

    def sum(self, per_point: Floats) -> Floats:
        """Sum the points of each row."""
        return np.add.reduceat(per_point, self._offsets, axis=-1)
