"""Runs a logger's task: collect all that is newer than the newest stored record, or poll it."""

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from daq.acquire.aux_sensors import SensorReader
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.kind import Instrument, TaskContext, Work
from daq.acquire.logger_requests import LoggerRequests
from daq.acquire.writer import TaskWriter
from daq.config.field_mapping import mapping_problems
from daq.core.location import instant_of, local_time
from daq.store.records import find_bookmark
from daq.store.site import Clock
from drivers.contracts import Batch, InstrumentError, Logger, Position, Record, Sensor, Table

CLOCK_TOLERANCE = 3.0  # s of drift that is left alone
LARGEST_DRIFT = 600.0  # s; beyond it, the zone or the host's clock is more likely what is wrong
_RESET_BEFORE = 2000  # a logger that has lost its time starts again in 1990


def start_logger(logger: Instrument[Any], context: TaskContext) -> dict[str, Work]:
    """Make a logger's driver, offer it to the tracers, and return the work of its task."""
    driver, lock = context.links.enter_context(closing(logger.make_driver())), InstrumentLock()
    context.readers[logger.name] = context.links.enter_context(closing(SensorReader(driver, lock)))
    writer = context.writers["collect"]
    requests = LoggerRequests(writer.site, logger, driver, lock)
    context.links.callback(requests.closed.set)
    context.handlers.update(requests.handlers)
    if not logger.settings.keeps_records:
        return {"collect": partial(_poll, writer, driver, lock)}

    def collect() -> bool:
        with requests.collecting.take():
            return _collect(writer, driver, lock, context.stopping, logger.sets_clock)

    return {"collect": collect}


def _collect(
    writer: TaskWriter,
    driver: Logger,
    lock: InstrumentLock,
    stopping: threading.Event,
    sets_clock: bool,
) -> bool:
    site = writer.site
    settings = site.settings.loggers[writer.name]
    zone = settings.clock_zone(site.location.utc_offset)
    with lock.take():
        identity = driver.connect()
        ahead = clock_offset(driver, site.clock, zone)
    with site.database.read() as connection:
        bookmark = find_bookmark(connection, site.site_id, writer.name, settings.table)
    table = bookmark.run.table if bookmark else None
    health: dict[str, Any] = {"detail": identity, "clock_offset": round(ahead, 2)}
    for batch in _batches(driver, lock, settings.table, bookmark.position if bookmark else None):
        writer.records(batch, _breaks(batch))
        writer.finish(**health)
        table, health = batch.table, {}
        if stopping.is_set():
            break
    if sets_clock and not stopping.is_set():
        writer.finish(**health)
        health = {"clock_offset": round(ahead + _set_clock(writer, driver, lock, ahead, zone), 2)}
    writer.finish(**health)
    if table:
        require_mapped(writer, table)
    return True


def _poll(writer: TaskWriter, driver: Sensor, lock: InstrumentLock) -> bool:
    """Store a live reading as a record. Its number is its Unix time, so it needs no count."""
    site, every = writer.site, writer.task.interval
    settings = site.settings.loggers[writer.name]
    with lock.take():
        identity = driver.connect()
        reading = driver.read()
    if reading.age > max(every, CLOCK_TOLERANCE):
        raise InstrumentError("Its readings are stale. Check that its program is running.")
    number = round(site.clock())
    stamp = local_time(number, settings.clock_zone(site.location.utc_offset)).replace(tzinfo=None)
    table = replace(reading.table, name=settings.table, interval=every, text_fields=())
    writer.live_record(Batch(table, identity, (Record(number, stamp, reading.values),)))
    writer.finish(detail=identity)
    if reading.problems:
        raise InstrumentError(" ".join(reading.problems))
    require_mapped(writer, table)
    return True


def clock_offset(driver: Logger, clock: Clock, zone: float) -> float:
    """Return the seconds by which the logger's clock is ahead."""
    asked_at = clock()
    return instant_of(driver.read_clock(), zone) - (asked_at + clock()) / 2


def require_mapped(writer: TaskWriter, table: Table) -> None:
    """Raise InstrumentError if the table lacks any of the logger's mapped fields."""
    if problems := mapping_problems(table, writer.site.settings.loggers[writer.name].sources):
        listed = "; ".join(f"{quantity}: {problem}" for quantity, problem in problems.items())
        raise InstrumentError(
            f"The records are stored whole, but fix loggers.{writer.name}.fields. {listed}"
        )


def _batches(
    driver: Logger, lock: InstrumentLock, table: str, after: Position | None
) -> Iterator[Batch]:
    """Yield the new batches, releasing the link between them so that a tracer can use it."""
    with lock.take():
        batches = iter(driver.collect(table, after))
    while True:
        with lock.take():
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def _breaks(batch: Batch) -> Iterator[tuple[str, str]]:
    table, first = batch.table.name, batch.records[0]
    if batch.restarted:
        yield "restarted", f"{table} restarted at record {first.number}"
    if batch.lost:
        yield (
            "lost",
            f"{batch.lost} records of {table} before {first.stamp} were overwritten before they "
            "could be collected",
        )


def _set_clock(
    writer: TaskWriter, driver: Any, lock: InstrumentLock, ahead: float, zone: float
) -> float:
    """Correct drift with the driver's `adjust_clock`, and return the seconds that it moved."""
    clock = writer.site.clock

    def true_time() -> datetime:
        return local_time(clock(), zone).replace(tzinfo=None)

    if abs(ahead) <= CLOCK_TOLERANCE or writer.time.implausible_time() or writer.time.recent_step():
        return 0.0
    was_reset = local_time(clock() + ahead, zone).year < _RESET_BEFORE <= true_time().year
    if abs(ahead) > LARGEST_DRIFT and not was_reset:
        raise InstrumentError(
            f"Its clock is over {LARGEST_DRIFT / 60:g} minutes off, which is no drift, so it was "
            f"not set. Check this computer's clock and loggers.{writer.name}.utc_offset."
        )
    with lock.take():
        moved: float = driver.adjust_clock(true_time)
    writer.event("clock", f"Its clock was moved by {moved:+,.0f} s")
    return moved
