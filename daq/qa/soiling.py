"""The soiling derate (3.2.5), from two like modules of which one is cleaned."""

import numpy as np

from daq.core.arrays import Columns

CLEAN_ABOVE = 0.995  # the method's 95 % confidence interval is 0.005


def soiling_derate(cleaned: Columns, uncleaned: Columns) -> float:
    """The ratio of the twins' Isc-hours per insolation, in the slots where both have a curve."""
    _, here, there = np.intersect1d(cleaned["slot"], uncleaned["slot"], return_indices=True)
    if not len(here):
        return np.nan
    clean = cleaned["i_sc"][here].sum() / cleaned["poa_global"][here].sum()
    soiled = uncleaned["i_sc"][there].sum() / uncleaned["poa_global"][there].sum()
    derate = float(soiled / clean)
    return 1.0 if derate > CLEAN_ABOVE else derate
