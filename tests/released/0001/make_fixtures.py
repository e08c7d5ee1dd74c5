"""Writes the fixtures in this folder. It runs against commit ce210c2 only.

The fixtures stand for what that release left on users' disks, so do not write them again to make a
test pass. With a checkout of ce210c2 in OLD, and site-0001.tar.xz in the folder SITES:

    PYTHONPATH=OLD PVBED_RELEASED_SITES=SITES python tests/released/0001/make_fixtures.py

small-site.tar.xz holds:

    site/          two judged days of three simulated modules, and a mail in the outbox
    backup/        a backup of that site
    spooled/       the site.toml and spool of a third day, on which the database was locked
    spooled.json   the rows that ce210c2 stored from that spool

small-site.json and large-site.json hold the row counts and digests of the two sites' views and
NREL files. spool-fields.json lists the spool's tags and their fields.
"""

import json
import math
import os
import runpy
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir, closing
from dataclasses import fields, replace
from datetime import date, datetime
from pathlib import Path
from types import SimpleNamespace

from daq.cli.simulation.bulk import store_day
from daq.cli.simulation.cocoa import COCOA_PLACE, simulated_settings
from daq.cli.simulation.serving import make_bed
from daq.integrity import code_version
from daq.judge.day import judge_day
from daq.mail.outbox import Outbox
from daq.operations.code_check import accept_code
from daq.station import open_station

from daq.acquire import entries
from daq.acquire.recorder import Recorder
from daq.daemon.fast_clock import FastClock, step_until
from daq.daemon.reporting import report_day
from daq.store.alarms import Alarm
from daq.store.records import Run
from daq.store.spool import open_spool
from drivers.contracts import Field, PowerMean, Record, Table

HERE = Path(__file__).resolve().parent
contents = SimpleNamespace(**runpy.run_path(str(HERE.parent / "contents.py")))

RELEASE = "0.1.0+347c4693c492"
FIRST, SECOND, THIRD = (date(2011, 3, day) for day in (21, 22, 23))
NOON = COCOA_PLACE.start_of(THIRD) + 12 * 3600
MODULES = "".join(
    line + "\n"
    for line in simulated_settings(COCOA_PLACE, "30min").splitlines()
    if line.startswith(("xSi12922 ", "mSi0166 ", "mSi0188 "))
)
SETTINGS = f"""\
[site]
name = "Cocoa"
state = "FL"
latitude = 28.39
longitude = -80.46
elevation = 12.0
utc_offset = -5
tilt = 28.5

[schedule]
sweep_every = "30min"

[tracers.mt5]
resource = "TCPIP::127.0.0.1::20001::SOCKET"

[loggers.cr1000]
link = "127.0.0.1:20002"

[backup]
nightly = false
keep_free_gb = 0

[spool]
size_mb = 0.1

[modules]
{MODULES}"""
MAIL = """
[mail]
host = "127.0.0.1"
port = 20003
security = "none"
sender = "site@example.org"
to = ["engineer@example.org"]
"""
SPOOLED = {
    "curves": "day = '2011-03-23'",
    "curve_points": "curve_id IN (SELECT curve_id FROM curves WHERE day = '2011-03-23')",
    "mpp_power": "day = '2011-03-23'",
    "weather": "day = '2011-03-23'",
    "deployments": "module IN ('xSi12922', 'spare')",
    "logger_runs": "table_name = 'Live'",
    "logger_records": "day = '2011-03-23'",
    "events": "kind = 'restarted'",
    "alarms": "end_time < '2011-03-23 18:00'",
    "days": "day = '2011-03-22'",
}


