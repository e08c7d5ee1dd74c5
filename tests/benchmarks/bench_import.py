"""Importing a 100 MB NREL file, beside a plain csv and float() loop that only parses it.

python -m tests.benchmarks.bench_import [MEGABYTES]

Both run as processes of their own, start-up included. Needs Linux, for each one's CPU and memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]

from daq.files.formats import nrel  # noqa: E402

ROUNDS = 3
POINTS = 180
PLAIN = """
import csv, sys
with open(sys.argv[1], newline="") as file:
    rows = csv.reader(file)
    for _ in range(3):
        next(rows)
    for row in rows:
        numbers = [float(cell) for cell in row[1:38] + row[40:]]
"""


def write_file(path, megabytes):
    random = np.random.default_rng(0)
    names = {"module": "xSi12922", "site": "Eugene", "state": "OR"}
    location = dict(zip(nrel.HEADER_NUMBERS, (-8, 44.05, -123.07, 145, 44, 180), strict=True))
    shape = np.linspace(0, 1, POINTS)
    stamp, curves = datetime.fromisoformat("2013-01-01T08:00"), 0
    with path.open("w", newline="") as file:
        file.write(nrel.header(names | location))
        while file.tell() < megabytes * 1e6:
            values = {number.column: random.uniform(0.1, 99) for number in nrel.NUMBERS}
            current = random.uniform(0.1, 5) * (1 - shape**20)
            file.write(nrel.line(stamp, values, random.uniform(19, 22) * shape, current))
            stamp, curves = stamp + timedelta(minutes=5), curves + 1
    return curves


def measure(*arguments):
    """CPU seconds, elapsed seconds and peak megabytes."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0, command
    return used.ru_utime + used.ru_stime, time.perf_counter() - start, used.ru_maxrss / 1000


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name) / "Eugene_xSi12922.csv"
        curves = write_file(path, float(sys.argv[1]) if sys.argv[1:] else 100)
        runs = {"plain loop": [], "import": [], "import again": []}
        for turn in range(ROUNDS):  # in turn, so that a busy machine slows all alike
            site = folder / f"site{turn}"
            measure("-m", "daq", "init", site)
            runs["plain loop"].append(measure("-c", PLAIN, path))
            for label in ("import", "import again"):
                runs[label].append(measure("-m", "daq", "import", path, "--site", site))
        runs["export"] = [measure("-m", "daq", "export", "--site", site)]
        assert (site / "export" / path.name).read_bytes() == path.read_bytes()

        print(f"{path.stat().st_size / 1e6:.0f} MB, {curves:,} curves of {POINTS} points")
        best = {label: np.min(results, axis=0) for label, results in runs.items()}
        for label, (cpu, elapsed, memory) in best.items():
            ratio = cpu / best["plain loop"][0]
            print(f"{label:13}{cpu:6.2f} s CPU {ratio:5.2f} x {elapsed:6.2f} s {memory:5.0f} MB")
        print(f"Stored: {(site / 'pvbed.db').stat().st_size / curves:,.0f} B a curve")


if __name__ == "__main__":
    main()
