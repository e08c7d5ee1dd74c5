"""Simulates the logger's tables as rings of records, which are filled on demand."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.contracts import Table
from drivers.cr1000.datatypes import DataType
from drivers.cr1000.definitions import FieldDefinition
from drivers.cr1000.framing import signature
from drivers.cr1000.messages import NANO
from drivers.cr1000.records import NUMBERS
from simulators.cr1000 import encoding

UNIX_1990 = 631_152_000
TEXT_LENGTH = 24  # bytes of a CRBasic string, unless it is declared otherwise
CHUNK = 86_400.0  # s of records asked of a source at once


@dataclass(frozen=True)
class SimulatedTable:
    """Describes a table, and where its records come from.

    `source(start, end)` gives the records stamped in (start, end]: Unix UTC seconds of shape (n,)
    and values of shape (n, fields). It must give the same records whenever and however it is
    asked. `texts(time)` gives the text fields of one record.
    """

    table: Table
    source: Callable[[float, float], tuple[NDArray[Any], NDArray[Any]]]
    capacity: int = 120_960  # records: a week at 5 s
    types: Mapping[str, DataType] = field(default_factory=dict)  # by name; otherwise IEEE4
    texts: Callable[[float], Sequence[str]] | None = None


@dataclass(frozen=True, eq=False)
class StoredRecords:
    """Holds records that were stored in a row, whether or not the logger still has them."""

    resets: int  # times that the table had been erased before
    numbers: NDArray[np.int64]
    times: NDArray[np.float64]  # true Unix UTC seconds
    stamps: NDArray[np.datetime64]  # by the logger's clock
    values: NDArray[np.float64]  # as the source gave them, before rounding to the field's type


class Ring:
    """Holds the latest records as bytes. Serial numbers, unlike record numbers, never wrap."""

    def __init__(
        self, name: str, interval: float, capacity: int, columns: Sequence[FieldDefinition]
    ):
        if capacity < 1:
            raise ValueError(f"table {name} needs a capacity of at least one record")
        self.name = name
        self.interval = round(interval * NANO)
        self.columns = tuple(columns)
        self.definition = encoding.definition(name, capacity, self.interval, columns)
        self.signature = signature(self.definition)
        self.held = range(0)  # serial numbers
        self._stamps = np.zeros(capacity, np.int64)  # ns since 1990
        self._rows = np.zeros((capacity, sum(column.size for column in columns)), np.uint8)

    def append(self, stamps: NDArray[np.int64], rows: NDArray[np.uint8]) -> None:
        """Add records, overwriting the oldest when the ring is full."""
        capacity = len(self._stamps)
        stop = self.held.stop + len(stamps)
        slots = np.arange(max(self.held.stop, stop - capacity), stop) % capacity
        self._stamps[slots], self._rows[slots] = stamps[-capacity:], rows[-capacity:]
        self.held = range(max(self.held.start, stop - capacity), stop)

    def stamps(self, serials: Sequence[int]) -> NDArray[np.int64]:
        """Return the records' stamps, in nanoseconds since 1990."""
        return self._stamps[np.array(serials, np.int64) % len(self._stamps)]

    def rows(self, serials: Sequence[int]) -> NDArray[np.uint8]:
        """Return the records' bytes, a row for each."""
        return self._rows[np.array(serials, np.int64) % len(self._rows)]

    def offsets(self, column: int) -> range:
        """Return the byte offsets in a row of a column, which is counted from 0."""
        start = sum(earlier.size for earlier in self.columns[:column])
        return range(start, start + self.columns[column].size)


@dataclass
class _Span:
    """Holds enough to make a stretch of records again, so that the ledger takes no memory."""

    table: SimulatedTable
    resets: int
    first: int
    start: float
    end: float
    shift: float  # s from Unix UTC to the stamps


