"""Tests that requests, pauses and exclusions are left out of a day's rules and warnings."""

from collections import Counter

import pytest

from daq.core.location import DAY
from daq.ops.exclusions import end_exclusion, enter_exclusion
from daq.process.day import judge_day
from daq.store.exclusions import Exclusion, Signature
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import PowerMean
from simulators.bed import Fault
from tests.actions import act, sweep_on_request
from tests.reports import clean_day, small_site
from tests.sites import (
    MIDNIGHT,
    MONDAY,
    NOON,
    rows,
    site_of,
    store_day,
    store_weather,
    sweep_of,
    weather_of,
)

HOUR = 3600
SIGNED = Signature("AB", "Known", NOON)


def judged(site):
    """Return the failed checks but W.4, since these made-up readings never change."""
    failed = (check for check in judge_day(site, MONDAY).checks if check.failed)
    return {(c.rule.name, c.subject) for c in failed if not c.rule.name.startswith("W.4")}


def released(site):
    return Counter(row.module for row in rows(site.database, "released_curves"))


def test_a_curve_on_request_is_processed_but_changes_nothing_of_its_day(sqlite, tmp_path):
    site = small_site(sqlite, tmp_path)
    clean_day(site)
    before = [rows(sqlite, name) for name in ("day_verdicts", "day_counts", "released_curves")]
    sweep_on_request(site, 1, MIDNIGHT + HOUR, sweep_of(0.1))
    for second in range(5):
        sweep_on_request(site, 1, NOON + 30 + second, sweep_of(1600, 0.5, temp_module=90.0))
    judge_day(site, MONDAY)
    assert before == [rows(sqlite, n) for n in ("day_verdicts", "day_counts", "released_curves")]
    night, *by_day = rows(sqlite, "curves", on_request=True)
    assert night.reasons.startswith("taken on request; A.1 daylight")
    assert {(c.verdict, c.reasons, round(c.i_sc, 2)) for c in by_day} == {
        ("excluded", "taken on request", 4.0)
    }


@pytest.mark.parametrize("commanded", [True, False])
def test_a_pause_is_no_gap_and_releases_nothing(sqlite, commanded):
    def sweep(channel, time):
        if channel == 1 and NOON <= time < NOON + 2 * HOUR:
            return None if commanded else sweep_of(gain=0.01, temp_module=-40.0)
        return sweep_of(temp_module=60.0 if time == NOON else 40.0)

    site = site_of(sqlite)
    store_day(site, sweep=sweep)
    with sqlite.write() as connection:
        mean = PowerMean(20, 120, 30, 4, 800, 30)
        means = [TimedPower(1, NOON + s, 300, mean) for s in (-300, 0, 7200, 7500)]
        add_power_means(connection, site.site_id, site.location, means)
    assert {name[:3] for name, _ in judged(site)} >= {"A.2"} and "A" not in released(site)
    act(site, "pause", NOON - 10, "A")
    act(site, "resume", NOON + 2 * HOUR - 10, "A")
    assert judged(site) == set()
    assert released(site) == {"A": 10, "B": 12, "C": 12}
    counts = [(c.expected, c.measured) for c in rows(sqlite, "day_counts")]
    assert counts == [(10, 10), (12, 12), (12, 12)]
    assert [mean.released for mean in rows(sqlite, "mpp_power")] == [True, False, False, True]
    reasons = [curve.reasons for curve in rows(sqlite, "curves", verdict="excluded")]
    assert reasons == ([] if commanded else ["paused"] * 2)


def test_a_pause_that_begins_within_a_round_or_covers_the_dawn_fails_nothing(sqlite):
    def sweep(channel, time):
        dawn = time == MIDNIGHT + 7 * HOUR
        if channel == 1 and (dawn or time == NOON):
            return None
        return sweep_of(temp_module=20.0 if dawn else 40.0)

    site = site_of(sqlite)
    store_day(site, sweep=sweep)
    act(site, "pause", MIDNIGHT, "A", until=MIDNIGHT + 7.5 * HOUR)
    act(site, "pause", NOON + 1, "A", until=NOON + 60)
    assert judged(site) == set()
    assert rows(sqlite, "day_counts", module="A")[0].expected == 10


