from collections import defaultdict
from math import hypot

import numpy as np
import pytest

from daq.acquire.instruments.opet import OpetSettings
from daq.uncertainty.electrical import electrical_budgets


def meter_terms(specs, **curve):
    own = OpetSettings.model_validate({"link": "COM3", "specs": specs})
    columns = defaultdict(lambda: np.array([np.nan]), {k: np.array([v]) for k, v in curve.items()})
    budgets = electrical_budgets(columns, own.specs)
    terms = budgets["v_oc"].terms[0], budgets["i_sc"].terms[0]
    return [(term.value[0], term.divisor) for term in terms]


def test_the_designers_table_gives_the_meter_terms():
    """U = hypot(a * reading, b * range) at k = 2, whatever the cabinet's temperature."""
    curve = {"v_oc": 40.0, "i_sc": 4.0, "voltage_range": 100.0, "current_range": 15.0}
    volts, amperes = meter_terms({}, **curve, temp_cabinet=40.0)
    assert volts == (pytest.approx(hypot(0.038, 0.007 * 100 / 40)), 2)
    assert amperes == (pytest.approx(hypot(0.058, 0.008 * 15 / 4)), 2)


def test_with_no_range_reported_the_smallest_that_holds_is_taken():
    specs = {"current": {"calibrator_offset": 0.0}}  # another key leaves the table in force
    assert meter_terms(specs, i_sc=4.0)[1][0] == pytest.approx(hypot(0.057, 0.017 * 5 / 4))
