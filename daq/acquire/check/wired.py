"""Probes the instruments that answer on a link."""

import time
from collections import deque
from contextlib import ExitStack, closing
from pathlib import Path

from daq.acquire.aux_sensors import AuxSensors, SensorReader
from daq.acquire.check import findings
from daq.acquire.check.findings import Finding
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.registry import make_logger, make_tracer
from daq.acquire.sources.logger import LARGEST_DRIFT, clock_offset
from daq.config.instruments import Cr1000Settings, ModbusSettings
from daq.config.settings import Settings
from daq.store.site import Clock
from drivers.contracts import InstrumentError, Logger, Record, Sensor, Table
from drivers.cr1000 import Cr1000

CLOCK_LIMIT = 5.0  # s; one weather record
LONGEST_WATCH = 10.0  # s for which a counter is watched


def probe_tracer(finding: Finding, settings: Settings, folder: Path, clock: Clock) -> None:
    """Sweeps each module once, as the daemon would."""
    name, bindings = finding.name, settings.tracers[finding.name].bindings
    if not (modules := settings.modules_on(name)):
        finding.notes.append("No module is on it, so it is not used.")
        return
    with ExitStack() as links:
        driver = links.enter_context(closing(make_tracer(name, settings, folder, clock)))
        readers = {}
        for logger in {binding.logger for binding in bindings}:
            sensor = make_logger(logger, settings.loggers[logger], folder, clock)
            links.callback(sensor.close)
            readers[logger] = links.enter_context(closing(SensorReader(sensor, InstrumentLock())))
        finding.identity, finding.time = driver.connect(), settings.site.local(round(clock()))
        aux_sensors = AuxSensors(name, bindings, readers)
        for number in (module.channel for module in modules.values()):
            try:
                before = aux_sensors.before(number)
                sweep = aux_sensors.complete(number, before, driver.sweep(number))
                findings.add_sweep(finding, number, sweep)
            except InstrumentError as error:
                finding.problems.append(f"Channel {number}: {error}")
                driver.connect()
    if trouble := aux_sensors.trouble():
        finding.problems.append(trouble)
    if "poa_global" not in aux_sensors.problems:
        remedy = f"Check the pyranometer, or borrow poa_global in tracers.{name}.borrow."
        findings.require_irradiance(finding, remedy)


def probe_logger(finding: Finding, settings: Settings, folder: Path, clock: Clock) -> None:
    own = settings.loggers[finding.name]
    with closing(make_logger(finding.name, own, folder, clock)) as driver:
        finding.identity = driver.connect()
        (_probe_records if own.keeps_records else _probe_live)(finding, settings, driver, clock)


def _probe_live(finding: Finding, settings: Settings, driver: Sensor, clock: Clock) -> None:
    own, reading = settings.loggers[finding.name], driver.read()
    finding.tables, finding.time = [reading.table], settings.site.local(round(clock()))
    finding.problems += reading.problems
    findings.add_record(finding, own, reading.table, Record(0, finding.time, reading.values))
    registers = own.register_map if isinstance(own, ModbusSettings) else ()
    waits = [r.changes_within for r in registers if 0 < (r.changes_within or 0) <= LONGEST_WATCH]
    if waits:  # one reading cannot show that a counter stands still
        time.sleep(max(filter(None, waits)) + 0.2)
        finding.problems += [p for p in driver.read().problems if p not in reading.problems]


def _probe_records(finding: Finding, settings: Settings, driver: Logger, clock: Clock) -> None:
    own = settings.loggers[finding.name]
    ahead = clock_offset(driver, clock, own.clock_zone(settings.site.utc_offset))
    judge_clock(finding, settings, ahead)
    table, record = _newest(finding, driver, own.table)
    if table:
        findings.add_record(finding, own, table, record)
    remedy = "Check that its program is running."
    if table and record:
        findings.judge_age(finding, settings, table, record, clock() + ahead, remedy)
    else:
        finding.problems.append(f"{own.table} holds no record yet. {remedy}")


def _newest(finding: Finding, driver: Logger, name: str) -> tuple[Table | None, Record | None]:
    if isinstance(driver, Cr1000):
        finding.tables = list(driver.tables())
        record = driver.newest(name)
        return next(t for t in finding.tables if t.name.lower() == name.lower()), record
    for batch in deque(driver.collect(name, None), maxlen=1):
        finding.tables = [batch.table]
        return batch.table, batch.records[-1]
    return None, None


def judge_clock(finding: Finding, settings: Settings, ahead: float) -> None:
    own, key = settings.loggers[finding.name], f"loggers.{finding.name}"
    finding.clock_offset = round(ahead, 2)
    if abs(ahead) <= CLOCK_LIMIT:
        return
    found = f"Its clock is {findings.span(abs(ahead))} {'ahead' if ahead > 0 else 'behind'}."
    zone = own.clock_zone(settings.site.utc_offset) + round(ahead / 1800) / 2
    if abs(ahead) > LARGEST_DRIFT and -12 <= zone <= 14:
        remedy = f"If it is meant to keep that zone all year, set {key}.utc_offset = {zone:g}."
        finding.problems.append(f"{found} {remedy} Otherwise set the clock.")
    elif not isinstance(own, Cr1000Settings):
        finding.problems.append(f"{found} Set it.")
    elif not own.set_clock:
        finding.problems.append(f"{found} Set it, or set {key}.set_clock = true.")
    elif abs(ahead) <= LARGEST_DRIFT:
        finding.notes.append(f"{found} `pvbed run` will set it.")
    else:
        finding.problems.append(f"{found} Check this computer's clock, and set the logger's.")
