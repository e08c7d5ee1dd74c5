"""Judges a day: derives all its curves again, then applies A.2 and the exclusions of A.3."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from daq.core.arrays import Columns, Floats, take
from daq.core.location import DAY
from daq.core.sun import daylight_slots
from daq.process.curves import Assessment, assess
from daq.process.manual_entries import (
    apply_exclusions,
    check_snow,
    maintenance_columns,
    without_weather,
)
from daq.process.results import save_results
from daq.process.warnings import check_warnings
from daq.process.weather import daytime
from daq.process.weather_mapping import refresh_weather
from daq.qa import day_rules
from daq.qa.curve_rules import STAGES
from daq.qa.day_rules import Check, Excludes
from daq.qa.rules import REASON_SEPARATOR
from daq.qa.soiling import soiling_derate
from daq.store.days import day_state, save_judgement
from daq.store.exclusions import exclusions_in
from daq.store.maintenance import read_entries
from daq.store.rows import Row, finite_or_none
from daq.store.site import Site


@dataclass(frozen=True)
class Judgement:
    """Holds a day's checks, and its counts of curves."""

    day: date
    finished: bool  # if not, nothing was stored and nothing is released
    checks: Sequence[Check]
    counts: Sequence[Row]  # a row of `module_days` for each module, with its name


def judge_day(site: Site, day: date) -> Judgement:
    """Judge a day from its raw rows, and store the results if the day is over."""
    start = site.location.start_of(day)
    end = start + DAY
    with site.database.read() as connection:
        # Read first: input that arrives from here on leaves the day stale.
        revision = day_state(connection, site.site_id, day).get("revision", 0)
    refresh_weather(site, start, end)
    with site.database.read() as connection:
        assessment = assess(connection, site, start, end)
        entries = read_entries(connection, site.site_id, day, day)
        exclusions = exclusions_in(connection, site.site_id, start, end)

    slots = _expected_slots(site, assessment.curves, start)
    checks = _check(site, assessment, start, sunrise=slots[0] if len(slots) else start)
    checks += [check_snow(entries), *check_warnings(site, assessment, start, slots, checks)]
    checks.sort(key=lambda check: check.rule.definition.sort_key)
    logged = maintenance_columns(
        entries, assessment.weather, site.location, len(assessment.curves["id"])
    )
    assessment = apply_exclusions(
        replace(assessment, curves=assessment.curves | logged), exclusions
    )
    failures = [check for check in checks if check.failed]
    weather_excluded = _excludes_weather(failures, assessment.deployments)
    assessment = _exclude(assessment, failures, weather_excluded)
    assessment = replace(
        assessment, curves=assessment.curves | {"soiling_derate": _soiling(assessment.curves)}
    )
    counts = _count(assessment, failures, slots, day)

    now = site.clock()
    if now >= end:
        with site.database.write() as connection:
            state = {
                "site_id": site.site_id,
                "day": day,
                "judged_revision": revision,
                "judged_at": now,
                "recipe_id": save_results(connection, site, assessment, judged=True),
                "weather_verdict": "excluded" if weather_excluded else "released",
            }
            save_judgement(connection, state, checks, counts)
    return Judgement(day, now >= end, checks, counts)


def _expected_slots(site: Site, curves: Columns, start: float) -> Floats:
    """Return the daylight slots at the interval that the day was swept at, not today's."""
    if not len(curves["slot"]):
        return daylight_slots(site.location, start, site.settings.sweep_interval)
    intervals = np.unique(curves["slot_seconds"])
    expected = []
    for interval in intervals:
        slots = daylight_slots(site.location, start, float(interval))
        latest = (np.searchsorted(curves["slot"], slots, side="right") - 1).clip(min=0)
        expected.append(slots[curves["slot_seconds"][latest] == interval])
    return np.sort(np.concatenate(expected))


