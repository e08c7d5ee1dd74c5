import json
from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import sqlalchemy as sa

from daq.core.code_digest import code_version
from daq.core.location import DAY
from daq.process.day import judge_day
from daq.process.results import process_period
from daq.qa.curve_rules import RULE_NAMES
from daq.qa.rules import Rule
from daq.store.calibrations import Calibration, add_calibration
from daq.store.days import known_days
from daq.store.exclusions import Exclusion, Signature, add_exclusion
from daq.store.schema import recipes
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import PowerMean
from tests.sites import (
    MIDNIGHT,
    MODULES,
    MONDAY,
    NOON,
    record_settings,
    rows,
    settings_of,
    site_of,
    store_day,
    store_sweeps,
    sweep_of,
)


def judged_day(database, sweep=lambda channel, time: sweep_of(), weather=None, **tables):
    site = site_of(database, **tables)
    store_day(site, sweep=sweep, **weather or {})
    with database.write() as connection:
        means = [TimedPower(n, NOON, 300, PowerMean(20, 120, 30, 4, 800, 30)) for n in (1, 2, 3)]
        add_power_means(connection, site.site_id, site.location, means)
    judge_day(site, MONDAY)
    return site


def released(database):
    return Counter(row.module for row in rows(database, "released_curves"))


def a2_verdicts(database, **where):
    """Return the A.2 verdicts only: these readings never change, so every sensor seems stuck."""
    return [row for row in rows(database, "day_verdicts", **where) if row.rule.startswith("A.2")]


def on_a(**changes):
    return lambda channel, time: sweep_of(**changes if (channel, time) == (1, NOON) else {})


def test_a_good_day_is_released_whole_with_weather_and_uncertainties(database):
    judged_day(database)
    assert released(database) == {"A": 12, "B": 12, "C": 12}
    (curve,) = rows(database, "released_curves", module="A", time=NOON)
    assert (curve.i_sc, curve.v_oc, curve.p_mp) == pytest.approx(
        (4, 40, curve.tracer_p_mp), rel=3e-3
    )
    assert (curve.dni, curve.temp_air, curve.solar_residual) == pytest.approx(
        (700, 20, 0), abs=1e-3
    )
    assert curve.u_temp_module == pytest.approx(1.915, abs=1e-3)
    assert 2 < curve.u_poa_global < 2.4 and 0.2 < curve.u_p_mp < 0.4
    assert {row.outcome for row in a2_verdicts(database)} == {"passed"}
    assert {row.verdict for row in rows(database, "weather")} == {"released"}
    assert [row.released for row in rows(database, "mpp_power")] == [True] * 3


def test_nothing_is_released_before_its_day_is_over(database):
    site = site_of(database)
    store_sweeps(site, [(1, NOON, sweep_of()), (2, NOON, sweep_of(10))])
    site.clock.now = NOON + 60
    process_period(site, NOON, NOON)
    assert not judge_day(site, MONDAY).finished
    verdicts = [(row.verdict, row.reasons, bool(row.u_p_mp)) for row in rows(database, "curves")]
    assert verdicts == [("pending", "", True), ("excluded", "A.1 poa_lowest", True)]
    assert rows(database, "day_verdicts") == []


def test_late_input_makes_the_day_stale_and_is_released_only_by_a_new_judgement(database):
    site = judged_day(database)
    store_sweeps(site, [(1, NOON + 5, sweep_of())])
    process_period(site, NOON, NOON + 5)
    assert released(database)["A"] == 12
    with database.read() as connection:
        assert known_days(connection, site.site_id, stale=True) == [MONDAY]
    judge_day(site, MONDAY)
    assert released(database)["A"] == 13
    with database.read() as connection:
        assert known_days(connection, site.site_id, stale=True) == []


def test_a3_a_hot_cabinet_excludes_the_day(database):
    judged_day(database, on_a(temp_cabinet=36.0))
    assert {row.reasons for row in rows(database, "curves")} == {"A.2.4 temp_cabinet_max"}
    assert {row.verdict for row in rows(database, "weather")} == {"excluded"}
    assert [row.released for row in rows(database, "mpp_power")] == [False] * 3
    (failed,) = a2_verdicts(database, outcome="failed")
    assert (failed.value, failed.comparison, failed.limit_value, failed.excludes) == (
        36,
        "<",
        35,
        "day",
    )


