"""Sorts the rows below the header into data, repeated headers and damage."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from daq.files.tables.cells import VALUE_KINDS, kind_of
from daq.files.tables.header import environment_of, is_words, key, trimmed
from daq.files.tables.types import CUT_LAST_LINE, Header, Rejected, Row, TableError, Warn, quoted


def data_rows(
    path: Path, header: Header, rows: Iterable[Row | Rejected], warn: Warn | None = None
) -> Iterator[Row | Rejected]:
    """Yield the rows of data, each with one cell for each column, and the rejected rows."""
    width, last_line = len(header.columns), header.last_line
    indices = [column.index for column in header.columns if column.kind in VALUE_KINDS]
    probe = indices[0] if indices else 0
    header_keys = {_keys(row) for row in header.rows}
    names = {key(column.name) for column in header.columns} - {""}
    in_header = False  # the row before was part of a repeated header
    other_header: Row | None = None  # the row before may have been the header of another table

    for row in rows:
        if row.line <= last_line and (isinstance(row, Rejected) or row in header.rows):
            continue
        if isinstance(row, Rejected):
            yield row
            continue
        cells = row.cells
        if len(cells) != width or not cells[probe].lstrip(" -")[:1].isdigit():
            if _keys(row) in header_keys:
                in_header = True
                continue
            if header.environment and (environment := environment_of(row)):
                if warn and environment != header.environment:
                    warn(f"line {row.line}: the header changes to {quoted(' '.join(environment))}")
                in_header = True
                continue
            if cells[0].lstrip().startswith("# ") and not names & set(_keys(row)):
                continue
            if indices and row.ended and is_words(row):
                words = sum(
                    kind_of(cells[index]) == "text" for index in indices if index < len(cells)
                )
                if words and (in_header or key(cells[0]) in ("timestamp", "ts")):
                    raise _another_table(path, row)
                if 2 * words > len(indices) and len(trimmed(cells)) > 1:
                    other_header = row
                    yield Rejected(row.line, f"words in place of data: {quoted(cells[0])}")
                    continue
        fitted = _fit(row, header)
        if isinstance(fitted, Row):
            if other_header:
                raise _another_table(path, other_header)
            if warn and not row.ended:
                warn(
                    f"line {row.line} has no line end: check that its last value, "
                    f"{quoted(fitted.cells[-1])}, is whole"
                )
        in_header = False
        yield fitted


def _keys(row: Row) -> tuple[str, ...]:
    return tuple(map(key, trimmed(row.cells)))


def _fit(row: Row, header: Header) -> Row | Rejected:
    width, count = len(header.columns), len(row.cells)
    if count > width:
        if any(map(str.strip, row.cells[width:])):
            return Rejected(row.line, f"{len(trimmed(row.cells))} cells for {width} columns")
        return Row(row.line, row.cells[:width])  # the padding shows that the last cell is whole
    if count < width and header.format == "xlsx":
        return Row(row.line, row.cells + [""] * (width - count))
    # A logger never leaves a number empty.
    lost_last = header.environment and not row.cells[-1] and header.columns[-1].kind == "number"
    if not row.ended and (count < width or lost_last):
        return Rejected(row.line, CUT_LAST_LINE)
    if count < width:
        return Rejected(row.line, f"{count} cells for {width} columns")
    return row


def _another_table(path: Path, row: Row) -> TableError:
    return TableError(
        f"{path}, line {row.line}: {quoted(', '.join(trimmed(row.cells)))} starts a table with "
        "other columns or units. Split the file there, and read the parts one by one."
    )