def _check(site: Site, assessment: Assessment, start: float, sunrise: float) -> list[Check]:
    limits = site.settings.qa
    curves = take(assessment.curves, assessment.curves["measured"])
    checks: list[Check] = []
    for tracer in dict.fromkeys(deployment["tracer"] for deployment in assessment.deployments):
        checks += day_rules.check_tracer(tracer, take(curves, curves["tracer"] == tracer), limits)
    names = dict.fromkeys(deployment["module"] for deployment in assessment.deployments)
    modules = {name: take(curves, curves["module"] == name) for name in names}
    checks += day_rules.check_modules(modules, sunrise, limits)

    weather = daytime(assessment.weather, site, start, start + DAY)
    values = {quantity: series.value for quantity, series in weather.items()}
    checks += day_rules.check_weather(values, limits, site.location.elevation)
    ghi = weather["ghi"]
    # A table of events has no interval, so each record covers the usual time between two.
    usual = float(np.median(np.diff(ghi.time))) if len(ghi.time) > 1 else 1.0
    seconds = np.where(ghi.seconds > 0, ghi.seconds, usual)
    checks.append(day_rules.check_closure(ghi.value, values["solar_residual"], seconds, limits))
    return checks


def _reasons(failures: Sequence[Check], tracer: str, module: str) -> tuple[str, ...]:
    return tuple(check.rule.name for check in failures if check.covers(tracer, module))


def _excludes_weather(failures: Sequence[Check], deployments: Sequence[Row]) -> bool:
    """Say whether a weather rule failed, or the day is excluded for every tracer."""
    day_subjects = {check.subject for check in failures if check.excludes is Excludes.DAY}
    tracers = {deployment["tracer"] for deployment in deployments}
    by_weather_rule = any(check.excludes is Excludes.WEATHER for check in failures)
    return by_weather_rule or "" in day_subjects or bool(day_subjects and day_subjects >= tracers)


def _exclude(
    assessment: Assessment, failures: Sequence[Check], weather_excluded: bool
) -> Assessment:
    curves, power = dict(assessment.curves), assessment.power
    pairs = list(zip(curves["tracer"], curves["module"], strict=True))
    power_pairs = list(zip(power["tracer"], power["module"], strict=True))
    reasons = {pair: _reasons(failures, *pair) for pair in {*pairs, *power_pairs}}
    combined = (
        of_curve + reasons[pair] for of_curve, pair in zip(curves["reasons"], pairs, strict=True)
    )
    curves["reasons"] = np.fromiter(combined, dtype=object)
    curves["released"] = np.array([not names for names in curves["reasons"]], dtype=bool)
    curves |= without_weather(curves, assessment.weather, np.full(len(pairs), weather_excluded))
    released = np.array([bool(pair[1]) and not reasons[pair] for pair in power_pairs], dtype=bool)
    return replace(
        assessment, curves=curves, power=power | {"released": released & ~power["withheld"]}
    )


def _soiling(curves: Columns) -> Floats:
    cleaned, uncleaned = (
        take(curves, curves["released"] & (curves["twin"] == twin))
        for twin in ("cleaned", "uncleaned")
    )
    return np.where(curves["twin"] == "cleaned", 1.0, soiling_derate(cleaned, uncleaned))


def _count(
    assessment: Assessment, failures: Sequence[Check], slots: Floats, day: date
) -> list[Row]:
    counts: dict[str, Row] = {}
    for name in dict.fromkeys(deployment["module"] for deployment in assessment.deployments):
        periods = [
            deployment for deployment in assessment.deployments if deployment["module"] == name
        ]
        curves = take(assessment.curves, assessment.curves["module"] == name)
        expected = sum(
            int(((slots >= p["start_time"]) & (slots < (p["end_time"] or np.inf))).sum())
            for p in periods
        )
        reasons = (r for period in periods for r in _reasons(failures, period["tracer"], name))
        counts[name] = {
            "module": name,
            "module_id": periods[0]["module_id"],
            "day": day,
            "expected": expected,
            **{stage: int(curves[stage].sum()) for stage in (*STAGES, "released")},
            "performance_ratio": finite_or_none(day_rules.performance_ratio(curves)),
            "soiling_derate": finite_or_none(day_rules.lowest(curves["soiling_derate"])),
            "reasons": REASON_SEPARATOR.join(dict.fromkeys(reasons)),
        }
    return list(counts.values())
