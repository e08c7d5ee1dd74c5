"""Which sites, modules and days are exported."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa

from daq.core.arrays import Floats
from daq.core.errors import PvbedError
from daq.core.location import DAY, local_time
from daq.store import schema
from daq.store.database import Connection, Database
from daq.store.days import known_days
from daq.store.rows import Row
from daq.store.sweeps import unpack_points

_EPOCH = date(1970, 1, 1)
POINT_COLUMNS = ("voltage", "current", "voltage_factor", "current_factor")


@dataclass(frozen=True)
class Selection:
    modules: Sequence[str] = ()  # all if empty
    first: date = date.min
    last: date = date.max
    sites: Sequence[str] = ()  # all if empty


def chosen_sites(connection: Connection, selection: Selection) -> list[Row]:
    """By name. With modules named, only the sites that have one of them."""
    rows = connection.execute(schema.sites.select()).mappings()
    sites = {row["name"]: dict(row) for row in sorted(rows, key=lambda row: row["name"])}
    for name in selection.sites:
        if name not in sites:
            raise PvbedError(f"There is no site {name}. The sites: {', '.join(sites)}.")
    chosen = {s["id"]: s for name, s in sites.items() if name in (selection.sites or sites)}
    held = connection.execute(sa.select(*schema.modules.c["site_id", "name"])).all()
    known = sorted({name for site_id, name in held if site_id in chosen})
    for name in selection.modules:
        if name not in known:
            raise PvbedError(f"There is no module {name}. The modules: {', '.join(known)}.")
    having = {site_id for site_id, name in held if name in selection.modules}
    return [site for key, site in chosen.items() if key in having or not selection.modules]


def in_days(table: sa.TableClause, first: date, last: date) -> list[sa.ColumnElement[bool]]:
    """The days decide. The times, a day wider, let the database use its indexes."""
    conditions: list[sa.ColumnElement[bool]] = [table.c.day.between(first, last)]
    if first.year > 1:
        conditions.append(table.c.time >= ((first - _EPOCH).days - 1) * DAY)
    if last.year < date.max.year:
        conditions.append(table.c.time <= ((last - _EPOCH).days + 2) * DAY)
    return conditions


def calibrated_points(row: Row) -> tuple[Floats, Floats]:
    """Voltages and currents, from a row with the POINT_COLUMNS of the view `curve_points`."""
    return (
        unpack_points(row["voltage"]) * row["voltage_factor"],
        unpack_points(row["current"]) * row["current_factor"],
    )


def days_waiting(database: Database, selection: Selection, now: float) -> list[date]:
    """Finished days of the selection with input that has not been judged."""
    with database.read() as connection:
        waiting = {
            day
            for site in chosen_sites(connection, selection)
            for day in known_days(
                connection, site["id"], selection.first, selection.last, stale=True
            )
            if day < local_time(now, site["utc_offset"]).date()
        }
    return sorted(waiting)
