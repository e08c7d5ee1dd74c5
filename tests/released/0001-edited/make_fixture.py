"""Writes edited-site.tar.xz. It runs against commit ce210c2 only, with that commit's test helpers.

The fixture stands for what that release left on users' disks, so do not write it again to make a
test pass. With a checkout of ce210c2 in OLD:

    PYTHONPATH=OLD python tests/released/0001-edited/make_fixture.py

site/ is a site whose site.toml was edited again and again: see `make_site`. lagging/ has its
database as it was after the first day, which is what an archive may hold.
"""

import shutil
import tarfile
import tempfile
from contextlib import chdir, contextmanager
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from daq.integrity import code_version
from daq.judge.day import judge_day
from daq.judge.mapping import refresh_weather
from daq.judge.results import tag_period
from daq.site.instruments.base import DEFAULT_FIELDS
from daq.station import open_station

from daq.daemon.fast_clock import FastClock
from daq.store.records import Run, add_batch, find_bookmark
from tests.commands import toml_value
from tests.sites import MIDNIGHT, MONDAY, TABLE, store_sweeps, sweep_of, tables_of, weather_of

HERE = Path(__file__).resolve().parent
RELEASE = "0.1.0+347c4693c492"
HOUR = 3600
SITE = Path("site")


@contextmanager
def opened(tables, hour):
    lines = (f"{key} = {toml_value(table)}\n" for key, table in tables.items())
    (SITE / "site.toml").write_text("".join(lines))
    with open_station(SITE, FastClock(MIDNIGHT + hour * HOUR)) as station:
        yield station


def run_daemon(tables, first, last):
    """Start with these settings, and measure between two hours counted from Monday's midnight."""
    start, end = MIDNIGHT + first * HOUR, MIDNIGHT + last * HOUR
    with opened(tables, first) as station:
        station.register()
        settings = station.settings
        hours = [hour for hour in range(first, last) if 7 <= hour % 24 <= 18]
        for tracer in settings.tracers:
            timed = [
                (
                    module.channel,
                    MIDNIGHT + hour * HOUR,
                    sweep_of(900.0 - 120 * abs(hour % 24 - 12)),
                )
                for hour in hours
                for module in settings.modules_on(tracer).values()
            ]
            store_sweeps(station, timed, tracer)
        for name, logger in settings.loggers.items():
            table = replace(TABLE, name=logger.table, interval=1800.0)
            times = [start + 1800 * (n + 1) for n in range(2 * (last - first))]
            batch = weather_of(station, times, 2 * first, table, wind_direction=90)
            run = Run(name, table, batch.origin, station.place.utc_offset, logger.sources)
            with station.database.write() as connection:
                after = find_bookmark(connection, station.site_id, name, table.name)
                add_batch(connection, station.site_id, station.place, run, batch, after)
        refresh_weather(station, start, end)
        tag_period(station, start + 1800, end - 1800)


def judge(tables, day, hour):
    """Judge a day as `pvbed log add` does, which registers nothing."""
    with opened(tables, hour) as station:
        judge_day(station, MONDAY + timedelta(day))


def make_site():
    SITE.mkdir()
    tables = deepcopy(tables_of(backup={"keep_free_gb": 0}))
    modules, tracers, loggers = (tables[name] for name in ("modules", "tracers", "loggers"))
    fields = {name: field for name, field in DEFAULT_FIELDS.items() if name != "wind_direction"}
    loggers["cr1000"]["fields"] = fields
    loggers["mast"] = {"link": "127.0.0.1:6786", "fields": {"wind_direction": "WindDir"}}
    tracers["mt5"]["specs"] = {"voltage": {"of_reading": 0.5}}
    modules["A"]["since"] = datetime.fromisoformat("2011-03-01T09:30")
    modules["C"] |= {"v_oc": 44.0, "beta_oc": -0.3}
    run_daemon(tables, 0, 24)
    judge(tables, 0, 24)
    shutil.copytree(SITE, "lagging")

    # Tuesday has other limits, horizon, specifications, rating and units.
    tables["qa"] = {"poa_lowest": 400, "pressure_min": 1020}
    tables["site"]["horizon"] = [[90, 20], [270, 20]]
    tables["weather_specs"] = {"ghi": {"calibration": 3.0}}
    tracers["mt5"]["specs"]["poa_global"] = {"calibration": 0.8}
    modules["A"]["p_mp"] = 140
    fields["wind_speed"] = {"field": "WindSpd", "unit": "km/h"}
    run_daemon(tables, 24, 48)
    modules["B"]["p_mp"] = 100  # in the day's recipe, but not in its performance ratio
    judge(tables, 1, 48)

    # On Wednesday at noon the tracer is replaced, and module C and a sensor go.
    del tables["qa"]["pressure_min"]
    run_daemon(tables, 48, 60)
    tracers["rack1"] = tracers.pop("mt5") | {"specs": {"current": {"of_reading": 0.3}}}
    del modules["C"], modules["A"]["since"], fields["relative_humidity"], loggers["mast"]
    modules["B"] |= {"tilt": 10, "since": datetime.fromisoformat("2011-03-23T12:00")}
    run_daemon(tables, 60, 72)
    judge(tables, 2, 72)

    # Thursday is not over. Two cables are exchanged at 09:00.
    tables["qa"]["poa_lowest"] = 300
    run_daemon(tables, 72, 81)
    fields |= {"ghi": fields["dhi"], "dhi": fields["ghi"]}
    run_daemon(tables, 81, 84)


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    assert code_version() == RELEASE, "PYTHONPATH must name a checkout of ce210c2."
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        make_site()
        with tarfile.open(HERE / "edited-site.tar.xz", "w:xz") as archive:
            for name in ("site/site.toml", "site/pvbed.db", "lagging/pvbed.db"):
                archive.add(name, filter=without_owner)


if __name__ == "__main__":
    main()
