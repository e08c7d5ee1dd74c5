"""The work on a site's database, at each size that is asked for.

python -m tests.benchmarks.bench_site [DAYS ...]

The default is a year and ten years, which take 3 and 32 GB of the temporary folder.
Commands are timed whole, with their start-up.
"""

import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path

import pandas as pd

import models
from daq.demo.cocoa import COCOA_LOCATION
from daq.ops.site import open_site
from tests.benchmarks.measuring import pvbed, python
from tests.benchmarks.site_years import build
from tests.daq.console.user import user_of
from tests.sites import MONDAY

MODULE = "xSi12922"
CURVE_TABLES = ("sweeps", "sweep_points", "curve_results")
WEATHER_TABLES = ("logger_records", "weather_values")


def quickest(work, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def storage(folder):
    with closing(sqlite3.connect(folder / "pvbed.db")) as database:
        for label, tables in (("curve", CURVE_TABLES), ("weather record", WEATHER_TABLES)):
            owned = f"SELECT name FROM sqlite_schema WHERE tbl_name IN {tables}"
            size = sum(
                database.execute(
                    "SELECT pgsize FROM dbstat WHERE name = ? AND aggregate = TRUE", name
                ).fetchone()[0]
                for name in database.execute(owned).fetchall()
            )
            (count,) = database.execute(f"SELECT max(id) FROM {tables[0]}").fetchone()
            print(f"Storage: {size / count:,.0f} B a {label}, of {count:,}")
    print(f"The database: {(folder / 'pvbed.db').stat().st_size / 1e9:.2f} GB")


def module_year(folder, last):
    first = last - timedelta(364)
    ours, frame = quickest(lambda: models.read_curves(folder, MODULE, first=first, last=last))
    query = "SELECT * FROM released_curves WHERE module = ? AND day >= ?"
    with closing(sqlite3.connect(folder / "pvbed.db")) as database:
        peer, _ = quickest(lambda: pd.read_sql(query, database, params=(MODULE, str(first))))
    print(f"{len(frame):,} curves into a DataFrame: {ours:.2f} s; pandas.read_sql {peer:.2f} s")


def night(folder, last):
    with closing(sqlite3.connect(folder / "pvbed.db")) as database, database:
        database.execute("UPDATE days SET revision = revision + 1 WHERE day = ?", [str(last)])
    print(f"One night's QA and mail: {pvbed('report', '--site', folder, '--date', last)}")


def pages(folder, last):
    paths = [
        "/",
        "/maintenance",
        "/maintenance/sheet",
        "/qa",
        f"/qa/{MONDAY}",
        "/modules",
        "/metrics",
    ]
    paths += [f"/module{tab}?name={MODULE}&day={last}" for tab in ("", "/history", "/model")]
    paths += [f"/module/history?name={MODULE}&days=all", "/curves/700"]
    evening = COCOA_LOCATION.start_of(last) + 86000  # when Now has a whole day to show
    with open_site(folder, lambda: evening) as site:
        visitor = user_of(site)
        times = {path: quickest(partial(visitor.get, path))[0] for path in paths}
    slowest = sorted(times, key=times.get, reverse=True)[:3]
    print("Slowest console pages:", "; ".join(f"{path} {times[path]:.2f} s" for path in slowest))


def measure(folder, last):
    storage(folder)
    module_year(folder, last)
    night(folder, last)
    pages(folder, last)
    print(f"pvbed status: {pvbed('status', '--site', folder, rounds=5)}")
    print(f"pvbed --help: {pvbed('--help', rounds=5)}")
    print(f"Peer, importing SQLAlchemy: {python('-c', 'import sqlalchemy', rounds=5)}")
    for judged in (36, 365):
        period = "--from", last - timedelta(judged - 1), "--to", last
        print(f"Refit, tag and judge {judged} days: {pvbed('qa', '--site', folder, *period)}")


def main():
    for days in map(int, sys.argv[1:] or ["365", "3650"]):
        with tempfile.TemporaryDirectory() as scratch:
            print(f"\n{days} days")
            measure(Path(scratch, "site"), build(Path(scratch, "site"), days))


if __name__ == "__main__":
    main()
