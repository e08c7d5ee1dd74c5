"""Reads a curve, or a day's averages, through the field mapping."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from daq.acquire.messages import TimedCurve, TimedMean
from daq.acquire.sources.mt5_files.documents import (
    FileContent,
    Found,
    Sheet,
    Unreadable,
    Xml,
    is_xml,
    lacking,
)
from daq.acquire.sources.mt5_files.originals import own_name
from daq.config.instruments.base import NamedField
from daq.config.instruments.mt5_files import EACH_CHANNEL, FileLayout, Mt5FilesSettings, measured_as
from daq.config.settings import Settings
from daq.core import units
from daq.core.location import DAY, instant_of
from daq.files.tables.types import quoted
from drivers.contracts import PowerMean, Sweep

CLOCK_SLACK = 900.0  # s by which the tracer's clock may be ahead

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MISSING_WORDS = ("", "nan", "na", "n/a", "null", "-", "--", "---", "inf", "-inf")
_MISSING_NUMBERS = (-7999.0, -9999.0)


@dataclass(frozen=True)
class Averages:
    means: list[TimedMean]
    damage: str  # the first line that could not be read
    unfinished: bool  # the last line has no end yet, and was left out


def read_curve(path: Path, settings: Settings, tracer: str, now: float) -> TimedCurve:
    """Raises PvbedError."""
    own = _own(settings, tracer)
    layout = own.curves
    document = Xml(path) if is_xml(path) else Sheet(path, layout.fields["voltage"].field)
    if isinstance(document, Sheet) and document.rejected:
        raise Unreadable("line {}: {}".format(*document.rejected[0]))
    fields = _Fields(document, path, layout, settings, tracer, now)
    points, scalars = {}, {}
    for quantity, named in layout.fields.items():
        found = fields.find(named.field)
        scale, offset = _conversion(quantity, named, found)
        if quantity in ("voltage", "current"):
            cells = _listed(found.cells[0], layout) if len(found.cells) == 1 else found.cells
            points[quantity] = np.array([fields.number(c, named.field) for c in cells]) * scale
        else:
            value = fields.number(fields.one(named.field), named.field) * scale + offset
            scalars[quantity] = value if math.isfinite(value) else None
    voltage, current = points["voltage"], points["current"]
    if len(voltage) != len(current) or not len(voltage):
        raise Unreadable(f"it has {len(voltage)} voltages and {len(current)} currents")
    if (np.abs([voltage, current]) > 1e30).any():
        raise Unreadable("it has a point beyond 1e30")
    time = fields.time([fields.one(name) for name in layout.time])
    slot = settings.site.slot_at(time, settings.sweep_interval)
    channel = fields.channel(fields.one(layout.channel))
    return TimedCurve(channel, time, slot, Sweep(voltage, current, **scalars))


def read_averages(path: Path, settings: Settings, tracer: str, now: float) -> Averages:
    """Raises PvbedError. A damaged line spares the others."""
    layout = _own(settings, tracer).averages
    assert layout is not None
    data = path.read_bytes()
    unfinished = not data.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    if len(data.splitlines()) - unfinished < 2:
        return Averages([], "", False)  # at most a header so far
    sheet = Sheet(path, layout.time[-1])
    fields = _Fields(sheet, path, layout, settings, tracer, now)
    channels = (
        [None] if layout.channel else [m.channel for m in settings.modules_on(tracer).values()]
    )

    def column(name: str) -> Sequence[str]:
        cells = fields.find(name).cells
        return cells if len(cells) == len(sheet.lines) else list(cells) * len(sheet.lines)

    mapped = {}
    for channel in channels:
        for quantity, named in layout.fields.items():
            name = named.field.replace(EACH_CHANNEL, str(channel))
            factors = _conversion(quantity, named, fields.find(name))
            mapped[channel, quantity] = name, column(name), *factors
    stamps = [column(name) for name in layout.time]
    labels = column(layout.channel) if layout.channel else []

    def means_of(row: int) -> Iterator[TimedMean]:
        end = fields.time([cells[row] for cells in stamps])
        end += layout.period if layout.stamped == "start" else 0
        for channel in channels:
            values = {}
            for quantity in layout.fields:
                name, cells, scale, offset = mapped[channel, quantity]
                values[quantity] = fields.number(cells[row], name) * scale + offset
            number = fields.channel(labels[row]) if channel is None else channel
            if math.isfinite(values["p_mp"]):
                yield TimedMean(number, end, layout.period, PowerMean(0, **values))

    by_line, damage = {}, dict(sheet.rejected)
    for row, line in enumerate(sheet.lines):
        try:
            by_line[line] = list(means_of(row))
        except Unreadable as error:
            damage[line] = str(error)
    if unfinished and (by_line or damage):
        # The last value may be cut short, unless the tracer has long since left the file.
        ends = [mean.time for means in by_line.values() for mean in means]
        if unfinished := now - max(ends, default=now) < DAY:
            last = max(*by_line, *damage, 0)
            by_line.pop(last, None)
            damage.pop(last, None)
    means = [mean for found in by_line.values() for mean in found]
    _check_period(means, layout.period)
    first = min(damage, default=0)
    return Averages(means, f"line {first}: {damage[first]}" if damage else "", unfinished)


@dataclass(frozen=True)
class _Fields:
    document: FileContent
    path: Path
    layout: FileLayout
    settings: Settings
    tracer: str
    now: float

    def find(self, name: str) -> Found:
        pattern = re.compile(self.layout.name_fields or "")
        if name in pattern.groupindex:
            if not (match := pattern.search(own_name(self.path))):
                raise Unreadable("its name does not fit name_fields")
            return Found([match[name] or ""])
        if (found := self.document.find(name)) is None:
            raise lacking(self.document, name)
        return found

    def one(self, name: str) -> str:
        cells = {cell.strip() for cell in self.find(name).cells} - {""}
        if len(cells) > 1:
            raise Unreadable(f"{name} has {len(cells)} different values, where one is wanted")
        return cells.pop() if cells else ""

    def number(self, cell: str, name: str) -> float:
        """NaN for a missing one."""
        text = cell.strip()
        if text.lower() in _MISSING_WORDS:
            return math.nan
        if self.layout.decimal == ",":
            text = text.translate({ord(","): ".", ord("."): ","})
        if not _NUMBER.fullmatch(text):
            raise Unreadable(
                f'{quoted(cell)} in {name} is not a number with decimal = "{self.layout.decimal}"'
            )
        value = float(text)
        return value if math.isfinite(value) and value not in _MISSING_NUMBERS else math.nan

    def time(self, cells: Sequence[str]) -> float:
        text, form = " ".join(cell.strip() for cell in cells), self.layout.time_format
        zone = _own(self.settings, self.tracer).utc_offset
        try:
            if not form and len(text) <= len("2026-03-01"):
                raise ValueError
            stamp = datetime.strptime(text, form) if form else datetime.fromisoformat(text)  # noqa: DTZ007
            time = instant_of(stamp, self.settings.site.utc_offset if zone is None else zone)
        except (ValueError, OverflowError, re.error):
            wanted = f"does not fit {form}" if form else "is not like 2026-03-01 13:05:00"
            raise Unreadable(f"the time {quoted(text)} {wanted}; set time_format") from None
        if not 0 < time <= self.now + CLOCK_SLACK:
            raise Unreadable(
                f"the time {quoted(text)} is {'in the future' if time > 0 else 'before 1970'}; "
                "check the tracer's clock, and utc_offset"
            )
        return time

    def channel(self, cell: str) -> int:
        text, known = cell.strip(), _own(self.settings, self.tracer).channels
        if text in known:
            return known[text]
        if match := re.fullmatch(r"([0-9]{1,4})(?:[.,]0+)?", text):
            return int(match[1])
        raise Unreadable(f"the channel {quoted(text)} is no number; give it one in `channels`")


def _own(settings: Settings, tracer: str) -> Mt5FilesSettings:
    own = settings.tracers[tracer]
    assert isinstance(own, Mt5FilesSettings)
    return own


def _conversion(quantity: str, named: NamedField, found: Found) -> tuple[float, float]:
    try:
        unit = found.unit if named.unit is None else named.unit
        return units.conversion(measured_as(quantity), unit)
    except ValueError as error:
        raise Unreadable(f'{error}. Write {{ field = "{named.field}", unit = "..." }}') from None


def _listed(cell: str, layout: FileLayout) -> list[str]:
    """The numbers in one cell. A comma parts them only if nothing else does, or before a blank."""
    parts = re.split(r",?[\s;]+", cell.strip())
    return parts[0].split(",") if len(parts) == 1 and layout.decimal == "." else parts


def _check_period(means: Sequence[TimedMean], period: float) -> None:
    """Too long a period would count the same energy twice, and too short a one would lose some."""
    times = sorted({mean.time for mean in means if mean.channel == means[0].channel})
    steps = np.diff(times)
    if len(steps) and (
        np.median(steps) < 0.9 * period or (steps[4:].size and steps.min() > 1.1 * period)
    ):
        raise Unreadable(f"its rows are {np.median(steps):g} s apart, but period is {period:g} s")
