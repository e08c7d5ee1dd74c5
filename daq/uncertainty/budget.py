"""Combines independent terms in quadrature, and expands the result with k = 2 (ISO GUM)."""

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
    """Holds one source of uncertainty."""

    name: str
    value: Floats | float
    divisor: Floats | float = RECTANGULAR  # turns the value into a standard uncertainty


@dataclass(frozen=True)
class Budget:
    """Holds the terms that make up the uncertainty of a reading."""

    reading: Floats
    terms: tuple[Term, ...]
    unit: str = "%"

    def expanded(self) -> Floats:
        """Return the uncertainty at k = 2: NaN for no reading, or for a relative one over 100 %."""
        variance = sum(np.square(term.value / term.divisor) for term in self.terms)
        total = EXPANDED * np.sqrt(variance)
        missing = np.isnan(self.reading) | ((total > 100) & (self.unit == "%"))
        return np.where(missing, np.nan, total)


def certified(term: Term, certificate: Floats | float) -> Term:
    """Return `term`, with a certificate's uncertainty (k = 2) wherever there is one."""
    none = np.isnan(certificate)
    return Term(
        term.name, np.where(none, term.value, certificate), np.where(none, term.divisor, EXPANDED)
    )


def percent_of(amount: Floats | float, reading: Floats) -> Floats:
    """Return an amount in percent of the reading, or NaN if that is not above zero."""
    return 100 * amount / np.where(reading > 0, reading, np.nan)


def smallest_holding(reading: Floats, ranges: Sequence[float], of: Sequence[float]) -> Floats:
    """Return the element of `of` for the smallest of the sorted `ranges` that holds a reading."""
    return np.append(of, np.nan)[np.searchsorted(ranges, np.abs(reading))]
