"""Judges a day: all its curves afresh, then A.2, then the exclusions of A.3."""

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
    day: date
    finished: bool  # if not, nothing was stored and nothing is released
    checks: Sequence[Check]
    counts: Sequence[Row]  # a row of `module_days` for each module, with its name


def judge_day(site: Site, day: date) -> Judgement:
    start = site.location.start_of(day)
    end = start + DAY
    with site.database.read() as connection:
        # Read first: input that arrives from here on leaves the day stale.
        revision = day_state(connection, site.site_id, day).get("revision", 0)
    refresh_weather(site, start, end)
    with site.database.read() as connection:
        found = assess(connection, site, start, end)
        entries = read_entries(connection, site.site_id, day, day)
        exclusions = exclusions_in(connection, site.site_id, start, end)

    slots = _expected_slots(site, found.curves, start)
    checks = _check(site, found, start, sunrise=slots[0] if len(slots) else start)
    checks += [check_snow(entries), *check_warnings(site, found, start, slots, checks)]
    checks.sort(key=lambda check: check.rule.definition.sort_key)
    logged = maintenance_columns(entries, found.weather, site.location, len(found.curves["id"]))
    found = apply_exclusions(replace(found, curves=found.curves | logged), exclusions)
    failures = [check for check in checks if check.failed]
    weather_excluded = _excludes_weather(failures, found.deployments)
    found = _exclude(found, failures, weather_excluded)
    found = replace(found, curves=found.curves | {"soiling_derate": _soiling(found.curves)})
    counts = _count(found, failures, slots, day)

    now = site.clock()
    if now >= end:
        with site.database.write() as connection:
            state = {
                "site_id": site.site_id,
                "day": day,
                "judged_revision": revision,
                "judged_at": now,
                "recipe_id": save_results(connection, site, found, judged=True),
                "weather_verdict": "excluded" if weather_excluded else "released",
            }
            save_judgement(connection, state, checks, counts)
    return Judgement(day, now >= end, checks, counts)


def _expected_slots(site: Site, curves: Columns, start: float) -> Floats:
    """By the interval at which the day was swept, which the settings may since have changed."""
    if not len(curves["slot"]):
        return daylight_slots(site.location, start, site.settings.sweep_interval)
    intervals = np.unique(curves["slot_seconds"])
    expected = []
    for interval in intervals:
        slots = daylight_slots(site.location, start, float(interval))
        latest = (np.searchsorted(curves["slot"], slots, side="right") - 1).clip(min=0)
        expected.append(slots[curves["slot_seconds"][latest] == interval])
    return np.sort(np.concatenate(expected))


def _check(site: Site, found: Assessment, start: float, sunrise: float) -> list[Check]:
    limits = site.settings.qa
    curves = take(found.curves, found.curves["measured"])
    checks: list[Check] = []
    for tracer in dict.fromkeys(deployment["tracer"] for deployment in found.deployments):
        checks += day_rules.check_tracer(tracer, take(curves, curves["tracer"] == tracer), limits)
    names = dict.fromkeys(deployment["module"] for deployment in found.deployments)
    modules = {name: take(curves, curves["module"] == name) for name in names}
    checks += day_rules.check_modules(modules, sunrise, limits)

    weather = daytime(found.weather, site, start, start + DAY)
    values = {quantity: series.value for quantity, series in weather.items()}
    checks += day_rules.check_weather(values, limits, site.location.elevation)
    ghi = weather["ghi"]
    # A table of events has no interval, so each record stands for the usual time between two.
    usual = float(np.median(np.diff(ghi.time))) if len(ghi.time) > 1 else 1.0
    seconds = np.where(ghi.seconds > 0, ghi.seconds, usual)
    checks.append(day_rules.check_closure(ghi.value, values["solar_residual"], seconds, limits))
    return checks


def _reasons(failures: Sequence[Check], tracer: str, module: str) -> tuple[str, ...]:
    return tuple(check.rule.name for check in failures if check.covers(tracer, module))


def _excludes_weather(failures: Sequence[Check], deployments: Sequence[Row]) -> bool:
    """By a rule of its own, or with the whole day. One tracer's fault spares another's weather."""
    whole = {check.subject for check in failures if check.excludes is Excludes.DAY}
    tracers = {deployment["tracer"] for deployment in deployments}
    own = any(check.excludes is Excludes.WEATHER for check in failures)
    return own or "" in whole or bool(whole and whole >= tracers)


def _exclude(found: Assessment, failures: Sequence[Check], weather_excluded: bool) -> Assessment:
    curves, power = dict(found.curves), found.power
    pairs = list(zip(curves["tracer"], curves["module"], strict=True))
    power_pairs = list(zip(power["tracer"], power["module"], strict=True))
    reasons = {pair: _reasons(failures, *pair) for pair in {*pairs, *power_pairs}}
    combined = (own + reasons[pair] for own, pair in zip(curves["reasons"], pairs, strict=True))
    curves["reasons"] = np.fromiter(combined, dtype=object)
    curves["released"] = np.array([not named for named in curves["reasons"]], dtype=bool)
    curves |= without_weather(curves, found.weather, np.full(len(pairs), weather_excluded))
    released = np.array([bool(pair[1]) and not reasons[pair] for pair in power_pairs], dtype=bool)
    return replace(found, curves=curves, power=power | {"released": released & ~power["withheld"]})


def _soiling(curves: Columns) -> Floats:
    cleaned, uncleaned = (
        take(curves, curves["released"] & (curves["twin"] == twin))
        for twin in ("cleaned", "uncleaned")
    )
    return np.where(curves["twin"] == "cleaned", 1.0, soiling_derate(cleaned, uncleaned))


def _count(found: Assessment, failures: Sequence[Check], slots: Floats, day: date) -> list[Row]:
    counts: dict[str, Row] = {}
    for name in dict.fromkeys(deployment["module"] for deployment in found.deployments):
        periods = [deployment for deployment in found.deployments if deployment["module"] == name]
        curves = take(found.curves, found.curves["module"] == name)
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
