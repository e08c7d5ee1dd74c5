"""A site with three days, entries and two backups, and ways to damage its files."""

import sqlite3
import struct
from contextlib import closing

import pytest

from daq.process.reprocess import judge_days
from daq.store.backup.making import back_up
from daq.store.database import PAGE_SIZE, open_read_only
from tests.archives import TUESDAY, WEDNESDAY, content, measure
from tests.commands import command, site_folder
from tests.sites import MIDNIGHT, MONDAY, sweep_of

DAYS = MONDAY, TUESDAY, WEDNESDAY
TABLES = {"backup": {"keep": 2, "keep_free_gb": 0}, "spool": {"size_mb": 0.1}}


def make_site(folder, **tables):
    """The older backup has Monday. The newer has everything."""
    with site_folder(folder, **TABLES | tables) as site:
        for day in DAYS:
            measure(
                site,
                day,
                sweep=lambda channel, time: sweep_of(800 + channel / 7 + (time - MIDNIGHT) / 3600),
                temp_air=lambda time: 20 + (time - MIDNIGHT) / 86400,
            )
            if day == TUESDAY:
                who = "--by", "AB", "--from", MONDAY, "--to", WEDNESDAY
                command(folder, "calibrate", "poa_global", "--factor", 1.00557, *who)
                command(
                    folder,
                    "exclude",
                    "--module",
                    "C",
                    "--date",
                    day,
                    "--by",
                    "AB",
                    "--reason",
                    "cracked",
                )
            else:
                list(judge_days(site, DAYS[: DAYS.index(day) + 1]))
                back_up(site)
    return folder


def backups_in(folder):
    return sorted((folder / "backups").iterdir())


def query(path, text, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(text, values).fetchall()


def stored(folder):
    """Every row of a site but its events, and the times and counts of its judging."""
    with open_read_only(folder / "pvbed.db") as database:
        found = content(database)
    days = query(
        folder / "pvbed.db", "SELECT day, weather_verdict, revision = judged_revision FROM days"
    )
    del found["derived_digests"]
    found["events"] = [row for row in found["events"] if "'deployed'" in row]
    return found | {"days": sorted(days)}


def flip(path, text, *values, bit=0x10):
    """Flip a bit of the value that a query gives, in the file itself."""
    ((value,),) = query(path, text, *values)
    pattern = struct.pack(">d", value) if isinstance(value, float) else value
    data = bytearray(path.read_bytes())
    pattern = pattern.encode() if isinstance(pattern, str) else pattern
    at = -1
    assert pattern in data
    while (at := data.find(pattern, at + 1)) >= 0:  # a page may have a dead copy of a row
        data[at + 2] ^= bit
    path.write_bytes(data)


def zero(path, start, length=PAGE_SIZE):
    with path.open("r+b") as file:
        length = min(length, file.seek(0, 2) - start)
        file.seek(start)
        file.write(bytes(length))


def zero_page_with(path, text, *values):
    """Zero the page that has the bytes which a query gives."""
    ((value,),) = query(path, text, *values)
    data, at = path.read_bytes(), -1
    while (at := data.find(value, at + 1)) >= 0:
        zero(path, at // PAGE_SIZE * PAGE_SIZE)


POINTS = (
    "SELECT current FROM sweep_points JOIN sweeps ON id = sweep_id WHERE day = ? LIMIT 1 OFFSET 18"
)
RECORD = "SELECT numbers FROM logger_records WHERE day = ? LIMIT 1 OFFSET 150"
P_MP = "SELECT p_mp FROM curve_results JOIN sweeps ON id = sweep_id WHERE day = ? LIMIT 1 OFFSET 18"
FACTOR = "SELECT factor FROM calibrations"


def first_then_soak(name, cases, usual=1):
    """Parametrize a slow test, with all but its first cases among the long tests."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    marked = [
        pytest.param(*row, marks=[pytest.mark.soak] * (n >= usual)) for n, row in enumerate(rows)
    ]
    return pytest.mark.parametrize(name, marked, ids=[str(row[0])[-24:] for row in rows])
