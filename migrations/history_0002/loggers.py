"""Works out when the site had each logger, and how its fields were mapped."""

import math
from collections.abc import Iterator
from datetime import date

from migrations.history_0002.entries import Entry, Version, entries_of, without_nulls
from migrations.history_0002.stored import DAY, Row, StoredSite

_IMPORTED = "imported:"
# `pvbed demo` stores its first days under a table's name that its site.toml does not have.
_DEMO_TABLES = {"bulk generator": "Sec5"}


def logger_entries(site: StoredSite) -> Iterator[Entry]:
    """Yield the entries of the loggers that were collected, or whose records a day expected."""
    expected: dict[str, set[date]] = {}
    for row in site.read("""
        SELECT subject, day FROM day_checks
        WHERE site_id = :site AND rule = 'W.2 weather_missing' ORDER BY day, position
    """):
        expected.setdefault(row["subject"], set()).add(row["day"])
    groups = _record_groups(site)
    collected = [group for group in groups if not group["is_imported"]]
    for name in dict.fromkeys([*expected, *(group["logger"] for group in collected)]):
        mappings = _mapping_versions(site, [group for group in groups if group["logger"] == name])
        recorded = {group["day"] for group in collected if group["logger"] == name}
        if mappings and not mappings[-1][1]["fields"]:
            # It only lends sensors to a tracer, so no day expects its records.
            listings = [(0.0, {"listed": max(recorded) == collected[-1]["day"]})]
        else:
            listings = _listing_versions(site, expected.get(name, set()), recorded)
        first, *changes = entries_of(("loggers", name), listings)
        if mappings:
            mapping, *remappings = entries_of(first.key, mappings)
            first, changes = first._replace(value=mapping.value | first.value), changes + remappings
        yield from (first, *changes)


def _record_groups(site: StoredSite) -> list[Row]:
    """Return each run's records of one day and recipe as a group, in order of time."""
    runs = {run["id"]: run for run in site.read("SELECT * FROM logger_runs WHERE site_id = :site")}
    groups = site.read("""
        SELECT l.run_id, l.day, w.recipe_id, MIN(l.time) AS earliest, MAX(l.time) AS latest
        FROM logger_records l
        JOIN logger_runs run ON run.id = l.run_id
        LEFT JOIN weather_values w ON w.record_id = l.id
        WHERE run.site_id = :site
        GROUP BY l.run_id, l.day, w.recipe_id ORDER BY earliest, l.run_id
    """)
    for group in groups:
        run = runs[group["run_id"]]
        table, sources = run["table_name"].removeprefix(_IMPORTED), without_nulls(run["sources"])
        group["logger"], group["is_imported"] = run["logger"], table != run["table_name"]
        group["table"], group["sources"] = _DEMO_TABLES.get(table, table), sources
        group["fields"] = site.recipe(group["recipe_id"]).get("fields", sources)
    return groups


def _mapping_versions(site: StoredSite, groups: list[Row]) -> list[Version]:
    """Return a logger's table and fields over time, or nothing if it was never collected."""
    collected = [group for group in groups if not group["is_imported"]]
    if not collected:
        return []
    # An imported file follows the history if it was mapped as the logger once was.
    mappings = {
        repr(group[key]): group[key] for group in collected for key in ("fields", "sources")
    }
    days = {group["day"] for group in collected}
    ends: dict[str, float] = {}
    for group in collected:
        ends[group["table"]] = max(group["latest"], ends.get(group["table"], -math.inf))
    dating = collected + [
        group
        for group in groups
        if group["day"] not in days
        and group["table"] in ends
        and group["fields"] in mappings.values()
    ]
    # A second table brings older records too, but site.toml named it only after the first.
    dating.sort(key=lambda group: (ends[group["table"]], group["table"], group["earliest"]))
    versions: list[Version] = []
    covered = -math.inf
    for group in dating:
        if group["latest"] > covered:
            start = max(covered, site.midnight(group["day"]))
            versions.append((start, {"table": group["table"], "fields": group["fields"]}))
            covered = group["latest"]
    # The mapping that was in force last, which no record need have had yet.
    last = max(
        (g for g in collected if g["table"] == dating[-1]["table"]), key=lambda g: g["run_id"]
    )
    start = max([covered, *(day.start + DAY for day in site.days if day.is_judged)])
    return [*versions, (start, {"table": last["table"], "fields": last["sources"]})]


def _listing_versions(site: StoredSite, expected: set[date], recorded: set[date]) -> list[Version]:
    """Return whether site.toml had a logger, from the days that expected it or have its records."""
    versions, is_listed = [], False
    for day in site.days:
        is_listed = day.day in expected if day.is_judged else is_listed or day.day in recorded
        versions.append((day.start, {"listed": is_listed}))
    if site.newest:
        start, newest = site.newest
        if newest.is_judged:
            versions = [version for version in versions if version[0] < start]
            is_collected = any(site.midnight(day) + DAY > newest.used_at for day in recorded)
            versions.append((start, {"listed": newest.day in expected or is_collected}))
    return versions or [(0.0, {"listed": True})]
