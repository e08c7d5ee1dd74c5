"""A budget: independent terms, combined in quadrature and expanded with k = 2 (ISO GUM)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Floats

RECTANGULAR = math.sqrt(3)
RESOLUTION = math.sqrt(12)
EXPANDED = 2.0


@dataclass(frozen=True)
class Term:
    name: str
    value: Floats | float
    divisor: Floats | float = RECTANGULAR  # turns the value into a standard uncertainty


@dataclass(frozen=True)
class Budget:
    reading: Floats
    terms: tuple[Term, ...]
    unit: str = "%"

    def expanded(self) -> Floats:
        """NaN where there is no reading, and where a relative uncertainty would pass 100 %."""
        variance = sum(np.square(term.value / term.divisor) for term in self.terms)
        total = EXPANDED * np.sqrt(variance)
        missing = np.isnan(self.reading) | ((total > 100) & (self.unit == "%"))
        return np.where(missing, np.nan, total)


def certified(term: Term, certificate: Floats | float) -> Term:
    """`term`, but a calibration certificate's uncertainty (k = 2) wherever there is one."""
    none = np.isnan(certificate)
    return Term(
        term.name, np.where(none, term.value, certificate), np.where(none, term.divisor, EXPANDED)
    )


def percent_of(amount: Floats | float, reading: Floats) -> Floats:
    """NaN for a reading that is not above zero: nothing can be said relative to it."""
    return 100 * amount / np.where(reading > 0, reading, np.nan)


def smallest_holding(reading: Floats, ranges: Sequence[float], of: Sequence[float]) -> Floats:
    """The entry in `of` for the smallest of the sorted `ranges` that holds each reading."""
    return np.append(of, np.nan)[np.searchsorted(ranges, np.abs(reading))]
