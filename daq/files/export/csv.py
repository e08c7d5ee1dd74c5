"""Writes the tidy tables as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from daq.core.fileio import spreadsheet_text, whole_file
from daq.core.location import local_time
from daq.store.database import Database
from daq.store.queries.export import Selection
from daq.store.queries.export_tables import (
    DEFAULT_TABLES,
    ColumnType,
    RowBatch,
    column_types,
    read_batches,
)


def export_csv(
    database: Database,
    out: Path,
    selection: Selection,
    *,
    everything: bool = False,
    tables: Sequence[str] = DEFAULT_TABLES,
) -> dict[Path, int]:
    """Write a file for each table. With `everything`, include the rows that are not released."""
    written = {}
    with database.read() as connection:
        for table in tables:
            types, path = column_types(connection, table), out / f"{table}.csv"
            written[path] = 0
            with whole_file(path) as file:
                file.write((",".join(types) + "\r\n").encode())
                for batch in read_batches(connection, table, selection, everything):
                    file.write(format_batch(batch, types.values()).encode())
                    written[path] += len(batch.columns[0])
    return written


def format_batch(batch: RowBatch, types: Iterable[ColumnType]) -> str:
    """Return a batch as lines of CSV."""
    columns = []
    for column_type, values in zip(types, batch.columns, strict=True):
        if formatter := _formatter(column_type, batch.site["utc_offset"]):
            cells = {value: formatter(value) for value in set(values) - {None}}
            values = list(map(cells.get, values))
        columns.append(values)
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue()


def _formatter(column_type: ColumnType, utc_offset: float) -> Callable[[Any], str] | None:
    """Return what formats a cell, or None where the csv module's own format will do."""
    if column_type == "time":
        # With the same digits in each row, or pandas would not read the column as times.
        return lambda time: local_time(time, utc_offset).isoformat(timespec="milliseconds")
    if column_type == "bool":
        return lambda flag: str(flag).lower()
    if column_type == "text":
        return lambda text: spreadsheet_text(str(text))
    return None
