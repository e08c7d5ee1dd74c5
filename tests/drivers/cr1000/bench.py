"""Provides a simulated logger on a clock that the test moves, and a caller that stores records."""

from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from drivers.contracts import Field, Position, Table
from drivers.cr1000 import Cr1000
from simulators.cr1000 import Cr1000Simulator, SimulatedTable
from simulators.server import serve_pty, serve_tcp

START = 1_750_000_000.0  # 2025-06-15 15:06:40 UTC
LOCAL_START = datetime.fromisoformat("2025-06-15 10:06:40")
UTC_OFFSET = -5


def at(seconds):
    return LOCAL_START + timedelta(seconds=seconds)


def ramp(name="Sec5", fields=13, interval=5, step=None, gaps=(), **options):
    """Field k holds the seconds since START plus k, and the last field is NaN now and then."""
    step = step or interval
    names = [f"F{k}" for k in range(fields)] if isinstance(fields, int) else fields

    def source(start, end):
        seconds = np.arange((start - START) // step + 1, (end - START) // step + 1) * step
        for first, last in gaps:
            seconds = seconds[(seconds < first) | (seconds > last)]
        values = seconds[:, None] + np.arange(len(names), dtype=float)
        values[seconds % 100 == 0, -1] = np.nan
        return START + seconds, values

    table = Table(name, interval, tuple(Field(name, "W/m^2", "Avg") for name in names))
    return SimulatedTable(table, source, **options)


@dataclass
class Bench:
    now: float
    simulator: Cr1000Simulator = None
    driver: Cr1000 = None
    link: str = ""
    position: Position = None
    batches: list = field(default_factory=list)

    def wait(self, seconds):
        self.now += seconds

    def store(self, batch):
        self.batches.append(batch)
        self.position = Position(batch.table, batch.origin, batch.records[-1])

    def collect(self, table="Sec5"):
        before = len(self.batches)
        for batch in self.driver.collect(table, self.position):
            self.store(batch)
        return self.batches[before:]

    @property
    def records(self):
        return [record for batch in self.batches for record in batch.records]

    def assert_holds_the_ledger(self, table="Sec5"):
        ledger = self.simulator.ledger(table)
        assert ledger
        assert [(record.number, record.stamp) for record in self.records] == [
            pair
            for stored in ledger
            for pair in zip(stored.numbers, stored.stamps.astype("M8[us]").tolist(), strict=True)
        ]
        np.testing.assert_array_equal(
            np.concatenate([record.values for record in self.records]),
            np.concatenate([stored.values.ravel() for stored in ledger]),
        )


@contextmanager
def running(*tables, held=300, serial=False, logger=None, faults=None, **options):
    """Set up a logger that has run for `held` seconds, and a driver with these options."""
    bench = Bench(START + held)
    bench.simulator = Cr1000Simulator(
        tables or [ramp()],
        lambda: bench.now,
        since=START,
        utc_offset=UTC_OFFSET,
        faults=faults,
        **(logger or {}),
    )
    with (serve_pty if serial else serve_tcp)(bench.simulator.converse) as position:
        bench.link = position if serial else f"127.0.0.1:{position}"
        with closing(Cr1000(bench.link, **options)) as bench.driver:
            yield bench


def outline(batches):
    return [(b.records[0].number, b.records[-1].number, b.restarted, b.lost) for b in batches]
