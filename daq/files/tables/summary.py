"""Summarises a table, and detects repeats, restarts and clock jumps."""

import os
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from daq.files.tables.header import key
from daq.files.tables.table import open_table
from daq.files.tables.types import Chunk, Column, Format, Progress, TableOptions

_REMEMBERED_STAMPS = 2_000_000  # a repeat from further back is reported as a jump of the clock
_MAX_LISTED = 10
_HOUR_US = 3_600_000_000
DAYLIGHT_SAVING = (
    "steps of one hour by night, as when daylight saving starts or ends (if so, split the file "
    "there, and give each part its own --utc-offset)"
)
TWELVE_HOURS = "steps from 12 back to 1, as on a 12-hour clock (if so, add AM and PM to the times)"


@dataclass(frozen=True)
class Summary:
    """Holds what `pvbed inspect` prints. `dataclasses.asdict` makes it fit for JSON."""

    format: Format
    rows: int  # all complete rows, repeats included
    columns: tuple[str, ...]
    first: str | None  # the earliest time, in ISO 8601, with an offset if the file states one
    last: str | None  # the latest
    rejected: int
    warnings: tuple[str, ...]


def summarise(
    path: str | os.PathLike[str],
    options: TableOptions | None = None,
    *,
    progress: Progress | None = None,
) -> Summary:
    """Summarise a whole table, in bounded memory."""
    table = open_table(path, options)
    record = next((c for c in table.header.columns if key(c.name) == "record"), None)
    labels = tuple(column.label for column in table.header.columns)
    return summary_of(table.header.format, labels, table.chunks(progress=progress), record)


def summary_of(
    form: Format, columns: tuple[str, ...], chunks: Iterable[Chunk], record: Column | None = None
) -> Summary:
    """Summarise chunks. `record` is the column of record numbers."""
    timeline = Timeline()
    rows = rejected = 0
    warnings: list[str] = []
    rejections: list[str] = []
    for chunk in chunks:
        rows += len(chunk)
        rejected += len(chunk.rejected)
        warnings = [*warnings, *chunk.warnings][:_MAX_LISTED]
        listed = chunk.rejected[: _MAX_LISTED - len(rejections)]
        rejections += [f"line {line} is rejected: {reason}" for line, reason in listed]
        if chunk.times is not None and len(chunk):
            timeline.add(chunk, chunk.times, chunk.numbers.get(record) if record else None)
    if rejected > len(rejections):
        rejections.append(f"{rejected - len(rejections):,} more rows are rejected")
    if form == "nrel":
        timeline.events.pop("gaps", None)  # every night is one
    return Summary(
        format=form,
        rows=rows,
        columns=columns,
        first=timeline.earliest[1] if timeline.earliest else None,
        last=timeline.latest[1] if timeline.latest else None,
        rejected=rejected,
        warnings=(*warnings, *timeline.warnings(), *rejections),
    )


@dataclass
class Timeline:
    """Follows the stamps and record numbers from chunk to chunk. Times are in microseconds."""

    earliest: tuple[int, str] | None = None
    latest: tuple[int, str] | None = None
    interval: float | None = None
    before: tuple[int, float, bool] | None = None  # the last row: time, record, and if repeated
    seen: deque[NDArray[np.int64]] = field(default_factory=deque)
    events: dict[str, tuple[int, str]] = field(default_factory=dict)  # the count, and the first

    def add(
        self, chunk: Chunk, written: NDArray[np.datetime64], records: NDArray[np.float64] | None
    ) -> None:
        """Check the next chunk against the rows before it."""
        times = chunk.utc(0).astype(np.int64)  # so a change of the stated offset is no jump
        if records is None:
            records = np.full(len(times), np.nan)
        repeated = self._find_repeats(times)
        time, record, was_repeated = self.before or (times[0], np.nan, False)
        self.before = (times[-1], records[-1], repeated[-1])
        steps, counted = np.diff(times, prepend=time), np.diff(records, prepend=record)
        if self.interval is None and (steps > 0).any():
            self.interval = float(np.median(steps[steps > 0]))
        after_repeat = np.append(was_repeated, repeated[:-1])
        late = (steps > 1.5 * (self.interval or np.inf)) & ~repeated & ~after_repeat
        hours = (written.astype("datetime64[m]").astype(np.int64) % 1440) / 60
        months = written.astype("datetime64[M]").astype(np.int64) % 12 + 1
        may_change = (hours < 4.5) & np.isin(months, (3, 4, 9, 10, 11))
        surplus = np.abs(steps - (self.interval or 0))
        irregularities = {
            DAYLIGHT_SAVING: may_change & (surplus == _HOUR_US),
            TWELVE_HOURS: (steps < -11 * _HOUR_US) & (steps > -12 * _HOUR_US) & (hours < 2),
            "repeated time stamps": repeated,
            "restarts of the record number": (counted < 0) & ~repeated,
            "clock jumps back": (steps < 0) & (~repeated | (counted == 1)),
            "clock jumps forward": late & (counted == 1),
            "gaps": late & (counted != 1),
        }
        for name, marks in irregularities.items():
            if marks.any():
                row = int(marks.argmax())
                where = f"line {chunk.lines[row]} ({_iso(chunk, written, row)})"
                count, first = self.events.get(name, (0, where))
                self.events[name] = (count + int(marks.sum()), first)
        low, high = ((int(times[i]), _iso(chunk, written, i)) for i in _extremes(times))
        self.earliest = min(self.earliest or low, low)
        self.latest = max(self.latest or high, high)

    def _find_repeats(self, times: NDArray[np.int64]) -> NDArray[np.bool_]:
        distinct, firsts = np.unique(times, return_index=True)
        repeated = np.ones(len(times), bool)
        repeated[firsts] = False
        for earlier in self.seen:
            if earlier[0] <= distinct[-1] and distinct[0] <= earlier[-1]:
                repeated |= np.isin(times, earlier)
        self.seen.append(distinct)
        while sum(map(len, self.seen)) > _REMEMBERED_STAMPS:
            self.seen.popleft()
        return repeated

    def warnings(self, only: Collection[str] = ()) -> list[str]:
        """Return a line for each kind of irregularity, or for `only` some."""
        return [
            f"{name}: {count:,}, the first at {first}"
            for name, (count, first) in sorted(self.events.items())
            if name in only or not only
        ]


def _extremes(times: NDArray[np.int64]) -> tuple[int, int]:
    return int(times.argmin()), int(times.argmax())


def _iso(chunk: Chunk, written: NDArray[np.datetime64], row: int) -> str:
    stamp, hours = written[row].item(), chunk.utc_offsets[row]
    if not np.isnan(hours):
        stamp = stamp.replace(tzinfo=timezone(timedelta(minutes=round(hours * 60))))
    return str(stamp.isoformat())
