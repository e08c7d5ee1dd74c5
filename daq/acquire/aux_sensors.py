"""Reads a logger's sensors on a tracer's behalf. A value that may be stale is missing."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from daq.acquire.instrument_lock import Turns
from daq.config.field_mapping import locate
from daq.config.instruments import IRRADIANCES, Loan
from drivers.contracts import InstrumentError, Reading, Sensor, Sweep

PATIENCE = 2.0  # s that a sweep waits for a lender's answer
RETRY_AFTER = 0.1  # s between looks for a lender's next scan
MISSES = 2  # in a row, after which a round goes on without that lender

QUANTITIES = (*IRRADIANCES, "temp_module", "temp_cabinet")
_IN_SWEEP = {"poa_global": "poa", "poa_check": "poa_check"}


@dataclass(frozen=True)
class Answer:
    reading: Reading
    began: float  # by time.monotonic

    @property
    def age(self) -> float:
        return self.reading.age + time.monotonic() - self.began


class Lender:
    """Reads on a thread of its own, so that a busy or dead logger cannot hold up a sweep."""

    def __init__(self, sensor: Sensor, turns: Turns) -> None:
        self._sensor, self._turns = sensor, turns
        self._worker = ThreadPoolExecutor(1, "lender")
        self._lock = threading.Lock()
        self._next: Future[Answer] | None = None

    def ask(self) -> Future[Answer]:
        """A reading that begins after this call. Those who wait for the next one share it."""
        with self._lock:
            if self._next is None:
                self._next = self._worker.submit(self._read)
            return self._next

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _read(self) -> Answer:
        with self._lock:
            self._next = None
        with self._turns.take():
            began = time.monotonic()
            return Answer(self._sensor.read(), began)


@dataclass(frozen=True)
class Borrowed:
    values: dict[str, float | None]  # by quantity
    scans: dict[str, float | None]  # by logger


@dataclass
class Borrowing:
    """The loans of one round of a tracer's channels, and what went wrong with them."""

    tracer: str
    loans: Sequence[Loan]
    lenders: Mapping[str, Lender]
    problems: dict[str, str] = field(default_factory=dict)  # the first, by quantity
    _misses: Counter[str] = field(default_factory=Counter)

    def read(self, channels: Iterable[int], quantities: Sequence[str]) -> dict[int, Borrowed]:
        """One reading of each lender, for all these channels."""
        loans = {channel: self._loans(channel, quantities) for channel in channels}
        answers = self._ask(loan for own in loans.values() for loan in own)
        scans = {name: answer.reading.scan for name, answer in answers.items()}
        return {
            channel: Borrowed({loan.quantity: self._value(loan, answers) for loan in own}, scans)
            for channel, own in loans.items()
        }

    def before(self, channel: int) -> Borrowed:
        return self.read([channel], QUANTITIES)[channel]

    def complete(self, channel: int, before: Borrowed, sweep: Sweep) -> Sweep:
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

    def _after(self, channel: int, before: Borrowed) -> dict[str, float | None]:
        """One scan on both sides of a sweep would pass for a steady sky, so wait for the next."""
        loans = self._loans(channel, [q for q in IRRADIANCES if before.values.get(q) is not None])
        values: dict[str, float | None] = {}
        started = time.monotonic()
        while loans:
            answers, waiting = self._ask(loans), []
            for loan in loans:
                answer, scan = answers.get(loan.logger), before.scans[loan.logger]
                if not answer or scan is None or answer.reading.scan != scan:
                    values[loan.quantity] = self._value(loan, answers)
                elif time.monotonic() - started < loan.oldest:
                    waiting.append(loan)
                else:
                    self._note(loan, f"{loan.logger} made no new scan after the sweep.")
            if loans := waiting:
                time.sleep(RETRY_AFTER)
        return values

    def _loans(self, channel: int, quantities: Sequence[str]) -> list[Loan]:
        general = {loan.quantity: loan for loan in self.loans if loan.channel is None}
        chosen = general | {loan.quantity: loan for loan in self.loans if loan.channel == channel}
        return [chosen[quantity] for quantity in quantities if quantity in chosen]

    def _ask(self, loans: Iterable[Loan]) -> dict[str, Answer]:
        loans, answers = list(loans), {}
        names = {loan.logger for loan in loans if self._misses[loan.logger] < MISSES}
        asked = {name: self.lenders[name].ask() for name in names}
        deadline = time.monotonic() + PATIENCE
        for name, future in asked.items():
            try:
                answers[name] = future.result(max(deadline - time.monotonic(), 0))
                self._misses[name] = 0
            except (InstrumentError, TimeoutError) as error:
                self._misses[name] += 1
                for loan in loans:
                    if loan.logger == name:
                        self._note(
                            loan, str(error) or f"{name} took over {PATIENCE:g} s to answer."
                        )
        return answers

    def _value(self, loan: Loan, answers: Mapping[str, Answer]) -> float | None:
        if (answer := answers.get(loan.logger)) is None:
            return None
        try:
            return _usable(loan, answer)
        except ValueError as error:
            self._note(loan, str(error))
            return None

    def _note(self, loan: Loan, problem: str) -> None:
        self.problems.setdefault(loan.quantity, problem)


def _usable(loan: Loan, answer: Answer) -> float:
    reading = answer.reading
    try:
        column, scale, offset = locate(reading.table, loan.quantity, loan.model_dump())
    except ValueError as error:
        raise ValueError(f"{loan.logger}: {error}.") from None
    if not answer.age <= loan.oldest:
        raise ValueError(
            f"the readings of {loan.logger} are older than max_age ({loan.oldest:g} s). "
            "Check that its program runs, and scans that often."
        )
    if not math.isfinite(value := reading.values[column]):
        why = " ".join(reading.problems) or "Check the sensor and its wiring."
        raise ValueError(f"{loan.logger} has no value for {loan.field}. {why}")
    return round(value * scale + offset, 4)  # drops the tail that float32 leaves
