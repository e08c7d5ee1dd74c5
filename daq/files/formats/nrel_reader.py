"""Reads NREL files by position, as published or as a spreadsheet saved them again."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from pydantic_core import from_json

from daq.core.arrays import Columns, Floats
from daq.core.fileio import plain_text
from daq.core.quantities import UNITS
from daq.core.timeparse import DAY_US, SECOND_US, read_clock
from daq.core.units import conversion, is_unit
from daq.files.formats import nrel
from daq.files.formats.options import MAX_POINTS, InputFile
from daq.files.tables import Chunk, Column, Header, Rejected, Row, TableError, TableOptions
from daq.files.tables.cells import MISSING_NUMBERS, NumberReader, kind_of
from daq.files.tables.header import is_words, key, trimmed
from daq.files.tables.rows import RowSource, find_source
from daq.files.tables.times import TimeReader
from daq.files.tables.types import CUT_LAST_LINE, Progress, quoted
from daq.store.published import NrelHeader, Points

_FIELDS = len(nrel.TITLES)
_START, _END, _RAIN, _PAIRS = range(38, 42)  # indices in a row, from 0
_NUMBERS = {**dict(enumerate(nrel.NUMBERS, 1)), _RAIN: nrel.RAIN_BEFORE_MAINTENANCE}
_RANGES = ((-12, 14), (-90, 90), (-180, 180), (-500, 9000), (0, 180), (0, 360))
_NO_MAINTENANCE = (nrel.NO_MAINTENANCE, nrel.MISSING, "", "100:39:00")  # the last is Excel's 99:99
_LARGEST = 1e30  # points are stored as float32
_OTHER_JSON = 'ul"[{'  # the signs of true, false, null, text, lists and objects
_BATCH_CELLS = 200_000
_STAMP = Column(0, "", "", "", "", "stamp")


@dataclass(frozen=True)
class NrelCurves:
    """Holds a batch of rows that share a header."""

    header: NrelHeader
    chunk: Chunk  # their lines and times, and what was rejected
    values: Columns  # by the names, and in the units, of the view `curves`
    points: list[Points]


def is_nrel(file: InputFile) -> bool:
    """Say whether a file has an NREL header among its first rows."""
    with closing(find_source(file.path, file.read_options.table_options).rows()) as rows:
        head = [row for row in islice(rows, 20) if isinstance(row, Row)]
    return any(map(_is_names, head)) or any(
        _is_values(row) and _is_titles(below) for row, below in pairwise(head)
    )


def read_nrel(
    path: Path, options: TableOptions, progress: Progress | None = None
) -> Iterator[NrelCurves]:
    """Yield at least one batch. Files that were joined may each have a header of their own."""
    reader = _Reader(find_source(path, options))
    header: NrelHeader | None = None
    in_header = True
    stray = False  # the row before was neither data nor a header's values
    for row in reader.source.rows(progress, reader.warnings.append):
        if isinstance(row, Rejected):
            reader.rejected.append(row)
        elif len(row.cells) >= _FIELDS and row.cells[_PAIRS].strip().isdecimal():
            if in_header:
                raise _damaged_header(path, row.line)
            reader.add(row)
        elif _is_names(row):
            in_header = True
        elif _is_values(row):
            if header:
                yield reader.take(header)
            header, in_header = _read_header(path, row, options), False
        elif _is_titles(row):
            if in_header or stray:
                raise _damaged_header(path, row.line)
            _check_titles(path, row)
        elif not in_header:
            reader.add(row)
        stray = isinstance(row, Row) and _is_stray(row)
        if header and reader.size >= _BATCH_CELLS:
            yield reader.take(header)
    if header is None:
        raise _damaged_header(path, 2)
    yield reader.take(header)


def _is_names(row: Row) -> bool:
    return key(row.cells[0]).startswith(key(nrel.HEADER_TITLES[0])) and is_words(row)


def _is_values(row: Row) -> bool:
    cells = trimmed(row.cells)
    return (
        len(cells) == len(nrel.HEADER_TITLES)
        and kind_of(cells[0]) != "stamp"
        and kind_of(cells[1]) != "stamp"
        and all(kind_of(cell) == "number" for cell in cells[3:])
    )


def _is_stray(row: Row) -> bool:
    return len(row.cells) < _FIELDS and kind_of(row.cells[0]) != "stamp" and not _is_values(row)


def _is_titles(row: Row) -> bool:
    return len(trimmed(row.cells)) >= _FIELDS and is_words(row)


def _damaged_header(path: Path, line: int) -> TableError:
    return TableError(
        f"{path}, line {line}: the header's values are missing or damaged. They are the module, "
        "city, state, time zone, latitude, longitude, elevation, tilt and azimuth."
    )


def _read_numbers(cells: list[str], options: TableOptions) -> tuple[Floats, list[int]]:
    """Read cells as numbers. The format groups no thousands, so their mark is the decimal one."""
    text = "".join(cells)
    mark = options.decimal or ("," if text.count(",") > text.count(".") else ".")
    return NumberReader(mark, mark == ".", set).read(cells)


def _read_header(path: Path, row: Row, options: TableOptions) -> NrelHeader:
    cells = trimmed(row.cells)
    module, site, state = map(plain_text, cells[:3])
    numbers = _read_numbers(cells[3:], options)[0].tolist()
    valid = [0 < len(name) <= 80 and name.isprintable() for name in (module, site, state or "-")]
    valid += [low <= value <= high for value, (low, high) in zip(numbers, _RANGES, strict=True)]
    for title, cell, is_valid in zip(nrel.HEADER_TITLES, cells, valid, strict=True):
        if not is_valid:
            raise TableError(
                f"{path}, line {row.line}: {quoted(cell)} is not a valid {title}. Fix it."
            )
    return NrelHeader(module, site, state, *numbers)


def _check_titles(path: Path, row: Row) -> None:
    """Refuse a column that was moved or is in another unit, since it would be misread."""
    # Some files have an extra title towards the end.
    indices = {key(number.title): index for index, number in _NUMBERS.items() if index < 36}
    for index, title in enumerate(row.cells[:36]):
        wrong = indices.get(key(title), index) != index
        if index and (quantity := _NUMBERS[index].column) in UNITS:
            for unit in filter(is_unit, re.findall(r"[(\[]([^()\[\]]+)[)\]]", title)):
                wrong = wrong or not _is_standard(quantity, unit)
        if wrong:
            raise TableError(
                f"{path}, line {row.line}: field {index + 1} is {quoted(title)}, but an NREL "
                f"file has {nrel.TITLES[index]!r} there. Restore the format's columns and units."
            )


def _is_standard(quantity: str, unit: str) -> bool:
    try:
        return conversion(quantity, unit) == (1, 0)
    except ValueError:
        return False


def _maintenance_time(cell: str) -> str | None:
    cell = cell.strip()
    if cell in _NO_MAINTENANCE:
        return None
    try:
        minutes = read_clock(cell)[0] // (60 * SECOND_US)
    except ValueError:
        raise ValueError(f"{quoted(cell)} is not a time of maintenance, such as 08:30") from None
    return f"{minutes // 60:02}:{minutes % 60:02}"


@dataclass
class _Reader:
    """Gathers rows into batches."""

    source: RowSource
    rejected: list[Rejected] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _rows: list[tuple[int, int, float | None, str | None, str | None]] = field(default_factory=list)
    _numbers: list[Floats] = field(default_factory=list)
    _cells: int = 0

    def __post_init__(self) -> None:
        source = self.source
        self._times = TimeReader(
            source.path,
            Header("nrel", (_STAMP,), None, ()),
            (_STAMP,),
            source.options.day_first,
            lambda: (row for row in source.rows() if isinstance(row, Row)),
            self.warnings.append,
        )

    @property
    def size(self) -> int:
        """Return the number of cells in the batch so far."""
        return self._cells + _FIELDS * len(self.rejected)

    def add(self, row: Row) -> None:
        """Parse a row into the batch, or reject it."""
        try:
            self._check_length(row)
            try:
                time, offset = self._times.read(row)
            except ValueError as error:
                raise ValueError(f"{quoted(row.cells[0])} is not a time: {error}") from None
            if time < 366 * DAY_US:
                raise ValueError(f"{quoted(row.cells[0])} is before 1971")
            start, end = _maintenance_time(row.cells[_START]), _maintenance_time(row.cells[_END])
            numbers = self._read(row.cells)
        except ValueError as error:
            self.rejected.append(Rejected(row.line, str(error)))
        else:
            self._rows.append((row.line, time, offset, start, end))
            self._numbers.append(numbers)
            self._cells += len(numbers)

    def _check_length(self, row: Row) -> None:
        cells, padded = row.cells, not row.cells[-1].strip()
        while not cells[-1].strip():
            cells.pop()
        stated = cells[_PAIRS].strip() if len(cells) >= _FIELDS else ""
        pairs = re.fullmatch(r"([0-9]{1,9})(?:[.,]0*)?", stated)
        if pairs and int(pairs[1]) > MAX_POINTS:
            raise ValueError(f"more than the limit of {MAX_POINTS:,} points")
        wanted = _FIELDS + 2 * int(pairs[1]) if pairs else _FIELDS
        if not row.ended and (len(cells) < wanted or (not padded and _last_is_cut(cells))):
            raise ValueError(CUT_LAST_LINE)
        if stated and not pairs:
            raise ValueError(f"{quoted(stated)} in field {_FIELDS} is not a number of points")
        if len(cells) != wanted:
            raise ValueError(f"{len(cells)} fields instead of {wanted}")
        if not row.ended and not padded:
            last = quoted(cells[-1])
            self.warnings.append(f"line {row.line} has no line end: check that {last} is whole")

    def _read(self, cells: list[str]) -> Floats:
        cells[0] = cells[_START] = cells[_END] = "0"
        text = ",".join(cells)
        # Plain numbers are also JSON's, which pydantic parses in a third of float()'s time.
        if self.source.options.decimal != "," and not any(sign in text for sign in _OTHER_JSON):
            with suppress(ValueError, OverflowError):  # the slow way then reads or finds the cell
                numbers = np.fromiter(from_json(f"[{text}]"), np.float64)
                if len(numbers) == len(cells) and np.abs(numbers).max() < _LARGEST:
                    return numbers
        numbers, bad = _read_numbers(cells, self.source.options)
        for index in (*bad, *np.flatnonzero(np.abs(numbers) >= _LARGEST)):
            raise ValueError(f"{quoted(cells[index])} in field {index + 1} is not a number")
        return numbers

    def take(self, header: NrelHeader) -> NrelCurves:
        """Return the batch, and start the next."""
        lines, times, offsets, starts, ends = (
            zip(*self._rows, strict=True) if self._rows else [()] * 5
        )
        numbers = np.concatenate([np.empty(0), *self._numbers])
        numbers[np.isin(numbers, MISSING_NUMBERS)] = np.nan
        bounds = np.cumsum([0, *map(len, self._numbers)])
        values: Columns = {
            number.column: numbers[bounds[:-1] + index] for index, number in _NUMBERS.items()
        }
        values["ff"] = np.round(values["ff"] / 100, 12)  # so that 75.12 % is just 0.7512
        values["maintenance_start"] = np.array(starts, dtype=object)
        values["maintenance_end"] = np.array(ends, dtype=object)
        single, points = numbers.astype(np.float32), []
        for first, last in zip((bounds[:-1] + _FIELDS).tolist(), bounds[1:].tolist(), strict=True):
            middle = (first + last) // 2
            points.append((single[middle:last], single[first:middle]))
        chunk = Chunk(
            path=self.source.path,
            lines=np.array(lines, np.int64),
            times=np.array(times, np.int64).astype("datetime64[us]"),
            utc_offsets=np.array([header.utc_offset if h is None else h for h in offsets], float),
            numbers={},
            texts={},
            rejected=tuple(self.rejected),
            warnings=tuple(self.warnings),
        )
        for buffer in (self._rows, self._numbers, self.rejected, self.warnings):
            buffer.clear()
        self._cells = 0
        return NrelCurves(header, chunk, values, points)


def _last_is_cut(cells: list[str]) -> bool:
    """Say whether the last voltage has fewer decimals than all the others."""
    voltages = cells[(len(cells) + _FIELDS) // 2 :]
    decimals = [len(re.sub(r"^[^.,]*[.,]?", "", cell.strip())) for cell in voltages]
    return len(decimals) > 1 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
