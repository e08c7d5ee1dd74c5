"""Detects what a cell holds, and reads numbers under either decimal mark."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np
from numpy.typing import NDArray

from daq.core.timeparse import looks_like_clock, split_stamp
from daq.files.tables.types import Kind

VALUE_KINDS = frozenset({"number", "stamp", "date", "clock"})
MISSING_NUMBERS = (-7999.0, -9999.0)

_MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---", "\u2013", "\u2014"}
    | {"inf", "+inf", "-inf", "#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
_NOT_PLAIN = re.compile(r"[^-+0-9.eEnNaA ]")  # float() alone would also take "1_000"
_NUMBER = {
    mark: re.compile(
        rf"([-+\u2212]?)(?=\{mark}?\d)"
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{group} '\u2019\xa0\u202f])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:\{mark}(?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?[ \xa0]?%?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class DecimalAmbiguity(Exception):
    """Reports that the cell at `row` is a different number under each decimal mark."""

    def __init__(self, row: int) -> None:
        self.row = row


def number_readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that makes a number of it."""
    readings = {}
    for mark, pattern in _NUMBER.items():
        if match := pattern.fullmatch(cell):
            whole = match[2].replace(match["group"], "") if match["group"] else match[2]
            value = float(f"{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")
            readings[mark] = value if match[1] in ("", "+") else -value
    return readings


def kind_of(cell: str) -> Kind:
    """Return the kind of value that a cell holds."""
    cell = cell.strip()
    if cell.lower() in _MISSING_WORDS:
        return "empty"
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return "number"
    if stamp := split_stamp(cell):
        return "stamp" if stamp[1] else "date"
    return "clock" if looks_like_clock(cell) else "text"


def common_kind(kinds: Iterable[Kind]) -> Kind:
    """Return the kind of a column whose cells have these kinds."""
    counts = Counter(kind for kind in kinds if kind != "empty")
    if "stamp" in counts:
        counts["stamp"] += counts.pop("date", 0)  # spreadsheets write midnight as a bare date
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="empty")


def marks_shown(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell shows to be decimal: "1,5" does, "1,500" does not."""
    readings = (number_readings(cell.strip()) for cell in cells if "," in cell or "." in cell)
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


@dataclass
class NumberReader:
    """Reads the numbers of one file."""

    stated_mark: str | None
    point_is_safe: bool  # nothing suggests that "1.234" is more than a thousand
    survey: Callable[[], set[str]]  # the marks that the file shows; may read far ahead

    @cached_property
    def _mark(self) -> str | None:
        if self.stated_mark:
            return self.stated_mark
        marks = self.survey()
        return marks.pop() if len(marks) == 1 else None

    def read(self, cells: Sequence[str]) -> tuple[NDArray[np.float64], list[int]]:
        """Return the values, with NaN for the missing, and the indices of unreadable cells."""
        bad: list[int] = []
        values = self._read_plain(cells)
        if values is None:
            values = np.full(len(cells), nan)
            for row, cell in enumerate(cells):
                value = self._read_cell(cell.strip(), row)
                if value is None:
                    bad.append(row)
                else:
                    values[row] = value
        values[np.isinf(values) | np.isin(values, MISSING_NUMBERS)] = nan
        return values, bad

    def _read_plain(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """Read a column the fast way, or return None if anything in it is unusual."""
        joined = "".join(cells)
        if "." in joined:
            if not (self.point_is_safe or self._mark == "."):
                return None
        elif "," in joined and self._mark == ",":
            joined = joined.replace(",", "")
            cells = [cell.replace(",", ".") for cell in cells]
        if _NOT_PLAIN.search(joined):
            return None
        if "" in cells:
            cells = [cell or "nan" for cell in cells]
        with suppress(ValueError):  # the slow way then finds the cell
            return np.fromiter(map(float, cells), np.float64, len(cells))
        return None

    def _read_cell(self, cell: str, row: int) -> float | None:
        if cell.lower() in _MISSING_WORDS:
            return nan
        readings = number_readings(cell)
        if self.stated_mark:
            return readings.get(self.stated_mark)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        # A lone mark before three digits is taken as decimal on evidence, but never as grouping.
        mark = "." if "." in cell else ","
        if (mark == "." and self.point_is_safe) or mark == self._mark:
            return readings[mark]
        raise DecimalAmbiguity(row)
