"""Reads a maintenance log: a table with a row for each visit."""

import re
from collections.abc import Iterator, Mapping
from typing import TypeVar

from daq.core.checklist import (
    ITEMS,
    STANDARD,
    SYMBOLS,
    TASKS,
    VISIT_FIELDS,
    Checklist,
    Condition,
    Sky,
    Surface,
    Visit,
    label_of,
    plain_name,
)
from daq.core.errors import FieldError
from daq.core.fileio import plain_text
from daq.core.quantities import QUANTITIES
from daq.core.timeparse import looks_like_clock, read_clock, split_stamp
from daq.files.formats.options import InputFile, ReadOptions
from daq.files.tables import Column, OptionError, Rejected, Row, TableError, TableFile
from daq.files.tables.times import TimeReader
from daq.files.tables.types import Warn, quoted

_YES = dict.fromkeys(("yes", "y", "true", "1", "done", "x", "\u2713", "\u2714", "\u221a"), True)
_NO = dict.fromkeys(("no", "n", "false", "0"), False)

T = TypeVar("T")
Word = TypeVar("Word", Condition, Sky, Surface)


def is_log(file: InputFile) -> bool:
    """Say whether a table has a maintenance log's columns, or the user named one."""
    table, read_options = file.table, file.read_options
    if read_options.columns:
        if read_options.columns.keys() & _fields(STANDARD).keys():
            return True
        if read_options.columns.keys() & QUANTITIES.keys():  # or else, a site's own item
            return False
    columns = _by_title(table, STANDARD)
    return not table.header.environment and "initials" in columns and "end" in columns


def read_visits(
    table: TableFile, read_options: ReadOptions, warn: Warn, checklist: Checklist = STANDARD
) -> Iterator[Visit | Rejected]:
    """Yield each row as a visit, or as rejected with the reason.

    Any standard item or task is read, also one that is not on the site's checklist.
    """
    checklist = checklist.plus(ITEMS, TASKS)
    read_options.check_names(table, _fields(checklist), "a maintenance log")
    named = {field: table.column(name) for field, name in read_options.columns.items()}
    columns = {
        f: c for f, c in _by_title(table, checklist).items() if c not in named.values()
    } | named
    for field in ("start", "end", "initials"):
        if field not in columns:
            raise TableError(f"{table.path} has no {field}. Name it with --column {field}=NAME.")
    if unread := [quoted(c.label) for c in table.header.columns if c not in columns.values()]:
        warn(f"left out, unless named with --column: {', '.join(unread[:30])}")
    timed = ("date", "start") if "date" in columns else ("start",)
    starts = table.time_reader(tuple(columns[field] for field in timed), warn)
    ends = table.time_reader((columns["end"],), warn)
    if columns["start"].kind in ("stamp", "date"):
        starts = table.time_reader((columns["start"],), warn)
    for row in table.rows(warn):
        if isinstance(row, Rejected):
            yield row
            continue
        row = _with_colons(row, [columns["start"], columns["end"]])
        cells = {
            field: plain_text(row.cells[column.index].strip()) for field, column in columns.items()
        }
        try:
            yield _visit(cells, checklist, *_period(row, starts, ends, read_options.utc_offset))
        except FieldError as error:
            yield Rejected(row.line, f"{error.field}: {error}")
        except ValueError as error:
            yield Rejected(row.line, str(error))


def _fields(checklist: Checklist) -> dict[str, tuple[str, ...]]:
    """Return each field of a visit, and the other titles that its column may have."""
    names = (*checklist.items, *checklist.tasks)
    return VISIT_FIELDS | {name: (label_of(name),) for name in names}


def _by_title(table: TableFile, checklist: Checklist) -> dict[str, Column]:
    titles = {plain_name(text): c for c in table.header.columns[::-1] for text in (c.name, c.title)}
    return {
        field: titles[title]
        for field, aliases in _fields(checklist).items()
        for title in map(plain_name, (*reversed(aliases), field))
        if title in titles
    }


def _with_colons(row: Row, times: list[Column]) -> Row:
    """Return the row with 7.05 written as 7:05. In a log, as when typed, it is no decimal hour."""
    cells = list(row.cells)
    for column in times:
        cells[column.index] = re.sub(r"^\s*(\d\d?)\.([0-5]\d)\s*$", r"\1:\2", cells[column.index])
    return row._replace(cells=cells)


def _period(
    row: Row, starts: TimeReader, ends: TimeReader, utc_offset: float | None
) -> tuple[float, float]:
    first, last = (row.cells[reader.columns[-1].index].strip() for reader in (starts, ends))
    for cell in (first, last):
        # A bare date or "8" would be read as midnight or 00:08.
        if not (looks_like_clock(cell) or (split_stamp(cell) or ("", ""))[1] or _is_hhmm(cell)):
            raise ValueError(f"{quoted(cell)} is not a time of day, such as 08:30")
    try:
        start, start_offset = starts.read(row)
        if split_stamp(last):
            end, end_offset = ends.read(row)
        else:
            time, end_offset = read_clock(last.zfill(4))
            end = start - start % 86_400_000_000 + time
    except ValueError as error:
        raise ValueError(f"the visit's times cannot be read: {error}") from None
    start_offset = utc_offset if start_offset is None else start_offset
    if start_offset is None:
        raise OptionError(
            f"{starts.path}, line {row.line}: {quoted(first)} does not say which zone it is in",
            "utc_offset",
            "the hours by which the log's clock is ahead of UTC, such as -7",
        )
    end_offset = start_offset if end_offset is None else end_offset
    return start / 1e6 - 3600 * start_offset, end / 1e6 - 3600 * end_offset


def _is_hhmm(cell: str) -> bool:
    return re.fullmatch("[0-9]{3,4}", cell) is not None


def _visit(cells: Mapping[str, str], checklist: Checklist, start: float, end: float) -> Visit:
    filled = {field: cell for field, cell in cells.items() if cell not in ("", "-")}

    def choose(field: str, words: Mapping[str, T]) -> T:
        for word, meaning in words.items():
            if plain_name(word) == plain_name(filled[field]):
                return meaning
        raise ValueError(f"{field}: {quoted(filled[field])} is not one of {', '.join(words)}")

    return Visit(
        start,
        end,
        cells["initials"],
        {item: choose(item, _words(Condition)) for item in checklist.items if item in filled},
        choose("sky", _words(Sky)) if "sky" in filled else None,
        choose("surface", _words(Surface)) if "surface" in filled else None,
        tuple(task for task in checklist.tasks if task in filled and choose(task, _YES | _NO)),
        cells.get("comments", ""),
        "daily" not in filled or choose("daily", _YES | _NO),
    )


def _words(kind: type[Word]) -> dict[str, Word]:
    return {word: member for member in kind for word in (member.value, SYMBOLS[member])}
