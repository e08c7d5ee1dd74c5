import math

import numpy as np
import pytest

from daq.qa.curve_rules import RULE_NAMES, STAGES, curve_rules, judge_curves, tracer_difference
from daq.qa.limits import Limits

VALID = {"sun_above_horizon": 40, "poa_global": 800, "poa_change": 0, "poa_check_change": 0}
VALID |= {"fit_problems": 0, "i_sc": 5, "i_mp": 4.7, "v_mp": 30, "i_sc_slope": -0.001}
VALID |= {"i_sc_difference": 0, "v_oc_difference": 0, "p_mp_difference": 0}

EDGES = [
    ("A.1 daylight", "sun_above_horizon", 0.01, 0),
    ("A.1 poa_lowest", "poa_global", 20, 19.99),
    ("A.1 poa_change", "poa_change", 505.1 - 500.1, 5.01),
    ("A.1 poa_change", "poa_change", -5, -5.01),
    ("A.1 poa_check_change", "poa_check_change", -5, -5.01),
    ("A.1 fit_problems", "fit_problems", 0, 1),
    ("A.1 i_sc_slope", "i_sc_slope", -1e-7, 0),
    ("A.1 i_sc_difference", "i_sc_difference", 1, 1.001),
    ("A.1 v_oc_difference", "v_oc_difference", -1, -1.001),
    ("A.1 p_mp_difference", "p_mp_difference", 1, 1.001),
    ("A.1 tangent_margin", "i_mp", 4.969, 4.97),
]


def judge(profile="mpert", **changes):
    curves = {name: np.array([float(value)]) for name, value in (VALID | changes).items()}
    return judge_curves(curves, Limits(profile=profile))


@pytest.mark.parametrize(("rule", "column", "passing", "failing"), EDGES)
def test_each_side_of_each_limit(rule, column, passing, failing):
    assert judge(**{column: passing}).reasons() == [()]
    assert judge(**{column: failing}).reasons() == [(rule,)]


def test_the_cases_cover_every_rule_and_rules_are_in_the_order_of_their_bits():
    # The bits are stored, so this order must never change.
    assert tuple(dict.fromkeys(edge[0] for edge in EDGES)) == RULE_NAMES
    assert tuple(rule.name for rule in curve_rules(Limits())) == RULE_NAMES


def test_golden_needs_50():
    assert judge("pert", poa_global=50).reasons() == [()]
    assert judge("pert", poa_global=49.9).reasons() == [("A.1 poa_lowest",)]


def test_a_rule_without_data_is_not_evaluated_and_excludes_nothing():
    verdicts = judge(p_mp_difference=math.nan)
    assert verdicts.reasons() == [()]
    assert verdicts.unevaluated[0] == 1 << RULE_NAMES.index("A.1 p_mp_difference")


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({}, 4),
        ({"i_sc_slope": 0.1}, 3),
        ({"poa_change": 9}, 2),
        ({"poa_global": 5}, 1),
        ({"poa_global": math.nan}, 1),
        ({"sun_above_horizon": -1}, 0),
    ],
)
def test_a_curve_is_counted_up_to_the_stage_that_it_fails(changes, stages):
    assert [judge(**changes).passed(stage)[0] for stage in STAGES] == [n < stages for n in range(4)]


def test_difference_from_the_tracer():
    differences = tracer_difference(np.full(4, 5.05), np.array([5, -5, 0, math.nan]))
    np.testing.assert_allclose(differences, [1, 1, 100, math.nan])
