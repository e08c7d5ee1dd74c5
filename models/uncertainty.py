"""Estimates the uncertainty of a sum of measurements."""

import numpy as np
import pandas as pd

from models.frames import Array, column

# The column that states it, what it is of, and the % assumed without one (Myers 2009, 5 and 7.1).
IRRADIANCE = ("u_poa_global", "irradiance", 2.5)
POWER = ("u_p_mp", "power", 1.0)


def stated_uncertainty(
    rows: pd.DataFrame, source: tuple[str, str, float], weights: Array
) -> tuple[float, list[str]]:
    """Return the weighted mean, in % at k = 2, since errors of calibration do not cancel."""
    name, label, assumed = source
    stated = column(rows, name)
    usable = np.isfinite(stated) & (weights > 0)
    if not usable.any():
        return assumed, [f"The data states no uncertainty of {label}; {assumed:g} % is assumed."]
    return float(np.average(stated[usable], weights=weights[usable])), []
