import math

import numpy as np
import pytest

from daq.qa.day_rules import check_closure, check_modules, check_tracer, check_weather
from daq.qa.limits import Limits
from daq.qa.soiling import soiling_derate

SUNRISE = 1000.0


def columns(defaults, changes):
    """Return ten hourly records. A list sets the first records' values, a number all of them."""
    arrays = {name: np.full(10, value) for name, value in defaults.items()}
    for name, value in changes.items():
        arrays[name][: len(value) if isinstance(value, list) else None] = value
    return arrays


def curves(late=0, **changes):
    defaults = {"poa_global": 500.0, "poa_check": 500.0, "temp_cabinet": 25.0, "temp_module": 30.0}
    defaults |= {
        "p_mp": 45.0,
        "rated_p_mp": 100.0,
        "fitted": True,
        "slot_seconds": 3600,
        "i_sc": 2.0,
    }
    return columns(defaults, changes) | {"slot": SUNRISE + late + 3600 * np.arange(10)}


def all_checks(profile="mpert", elevation=0, tracer=None, module=None, weather=None, residual=0.0):
    limits = Limits(profile=profile)
    valid = {"temp_air": 20.0, "relative_humidity": 50.0, "pressure_mbar": 890.0}
    valid |= {"ghi": 500.0, "dni": 500.0, "dhi": 100.0}
    modules = {"A": curves(**module or {}), "B": curves(), "C": curves()}
    return [
        *check_tracer("mt5", curves(**tracer or {}), limits),
        *check_modules(modules, SUNRISE, limits),
        *check_weather(columns(valid, weather or {}), limits, elevation),
        check_closure(np.array([100.0 - residual]), np.array([residual]), np.array([5.0]), limits),
    ]


def check(rule, **case):
    return next(check for check in all_checks(**case) if check.rule.name == rule)


# Rule, source, column, a value that passes, one that fails, and what is then excluded.
MPERT = [
    ("A.2.1 poa_global_max", "tracer", "poa_global", [1499.9], [1500], "day"),
    ("A.2.1 poa_global_min", "tracer", "poa_global", [-4.9], [-5], "day"),
    ("A.2.1 poa_check_max", "tracer", "poa_check", [1499.9], [1500], "day"),
    ("A.2.1 poa_check_min", "tracer", "poa_check", [-4.9], [-5], "day"),
    ("A.2.1 poa_totals_percent", "tracer", "poa_check", 475, 474.9, "day"),
    ("A.2.1 poa_totals_kwh", "tracer", "poa_check", 540, 540.1, "day"),
    # One of three modules that is 1.5 times the limit off is one limit from their mean.
    ("A.2.2 temp_module_initial", "module", "temp_module", [25.5], [25.4], "module"),
    ("A.2.2 temp_module_peak", "module", "temp_module", [30, 48], [30, 48.1], "module"),
    ("A.2.2 temp_module_min", "module", "temp_module", [30, -33.9], [30, -34], "module"),
    ("A.2.2 temp_module_max", "module", "temp_module", [30, 74.9], [30, 75], "module"),
    ("A.2.3 performance_ratio_min", "module", "p_mp", 15.01, 15, "module"),
    ("A.2.3 performance_ratio_max", "module", "p_mp", 54.99, 55, "module"),
    ("A.2.4 temp_cabinet_max", "tracer", "temp_cabinet", [34.9], [35], "day"),
    ("A.2.4 temp_cabinet_min", "tracer", "temp_cabinet", [15.1], [15], "day"),
    ("A.2.5 temp_air_max", "weather", "temp_air", [44.9], [45], "weather"),
    ("A.2.5 temp_air_min", "weather", "temp_air", [-33.9], [-34], "weather"),
    ("A.2.6 relative_humidity_max", "weather", "relative_humidity", [100.9], [101], "weather"),
    ("A.2.6 relative_humidity_min", "weather", "relative_humidity", [0.1], [0], "weather"),
    ("A.2.7 pressure_max", "weather", "pressure_mbar", [1085.9], [1086], "weather"),
    ("A.2.7 pressure_min", "weather", "pressure_mbar", [870.1], [870], "weather"),
    ("A.2.8 ghi_max", "weather", "ghi", [1499.9], [1500], "weather"),
    ("A.2.8 ghi_min", "weather", "ghi", [-4.9], [-5], "weather"),
    ("A.2.9 dhi_max", "weather", "dhi", [1499.9], [1500], "weather"),
    ("A.2.9 dhi_min", "weather", "dhi", [-4.9], [-5], "weather"),
    ("A.2.10 dni_max", "weather", "dni", [1499.9], [1500], "weather"),
    ("A.2.10 dni_min", "weather", "dni", [-4.9], [-5], "weather"),
]
PERT = [
    ("A.2.3 performance_ratio_min", "module", "p_mp", 30.01, 30, "module"),
    ("A.2.3 performance_ratio_max", "module", "p_mp", 54.99, 55, "module"),
    ("A.2.4 temp_cabinet_max", "tracer", "temp_cabinet", [29.9], [30], "day"),
    ("A.2.4 temp_cabinet_min", "tracer", "temp_cabinet", [20.1], [20], "day"),
    ("A.2.5 temp_air_max", "weather", "temp_air", [44.9], [45], "day"),
    ("A.2.7 pressure_max", "weather", "pressure_mbar", [904.9], [905], "weather"),
    ("A.2.7 pressure_min", "weather", "pressure_mbar", [724.1], [724], "weather"),
]