@pytest.mark.parametrize(("before_day_rules", "morning"), [(True, 5), (False, 0)])
def test_only_a_new_exclusion_gives_a_module_its_morning_back(sqlite, before_day_rules, morning):
    site = site_of(sqlite)
    stuck = sweep_of(temp_module=85.0)
    store_day(
        site, sweep=lambda n, time: stuck if n == 1 and time >= NOON else sweep_of(temp_module=40.0)
    )
    failed = judged(site)
    assert ("A.2.2 temp_module_max", "A") in failed
    enter_exclusion(site, Exclusion(NOON, None, SIGNED, "A", before_day_rules=before_day_rules))
    assert judged(site) == (set() if before_day_rules else failed)
    assert released(site)["A"] == morning
    end_exclusion(site, 1, NOON + 3 * HOUR, "AB")  # too early: the fault goes on
    assert ("A.2.2 temp_module_max", "A") in judged(site) and released(site)["A"] == 0


def test_excluded_weather_fails_no_rule_and_reaches_no_curve(database):
    site = site_of(database)
    store_day(site, temp_air=lambda time: 60 if NOON < time <= NOON + HOUR else 20)
    enter_exclusion(site, Exclusion(NOON, None, SIGNED, weather=True))
    end_exclusion(site, 1, NOON + HOUR, "AB")
    assert not [name for name, _ in judged(site) if name.startswith(("A", "W.2", "W.3"))]
    assert Counter((r.verdict, r.temp_air) for r in rows(database, "weather")) == {
        ("released", 20): 276,
        ("excluded", 60): 12,
    }
    # The curve at the period's very end is outside it, but its nearest record is within.
    assert Counter(c.temp_air for c in rows(database, "released_curves")) == {20: 30, None: 6}


def test_weather_that_is_missing_but_excluded_raises_no_warning(sqlite):
    site = site_of(sqlite)
    store_weather(site, weather_of(site, [MIDNIGHT + 300 * n for n in range(1, 145)]))
    site.clock.now += DAY
    assert ("W.2 weather_missing", "cr1000") in judged(site)
    enter_exclusion(site, Exclusion(NOON, None, SIGNED, weather=True))
    assert judged(site) == {("W.1 sweeps_missing", "mt5")}


def test_an_excluded_hour_of_shade_or_outage_raises_no_warning(sqlite, tmp_path):
    site = small_site(sqlite, tmp_path)
    outage = Fault("tracer_outage", NOON + HOUR, NOON + 3 * HOUR)
    clean_day(site, Fault("shade", NOON - 2 * HOUR, NOON - HOUR, channel=1), outage)
    assert {name[:4] for name, _ in judged(site)} == {"W.1 ", "W.11"}
    enter_exclusion(site, Exclusion(NOON - 2 * HOUR, NOON - HOUR, SIGNED, "A"))
    enter_exclusion(site, Exclusion(NOON + HOUR, NOON + 3 * HOUR, SIGNED))
    assert judged(site) == set()


@pytest.mark.soak
def test_no_pause_of_a_sound_module_fails_a_check(sqlite, tmp_path):
    site = small_site(sqlite, tmp_path)
    periods = [(h, h + 1) for h in range(6, 19, 2)] + [(7, 24), (0, 17.5), (9, 15), (0, 24)]
    for number, hours in enumerate(periods):
        start = MIDNIGHT + number * DAY
        act(site, "pause", start + hours[0] * HOUR, "A", until=start + hours[1] * HOUR)
        clean_day(site, day=(day := site.location.day_of(start)), judged=False)
        assert [c.describe() for c in judge_day(site, day).checks if c.failed] == []
