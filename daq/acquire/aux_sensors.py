"""Reads a logger's sensors on a tracer's behalf. A value that may be stale is missing."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from daq.acquire.instrument_lock import InstrumentLock
from daq.config.field_mapping import locate
from daq.config.instruments import IRRADIANCES, SensorBinding
from drivers.contracts import InstrumentError, Reading, Sensor, Sweep

READ_TIMEOUT = 2.0  # s that a sweep waits for a lender's answer
RETRY_AFTER = 0.1  # s between looks for a lender's next scan
MISSES = 2  # in a row, after which a round goes on without that lender

QUANTITIES = (*IRRADIANCES, "temp_module", "temp_cabinet")
_IN_SWEEP = {"poa_global": "poa", "poa_check": "poa_check"}


@dataclass(frozen=True)
class TimedReading:
    reading: Reading
    began: float  # by time.monotonic

    @property
    def age(self) -> float:
        return self.reading.age + time.monotonic() - self.began


class SensorReader:
    """Reads on a thread of its own, so that a busy or dead logger cannot hold up a sweep."""

    def __init__(self, sensor: Sensor, lock: InstrumentLock) -> None:
        self._sensor, self._instrument_lock = sensor, lock
        self._worker = ThreadPoolExecutor(1, "lender")
        self._lock = threading.Lock()
        self._next: Future[TimedReading] | None = None

    def ask(self) -> Future[TimedReading]:
        """A reading that begins after this call. Those who wait for the next one share it."""
        with self._lock:
            if self._next is None:
                self._next = self._worker.submit(self._read)
            return self._next

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _read(self) -> TimedReading:
        with self._lock:
            self._next = None
        with self._instrument_lock.take():
            began = time.monotonic()
            return TimedReading(self._sensor.read(), began)


@dataclass(frozen=True)
class AuxValues:
    values: dict[str, float | None]  # by quantity
    scans: dict[str, float | None]  # by logger


@dataclass
class AuxSensors:
    """The loans of one round of a tracer's channels, and what went wrong with them."""

    tracer: str
    bindings: Sequence[SensorBinding]
    readers: Mapping[str, SensorReader]
    problems: dict[str, str] = field(default_factory=dict)  # the first, by quantity
    _misses: Counter[str] = field(default_factory=Counter)

    def read(self, channels: Iterable[int], quantities: Sequence[str]) -> dict[int, AuxValues]:
        """One reading of each lender, for all these channels."""
        bindings = {channel: self._bindings(channel, quantities) for channel in channels}
        answers = self._ask(binding for own in bindings.values() for binding in own)
        scans = {name: answer.reading.scan for name, answer in answers.items()}
        return {
            channel: AuxValues(
                {binding.quantity: self._value(binding, answers) for binding in own}, scans
            )
            for channel, own in bindings.items()
        }

    def before(self, channel: int) -> AuxValues:
        return self.read([channel], QUANTITIES)[channel]

    def complete(self, channel: int, before: AuxValues, sweep: Sweep) -> Sweep:
        """The sweep that has just ended, with the borrowed values in the place of its own."""
        changes: dict[str, float | None] = {}
        after = self._after(channel, before)
        for quantity, value in before.values.items():
            if prefix := _IN_SWEEP.get(quantity):
                changes |= {f"{prefix}_before": value, f"{prefix}_after": after.get(quantity)}
            else:
                changes[quantity] = value
        return replace(sweep, **changes)  # type: ignore[arg-type]

    def trouble(self) -> str:
        listed = " ".join(f"{quantity}: {why}" for quantity, why in self.problems.items())
        return listed and f"Values of tracers.{self.tracer}.borrow are missing. {listed}"

    def _after(self, channel: int, before: AuxValues) -> dict[str, float | None]:
        """One scan on both sides of a sweep would pass for a steady sky, so wait for the next."""
        bindings = self._bindings(
            channel, [q for q in IRRADIANCES if before.values.get(q) is not None]
        )
        values: dict[str, float | None] = {}
        started = time.monotonic()
        while bindings:
            answers, waiting = self._ask(bindings), []
            for binding in bindings:
                answer, scan = answers.get(binding.logger), before.scans[binding.logger]
                if not answer or scan is None or answer.reading.scan != scan:
                    values[binding.quantity] = self._value(binding, answers)
                elif time.monotonic() - started < binding.oldest:
                    waiting.append(binding)
                else:
                    self._note(binding, f"{binding.logger} made no new scan after the sweep.")
            if bindings := waiting:
                time.sleep(RETRY_AFTER)
        return values

    def _bindings(self, channel: int, quantities: Sequence[str]) -> list[SensorBinding]:
        general = {
            binding.quantity: binding for binding in self.bindings if binding.channel is None
        }
        chosen = general | {
            binding.quantity: binding for binding in self.bindings if binding.channel == channel
        }
        return [chosen[quantity] for quantity in quantities if quantity in chosen]

    def _ask(self, bindings: Iterable[SensorBinding]) -> dict[str, TimedReading]:
        bindings, answers = list(bindings), {}
        names = {binding.logger for binding in bindings if self._misses[binding.logger] < MISSES}
        asked = {name: self.readers[name].ask() for name in names}
        deadline = time.monotonic() + READ_TIMEOUT
        for name, future in asked.items():
            try:
                answers[name] = future.result(max(deadline - time.monotonic(), 0))
                self._misses[name] = 0
            except (InstrumentError, TimeoutError) as error:
                self._misses[name] += 1
                for binding in bindings:
                    if binding.logger == name:
                        self._note(
                            binding, str(error) or f"{name} took over {READ_TIMEOUT:g} s to answer."
                        )
        return answers

    def _value(self, binding: SensorBinding, answers: Mapping[str, TimedReading]) -> float | None:
        if (answer := answers.get(binding.logger)) is None:
            return None
        try:
            return _usable(binding, answer)
        except ValueError as error:
            self._note(binding, str(error))
            return None

    def _note(self, binding: SensorBinding, problem: str) -> None:
        self.problems.setdefault(binding.quantity, problem)


def _usable(binding: SensorBinding, answer: TimedReading) -> float:
    reading = answer.reading
    try:
        column, scale, offset = locate(reading.table, binding.quantity, binding.model_dump())
    except ValueError as error:
        raise ValueError(f"{binding.logger}: {error}.") from None
    if not answer.age <= binding.oldest:
        raise ValueError(
            f"the readings of {binding.logger} are older than max_age ({binding.oldest:g} s). "
            "Check that its program runs, and scans that often."
        )
    if not math.isfinite(value := reading.values[column]):
        why = " ".join(reading.problems) or "Check the sensor and its wiring."
        raise ValueError(f"{binding.logger} has no value for {binding.field}. {why}")
    return round(value * scale + offset, 4)  # drops the tail that float32 leaves
