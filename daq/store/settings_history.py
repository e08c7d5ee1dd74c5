"""Stores the history of a site's settings, and keeps the tables that follow from it."""

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import sqlalchemy as sa

from daq.config.edits import Edit, plan_edit
from daq.config.history import MOUNTINGS, EntryKind, History, SettingEntry
from daq.config.versions import all_periods, periods_between
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.days import known_days, mark_stale
from daq.store.deployments import has_curves, update_from_history
from daq.store.health import DAEMON, add_event
from daq.store.records import days_mapped_differently
from daq.store.renames import apply_rename
from daq.store.schema import modules, settings_history, sites

_LONGEST_EVENT = 1000  # characters


def read_history(connection: sa.Connection, site_id: int) -> History:
    """Return a site's recorded settings. The result is shared, so do not change it."""
    # Parsed only when it has changed, since the daemon asks every two seconds.
    rows = connection.execute(_select_entries(site_id))
    return _parsed(tuple(tuple(row) for row in rows))


def plan_change(connection: sa.Connection, site_id: int, edit: Edit) -> list[SettingEntry]:
    """Return the entries that would record an edit, or raise PvbedError. Nothing is written."""
    location, has_data = edit.settings.site, bool(known_days(connection, site_id))
    offset = connection.scalar(sa.select(sites.c.utc_offset).filter_by(id=site_id))
    if has_data and offset != location.utc_offset:
        raise PvbedError(
            f"site.toml: site.utc_offset is {location.utc_offset:g}, but the stored days were cut "
            f"at {offset:g}. Set it back: it is standard time all year. A site that has moved "
            "needs a folder of its own. If it was wrong from the start, begin again in a new "
            "folder."
        )
    others = sa.select(sites.c.name).where(sites.c.id != site_id)
    if location.name in connection.scalars(others).all():
        raise PvbedError(f"site.toml: site.name: the database has another site {location.name}.")
    history = read_history(connection, site_id)
    entries = plan_edit(history, edit, has_data, partial(has_curves, connection, site_id))
    names = connection.scalars(sa.select(modules.c.name).filter_by(site_id=site_id)).all()
    for entry in (entry for entry in entries if entry.renames and entry.key[0] == "modules"):
        if entry.value in names and entry.value not in edit.renames:
            raise PvbedError(f"The site has imported curves of another module {entry.value}.")
    return entries


def affected_days(
    connection: sa.Connection, site_id: int, entries: Sequence[SettingEntry]
) -> list[date]:
    """Return the stored days whose values or verdicts these entries could change."""
    if not entries:
        return []
    before = read_history(connection, site_id)
    after = before.plus(entries)
    location = Location.model_validate(after.latest["site"])
    periods = [(entry.start, entry.end) for entry in entries if entry.key[0] == MOUNTINGS]
    days = set()
    if before.entries:  # or else nothing has been processed yet
        before = before.plus(e for e in entries if e.renames or e.kind is EntryKind.COMPLETED)
        periods += _changed_periods(before, after)
        renamed = {e.key[1]: e.value for e in entries if e.renames and e.key[0] == "loggers"}
        days = days_mapped_differently(connection, site_id, before, after, renamed)
    for start, end in set(periods):
        first = location.day_of(start) if math.isfinite(start) else date.min
        last = location.day_of(end - 0.001) if math.isfinite(end) else date.max
        days.update(known_days(connection, site_id, first, last))
    return sorted(days)


