"""A.1: the rules that each curve must pass, in the stages by which they are counted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.core.arrays import Columns, Flags, Floats
from daq.qa.limits import Limits
from daq.qa.rules import Rule

STAGES = ("measured", "bright", "stable", "fitted")

# A rule's place here is its bit in the stored masks, so new rules go at the end.
_STAGE_OF = {
    "A.1 daylight": "measured",
    "A.1 poa_lowest": "bright",
    "A.1 poa_change": "stable",
    "A.1 poa_check_change": "stable",
    "A.1 fit_problems": "fitted",
    "A.1 i_sc_slope": "fitted",
    "A.1 i_sc_difference": "fitted",
    "A.1 v_oc_difference": "fitted",
    "A.1 p_mp_difference": "fitted",
    "A.1 tangent_margin": "fitted",
}
RULE_NAMES = tuple(_STAGE_OF)
NO_POA = "no POA"


@dataclass(frozen=True)
class CurveVerdicts:
    failed: NDArray[np.int64]  # bit masks
    unevaluated: NDArray[np.int64]
    has_poa: Flags

    def passed(self, stage: str) -> Flags:
        """Which curves came through `stage` and all before it."""
        stages = STAGES[: STAGES.index(stage) + 1]
        bits = sum(1 << bit for bit, name in enumerate(RULE_NAMES) if _STAGE_OF[name] in stages)
        sound: Flags = self.failed & bits == 0
        return sound & self.has_poa if "bright" in stages else sound

    def reasons(self) -> list[tuple[str, ...]]:
        named = {
            mask: tuple(name for bit, name in enumerate(RULE_NAMES) if mask >> bit & 1)
            for mask in set(self.failed.tolist())
        }
        return [
            named[mask] if has_poa else (NO_POA, *named[mask])
            for mask, has_poa in zip(self.failed.tolist(), self.has_poa.tolist(), strict=True)
        ]


def curve_rules(limits: Limits) -> tuple[Rule, ...]:
    return (
        Rule("A.1 daylight", ">", 0, "deg"),
        Rule("A.1 poa_lowest", ">=", limits.poa_lowest, "W/m2"),
        Rule("A.1 poa_change", "<=", limits.poa_change_max, "W/m2"),
        Rule("A.1 poa_check_change", "<=", limits.poa_change_max, "W/m2"),
        Rule("A.1 fit_problems", "<=", 0),
        Rule("A.1 i_sc_slope", "<", limits.i_sc_slope_max, "A/V"),
        Rule("A.1 i_sc_difference", "<=", limits.tracer_difference_max, "%"),
        Rule("A.1 v_oc_difference", "<=", limits.tracer_difference_max, "%"),
        Rule("A.1 p_mp_difference", "<=", limits.tracer_difference_max, "%"),
        # The manual prints "less than", which no sound curve meets: it bends below its tangent.
        Rule("A.1 tangent_margin", ">", 0, "A"),
    )


def rule_values(curves: Columns) -> dict[str, Floats]:
    """What each rule measures. The view `curve_verdicts` gives the same in SQL."""
    return {
        "A.1 daylight": curves["sun_above_horizon"],
        "A.1 poa_lowest": curves["poa_global"],
        "A.1 poa_change": np.abs(curves["poa_change"]),
        "A.1 poa_check_change": np.abs(curves["poa_check_change"]),
        "A.1 fit_problems": curves["fit_problems"].astype(float),
        "A.1 i_sc_slope": curves["i_sc_slope"],
        "A.1 i_sc_difference": np.abs(curves["i_sc_difference"]),
        "A.1 v_oc_difference": np.abs(curves["v_oc_difference"]),
        "A.1 p_mp_difference": np.abs(curves["p_mp_difference"]),
        "A.1 tangent_margin": (
            curves["i_sc"] + curves["v_mp"] * curves["i_sc_slope"] - curves["i_mp"]
        ),
    }


def tracer_difference(fitted: Floats, reported: Floats) -> Floats:
    """Percent by which our value exceeds the tracer's own, whose sign convention is its own."""
    reported = np.abs(reported)
    # A tracer that reports zero for a lit module disagrees wholly; it is not "not evaluated".
    return 100 * (fitted - reported) / np.where(reported == 0, np.abs(fitted) + 1e-30, reported)


def judge_curves(curves: Columns, limits: Limits) -> CurveVerdicts:
    values = rule_values(curves)
    failed = np.zeros(len(curves["poa_global"]), dtype=np.int64)
    unevaluated = failed.copy()
    for rule in curve_rules(limits):
        bit = RULE_NAMES.index(rule.name)
        failed |= rule.fails(values[rule.name]).astype(np.int64) << bit
        unevaluated |= np.isnan(values[rule.name]).astype(np.int64) << bit
    return CurveVerdicts(failed, unevaluated, ~np.isnan(curves["poa_global"]))
