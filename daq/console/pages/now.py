"""Now: is everything working?"""

from dataclasses import dataclass

import sqlalchemy as sa
from flask import Blueprint, render_template

from daq.console.context import all_sites, at_home, current_site
from daq.console.plots import day_charts, thumbnail
from daq.core.sun import next_daylight_slot
from daq.ops.status import Status
from daq.ops.status.health import problems, status_of
from daq.qa.day_rules import highest
from daq.report.reminders import LOG_REACH, still_bad
from daq.store import schema
from daq.store.alarms import open_alarms
from daq.store.database import Connection
from daq.store.maintenance import read_entries
from daq.store.queries import readings
from daq.store.rows import Row
from daq.store.site import Site

routes = Blueprint("now", __name__)

_WEATHER = {
    "ghi": ("GHI", ".0f", "W/m²"),
    "dni": ("DNI", ".0f", "W/m²"),
    "dhi": ("DHI", ".0f", "W/m²"),
    "temp_air": ("Air", ".1f", "°C"),
    "relative_humidity": ("Humidity", ".0f", "%"),
    "wind_speed": ("Wind", ".1f", "m/s"),
    "pressure_mbar": ("Pressure", ".0f", "mbar"),
    "battery_voltage": ("Battery", ".1f", "V"),
}


@dataclass(frozen=True)
class Latest:
    module: str
    curve: Row | None
    shape: str
    peak: float  # W, on the day of the charts


@routes.get("/")
def now() -> str:
    site = current_site()
    status = status_of(site) if at_home() else None
    with site.database.read() as connection:
        modules = readings.read_modules(connection, site).values()
        present = [m for m in modules if m.deployed or m.name in site.settings.modules] or modules
        last = {module.name: readings.last_curve(connection, site, module) for module in present}
        swept = [curve for curve in last.values() if curve]
        points = readings.curve_points(connection, [curve["curve_id"] for curve in swept])
        newest = max((curve["time"] for curve in swept), default=None)
        day = site.location.day_of(newest) if newest else readings.last_day(connection, site)
        curves = readings.day_curves(connection, site, day)
        charts = day_charts(curves, readings.day_weather(connection, site, day), list(last))
        entries = read_entries(connection, site.site_id, site.today() - LOG_REACH)
        latest = [
            Latest(
                name,
                curve,
                thumbnail(points[curve["curve_id"]]) if curve else "",
                highest(curves["p_mp"][curves["module"] == name]),
            )
            for name, curve in last.items()
        ]
        return render_template(
            "now.html",
            status=status,
            problems=problems(status) if status else [],
            next_sweep=_next_sweep(site, status) if status and status.running else None,
            synced=connection.scalar(
                sa.select(schema.sites.c.synced_at).filter_by(id=site.site_id)
            ),
            alarms=open_alarms(connection, site.site_id),
            bad=still_bad(entries),
            visit=next((entry for entry in reversed(entries) if entry.visit.daily), None),
            last_data=readings.last_data(connection, site),
            weather=_weather(connection, site),
            latest=latest,
            day=day,
            charts=[found for found in (charts["irradiance"], charts["power"]) if found.drawn],
        )


@routes.get("/sites")
def sites() -> str:
    rows = []
    for site in all_sites():
        with site.database.read() as connection:
            newest = max(readings.last_data(connection, site).values(), default=None)
            modules = len(readings.read_modules(connection, site))
            rows.append(
                (site.location, modules, newest, len(open_alarms(connection, site.site_id)))
            )
    return render_template("sites.html", rows=rows)


def _next_sweep(site: Site, status: Status) -> float | None:
    for task in status.tasks:
        if task.next_sweep:
            return task.next_sweep.timestamp()
    if not site.settings.modules:
        return None
    return next_daylight_slot(site.location, site.clock(), site.settings.sweep_interval)


def _weather(
    connection: Connection, site: Site
) -> list[tuple[str, float, list[tuple[str, str, str]]]]:
    """Each logger's name, and its newest record's time and readings."""
    found = []
    for logger, run in readings.last_records(connection, site).items():
        retired = site.settings.loggers and logger not in site.settings.loggers
        if not retired and (record := readings.last_weather(connection, run["run_id"])):
            values = [
                (label, f"{record[name]:z{form}}", unit)
                for name, (label, form, unit) in _WEATHER.items()
                if record[name] is not None
            ]
            found.append((logger, record["time"], values))
    return found
