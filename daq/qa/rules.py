"""What a rule is: a measured value, a comparison and a limit."""

import math
import operator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.qa.definitions import Definition, definition_of

REASON_SEPARATOR = "; "
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_EVALUATED = "not evaluated"


@dataclass(frozen=True)
class Rule:
    """Passes when `value comparison limit` is true. A missing value neither passes nor fails."""

    name: str
    comparison: str
    limit: float
    unit: str = ""

    @classmethod
    def of(cls, definition: Definition, limit: float) -> Self:
        """Return the defined rule with this limit."""
        return cls(definition.name, definition.comparison, limit, definition.unit)

    @property
    def definition(self) -> Definition:
        """Return the rule's section, meaning and remedy, which are blank for an unknown name."""
        return definition_of(self.name)

    @property
    def requirement(self) -> str:
        return f"{self.comparison} {self.quantity(self.limit)}"

    def quantity(self, value: float) -> str:
        digits = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
        return "-" if np.isnan(value) else f"{digits} {self.unit}".rstrip()

    def fails(self, values: ArrayLike) -> NDArray[Any]:
        # Rounded so that 505.1 - 500.1 is not "more than 5".
        rounded = np.round(np.asarray(values, dtype=float), 9)
        passes = _COMPARISONS[self.comparison](rounded, round(self.limit, 9))
        return np.asarray(~passes & ~np.isnan(rounded))

    def outcome(self, value: float) -> Outcome:
        if math.isnan(value):
            return Outcome.NOT_EVALUATED
        passes = _COMPARISONS[self.comparison](round(float(value), 9), round(self.limit, 9))
        return Outcome.PASSED if passes else Outcome.FAILED
