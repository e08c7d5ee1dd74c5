"""Works out the history of the site, its limits and its specifications from the days' recipes."""

from collections.abc import Iterator
from dataclasses import replace

from migrations.history_0002.entries import Entry, Version, entries_of
from migrations.history_0002.stored import Day, Row, StoredSite

_TIMELESS = ("name", "state", "utc_offset")
_POSITION = ("latitude", "longitude", "elevation")


def recipe_entries(site: StoredSite) -> Iterator[Entry]:
    """Yield the entries of `[site]`, `[qa]`, `[weather_specs]` and the tracers."""
    days = [day for day in site.days if day.recipe]
    if site.newest:
        start, newest = site.newest
        days.append(replace(newest, start=start, is_judged=False, is_stale=True))
        yield from entries_of(("site",), [(day.start, _location(site.row, day)) for day in days])
        for name in ("qa", "weather_specs"):
            yield from entries_of((name,), [(day.start, day.recipe[name]) for day in days])
    names = [name for day in days for name in day.recipe["tracers"]]
    names += [row["tracer"] for row in site.mountings]
    for name in dict.fromkeys(names):
        yield from entries_of(("tracers", name), _tracer_versions(site, days, name))


def _location(site_row: Row, day: Day) -> Row:
    # The views give the position in the site's row, and correcting that made every day stale.
    from_row = (*_TIMELESS, *_POSITION) if day.is_stale else _TIMELESS
    return {**day.recipe["site"], **{key: site_row[key] for key in from_row}}


def _tracer_versions(site: StoredSite, days: list[Day], name: str) -> list[Version]:
    tables = (day.recipe["tracers"] for day in days)
    specs: Row = next((tracers[name] for tracers in tables if name in tracers), {})
    if not specs:  # it came after the last recipe, or left before the first
        own = (row for row in site.mountings if row["tracer"] == name)
        return [(0.0, {"listed": any(row["end_time"] is None for row in own)})]
    versions = []
    for day in days:
        is_listed = name in day.recipe["tracers"]
        specs = day.recipe["tracers"].get(name, specs)
        # Once it had left site.toml, its curves were judged with the default specifications.
        has_defaults = not is_listed and day.is_judged and name in day.swept
        versions.append((day.start, ({} if has_defaults else specs) | {"listed": is_listed}))
    return versions