def pvbed(site, line, *more):
    command = [sys.executable, "-m", "daq", *line.split(), *more, "--site", str(site)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def make_site(site):
    site.mkdir()
    (site / "site.toml").write_text(SETTINGS)
    clock = FastClock(COCOA_PLACE.start_of(FIRST))
    with open_station(site, clock) as station:
        station.register()
        accept_code(station, "AB")
        bed = make_bed(station.settings, station.settings.modules, record_every=60.0)
        for day in (FIRST, SECOND):
            store_day(station, bed, day)
        clock.now = COCOA_PLACE.start_of(THIRD) + 120
        for day in (FIRST, SECOND):
            judge_day(station, day)
    visit = "log add --initials AB --start 08:00 --end 08:10 --sky clear --soiling none"
    pvbed(site, f"{visit} --date {FIRST} --task domes --corrected pyrheliometer --comment Dew")
    pvbed(site, f"{visit} --date {SECOND}")
    pvbed(site, f"calibrate poa_global --from {SECOND} --to {THIRD} --factor 1.01 --by AB")
    pvbed(site, f"calibrate temp_air --from {FIRST} --to {THIRD} --shift 0.2 --by AB")
    period = f"--from {SECOND}T10:00 --to {SECOND}T11:00"
    pvbed(site, f"exclude {period} --module mSi0166 --by AB --reason Shade")
    for kind in ("sapm", "nrel", "adr"):
        pvbed(site, f"model fit {kind} --module xSi12922")
    (site / "site.toml").write_text(SETTINGS + MAIL)
    with open_station(site, clock) as station:
        report_day(Outbox(station), FIRST)
    shutil.rmtree(site / "reports")


def make_spool(site):
    """A module was swapped, and the daemon then started on a database that was locked."""
    (site / "site.toml").write_text((SETTINGS + MAIL).replace("xSi12922", "spare"))
    with (
        open_station(site, FastClock(NOON)) as station,
        open_spool(site, 100_000) as spool,
        closing(sqlite3.connect(site / "pvbed.db")) as other,
    ):
        other.execute("BEGIN IMMEDIATE")
        recorder = Recorder(station, spool, lambda start, end: None)
        for entry in spooled_entries(station):
            recorder.keep(entry)
        recorder.note_alive(NOON + 600)
        written = b"".join(frame.content for frame in spool.frames())
    assert all(f'"@":"{tag}"'.encode() in written for tag in entries._KINDS)


def spooled_entries(station):
    bed = make_bed(station.settings, station.settings.modules)
    curves = [entries.Curve(n, NOON + n, NOON, bed.sweep(n, NOON + n)) for n in bed.channels]
    curves[0] = replace(
        curves[0], sweep=replace(curves[0].sweep, voltage_range=25.0, current_range=10.0)
    )
    curves[2] = replace(curves[2], sweep=replace(curves[2].sweep, temp_module=None, i_sc=None))
    means = (
        entries.Mean(1, NOON + 300, 300.0, PowerMean(20, 72.0, 16.0, 4.5, 950.0, 45.5)),
        entries.Mean(3, NOON + 300, 300.0, PowerMean(0, 40.25)),
    )
    columns = Field("GHI_Avg", "W/m^2", "Avg"), Field("AirT", "Deg C", "Smp"), Field("RH")
    table = Table("Live", 60.0, columns, ("Status",))
    run = Run("cr1000", table, "serial 7", -5.0, station.settings.loggers["cr1000"].sources)
    first, second = (datetime.fromisoformat(f"{THIRD}T12:0{minute}") for minute in (0, 1))
    alarm = Alarm("the database cannot be written", NOON + 60, "It is locked.")
    return [
        entries.Started(NOON - 60, entries.wiring_of(station)),
        entries.Curves("mt5", 1800.0, tuple(curves)),
        entries.LiveRecord(run, Record(1, first, (850.5, 24.25, 55.0), ("ok",))),
        entries.LiveRecord(run, Record(2, second, (851.5, 24.5, math.nan), ("wet",))),
        alarm,
        entries.Event(NOON + 90, "cr1000", "restarted", "Live began anew, at record 1"),
        entries.Means("mt5", means),
        entries.Reported(SECOND, NOON + 400),
        replace(alarm, end_time=NOON + 500),
    ]


def drain(site):
    """Start and stop the daemon's jobs without running any, and return what was stored."""
    clock = FastClock(NOON + 10 * 3600)
    with open_station(site, clock) as station:
        assert not list(step_until(station, clock, clock.now - 1))
    assert not (site / "refused").exists()
    found = {}
    for name, where in SPOOLED.items():
        columns = "day, reported_at" if name == "days" else "*"
        rows = contents.query(site, f"SELECT {columns} FROM {name} WHERE {where}")
        assert rows, name
        found[name] = {"where": where, "rows": rows}
    return found


def describe(original):
    site = Path(shutil.copytree(original, f"described-{original.name}"))
    views = {}
    for row in contents.query(site, "SELECT name FROM sqlite_master WHERE type = 'view'"):
        columns = contents.query(site, f"PRAGMA table_info({row['name']})")
        views[row["name"]] = contents.summarise(site, row["name"], [c["name"] for c in columns])
    pvbed(site, "export")
    exported = contents.file_digests(site / "export")
    # The tests take the stored rows to be what this release gives when it reprocesses the days.
    stored = contents.read_results(site, views)
    pvbed(site, f"qa --from {FIRST} --to {THIRD}")
    for name, columns in contents.read_results(site, views).items():
        contents.assert_same(columns, stored[name], name)
    return {"views": views, "nrel": exported}


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    assert code_version() == RELEASE, "PYTHONPATH must name a checkout of ce210c2."
    large = Path(os.environ["PVBED_RELEASED_SITES"]).resolve() / "site-0001.tar.xz"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        site = Path("site")
        make_site(site)
        pvbed(site, "backup --out backups")
        next(Path("backups").glob("Cocoa_*")).rename("backup")
        spooled = Path(shutil.copytree(site, "spooled"))
        make_spool(spooled)
        write_json(Path("spooled.json"), drain(Path(shutil.copytree(spooled, "drained"))))
        with tarfile.open(HERE / "small-site.tar.xz", "w:xz") as archive:
            for name in (
                *("site/site.toml", "site/pvbed.db", "backup", "site/outbox"),
                *("spooled/site.toml", "spooled/pvbed.spool", "spooled.json"),
            ):
                archive.add(name, filter=without_owner)
        write_json(HERE / "small-site.json", describe(site))
        shutil.unpack_archive(large)
        write_json(HERE / "large-site.json", describe(Path("site-0001")))
    stored = {tag: [field.name for field in fields(kind)] for tag, kind in entries._KINDS.items()}
    write_json(HERE / "spool-fields.json", stored)


if __name__ == "__main__":
    main()
