"""Applies A.1, the rules that each curve must pass, and counts curves by stage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.core.arrays import Columns, Flags, Floats
from daq.qa.definitions import CURVE_RULES, NO_POA
from daq.qa.limits import Limits
from daq.qa.rules import Rule

STAGES = ("measured", "bright", "stable", "fitted")
RULE_NAMES = tuple(rule.definition.name for rule in CURVE_RULES)  # in the order of their bits


@dataclass(frozen=True)
class CurveVerdicts:
    """Holds which rules each curve failed, and which could not be evaluated."""

    failed: NDArray[np.int64]  # bit masks
    unevaluated: NDArray[np.int64]
    has_poa: Flags

    def passed(self, stage: str) -> Flags:
        """Return which curves passed `stage` and all the stages before it."""
        stages = STAGES[: STAGES.index(stage) + 1]
        bits = sum(1 << bit for bit, rule in enumerate(CURVE_RULES) if rule.stage in stages)
        passing: Flags = self.failed & bits == 0
        return passing & self.has_poa if "bright" in stages else passing

    def reasons(self) -> list[tuple[str, ...]]:
        """Return each curve's reasons for exclusion."""
        names_by_mask = {
            mask: tuple(name for bit, name in enumerate(RULE_NAMES) if mask >> bit & 1)
            for mask in set(self.failed.tolist())
        }
        return [
            names_by_mask[mask] if has_poa else (NO_POA.name, *names_by_mask[mask])
            for mask, has_poa in zip(self.failed.tolist(), self.has_poa.tolist(), strict=True)
        ]


def curve_rules(limits: Limits) -> tuple[Rule, ...]:
    """Return the rules of A.1 with these limits, in the order of their bits."""
    return tuple(Rule.of(rule.definition, rule.limit(limits)) for rule in CURVE_RULES)


def tracer_difference(fitted: Floats, reported: Floats) -> Floats:
    """Return the percent by which our value exceeds the magnitude of the tracer's."""
    reported = np.abs(reported)
    # A tracer that reports zero for a lit module disagrees wholly; it is not "not evaluated".
    return 100 * (fitted - reported) / np.where(reported == 0, np.abs(fitted) + 1e-30, reported)


def judge_curves(curves: Columns, limits: Limits) -> CurveVerdicts:
    """Apply the rules of A.1 to each curve."""
    failed = np.zeros(len(curves["poa_global"]), dtype=np.int64)
    unevaluated = failed.copy()
    for bit, rule in enumerate(curve_rules(limits)):
        values = CURVE_RULES[bit].value(curves)
        failed |= rule.fails(values).astype(np.int64) << bit
        unevaluated |= np.isnan(values).astype(np.int64) << bit
    return CurveVerdicts(failed, unevaluated, ~np.isnan(curves["poa_global"]))
