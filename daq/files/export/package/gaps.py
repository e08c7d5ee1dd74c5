"""Finds which days and modules a data set lacks, and why."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

from daq.core.location import DAY, days_between, instant_of, local_time
from daq.qa.day_rules import Excludes
from daq.qa.definitions import (
    BY_ENGINEER,
    ON_REQUEST,
    PAUSED,
    WEATHER_MISSING,
    definition_of,
    meaning,
)
from daq.qa.rules import REASON_SEPARATOR
from daq.store.actions import pauses
from daq.store.database import Connection
from daq.store.exclusions import Exclusion, read_exclusions
from daq.store.queries.export import Selection
from daq.store.queries.export_metadata import count_verdicts, view_rows
from daq.store.rows import Row

_PENDING = "the day had not ended"
_NOTHING = "no curves or weather records were stored"

_Gap = tuple[str, str, str, str]  # data, module, released and reason, as in gaps.csv


@dataclass(frozen=True)
class SiteCoverage:
    """Holds what a data set has of one site, and what it lacks."""

    site: Row
    days: tuple[date, date] | None  # the first and last with data
    curves: Counter[str]  # by verdict
    reasons: Counter[str]  # of the excluded curves
    never_swept: int
    gaps: list[Row]


def read_coverage(
    connection: Connection, site: Row, modules: Sequence[str], selection: Selection, now: float
) -> SiteCoverage:
    """Return the coverage of these modules, from a database that has just this site."""
    curves: dict[date, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    verdicts, reasons = Counter[str](), Counter[str]()
    for row in count_verdicts(connection, "curves", selection):
        of_module = curves[row["day"]][row["module"]]
        if not {ON_REQUEST.name, PAUSED.name} & {*(row["reasons"] or "").split(REASON_SEPARATOR)}:
            of_module.append(row)
        verdicts[row["verdict"]] += row["count"]
        if row["verdict"] == "excluded":
            reasons.update(dict.fromkeys(row["reasons"].split(REASON_SEPARATOR), row["count"]))
    weather: dict[date, set[str]] = defaultdict(set)
    for row in count_verdicts(connection, "weather", selection):
        weather[row["day"]].add(row["verdict"])
    weather_rules: dict[date, list[str]] = defaultdict(list)
    for row in view_rows(connection, "day_verdicts", selection):
        excludes = row["excludes"] in (Excludes.WEATHER, Excludes.DAY)
        if row["outcome"] == "failed" and (excludes or row["rule"] == WEATHER_MISSING.name):
            weather_rules[row["day"]].append(row["rule"])
    missed = {
        (row["day"], row["module"]): max(row["expected"] - row["measured"], 0)
        for row in view_rows(connection, "day_counts", selection)
    }
    stays = list(view_rows(connection, "deployments", selection))
    exclusions = [one for one in read_exclusions(connection, site["id"]) if not one.undone]
    paused = [pause for pause in pauses(connection, site["id"]) if pause.start < pause.end]

    def gaps_of(day: date) -> Iterator[_Gap]:
        if day not in curves and day not in weather:
            yield "all", "", "none", _NOTHING
            return
        start = instant_of(datetime.combine(day, time()), site["utc_offset"])
        excluded = [one for one in exclusions if _overlaps(one.start_time, one.end_time, start)]
        deployed = {s["module"] for s in stays if _overlaps(s["start_time"], s["end_time"], start)}
        for module in modules:
            why = [
                f"paused {pause.period(site['utc_offset'])} by {pause.by}"
                + (f" ({pause.reason})" if pause.reason else "")
                for pause in paused
                if pause.module == module and _overlaps(pause.start, pause.end, start)
            ]
            if rows := curves.get(day, {}).get(module):
                own = [one for one in excluded if one.module in (module, None) and not one.weather]
                yield from _curve_gaps(module, rows, own, why, missed.get((day, module), 0))
                continue
            if module not in deployed:
                why = ["it was not deployed"]
            elif not why or missed.get((day, module)):
                why.append("no curves were stored")
            yield "curves", module, "none", REASON_SEPARATOR.join(why)
        if weather:  # a site imported from NREL files has its weather in its curves
            of_weather = [one for one in excluded if one.module is None]
            yield from _weather_gaps(weather.get(day, set()), weather_rules[day], of_weather)

    with_data = curves.keys() | weather.keys()
    span = (min(with_data), max(with_data)) if with_data else None
    periods = [
        (day, day, gap) for day in (days_between(*span) if span else ()) for gap in gaps_of(day)
    ]
    periods += _ends_without_data(selection, span, local_time(now, site["utc_offset"]).date())
    return SiteCoverage(site, span, verdicts, reasons, sum(missed.values()), _merged(periods))


def explained(rule: str) -> str:
    """Return a rule's name, with what its failure means."""
    return f"{rule} ({meaning(rule)})" if meaning(rule) else rule


