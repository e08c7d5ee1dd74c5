"""Reads one sheet of a workbook as rows of text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from daq.files.tables.cells import VALUE_KINDS, kind_of
from daq.files.tables.types import OptionError, Row, TableError, TableOptions

MAGIC = b"PK\x03\x04"

# Unpacked sizes. Sheets stream, but openpyxl holds the other parts in memory.
_MAX_SHEET_BYTES = 2_000_000_000
_MAX_PART_BYTES = 100_000_000
_MAX_ROWS = 1_048_576  # Excel's own limit


@contextmanager
def _openpyxl_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # It warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except TableError:
        raise
    except Exception as error:  # a damaged workbook raises errors of many unrelated classes
        raise TableError(
            f"{path} is not a valid xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def xlsx_rows(path: Path, file: BinaryIO, options: TableOptions) -> Iterator[Row]:
    """Yield the rows of the named sheet, or else of the one sheet that holds a table."""
    import openpyxl  # slow to import, and seldom needed

    with _openpyxl_errors(path):
        with zipfile.ZipFile(file) as archive:
            for part in archive.infolist():
                limit = _MAX_SHEET_BYTES if "/worksheets/" in part.filename else _MAX_PART_BYTES
                if part.file_size > limit:
                    raise TableError(f"{path} unpacks to over {limit:,} bytes. Save it as CSV.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        with _openpyxl_errors(path):
            rows = _sheet_rows(path, _choose_sheet(path, book.worksheets, options), options)
        while True:
            with _openpyxl_errors(path):  # never around a yield: warning filters are global
                batch = list(islice(rows, 100))
            if not batch:
                return
            yield from batch


def _choose_sheet(path: Path, sheets: list[Any], options: TableOptions) -> Any:
    names = "one of " + ", ".join(repr(sheet.title) for sheet in sheets)
    if options.sheet is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == options.sheet.strip().casefold():
                return sheet
        raise OptionError(f"{path} has no sheet {options.sheet!r}", "sheet", names)
    tables = [sheet for sheet in sheets if _holds_a_table(_sheet_rows(path, sheet, options))]
    if len(tables) > 1:
        raise OptionError(f"{path} has tables on {len(tables)} sheets", "sheet", names)
    return (tables or sheets)[0]


def _holds_a_table(rows: Iterator[Row]) -> bool:
    return any(
        len(row.cells) > 1 and any(kind_of(cell) in VALUE_KINDS for cell in row.cells)
        for row in islice(rows, 100)
    )


def _sheet_rows(path: Path, sheet: Any, options: TableOptions) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too small a size, which would hide rows
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MAX_ROWS:
            raise TableError(f"{path} has more than {_MAX_ROWS:,} rows. Save it as CSV.")
        cells = [_cell_text(cell, options.decimal or ".") for cell in row]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(number, cells)


def _cell_text(cell: Any, mark: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value.date() if value.time() == time() else value)
    if isinstance(value, timedelta):  # how a time of 24:00 arrives
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # The sheet shows 0.45 as 45%, unless the sign is quoted or escaped in the format.
        shown = cell.number_format or ""
        percent = "%" in "".join(shown.replace("\\%", "").split('"')[::2])
        return (f"{value * 100:.15g}%" if percent else repr(value)).replace(".", mark)
    return str(value)