def test_a3_a_bad_thermocouple_excludes_its_module(database):
    judged_day(database, on_a(temp_module=-40.0))
    assert released(database) == {"B": 12, "C": 12}
    assert [row.released for row in rows(database, "mpp_power")] == [False, True, True]
    assert rows(database, "day_counts", module="A")[0].reasons == "A.2.2 temp_module_min"


@pytest.mark.parametrize(("profile", "curves"), [("mpert", 36), ("pert", 0)])
def test_a3_a_bad_dry_bulb_excludes_the_weather_or_at_golden_the_day(database, profile, curves):
    judged_day(database, weather={"temp_air": 50, "pressure_mbar": 890}, qa={"profile": profile})
    assert released(database).total() == curves
    assert {(r.ghi, r.u_ghi, r.wind_speed, r.solar_residual) for r in rows(database, "curves")} == {
        (None,) * 4
    }
    assert {(row.verdict, row.temp_air) for row in rows(database, "weather")} == {("excluded", 50)}


def test_only_daytime_records_are_checked(database):
    judged_day(database, weather={"dhi": lambda time: -20 if time < MIDNIGHT + 6 * 3600 else 100})
    assert a2_verdicts(database, outcome="failed") == []


def test_one_tracers_fault_spares_the_other_and_the_weather(database):
    tracers = {name: {"resource": "TCPIP::127.0.0.1::5025::SOCKET"} for name in ("mt5", "other")}
    modules = {"A": {"channel": 1, "tracer": "mt5"}, "B": {"channel": 2, "tracer": "other"}}
    site = site_of(database, tracers=tracers, modules=modules)
    store_day(site, sweep=on_a(temp_cabinet=36.0))
    judge_day(site, MONDAY)
    assert [(row.module, row.dni) for row in rows(database, "released_curves")] == [("B", 700)] * 12


def test_counts_at_each_stage(database):
    faults = {0: None, 1: sweep_of(10), 2: sweep_of(poa_check_after=806.0), 3: sweep_of(i_sc=4.1)}
    judged_day(database, lambda channel, time: faults.get((time - NOON) / 3600, sweep_of()))
    a = rows(database, "day_counts", module="A")[0]
    assert (a.expected, a.measured, a.bright, a.stable, a.fitted, a.released) == (
        12,
        11,
        10,
        9,
        8,
        8,
    )


def test_each_curves_verdicts_keep_rule_value_and_limit_after_the_settings_change(database):
    site = judged_day(database, on_a(poa_after=793.0, p_mp=None))
    (curve,) = rows(database, "curves", verdict="excluded")
    verdicts = {row.rule: row for row in rows(database, "curve_verdicts", curve_id=curve.curve_id)}
    assert set(verdicts) == set(RULE_NAMES)
    assert verdicts["A.1 poa_change"][2:] == (7, "<=", 5, "W/m2", "failed")
    assert verdicts["A.1 p_mp_difference"].outcome == "not evaluated"
    for row in verdicts.values():
        value = float("nan") if row.value is None else row.value
        assert Rule(row.rule, row.comparison, row.limit_value).outcome(value) == row.outcome

    record_settings(replace(site, settings=settings_of(qa={"poa_change_max": 8})), MIDNIGHT)
    judge_day(site, MONDAY)
    (again,) = rows(database, "released_curves", curve_id=curve.curve_id)
    with database.read() as connection:
        by_id = {row.id: row for row in connection.execute(sa.select(recipes))}
    assert [by_id[row.recipe_id].settings["qa"]["poa_change_max"] for row in (curve, again)] == [
        5,
        8,
    ]
    assert by_id[again.recipe_id].code_version == code_version()
    assert "127.0.0.1" not in json.dumps(by_id[again.recipe_id].settings)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"poa_before": None}, "no POA"), ({"current": sweep_of().current * 0}, "A.1 fit_problems")],
)
def test_a_curve_without_poa_or_parameters_is_not_released(database, changes, reason):
    judged_day(database, on_a(**changes))
    assert [row.reasons for row in rows(database, "curves", verdict="excluded")] == [reason]


def test_steps_only_warn(database):
    whole = sweep_of()
    current = whole.current * (1 - 0.25 / (1 + 2.718 ** (3 * (12 - whole.voltage))))
    judged_day(database, on_a(current=current, p_mp=None))
    assert [row.problems for row in rows(database, "released_curves", module="A", time=NOON)] == [
        "steps"
    ]