class TableRecorder:
    """Fills one table's ring from its source, and remembers what it has stored."""

    def __init__(self, table: SimulatedTable, since: float) -> None:
        self._filled = since
        self._due = -math.inf
        self._resets = 0
        self._spans: list[_Span] = []
        self._define(table)

    def fill(self, now: float, shift: float, *, exactly: bool = False) -> None:
        """Store the records up to `now`. Unless `exactly`, spare the source if none is due."""
        if now <= self._filled or (now < self._due and not exactly):
            return
        span = self._spans[-1] if self._spans else None
        if not (
            span and span.table is self.table and (span.resets, span.shift) == (self._resets, shift)
        ):
            span = _Span(self.table, self._resets, self.ring.held.stop, self._filled, now, shift)
            self._spans.append(span)
        while self._filled < now:
            end = min(now, self._filled + CHUNK)
            times, values = _fetch(self.table, self._filled, end)
            if len(times):
                self.ring.append(_stamps(times, shift), self._encode(times, values))
                self._due = float(times[-1]) + self.table.table.interval - 1e-3
                self.latest = values[-1]
            self._filled = span.end = end

    def erase(self, now: float, first_number: int = 0) -> None:
        """Empty the table, and restart its numbering at `first_number`."""
        self._resets += 1
        self._filled = max(self._filled, now)
        self.ring.held = range(first_number, first_number)

    def redefine(self, table: SimulatedTable, now: float, *, preserve: bool) -> None:
        """Change the table's definition. With `preserve`, keep the records if they still fit."""
        old = self.ring
        self._define(table)
        if preserve and _layout(old) == _layout(self.ring):
            self.ring.held = old.held[:0]
            self.ring.append(old.stamps(old.held), old.rows(old.held))
        else:
            self.erase(now)

    def ledger(self) -> list[StoredRecords]:
        """Return every record that was ever stored, in order."""
        stored = []
        for span in self._spans:
            times, values = _fetch(span.table, span.start, span.end)
            if len(times):
                numbers = (span.first + np.arange(len(times))) % NUMBERS
                stamps = np.datetime64("1990", "ns") + _stamps(times, span.shift).astype("m8[ns]")
                stored.append(StoredRecords(span.resets, numbers, times, stamps, values))
        return stored

    def _define(self, table: SimulatedTable) -> None:
        layout = table.table
        columns = encoding.numeric_columns(layout.fields, table.types)
        self._runs = [
            (kind, sum(column.count for column in run))
            for kind, run in groupby(columns, lambda column: column.kind)
        ]
        columns += (encoding.text_column(name, TEXT_LENGTH) for name in layout.text_fields)
        self.table = table
        self.ring = Ring(layout.name, layout.interval, table.capacity, columns)
        self.latest = np.full(len(layout.fields), np.nan)
        self._due = -math.inf

    def _encode(self, times: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.uint8]:
        parts, start = [], 0
        for kind, count in self._runs:
            parts.append(encoding.from_floats(kind, values[:, start : start + count]))
            start += count
        if names := self.table.table.text_fields:
            texts = self.table.texts or (lambda _: [""] * len(names))
            data = b"".join(encoding.padded(one, TEXT_LENGTH) for t in times for one in texts(t))
            parts.append(np.frombuffer(data, np.uint8).reshape(len(times), -1))
        return np.concatenate(parts, axis=1)


def _fetch(
    table: SimulatedTable, start: float, end: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    times, values = table.source(start, end)
    shape = (len(times), len(table.table.fields))
    if len(times) and np.shape(values) != shape:
        raise ValueError(f"the source of {table.table.name} gave {np.shape(values)}, not {shape}")
    return np.asarray(times, np.float64), np.asarray(values, np.float64)


def _stamps(times: NDArray[np.float64], shift: float) -> NDArray[np.int64]:
    """Convert Unix times to nanoseconds since 1990, rounded to the millisecond."""
    return np.rint((times - UNIX_1990 + shift) * 1000).astype(np.int64) * 1_000_000


def _layout(ring: Ring) -> tuple[int, list[tuple[int, int]]]:
    return ring.interval, [(column.kind, column.count) for column in ring.columns]
