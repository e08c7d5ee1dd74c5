"""Simulates a tracer that runs its own schedule and leaves files in a real MT5's folders.

The layout of an MT5's files is not public. This one is made up; docs/mt5-files.md maps it.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from drivers.contracts import Sweep
from simulators.mt5 import TracerBed

PERIOD = 300.0  # s of an average
_NAMES = {
    "Isc": "i_sc",
    "Voc": "v_oc",
    "Pmax": "p_mp",
    "IrradianceBefore": "poa_before",
    "IrradianceAfter": "poa_after",
    "ReferenceBefore": "poa_check_before",
    "ReferenceAfter": "poa_check_after",
    "ModuleTemp": "temp_module",
    "CabinetTemp": "temp_cabinet",
}
_AVERAGES_HEADER = "Time,Channel,Watts,Volts,Amps,Irradiance,ModuleTemp\r\n"


class Mt5Files:
    """Writes a curve of each module every `interval` seconds by day, and five-minute averages.

    Set `as_csv` for curves in CSV, and not in XML.
    """

    def __init__(
        self,
        folder: Path,
        bed: TracerBed,
        clock: Callable[[], float],
        utc_offset: float,
        interval: float,
        is_day: Callable[[float], bool],
    ) -> None:
        self.as_csv = False
        self._folder, self._bed, self._clock = folder, bed, clock
        self._zone, self._interval, self._is_day = utc_offset * 3600, interval, is_day
        self._written = clock()

    def write(self) -> None:
        """Add the files and rows up to `clock()`."""
        start, self._written = self._written, max(self._clock(), self._written)
        for name in ("curves", "mtd"):
            (self._folder / name).mkdir(parents=True, exist_ok=True)
        self._append(self._written, "")
        for time in self._due(start, self._interval):
            for channel in self._bed.channels:
                self._write_curve(channel, time)
        for time in self._due(start, PERIOD):
            self._write_averages(time)

    def _due(self, start: float, every: float) -> list[float]:
        first, last = (math.floor((t + self._zone) / every) for t in (start, self._written))
        times = (n * every - self._zone for n in range(first + 1, last + 1))
        return [t for t in times if self._is_day(t) and not self._bed.silent("tracer", t)]

    def _stamp(self, time: float) -> datetime:
        return datetime.fromtimestamp(time + self._zone, UTC).replace(tzinfo=None)

    def _write_curve(self, channel: int, time: float) -> None:
        sweep, stamp = self._bed.sweep(channel, time), self._stamp(time)
        notes = {"Channel": str(channel), "Time": f"{stamp:%Y-%m-%d %H:%M:%S}"}
        notes |= {name: _number(getattr(sweep, key)) for name, key in _NAMES.items()}
        name = f"{stamp:%Y%m%d_%H%M%S}_ch{channel:02}.{'csv' if self.as_csv else 'xml'}"
        text = (_csv if self.as_csv else _xml)(notes, sweep)
        (self._folder / "curves" / name).write_bytes(text.encode())

    def _write_averages(self, end: float) -> None:
        stamp, text = self._stamp(end), ""
        for channel in self._bed.channels:
            if mean := self._bed.mean_power(channel, end - PERIOD, end):
                values = mean.p_mp, mean.v_mp, mean.i_mp, mean.poa_global, mean.temp_module
                text += f"{stamp:%Y-%m-%d %H:%M:%S},{channel},{','.join(map(_number, values))}\r\n"
        self._append(end, text)

    def _append(self, time: float, text: str) -> None:
        path = self._folder / "mtd" / f"{self._stamp(time):%Y%m%d}.csv"
        if text := ("" if path.exists() else _AVERAGES_HEADER) + text:
            with path.open("ab") as file:
                file.write(text.encode())


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.9g}"


def _points(sweep: Sweep) -> list[tuple[str, str]]:
    return list(zip(map(_number, sweep.voltage), map(_number, sweep.current), strict=True))


def _xml(notes: dict[str, str], sweep: Sweep) -> str:
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<Curve>"]
    lines += (f"  <{name}>{value}</{name}>" for name, value in notes.items())
    lines += (f"  <Point><Volts>{v}</Volts><Amps>{i}</Amps></Point>" for v, i in _points(sweep))
    return "\r\n".join([*lines, "</Curve>", ""])


def _csv(notes: dict[str, str], sweep: Sweep) -> str:
    return "".join(f"{a},{b}\r\n" for a, b in (*notes.items(), ("Volts", "Amps"), *_points(sweep)))
