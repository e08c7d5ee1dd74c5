"""Defines the options of an import, and its result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path

from daq.core.errors import PvbedError
from daq.files.formats.options import ReadOptions
from daq.files.tables import Chunk, Rejected

MAX_LISTED = 1000  # rejected rows, and warnings, of one file


@dataclass(frozen=True, kw_only=True)
class ImportRequest:
    """Holds the options of an import.

    All but `read_options` are named after their flags, and concern one kind of file.
    """

    read_options: ReadOptions = field(default_factory=ReadOptions)
    location: str | None = None  # in place of an NREL header's city
    logger: str | None = None
    rain_counter: bool | None = None
    module: str | None = None
    at: datetime | None = None  # in the site's standard time, unless it has an offset
    poa: float | None = None  # W/m2
    temp_module: float | None = None  # C

    def check_flags(self, path: Path, description: str, allowed: Iterable[str]) -> None:
        """Refuse a flag that would have no effect: the file is not what the user thinks."""
        for name in (option.name for option in fields(self)):
            if name not in ("read_options", *allowed) and getattr(self, name) is not None:
                raise PvbedError(
                    f"{path} is read as {description}, to which --{name.replace('_', '-')} "
                    "does not apply. Leave that out, or name the file's columns with --column."
                )


@dataclass
class ImportResult:
    """Counts one file's rows, and lists its rejected rows and warnings."""

    kind: str | None = None
    added: int = 0
    present: int = 0
    rejected: int = 0
    rejections: list[Rejected] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    start_time: float = math.inf  # of the valid rows
    end_time: float = -math.inf
    module: str | None = None  # the site's module whose curves the file holds
    remapped: bool = False  # records imported earlier have taken this import's mapping

    def count(self, rows: int, added: int, start: float, end: float) -> None:
        """Count `rows` valid rows from `start` to `end`, of which `added` were new."""
        self.start_time, self.end_time = min(self.start_time, start), max(self.end_time, end)
        self.added += added
        self.present += rows - added

    def reject(self, rows: Iterable[Rejected]) -> None:
        """Count rejected rows, and list the first of them."""
        for row in rows:
            self.rejected += 1
            if len(self.rejections) < MAX_LISTED:
                self.rejections.append(row)

    def warn(self, warning: str) -> None:
        """List a warning once, unless it is empty."""
        if warning and len(self.warnings) < MAX_LISTED and warning not in self.warnings:
            self.warnings.append(warning)

    def add_problems(self, chunk: Chunk) -> None:
        """Record a chunk's rejected rows and warnings."""
        self.reject(chunk.rejected)
        for warning in chunk.warnings:
            self.warn(warning)