@pytest.mark.parametrize(
    ("profile", "rule", "source", "column", "passing", "failing", "excludes"),
    [("mpert", *case) for case in MPERT] + [("pert", *case) for case in PERT],
)
def test_each_side_of_each_limit(profile, rule, source, column, passing, failing, excludes):
    assert check(rule, profile=profile, **{source: {column: passing}}).outcome == "passed"
    failed = check(rule, profile=profile, **{source: {column: failing}})
    assert (failed.outcome, failed.excludes) == ("failed", excludes)


@pytest.mark.parametrize(
    ("residual", "outcome"), [(3, "passed"), (3.01, "failed"), (-3, "passed"), (-3.01, "failed")]
)
def test_each_side_of_the_closure(residual, outcome):
    closure = check("A.2.11 ghi_closure", residual=residual)
    assert (closure.outcome, closure.excludes) == (outcome, "weather")


def test_a_good_day_passes_and_the_cases_cover_every_rule():
    assert {check.outcome for check in all_checks()} == {"passed"}
    assert {c.rule.name for c in all_checks()} == {case[0] for case in MPERT} | {
        "A.2.11 ghi_closure"
    }


def test_sea_level_pressure_limits_are_scaled_and_configured_ones_are_not():
    # The standard atmosphere has 794.95 of its 1013.25 mbar at 2000 m.
    assert check("A.2.7 pressure_min", elevation=2000).rule.limit == pytest.approx(
        870 * 794.95 / 1013.25, abs=0.05
    )
    assert check("A.2.7 pressure_min", profile="pert", elevation=2000).rule.limit == 724
    assert Limits(pressure_min=700).pressure_range(2000)[0] == 700


def test_checks_without_data_are_not_evaluated():
    nothing = dict.fromkeys(("poa_global", "poa_check", "temp_cabinet"), math.nan)
    checks = all_checks(
        tracer=nothing,
        module={"temp_module": math.nan, "rated_p_mp": math.nan},
        weather=dict.fromkeys(
            ("temp_air", "relative_humidity", "pressure_mbar", "ghi", "dni", "dhi"), math.nan
        ),
        residual=math.nan,
    )
    assert {
        check.outcome for check in checks if check.subject not in "BC" or not check.subject
    } == {"not evaluated"}


def test_two_modules_are_not_compared():
    checks = check_modules({"A": curves(temp_module=60), "B": curves()}, SUNRISE, Limits())
    compared = [c for c in checks if c.rule.name.endswith(("initial", "peak"))]
    assert [check.outcome for check in compared] == ["not evaluated"] * 4


def test_a_first_sweep_long_after_sunrise_is_not_compared():
    assert check("A.2.2 temp_module_initial", module={"late": 3600}).outcome == "passed"
    assert check("A.2.2 temp_module_initial", module={"late": 3601}).outcome == "not evaluated"


def test_one_broken_thermocouple_excludes_only_its_module():
    modules = {"A": curves(temp_module=-270), "B": curves(), "C": curves(), "D": curves()}
    assert {c.subject for c in check_modules(modules, SUNRISE, Limits()) if c.failed} == {"A"}


def test_the_performance_ratio_uses_only_fitted_curves():
    module = {"p_mp": [0, 0], "fitted": [False, False]}
    assert check("A.2.3 performance_ratio_min", module=module).value == pytest.approx(0.9)


def test_a_dead_pyranometer_fails_the_totals():
    assert check("A.2.1 poa_totals_percent", tracer={"poa_global": 0}).failed


@pytest.mark.parametrize(
    ("ratio", "derate"), [(0.98, 0.98), (0.9949, 0.9949), (0.9951, 1), (1.02, 1)]
)
def test_soiling_derate(ratio, derate):
    assert soiling_derate(curves(), curves(i_sc=2 * ratio)) == pytest.approx(derate)


def test_soiling_uses_only_the_slots_that_both_twins_have():
    cleaned = curves(i_sc=[9.0])
    assert soiling_derate(cleaned, curves(late=3600, i_sc=1.9)) == pytest.approx(0.95)
    assert math.isnan(soiling_derate(cleaned, curves(late=1)))
