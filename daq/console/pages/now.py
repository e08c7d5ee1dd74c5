"""Serves the first page, which says whether everything is working, and the list of sites."""

from dataclasses import dataclass

from flask import Blueprint, render_template

from daq.console.context import all_sites, current_site, is_local
from daq.console.faults import instrument_states
from daq.console.module_state import ModuleState, module_states
from daq.console.plots import day_charts, thumbnail
from daq.core.sun import next_daylight_slot
from daq.ops.alarms import OpenAlarm
from daq.ops.status import Status, read_status
from daq.qa.day_rules import highest
from daq.report.reminders import LOG_REACH, still_bad
from daq.store.alarms import WRONG_CURVES, open_alarms
from daq.store.database import Connection
from daq.store.maintenance import read_entries
from daq.store.queries import readings
from daq.store.rows import Row
from daq.store.site import Site

routes = Blueprint("now", __name__)

# The weather that the page shows, with its decimals.
_WEATHER = {
    "ghi": 0,
    "dni": 0,
    "dhi": 0,
    "temp_air": 1,
    "relative_humidity": 0,
    "wind_speed": 1,
    "pressure_mbar": 0,
    "battery_voltage": 1,
}


@dataclass(frozen=True)
class ModuleTile:
    """Holds what the first page shows of one module."""

    module: str
    curve: Row | None
    shape: str
    peak: float  # W, on the day of the charts
    state: ModuleState
    tracer: str


@routes.get("/")
def now() -> str:
    """Show the instruments' states, the alarms and the newest readings."""
    site = current_site()
    status = read_status(site) if is_local() else None
    states, mounted = module_states(site), site.settings.mounted_modules
    with site.database.read() as connection:
        modules = readings.read_modules(connection, site).values()
        present = [m for m in modules if m.deployed or m.name in mounted] or modules
        last = {module.name: readings.last_curve(connection, site, module) for module in present}
        swept = [curve for curve in last.values() if curve]
        points = readings.curve_points(connection, [curve["curve_id"] for curve in swept])
        newest = max((curve["time"] for curve in swept), default=None)
        day = site.location.day_of(newest) if newest else readings.last_day(connection, site)
        curves = readings.day_curves(connection, site, day)
        charts = day_charts(curves, readings.day_weather(connection, site, day), list(last))
        entries = read_entries(connection, site.site_id, site.today() - LOG_REACH)
        tiles = [
            ModuleTile(
                name,
                curve,
                thumbnail(points[curve["curve_id"]]) if curve else "",
                highest(curves["p_mp"][curves["module"] == name]),
                states.get(name, ModuleState()),
                site.settings.tracer_of(mounted[name]) if name in mounted else "",
            )
            for name, curve in last.items()
        ]
        times = {name: curve["time"] for name, curve in last.items() if curve}
        return render_template(
            "now.html",
            status=status,
            instruments=instrument_states(site, status, times) if status else [],
            paused=[name for name, state in states.items() if state.pause],
            wrong_curves=WRONG_CURVES,
            next_sweep=_next_sweep(site, status) if status and status.running else None,
            synced=readings.last_sync(connection, site),
            alarms=status.alarms if status else _stored_alarms(connection, site),
            bad=still_bad(entries),
            visit=next((entry for entry in reversed(entries) if entry.visit.daily), None),
            last_data=readings.last_data(connection, site),
            weather=_weather(connection, site),
            tiles=tiles,
            day=day,
            charts=[chart for chart in (charts["irradiance"], charts["power"]) if chart.drawn],
        )


@routes.get("/sites")
def sites() -> str:
    """List the sites in the database."""
    rows = []
    for site in all_sites():
        with site.database.read() as connection:
            newest = max(readings.last_data(connection, site).values(), default=None)
            modules = len(readings.read_modules(connection, site))
            rows.append(
                (site.location, modules, newest, len(open_alarms(connection, site.site_id)))
            )
    return render_template("sites.html", rows=rows)


def _stored_alarms(connection: Connection, site: Site) -> list[OpenAlarm]:
    """Return the alarms of a copy. The folder's spool, which `list_alarms` reads, is not its."""
    return [
        OpenAlarm(alarm.name, site.location.local(alarm.start_time), alarm.detail)
        for alarm in open_alarms(connection, site.site_id)
    ]


def _next_sweep(site: Site, status: Status) -> float | None:
    for task in status.tasks:
        if task.next_sweep:
            return task.next_sweep.timestamp()
    if not site.settings.mounted_modules:
        return None
    return next_daylight_slot(site.location, site.clock(), site.settings.sweep_interval)


def _weather(connection: Connection, site: Site) -> list[tuple[str, float, dict[str, str]]]:
    """Return each logger's name, and its newest record's time and formatted readings."""
    records = []
    for logger, run in readings.last_records(connection, site).items():
        retired = site.settings.loggers and logger not in site.settings.loggers
        if not retired and (record := readings.last_weather(connection, run["run_id"])):
            values = {
                name: f"{record[name]:z.{decimals}f}"
                for name, decimals in _WEATHER.items()
                if record[name] is not None
            }
            records.append((logger, record["time"], values))
    return records
