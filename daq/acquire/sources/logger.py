"""A logger's task: collect all that is newer than the newest stored record, or poll it."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

from daq.acquire.instrument_lock import Turns
from daq.acquire.writer import Storing
from daq.config.field_mapping import mapping_problems
from daq.config.instruments import Cr1000Settings
from daq.core.location import instant_of, local_time
from daq.store.records import find_bookmark
from daq.store.site import Clock
from drivers.contracts import Batch, InstrumentError, Logger, Position, Record, Sensor, Table
from drivers.cr1000 import Cr1000

CLOCK_TOLERANCE = 3.0  # s of drift that is left alone
LARGEST_DRIFT = 600.0  # s; beyond it, the zone or the host's clock is more likely what is wrong
_RESET_BEFORE = 2000  # a logger that has lost its time starts again in 1990


def collect(store: Storing, driver: Logger, turns: Turns, stopping: threading.Event) -> bool:
    station = store.station
    settings = station.settings.loggers[store.name]
    zone = settings.clock_zone(station.place.utc_offset)
    with turns.take():
        identity = driver.connect()
        ahead = clock_offset(driver, station.clock, zone)
    with station.database.read() as connection:
        mark = find_bookmark(connection, station.site_id, store.name, settings.table)
    table = mark.run.table if mark else None
    found: dict[str, Any] = {"detail": identity, "clock_offset": round(ahead, 2)}
    for batch in _batches(driver, turns, settings.table, mark.position if mark else None):
        store.records(batch, _breaks(batch))
        store.finish(**found)
        table, found = batch.table, {}
        if stopping.is_set():
            break
    if isinstance(settings, Cr1000Settings) and settings.set_clock and not stopping.is_set():
        assert isinstance(driver, Cr1000)
        store.finish(**found)
        found = {"clock_offset": round(ahead + _set_clock(store, driver, turns, ahead, zone), 2)}
    store.finish(**found)
    if table:
        require_mapped(store, table)
    return True


def poll(store: Storing, driver: Sensor, turns: Turns, stopping: threading.Event) -> bool:
    """Store a live reading as a record. Its number is its Unix time, so it needs no count."""
    station, every = store.station, store.task.interval
    settings = station.settings.loggers[store.name]
    with turns.take():
        identity = driver.connect()
        reading = driver.read()
    if reading.age > max(every, CLOCK_TOLERANCE):
        raise InstrumentError("Its readings are stale. Check that its program is running.")
    number = round(station.clock())
    stamp = local_time(number, settings.clock_zone(station.place.utc_offset)).replace(tzinfo=None)
    table = replace(reading.table, name=settings.table, interval=every, text_fields=())
    store.live_record(Batch(table, identity, (Record(number, stamp, reading.values),)))
    store.finish(detail=identity)
    if reading.problems:
        raise InstrumentError(" ".join(reading.problems))
    require_mapped(store, table)
    return True


def clock_offset(driver: Logger, clock: Clock, zone: float) -> float:
    """Seconds by which the logger's clock is ahead."""
    asked = clock()
    return instant_of(driver.read_clock(), zone) - (asked + clock()) / 2


def require_mapped(store: Storing, table: Table) -> None:
    if problems := mapping_problems(table, store.station.settings.loggers[store.name].sources):
        listed = "; ".join(f"{quantity}: {problem}" for quantity, problem in problems.items())
        raise InstrumentError(
            f"The records are stored whole, but mend loggers.{store.name}.fields. {listed}"
        )


def _batches(driver: Logger, turns: Turns, table: str, after: Position | None) -> Iterator[Batch]:
    """Between two batches a tracer may borrow the link."""
    with turns.take():
        batches = iter(driver.collect(table, after))
    while True:
        with turns.take():
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def _breaks(batch: Batch) -> Iterator[tuple[str, str]]:
    table, first = batch.table.name, batch.records[0]
    if batch.restarted:
        yield "restarted", f"{table} began anew, at record {first.number}"
    if batch.lost:
        yield (
            "lost",
            f"{batch.lost} records of {table} before {first.stamp} were overwritten before they "
            "could be collected",
        )


def _set_clock(store: Storing, driver: Cr1000, turns: Turns, ahead: float, zone: float) -> float:
    """Returns the seconds by which the clock was moved."""
    clock = store.station.clock

    def true_time() -> datetime:
        return local_time(clock(), zone).replace(tzinfo=None)

    if abs(ahead) <= CLOCK_TOLERANCE or store.time.doubted() or store.time.unsettled_by():
        return 0.0
    was_reset = local_time(clock() + ahead, zone).year < _RESET_BEFORE <= true_time().year
    if abs(ahead) > LARGEST_DRIFT and not was_reset:
        raise InstrumentError(
            f"Its clock is over {LARGEST_DRIFT / 60:g} minutes off, which is no drift, so it was "
            f"not set. Check this computer's clock and loggers.{store.name}.utc_offset."
        )
    with turns.take():
        moved = driver.adjust_clock(true_time)
    store.event("clock", f"Its clock was moved by {moved:+,.0f} s")
    return moved
