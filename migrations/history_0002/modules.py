"""Works out the entries of the modules: their ratings, and where each was mounted."""

import math
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import Any

from migrations.history_0002.entries import Entry, describe, without_nulls
from migrations.history_0002.stored import DAY, Row, StoredSite

_DATASHEET = (
    *("technology", "area", "cells_in_series", "p_mp", "i_sc", "v_oc", "i_mp", "v_mp"),
    *("alpha_sc", "beta_oc", "gamma_mp", "noct"),
)
_MOUNTING = ("tracer", "channel", "tilt", "azimuth", "twin")


def module_entries(site: StoredSite) -> Iterator[Entry]:
    """Yield each module's table, the ratings that some days had instead, and each mounting."""
    last_mountings = {row["module"]: row for row in site.mountings}
    counts = _counts(site)
    for module in site.read("SELECT * FROM modules WHERE site_id = :site ORDER BY id"):
        name = module["name"]
        if last := last_mountings.get(name):
            keys = {key: module[key] for key in _DATASHEET} | {"listed": last["end_time"] is None}
            keys |= {key: last[key] for key in (*_MOUNTING, "since")}
            yield Entry(("modules", name), without_nulls(keys), f"modules.{name}: first recorded")
            yield from _other_ratings(site, module, counts.get(module["id"], {}))
    for row in site.mountings:
        text = (
            f"{row['module']} is on channel {row['channel']} of {row['tracer']} at tilt "
            f"{row['tilt']:g} and azimuth {row['azimuth']:g}"
        ) + (f", as the {row['twin']} twin" if row["twin"] else "")
        end = math.inf if row["end_time"] is None else row["end_time"]
        value = {key: row[key] for key in _MOUNTING}
        yield Entry(("mountings", row["module"]), value, text, row["start_time"], end)


def _counts(site: StoredSite) -> dict[int, dict[date, Row]]:
    """Return the performance ratio and the sums that gave it, by module and judged day."""
    counts: dict[int, dict[date, Row]] = {}
    for row in site.read("""
        SELECT n.module_id, n.day, n.fitted, n.performance_ratio, sums.power, sums.irradiance
        FROM module_days n
        JOIN modules m ON m.id = n.module_id
        LEFT JOIN (
            SELECT d.module_id, s.day, SUM(r.p_mp) AS power, SUM(r.poa_global) AS irradiance
            FROM sweeps s
            JOIN curve_results r ON r.sweep_id = s.id
            JOIN channels c ON c.id = s.channel_id
            JOIN mountings d ON d.channel_id = s.channel_id
                AND s.time >= d.start_time AND (d.end_time IS NULL OR s.time < d.end_time)
            WHERE c.site_id = :site AND r.failed = 0 AND r.poa_global IS NOT NULL
            GROUP BY d.module_id, s.day
        ) sums ON sums.module_id = n.module_id AND sums.day = n.day
        WHERE m.site_id = :site
    """):
        counts.setdefault(row["module_id"], {})[row["day"]] = row
    return counts


def _other_ratings(site: StoredSite, module: Row, counts: dict[date, Row]) -> Iterator[Entry]:
    """Yield an entry for each run of days that were judged with another rating than today's."""
    name = module["name"]
    used: dict[str, list[tuple[float, Any]]] = {"p_mp": [], "v_oc": [], "beta_oc": []}
    for day in site.days:
        if day.is_judged and (count := counts.get(day.day)):
            in_recipe = day.recipe["modules"].get(name)
            if count["fitted"]:
                stated = module["p_mp"] if in_recipe is None else in_recipe.get("p_mp")
                used["p_mp"].append((day.start, _rated_power(count, stated, module["p_mp"])))
            # A warning read these from site.toml, so a module that had left it had none.
            for key in ("v_oc", "beta_oc"):
                used[key].append((day.start, None if in_recipe is None else module[key]))
    for rating, values in used.items():
        for value, run in groupby(values, key=lambda pair: pair[1]):
            if value != module[rating]:
                path, starts = ("modules", name, rating), [start for start, _ in run]
                text = describe(path, module[rating], value) if rating == "p_mp" else ""
                yield Entry(path, value, text, starts[0], starts[-1] + DAY)


def _rated_power(count: Row, stated: float | None, present: float | None) -> float | None:
    """Return the p_mp that gave a day's performance ratio.

    The recipe states that of site.toml, but the ratio used the module's row, which could lag.
    """
    if count["performance_ratio"] is None:
        return None
    if not (count["performance_ratio"] and count["power"] and count["irradiance"]):
        return stated
    implied = 1000 * count["power"] / count["irradiance"] / count["performance_ratio"]
    candidates = (p_mp for p_mp in (present, stated, float(f"{implied:.6g}")) if p_mp)
    # None fits if curves have passed to another module since.
    return next((p_mp for p_mp in candidates if math.isclose(p_mp, implied, rel_tol=1e-11)), stated)
