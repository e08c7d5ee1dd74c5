"""Simulates LoggerNet: a TOA5 file that grows, and is set aside when its header changes."""

import math
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from simulators.cr1000 import SimulatedTable, builtin


class LoggerNet:
    """Writes a table's records to a TOA5 file, stamped `utc_offset` hours ahead of UTC."""

    def __init__(
        self, path: Path, table: SimulatedTable, clock: Callable[[], float], utc_offset: float
    ) -> None:
        self._path, self._table, self._clock = path, table, clock
        self._zone = utc_offset * 3600
        self._written = clock()
        self._number = 0
        self._signature = 1
        self._held = b""

    def write(self, *, hold_back: int = 0) -> None:
        """Append the records up to `clock()`.

        The last `hold_back` bytes wait for the next call, as in a writer's buffer.
        """
        now = max(self._clock(), self._written)
        times, rows = self._table.source(self._written, now)
        self._written = now
        text = ""
        for time, row in zip(times.tolist(), rows.tolist(), strict=True):
            stamp = datetime.fromtimestamp(time + self._zone, UTC)
            cells = (f"{value:.7g}" if math.isfinite(value) else '"NAN"' for value in row)
            text += f'"{stamp:%Y-%m-%d %H:%M:%S}",{self._number},{",".join(cells)}\r\n'
            self._number += 1
        self._path.parent.mkdir(parents=True, exist_ok=True)
        data = self._held + (b"" if self._path.exists() else self._header()) + text.encode()
        cut = max(len(data) - hold_back, 0)
        self._held = data[cut:]
        with self._path.open("ab") as file:
            file.write(data[:cut])

    def rotate(self) -> None:
        """Set the file aside. The next `write` begins a new one."""
        self.write()
        names = (f"{self._path.name}{f'.{n}' if n else ''}.backup" for n in count())
        self._path.rename(next(p for p in map(self._path.with_name, names) if not p.exists()))

    def load_program(self, table: SimulatedTable) -> None:
        """Start a new file with a new header, and restart the numbering."""
        self.rotate()
        self._table, self._number = table, 0
        self._signature += 1

    def _header(self) -> bytes:
        table = self._table.table
        logger = "Station", "CR1000", builtin.SERIAL_NUMBER, builtin.OS_VERSION
        lines = (
            ("TOA5", *logger, "CPU:weather.CR1", str(self._signature), table.name),
            ("TIMESTAMP", "RECORD", *(field.name for field in table.fields)),
            ("TS", "RN", *(field.unit for field in table.fields)),
            ("", "", *(field.processing for field in table.fields)),
        )
        return "".join(map(_quoted, lines)).encode()


def _quoted(cells: Iterable[str]) -> str:
    return ",".join(f'"{cell}"' for cell in cells) + "\r\n"
