"""A site whose site.toml is edited between commands, on a clock that the test moves."""

import math
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa

from daq.core.location import DAY
from daq.daemon.fast_clock import FastClock, step_until
from daq.demo.serving import write_files
from daq.ops import site as opening
from daq.process.results import process_period
from daq.store import scratch
from daq.store.database import Database, open_database
from daq.store.deployments import channel_id
from daq.store.records import Run, add_batch, find_bookmark
from daq.store.schema import metadata
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import Field, PowerMean, Table
from tests.commands import command, toml_value
from tests.databases import empty_sqlite
from tests.sites import MIDNIGHT, MONDAY, TABLE, rows, store_sweeps, sweep_of, weather_of

HOUR = 3600.0
WEATHER = Table("Sec5", 1800.0, tuple(Field(field.name) for field in TABLE.fields))
MEASURED = ("curves", "weather", "mpp_power")
on_both_databases = pytest.mark.parametrize("site", ["sqlite", "postgresql"], indirect=True)
_KEYS = {
    "curves": ("curve_id",),
    "weather": ("record", "time"),
    "mpp_power": ("samples", "time"),
    "day_counts": ("day", "module"),
    "deployments": ("deployment_id",),
}


def at(day, hour=0.0):
    """Return an instant of the site's first day (0) or a later one."""
    return MIDNIGHT + day * DAY + hour * HOUR


def stamp(day, hour=0.0):
    """Return the same instant as site.toml and the flags take it."""
    return datetime.combine(MONDAY, datetime.min.time()) + timedelta(day, hours=hour)


def date_of(day):
    return stamp(day).date()


def poa_at(time):
    """Return 100 W/m2 at 06:30 and 18:30, and 900 midway."""
    return round(100 + 800 * math.sin(math.pi * ((time - MIDNIGHT) % DAY / HOUR - 6.5) / 12), 1)