def test_a_day_with_no_readings_is_not_evaluated(database):
    site = site_of(database)
    site.clock.now += 86400
    judgement = judge_day(site, MONDAY)
    evaluated = [check.rule.name for check in judgement.checks if check.outcome != "not evaluated"]
    assert evaluated == ["W.1 sweeps_missing", "W.2 weather_missing"]
    assert [(count["expected"], count["measured"]) for count in judgement.counts] == [(12, 0)] * 3


def test_expected_counts_follow_the_interval_that_the_day_was_swept_at(database):
    site = judged_day(database)
    faster = replace(site, settings=settings_of(schedule={"sweep_every": "5min"}))
    assert judge_day(faster, MONDAY).counts[0]["expected"] == 12


def test_the_soiling_derate_goes_to_every_module_but_the_cleaned_one(database):
    twins = {"A": MODULES["A"] | {"twin": "cleaned"}, "B": MODULES["B"] | {"twin": "uncleaned"}}
    judged_day(
        database,
        lambda channel, time: sweep_of(gain=1 if channel == 1 else 0.98),
        modules=MODULES | twins,
    )
    derates = [row.soiling_derate for row in rows(database, "released_curves", time=NOON)]
    assert derates == pytest.approx([1, 0.98, 0.98], abs=1e-5)


def test_a_late_calibration_corrects_its_period_and_leaves_the_raw_rows(database):
    site = judged_day(database)
    before = rows(database, "curves", time=NOON)
    hour = {"start_time": NOON - 600, "end_time": NOON + 3600}
    with database.write() as connection:
        for calibration in (
            Calibration("poa_global", **hour, entered_at=1, factor=0.5, tracer="mt5"),
            Calibration(
                "poa_global", **hour, entered_at=2, factor=1.02, uncertainty=1, tracer="mt5"
            ),
            Calibration("current", **hour, entered_at=3, factor=1.05, tracer="mt5", channel=1),
            Calibration("temp_air", **hour, entered_at=4, shift=-0.5),
        ):
            add_calibration(connection, site.site_id, site.location, calibration)
        assert known_days(connection, site.site_id, stale=True) == [MONDAY]
    judge_day(site, MONDAY)
    a, b, _ = rows(database, "released_curves", time=NOON)
    assert (a.poa_global, a.temp_air, a.tracer_i_sc) == (816, 19.5, 4)
    assert (a.p_mp / before[0].p_mp, b.p_mp / before[1].p_mp) == pytest.approx((1.05, 1))
    assert a.u_poa_global < before[0].u_poa_global - 0.4
    assert rows(database, "curve_points", curve_id=a.curve_id)[0].current_factor == 1.05
    assert rows(database, "weather", time=NOON)[0].temp_air == 19.5
    assert [(row.p_mp, row.poa_global) for row in rows(database, "mpp_power")][:2] == [
        (126, 816),
        (120, 816),
    ]
    assert {(r.poa_global, r.temp_air) for r in rows(database, "curves", time=NOON + 3600)} == {
        (800, 20)
    }


def test_a_module_swapped_in_the_morning_is_compared_over_its_own_hours(sqlite):
    store_day(
        site_of(sqlite), sweep=lambda _, time: sweep_of(temp_module=60 - abs(time - NOON) / 600)
    )
    swapped = {"D": {"channel": 1, "since": datetime.fromisoformat("2011-03-21T09:30")}}
    modules = {name: MODULES[name] for name in "BC"} | swapped
    checks = judge_day(site_of(sqlite, NOON + DAY, modules=modules), MONDAY).checks
    peaks = {c.subject: c.value for c in checks if c.rule.name == "A.2.2 temp_module_peak"}
    assert peaks == pytest.approx({"A": 0, "B": np.nan, "C": np.nan, "D": 0}, nan_ok=True)


@pytest.mark.parametrize(("unread", "excluded", "total"), [(3, 0, 0.5), (4, 0, None), (0, 1, None)])
def test_rain_that_went_unread_or_was_excluded_is_not_counted_as_dry(
    sqlite, unread, excluded, total
):
    def rain(time):
        record = (time - MIDNIGHT) / 300
        return np.nan if 10 < record <= 10 + unread else 0.5 * (record == 10)

    site = site_of(sqlite)
    store_day(site, precipitation=rain)
    if excluded:
        with sqlite.write() as connection:
            night = Exclusion(
                MIDNIGHT, MIDNIGHT + 7200, Signature("AB", "Sprinkler", 0), weather=True
            )
            add_exclusion(connection, site.site_id, site.location, night)
    judge_day(site, MONDAY)
    assert {(c.precipitation_today, c.dni) for c in rows(sqlite, "released_curves")} == {
        (total, 700)
    }
