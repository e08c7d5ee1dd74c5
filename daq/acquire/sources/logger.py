"""Runs a logger's task: collect all that is newer than the newest stored record, or poll it."""

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from daq.acquire.aux_sensors import SensorReader
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.kind import Instrument, TaskContext, Work
from daq.acquire.logger_requests import LoggerRequests
from daq.acquire.sources.logger_clock import CLOCK_TOLERANCE, ClockSetter, clock_offset
from daq.acquire.writer import TaskWriter
from daq.config.field_mapping import mapping_problems
from daq.core.location import local_time
from daq.store.records import find_bookmark
from drivers.contracts import Batch, InstrumentError, Logger, Position, Record, Sensor, Table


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
    setter = ClockSetter(writer, driver, lock) if logger.sets_clock else None

    def collect() -> bool:
        with requests.collecting.take():
            return _collect(writer, driver, lock, context.stopping, setter)

    return {"collect": collect}


def _collect(
    writer: TaskWriter,
    driver: Logger,
    lock: InstrumentLock,
    stopping: threading.Event,
    setter: ClockSetter | None,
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
    if setter and not stopping.is_set():
        writer.finish(**health)
        health = {"clock_offset": round(ahead + setter.correct(ahead, zone), 2)}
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
