"""Turns results into JSON's types."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """Return a value in JSON's types: a table as a list of rows, a time as text, NaN as None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        if isinstance(value, Result):
            return value.to_dict()
        return plain(dataclasses.asdict(value))
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, date) else value


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """Gives every result its `to_dict`."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result in a form that `json.dumps` accepts.

        Returns
        -------
        dict
            Every field but ``samples``. A table becomes a list of rows, a time ISO 8601 text, and
            NaN None.
        """
        names = (field.name for field in dataclasses.fields(self))
        return {name: plain(getattr(self, name)) for name in names if name != "samples"}