@dataclass
class EditedSite:
    folder: Path
    where: Path | str
    database: Database
    clock: FastClock
    tables: dict

    def edit(self, changes=()):
        """Write site.toml with these dotted keys set, or removed where the value is None."""
        for key, value in dict(changes).items():
            *parents, last = key.split(".")
            table = self.tables
            for name in parents:
                table = table.setdefault(name, {})
            table[last] = deepcopy(value)
            if value is None:
                del table[last]
        lines = (f"{key} = {toml_value(table)}" for key, table in self.tables.items())
        (self.folder / "site.toml").write_text("\n".join(lines), encoding="utf-8")
        return self

    def rename(self, table, old, new):
        return self.edit({f"{table}.{new}": self.tables[table][old], f"{table}.{old}": None})

    def run(self, *arguments, **options):
        return command(self.folder, *arguments, **options)

    def touch(self, day):
        """Have a day judged again, by an entry that concerns no curve."""
        visit = "--initials AB --start 22:00 --end 22:10 --extra --task domes"
        output = self.run("log", "add", "--date", date_of(day), *visit.split())
        assert "1 day was judged again" in output
        return output

    def start_daemon(self):
        """Record what a daemon's start does, and return why it refused site.toml, if it did."""
        with opening.open_site_lazy(self.folder, self.clock) as site:
            with site.database.write() as connection:
                site.record_start(connection, self.clock())
            return site.refusal

    def run_daemon(self, end, simulators):
        with opening.open_site_lazy(self.folder, self.clock) as site:
            for _ in step_until(site, self.clock, end):
                write_files(simulators)

    def measure(self, end, gain=lambda channel, time: 1.0, **weather):
        """Store the readings from now to `end` and process today's, with the recorded settings."""
        start, self.clock.now = self.clock.now, end
        with opening.open_site(self.folder, self.clock, mention_edit=False) as site:
            hours = range(math.ceil((start - MIDNIGHT) / HOUR), math.ceil((end - MIDNIGHT) / HOUR))
            slots = [at(0, hour) for hour in hours if 7 <= hour % 24 <= 18]
            for tracer in site.settings.tracers:
                channels = [m.channel for m in site.settings.modules_on(tracer).values()]
                timed = [(n, t, sweep_of(poa_at(t), gain(n, t))) for t in slots for n in channels]
                store_sweeps(site, timed, tracer)
                _store_power(site, tracer, channels, slots)
            first, last = (int(time // WEATHER.interval) for time in (start, end))
            times = [number * WEATHER.interval for number in range(first + 1, last + 1)]
            for logger in site.settings.loggers if times else ():
                _store_weather(site, logger, weather_of(site, times, first, WEATHER, **weather))
            if (midnight := site.location.start_of(site.today())) < end:
                process_period(site, midnight, end)
        return self

    def verify(self):
        return self.run("verify", "--database", self.where)

    def rows(self, view, **where):
        return rows(self.database, view, **where)

    def column(self, view, name, **where):
        return [getattr(row, name) for row in self.rows(view, **where)]

    def released(self):
        """Return the number of released curves of each judged day."""
        days = sorted(set(self.column("day_counts", "day")))
        return [len(self.rows("released_curves", day=day)) for day in days]

    def stays(self, module, *columns):
        names = (*columns, "start_time", "end_time")
        return [
            tuple(getattr(row, name) for name in names)
            for row in self.rows("deployments", module=module)
        ]

    def cells(self, views=tuple(_KEYS), without=(), before=math.inf):
        """Return the rows of views by their keys, without the id of their recipe."""
        cells = {}
        for view in views:
            for row in self.rows(view):
                values = row._asdict()
                # A curve is stamped at its start, and a mean at its end.
                if values.get("time", -math.inf) + (view == "curves") <= before:
                    key = (view, *(values[name] for name in _KEYS[view]))
                    assert key not in cells, f"{key} is doubled"
                    cells[key] = {k: values[k] for k in values.keys() - {"recipe_id", *without}}
        return cells

    def content(self):
        """Return every row of every table."""
        with self.database.read() as connection:
            return {
                name: sorted(repr(tuple(row)) for row in connection.execute(sa.select(table)))
                for name, table in metadata.tables.items()
            }


@contextmanager
def edited_site(folder, where, tables, now, monkeypatch):
    """Yield a site whose commands use its clock, and the database at `where`."""
    clock = FastClock(now)
    monkeypatch.setattr(opening.open_site.__wrapped__, "__defaults__", (clock,))
    monkeypatch.setattr(scratch, "open_database", _open_migrated)
    with open_database(where, durable=False) as database:

        @contextmanager
        def already_open(*_, **__):
            yield database

        if isinstance(where, str):  # a real site always has a file
            monkeypatch.setattr(opening, "require_database", lambda *_: None)
            monkeypatch.setattr(opening.OpenFile, "hold", lambda _: None)
            monkeypatch.setattr(opening.OpenFile, "check", lambda _: ())
        monkeypatch.setattr(opening, "open_lazy", already_open)
        yield EditedSite(folder, where, database, clock, deepcopy(tables)).edit()


def _open_migrated(path, **options):
    return open_database(empty_sqlite(path.parent), **options)


def _store_weather(site, logger, batch):
    sources = site.settings.loggers[logger].sources
    run = Run(logger, batch.table, batch.origin, site.location.utc_offset, sources)
    with site.database.write() as connection:
        after = find_bookmark(connection, site.site_id, logger, batch.table.name)
        add_batch(connection, site.site_id, site.location, run, batch, after)


def _store_power(site, tracer, channels, slots):
    with site.database.write() as connection:
        means = [
            TimedPower(channel_id(connection, site.site_id, tracer, n), t + 300, 300, _mean(n, t))
            for t in slots[::4]
            for n in channels
        ]
        add_power_means(connection, site.site_id, site.location, means)


def _mean(channel, time):
    """Return a mean whose number of samples is its channel, which the view does not give."""
    poa = poa_at(time)
    return PowerMean(
        p_mp=0.15 * poa,
        v_mp=30.0,
        i_mp=0.005 * poa,
        poa_global=poa,
        temp_module=30.0,
        samples=channel,
    )
