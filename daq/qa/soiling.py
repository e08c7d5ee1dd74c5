"""Computes the soiling derate (3.2.5) from two like modules, of which one is cleaned."""

import numpy as np

from daq.core.arrays import Columns

CLEAN_ABOVE = 0.995  # the method's 95 % confidence interval is 0.005


def soiling_derate(cleaned: Columns, uncleaned: Columns) -> float:
    """Return the ratio of the twins' Isc-hours per insolation, in the slots that both have."""
    _, cleaned_rows, uncleaned_rows = np.intersect1d(
        cleaned["slot"], uncleaned["slot"], return_indices=True
    )
    if not len(cleaned_rows):
        return np.nan
    clean = cleaned["i_sc"][cleaned_rows].sum() / cleaned["poa_global"][cleaned_rows].sum()
    soiled = uncleaned["i_sc"][uncleaned_rows].sum() / uncleaned["poa_global"][uncleaned_rows].sum()
    derate = float(soiled / clean)
    return 1.0 if derate > CLEAN_ABOVE else derate
