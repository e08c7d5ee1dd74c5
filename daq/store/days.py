"""Stores which days need judging, and the verdicts of those that have been judged."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache

import sqlalchemy as sa

from daq.qa.day_rules import Check, Excludes
from daq.qa.rules import Rule
from daq.store.derived_digests import save_derived_digests
from daq.store.rows import Row, add_new, finite_or_none, insert
from daq.store.schema import day_checks, days, module_days, modules, weather_periods

MIXED = "mixed"  # a day's weather verdict, where it differs between versions of the settings
WeatherPeriod = tuple[float, float, str]  # start, end and verdict


def mark_stale(connection: sa.Connection, site_id: int, changed: Iterable[date]) -> None:
    """Mark days as needing judging, in the transaction that stores their new input."""
    rows = [{"site_id": site_id, "day": day, "revision": 1} for day in sorted(set(changed))]
    if rows:
        connection.execute(_raise_revision(connection.dialect.name), rows)


@cache
def _raise_revision(dialect: str) -> sa.Insert:
    raised = {"revision": days.c.revision + 1}
    return insert(dialect, days).on_conflict_do_update(
        index_elements=["site_id", "day"], set_=raised
    )


def mark_period_stale(
    connection: sa.Connection, site_id: int, first: date = date.min, last: date = date.max
) -> None:
    """Mark the existing days of a period as needing judging, after a correction."""
    period = days.c.site_id == site_id, days.c.day.between(first, last)
    connection.execute(days.update().where(*period).values(revision=days.c.revision + 1))


def open_days(connection: sa.Connection, site_id: int, wanted: Iterable[date]) -> None:
    """Add the days that have no row, so that a day without data is judged and reported too."""
    add_new(connection, days, [{"site_id": site_id, "day": day, "revision": 0} for day in wanted])


def reopen_days_after(connection: sa.Connection, site_id: int, last: date) -> None:
    """Mark the days after `last` as neither judged nor reported."""
    later = days.update().where(days.c.site_id == site_id, days.c.day > last)
    connection.execute(later.values(judged_revision=None, judged_at=None, reported_at=None))


def known_days(
    connection: sa.Connection,
    site_id: int,
    first: date = date.min,
    last: date = date.max,
    *,
    stale: bool = False,
) -> list[date]:
    """Return a period's days in order; with `stale`, only those never judged or changed since."""
    query = sa.select(days.c.day).where(days.c.site_id == site_id, days.c.day.between(first, last))
    if stale:
        query = query.where(days.c.revision.is_distinct_from(days.c.judged_revision))
    return list(connection.scalars(query.order_by(days.c.day)))


def unreported_days(connection: sa.Connection, site_id: int, first: date) -> list[date]:
    """Return the days from `first` that have been judged, but whose mail has not been written."""
    query = sa.select(days.c.day).where(
        days.c.site_id == site_id,
        days.c.day >= first,
        days.c.judged_at.is_not(None),
        days.c.reported_at.is_(None),
    )
    return list(connection.scalars(query.order_by(days.c.day)))


def mark_reported(connection: sa.Connection, site_id: int, day: date, now: float) -> None:
    """Note that a day's mail has been written."""
    connection.execute(days.update().filter_by(site_id=site_id, day=day).values(reported_at=now))


def day_state(connection: sa.Connection, site_id: int, day: date) -> Row:
    """Return the day's row, which is empty if it has none."""
    query = days.select().where(days.c.site_id == site_id, days.c.day == day)
    return dict(connection.execute(query).mappings().first() or {})


def save_judgement(
    connection: sa.Connection,
    state: Row,
    weather: Sequence[WeatherPeriod],
    checks: Sequence[Check],
    counts: Sequence[Row],
) -> None:
    """Replace a day's row, its weather's verdicts, its checks and its modules' counts."""
    site_id, day = state["site_id"], state["day"]
    key = {"site_id": site_id, "day": day}
    open_days(connection, site_id, [day])
    verdicts = {verdict for *_, verdict in weather}
    overall = verdicts.pop() if len(verdicts) == 1 else MIXED
    connection.execute(days.update().filter_by(**key).values(**state, weather_verdict=overall))
    connection.execute(weather_periods.delete().filter_by(**key))
    periods = [
        key | {"position": position, "start_time": start, "end_time": end, "verdict": verdict}
        for position, (start, end, verdict) in enumerate(weather)
    ]
    add_new(connection, weather_periods, periods if overall == MIXED else [])
    connection.execute(day_checks.delete().filter_by(site_id=site_id, day=day))
    rows = [
        {
            "site_id": site_id,
            "day": day,
            "position": position,
            "rule": check.rule.name,
            "subject": check.subject,
            "value": finite_or_none(check.value),
            "comparison": check.rule.comparison,
            "limit_value": check.rule.limit,
            "unit": check.rule.unit,
            "outcome": str(check.outcome),
            "excludes": str(check.excludes),
            "note": check.note,
        }
        for position, check in enumerate(checks)
    ]
    add_new(connection, day_checks, rows)
    of_site = module_days.c.module_id.in_(sa.select(modules.c.id).filter_by(site_id=site_id))
    connection.execute(module_days.delete().where(of_site, module_days.c.day == day))
    add_new(connection, module_days, counts)
    save_derived_digests(connection, site_id, day)


def stored_weather_periods(
    connection: sa.Connection, site_id: int, day: date
) -> list[WeatherPeriod]:
    """Return the periods of a judged day with their weather's verdicts."""
    verdict = day_state(connection, site_id, day).get("weather_verdict")
    if verdict != MIXED:
        return [(-math.inf, math.inf, verdict)] if verdict else []
    query = sa.select(*weather_periods.c["start_time", "end_time", "verdict"])
    return [tuple(row) for row in connection.execute(query.filter_by(site_id=site_id, day=day))]


def stored_checks(connection: sa.Connection, site_id: int, day: date) -> list[Check]:
    """Return a day's checks in the order in which they were stored."""
    query = day_checks.select().filter_by(site_id=site_id, day=day).order_by(day_checks.c.position)
    return [
        Check(
            Rule(row.rule, row.comparison, row.limit_value, row.unit),
            float("nan") if row.value is None else row.value,
            Excludes(row.excludes),
            row.subject,
            row.note,
        )
        for row in connection.execute(query)
    ]


def stored_counts(connection: sa.Connection, site_id: int, first: date, last: date) -> list[Row]:
    """Return a row of counts for each module and day, with the module's name."""
    query = (
        sa.select(modules.c.name.label("module"), module_days)
        .join(module_days)
        .where(modules.c.site_id == site_id, module_days.c.day.between(first, last))
        .order_by(module_days.c.day, modules.c.id)
    )
    return [dict(row) for row in connection.execute(query).mappings()]