def record_entries(
    connection: sa.Connection,
    site_id: int,
    entries: Sequence[SettingEntry],
    now: float,
    by: str,
    reason: str,
) -> list[date]:
    """Store one change, put it in force, and return the days that it has made stale."""
    if not entries:
        return []
    days = affected_days(connection, site_id, entries)
    newest = sa.select(sa.func.max(settings_history.c.entered_at)).filter_by(site_id=site_id)
    # The time of entry decides which entry holds, so it must rise whatever the clock does.
    entered_at = round(max(now, (connection.scalar(newest) or 0) + 0.001), 3)
    change = {"site_id": site_id, "entered_at": entered_at, "entered_by": by, "reason": reason}
    rows = [
        change
        | {
            "position": position,
            "kind": str(entry.kind),
            "setting": json.dumps(entry.key),
            "value": json.dumps(entry.value),
            "start_time": entry.start if math.isfinite(entry.start) else None,
            "end_time": entry.end if math.isfinite(entry.end) else None,
            "description": entry.description,
        }
        for position, entry in enumerate(entries)
    ]
    connection.execute(settings_history.insert(), rows)
    for entry in entries:
        if entry.renames:
            apply_rename(connection, site_id, entry.key[0], entry.key[1], entry.value)
    history = read_history(connection, site_id)
    update_from_history(connection, site_id, history)
    mark_stale(connection, site_id, days)
    _add_events(connection, site_id, entries, now, Location.model_validate(history.latest["site"]))
    return days


def describe_entry(entry: SettingEntry, location: Location) -> str:
    """Return an entry's description, with the period for which it holds."""
    if entry.kind is EntryKind.CORRECTION:
        return f"{entry.description}, as a correction for all time"
    start, end = (
        f" {word} {location.local(time):%Y-%m-%d %H:%M:%S}" if math.isfinite(time) else ""
        for word, time in (("from", entry.start), ("to", entry.end))
    )
    return entry.description + start + end


@lru_cache
def _select_entries(site_id: int) -> sa.Select[Any]:
    columns = settings_history.c
    names = "kind", "setting", "value", "start_time", "end_time", "description", "entered_at"
    query = sa.select(*columns[names]).where(columns.site_id == site_id)
    return query.order_by(
        columns.kind != EntryKind.MIGRATED.value, *columns["entered_at", "position"]
    )


@lru_cache(maxsize=4)
def _parsed(rows: tuple[tuple[Any, ...], ...]) -> History:
    return History(
        SettingEntry(
            EntryKind(kind),
            tuple(json.loads(setting)),
            json.loads(value),
            -math.inf if start is None else start,
            math.inf if end is None else end,
            description,
            entered_at,
        )
        for kind, setting, value, start, end, description, entered_at in rows
    )


def _changed_periods(before: History, after: History) -> Iterator[tuple[float, float]]:
    """Yield the periods in which a setting that processing reads differs."""
    edges = {t for h in (before, after) for p in all_periods(h) for t in (p.start, p.end)}
    for start, end in pairwise(sorted(edges)):
        (old,), (new,) = (
            [p.settings for p in periods_between(h, start, end)] for h in (before, after)
        )
        unchanged = (
            old.site.model_copy(update={"name": new.site.name, "state": new.site.state})
            == new.site,
            (old.qa, old.weather_specs, old.loggers) == (new.qa, new.weather_specs, new.loggers),
            old.sweep_interval == new.sweep_interval,
            all(new.tracers[name] == tracer for name, tracer in old.tracers.items()),
        )
        if not all(unchanged):
            yield start, end
        for stay in after.stays:
            was, now = old.modules.get(stay.module), new.modules[stay.module]
            if was and was != now and stay.start < end and start < stay.end:
                yield max(start, stay.start), min(end, stay.end)


def _add_events(
    connection: sa.Connection,
    site_id: int,
    entries: Sequence[SettingEntry],
    now: float,
    location: Location,
) -> None:
    """Add the events through which the nightly mail reports a change."""
    changes = []
    for entry in entries:
        text = describe_entry(entry, location)
        if entry.key[0] == MOUNTINGS:
            add_event(connection, site_id, now, DAEMON, "deployed", text)
        elif entry.description and entry.kind is not EntryKind.FIRST:
            changes.append(text)
    if changes:
        message = textwrap.shorten(f"Settings changed. {'; '.join(changes)}", _LONGEST_EVENT)
        add_event(connection, site_id, now, DAEMON, "settings", message)
