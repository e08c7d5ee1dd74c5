"""Reads what a database of schema 0001 shows of the settings that each site had."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from migrations.history_0002.entries import without_nulls

Row = dict[str, Any]

DAY = 86400.0  # s
_TIMES = ("registered_at", "judged_at", "start_time", "end_time", "since", "earliest", "latest")
_TYPES: dict[str, Any] = {
    "day": sa.Date,
    "settings": sa.JSON,
    "sources": sa.JSON,
    **dict.fromkeys(_TIMES, sa.DateTime),
}


@dataclass(frozen=True)
class Day:
    """Holds a day, and the recipe with which it was judged, or else its last curve processed."""

    day: date
    start: float
    is_judged: bool
    is_stale: bool
    recipe: Row  # empty if it has none
    used_at: float  # when the recipe was used for it
    swept: set[str]  # the tracers that have curves on it


@dataclass(frozen=True)
class StoredSite:
    """Reads one site's rows, with times in Unix seconds."""

    connection: sa.Connection
    row: Row

    def read(self, sql: str) -> list[Row]:
        """Return the rows of a query, in which `:site` is the site's id."""
        return _read(self.connection, sql, site=self.row["id"])

    def midnight(self, day: date) -> float:
        """Return the instant at which a day begins."""
        offset: float = self.row["utc_offset"]
        return (day - date(1970, 1, 1)) / timedelta(seconds=1) - offset * 3600

    def recipe(self, recipe_id: int | None) -> Row:
        """Return a recipe's settings without those that are not set, or nothing for no recipe."""
        if recipe_id not in self._recipes:
            sql = "SELECT settings FROM recipes WHERE id = :id"
            (row,) = _read(self.connection, sql, id=recipe_id)
            self._recipes[recipe_id] = without_nulls(row["settings"])
        return self._recipes[recipe_id]

    @cached_property
    def days(self) -> list[Day]:
        """Return the site's days in order."""
        curves: dict[date, list[Row]] = {}
        for group in self.read("""
            SELECT s.day, c.tracer, r.recipe_id, MAX(s.time) AS latest
            FROM sweeps s
            JOIN channels c ON c.id = s.channel_id
            JOIN curve_results r ON r.sweep_id = s.id
            WHERE c.site_id = :site
            GROUP BY s.day, c.tracer, r.recipe_id ORDER BY latest, r.recipe_id
        """):
            curves.setdefault(group["day"], []).append(group)
        days = []
        for row in self.read("SELECT * FROM days WHERE site_id = :site ORDER BY day"):
            groups, start = curves.get(row["day"], []), self.midnight(row["day"])
            is_judged = row["judged_at"] is not None
            recipe_id, used_at = row["recipe_id"], row["judged_at"] or start
            if groups and not is_judged:
                recipe_id, used_at = groups[-1]["recipe_id"], groups[-1]["latest"]
            is_stale = row["revision"] != row["judged_revision"]
            swept = {group["tracer"] for group in groups}
            days.append(
                Day(row["day"], start, is_judged, is_stale, self.recipe(recipe_id), used_at, swept)
            )
        return days

    @cached_property
    def newest(self) -> tuple[float, Day] | None:
        """Return the day whose recipe was used last, and the time from which that holds for all.

        An edit of site.toml may have reached only an old day, which something caused to be judged.
        """
        processed = [day for day in self.days if day.recipe]
        if not processed:
            return None
        newest, last = max(reversed(processed), key=lambda day: day.used_at), processed[-1]
        end = last.start + DAY
        return (end if last.is_judged else min(end, newest.used_at + 0.001)), newest

    @cached_property
    def mountings(self) -> list[Row]:
        """Return the mountings in order, other than those of curves from NREL files."""
        return self.read("""
            SELECT d.*, m.name AS module, c.tracer, c.number AS channel
            FROM mountings d
            JOIN modules m ON m.id = d.module_id
            JOIN channels c ON c.id = d.channel_id
            WHERE c.site_id = :site AND SUBSTR(c.tracer, 1, 10) <> 'published:'
            ORDER BY d.start_time, c.tracer, c.number
        """)

    @cached_property
    def _recipes(self) -> dict[int | None, Row]:
        return {None: {}}


def read_sites(connection: sa.Connection) -> Iterator[StoredSite]:
    """Yield each site in the database."""
    for row in _read(connection, "SELECT * FROM sites ORDER BY id"):
        yield StoredSite(connection, row)


def _read(connection: sa.Connection, sql: str, **parameters: object) -> list[Row]:
    rows = connection.execute(sa.text(sql).columns(**_TYPES), parameters).mappings()
    return [{name: _plain(value) for name, value in row.items()} for row in rows]


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):  # SQLite's have no zone, and are in UTC
        return value.replace(tzinfo=value.tzinfo or UTC).timestamp()
    return value