def _overlaps(start: float, end: float | None, midnight: float) -> bool:
    return start < midnight + DAY and (end or math.inf) > midnight


def _curve_gaps(
    module: str,
    rows: Sequence[Row],
    exclusions: Sequence[Exclusion],
    paused: Sequence[str],
    missed: int,
) -> Iterator[_Gap]:
    verdicts = {row["verdict"] for row in rows}
    if "pending" in verdicts:
        yield "curves", module, "none", _PENDING
        return
    rules = sorted({r for row in rows for r in row["reasons"].split(REASON_SEPARATOR)} - {""})
    # Every day loses single curves to A.1, which makes a gap only if it takes them all.
    of_day = [rule for rule in rules if definition_of(rule).section not in ("", "A.1")]
    released = "some" if "released" in verdicts else "none"
    named = of_day or ([] if released == "some" else rules)
    why = _reasons(
        (rule for rule in named if rule != BY_ENGINEER.name),
        exclusions if BY_ENGINEER.name in named else (),
    )
    why += paused
    if missed > (missed + sum(row["count"] for row in rows)) / 10:
        why.append("over a tenth of the sweeps were not taken")
    if why:
        yield "curves", module, released, REASON_SEPARATOR.join(why)


def _weather_gaps(
    verdicts: set[str], rules: Sequence[str], exclusions: Sequence[Exclusion]
) -> Iterator[_Gap]:
    if not verdicts:
        yield "weather", "", "none", "no records were stored"
    elif "pending" in verdicts:
        yield "weather", "", "none", _PENDING
    elif "excluded" in verdicts or WEATHER_MISSING.name in rules:
        why = REASON_SEPARATOR.join(_reasons(dict.fromkeys(rules), exclusions))
        yield "weather", "", "some" if "released" in verdicts else "none", why


def _reasons(rules: Iterable[str], exclusions: Iterable[Exclusion]) -> list[str]:
    by_hand = (f"exclusion {x.number} by {x.entered.by} ({x.entered.reason})" for x in exclusions)
    return [*map(explained, rules), *by_hand]


def _ends_without_data(
    selection: Selection, span: tuple[date, date] | None, today: date
) -> list[tuple[date, date, _Gap]]:
    """Return the days that were asked for by name, before and after those with data."""
    first = selection.first if selection.first != date.min else None
    last = min(selection.last, today) if selection.last != date.max else None
    ends = [(first, last or today)]
    if span:
        ends = [(first, span[0] - timedelta(1)), (span[1] + timedelta(1), last or span[1])]
    return [(a, b, ("all", "", "none", _NOTHING)) for a, b in ends if a and a <= b]


def _merged(periods: list[tuple[date, date, _Gap]]) -> list[Row]:
    """Return a row for each run of consecutive days with the same gap."""
    rows: list[dict[str, Any]] = []
    latest: dict[_Gap, dict[str, Any]] = {}
    for first, last, gap in sorted(periods):
        if gap not in latest or (first - latest[gap]["last_day"]).days > 1:
            cells = dict(zip(("data", "module", "released", "reason"), gap, strict=True))
            latest[gap] = {"first_day": first, **cells}
            rows.append(latest[gap])
        latest[gap]["last_day"] = last
    return list(rows)
