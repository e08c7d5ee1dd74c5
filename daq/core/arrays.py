"""Holds many records at once, as one array per column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# Keys are the SQL columns' names. A missing number is NaN here and NULL there.
Columns = dict[str, NDArray[Any]]


def take(columns: Columns, rows: NDArray[Any]) -> Columns:
    """Return the rows of every column that a mask or an index selects."""
    if rows.dtype == bool:  # search the mask once, not once for each column
        rows = np.flatnonzero(rows)
    return {name: values[rows] for name, values in columns.items()}


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Return the rows of one or more parts with the same columns, one part after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
