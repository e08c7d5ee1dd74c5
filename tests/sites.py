"""A small site, and readings for it whose right answers are known."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from daq.acquire.registry import settings_class
from daq.config.edits import Edit
from daq.config.settings import Settings
from daq.core.location import DAY
from daq.core.quantities import DEFAULT_FIELDS
from daq.core.sun import daylight_slots, sun_at
from daq.daemon.fast_clock import FastClock
from daq.process.weather_mapping import refresh_weather
from daq.store.deployments import add_site, channel_id
from daq.store.records import Run, add_batch, find_bookmark
from daq.store.settings_history import plan_change, record_entries
from daq.store.site import Site, site_in_database
from daq.store.sweeps import TimedSweep, add_sweeps
from daq.store.views import view
from drivers.contracts import Batch, Field, Record, Sweep, Table

MONDAY = date(2011, 3, 21)
MIDNIGHT = datetime.fromisoformat("2011-03-21T00:00-05:00").timestamp()
NOON = MIDNIGHT + DAY / 2
LOCATION = {"name": "Cocoa", "state": "FL", "latitude": 28.39, "longitude": -80.46}
LOCATION |= {"elevation": 12, "utc_offset": -5, "tilt": 28.5}
MODULES = {name: {"channel": number, "p_mp": 150} for number, name in enumerate("ABC", 1)}
TABLE = Table("Sec5", 300.0, tuple(Field(name) for name in DEFAULT_FIELDS.values()))


def tables_of(**tables):
    default = {
        "site": LOCATION,
        "schedule": {"sweep_every": "1h"},
        "tracers": {"mt5": {"resource": "TCPIP::127.0.0.1::5025::SOCKET"}},
        "loggers": {"cr1000": {"link": "127.0.0.1:6785"}},
        "modules": MODULES,
    }
    return default | tables


def validate_settings(tables):
    return Settings.model_validate(tables, context=settings_class)


def settings_of(**tables):
    return validate_settings(tables_of(**tables))


def site_of(database, now=MIDNIGHT, folder=Path(), **tables):
    site = site_in_database(database, folder, settings_of(**tables), FastClock(now))
    record_settings(site)
    return site


def other_site_of(database, **location):
    """Add a further site to a database, as an archive has several."""
    settings = settings_of(site=LOCATION | location)
    with database.write() as connection:
        site_id = add_site(connection, settings.site, MIDNIGHT)
    site = Site(Path(), settings, database, site_id, FastClock(MIDNIGHT))
    record_settings(site)
    return site


def sweep_of(poa=800.0, gain=1.0, **changes):
    """Return a sweep of a 150 W module with Isc 5 A and Voc 40 V at 1000 W/m2."""
    voltage = np.linspace(0, 40, 180)
    i_sc = 5 * gain * poa / 1000
    current = i_sc * (1 - 0.02 * voltage / 40 - 0.98 * np.expm1(voltage / 2.5) / np.expm1(16))
    reported = {"i_sc": i_sc, "v_oc": 40.0, "p_mp": float((voltage * current).max())}
    sensors = dict.fromkeys(("poa_before", "poa_after", "poa_check_before", "poa_check_after"), poa)
    return replace(
        Sweep(voltage, current, **reported, **sensors, temp_module=30.0, temp_cabinet=25.0),
        **changes,
    )


def store_sweeps(site, timed, tracer="mt5"):
    """Store each (channel, time, sweep) of `timed`."""
    interval, location = site.settings.sweep_interval, site.location
    with site.database.write() as connection:
        readings = [
            TimedSweep(
                channel_id(connection, site.site_id, tracer, n),
                t,
                location.slot_at(t, interval),
                interval,
                s,
            )
            for n, t, s in timed
        ]
        return add_sweeps(connection, site.site_id, location, readings)


def weather_of(site, times, first_number=0, table=TABLE, **changes):
    """Return records whose three components of irradiance agree."""
    height = np.cos(
        np.radians(sun_at(site.location, np.asarray(times) - table.interval / 2).zenith)
    )
    records = []
    for number, (instant, up) in enumerate(
        zip(times, height.clip(min=0), strict=True), first_number
    ):
        values = {"ghi": 100 + 700 * up, "dni": 700, "dhi": 100, "temp_air": 20, "wind_speed": 2}
        values |= {"relative_humidity": 50, "pressure_mbar": 1013, "battery_voltage": 13}
        values |= {
            name: change(instant) if callable(change) else change
            for name, change in changes.items()
        }
        stamp = site.location.local(instant).replace(tzinfo=None)
        records.append(
            Record(number, stamp, tuple(float(values.get(q, 0)) for q in DEFAULT_FIELDS))
        )
    return Batch(table, "serial 1", tuple(records))


def store_weather(site, batch, logger="cr1000"):
    sources = site.settings.loggers[logger].sources
    run = Run(logger, batch.table, batch.origin, site.location.utc_offset, sources)
    with site.database.write() as connection:
        after = find_bookmark(connection, site.site_id, logger, batch.table.name)
        add_batch(connection, site.site_id, site.location, run, batch, after)
    refresh_weather(site, 0, 4e9)


def store_day(site, day=MONDAY, sweep=lambda channel, time: sweep_of(), **weather):
    """Store a whole day of valid readings, and move the clock to the next midnight."""
    start = site.location.start_of(day)
    slots = daylight_slots(site.location, start, site.settings.sweep_interval).tolist()
    for tracer in site.settings.tracers:
        channels = [module.channel for module in site.settings.modules_on(tracer).values()]
        timed = [(n, t, sweep(n, t)) for t in slots for n in channels]
        store_sweeps(site, [reading for reading in timed if reading[2]], tracer)
    times = (start + np.arange(300, DAY + 1, 300)).tolist()
    store_weather(site, weather_of(site, times, (day - MONDAY).days * 288 + 10**6, **weather))
    site.clock.now = max(site.clock.now, site.location.start_of(day + timedelta(1)))


def rows(database, name, **where):
    """Return a view's rows, in the order of their times."""
    with database.read() as connection:
        table = view(connection, name)
        query = table.select().filter_by(**where)
        order = [table.c[key] for key in ("time", "start_time", "module") if key in table.c]
        return connection.execute(query.order_by(*order)).all()


def count(database, table):
    with database.read() as connection:
        return connection.scalar(sa.text(f"SELECT count(*) FROM {table}"))


def record_settings(site, start=None):
    """Record the site's settings, from its clock's time or from `start`."""
    now = round(site.clock(), 3)
    edit = Edit(site.settings, now, start, new_names=tuple(site.settings.modules))
    with site.database.write() as connection:
        entries = plan_change(connection, site.site_id, edit)
        record_entries(connection, site.site_id, entries, now, "AB", "")
