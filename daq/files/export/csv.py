"""Writes the tidy tables as CSV."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.fileio import spreadsheet_text, whole_file
from daq.core.location import local_time
from daq.files.export.selection import Selection
from daq.files.export.tidy import TABLES, batches_of, kinds_of
from daq.store.database import Connection, Database
from daq.store.schema import Instant


def export_csv(
    database: Database,
    out: Path,
    selection: Selection,
    *,
    everything: bool = False,
    points: bool = False,
) -> dict[Path, int]:
    """A file for each table. With `everything`, also the rows that are not released."""
    written = {}
    with database.read() as connection:
        for table in TABLES if points else TABLES[:-1]:
            path = out / f"{table}.csv"
            written[path] = 0
            with whole_file(path) as file:
                for text, rows in _csv_blocks(connection, table, selection, everything):
                    file.write(text.encode())
                    written[path] += rows
    return written


def csv_text(
    database: Database, table: str, selection: Selection, *, everything: bool = False
) -> Iterator[str]:
    """One of TABLES as `export_csv` writes it, piece by piece, for a download."""
    if table not in TABLES:
        raise PvbedError(f"There is no table {table}. The tables: {', '.join(TABLES)}.")
    with database.read() as connection:
        yield from (text for text, _ in _csv_blocks(connection, table, selection, everything))


def _csv_blocks(
    connection: Connection, table: str, selection: Selection, everything: bool
) -> Iterator[tuple[str, int]]:
    kinds = kinds_of(connection, table)
    batches = batches_of(connection, table, selection, everything)
    first = next(batches, None)  # so that a wrong selection fails before anything is sent
    yield ",".join(kinds) + "\r\n", 0
    for batch in chain([first] if first else [], batches):
        columns = []
        for kind, values in zip(kinds.values(), batch.columns, strict=True):
            if write := _cell_writer(kind, batch.site["utc_offset"]):
                cells = {value: write(value) for value in set(values) - {None}}
                values = list(map(cells.get, values))
            columns.append(values)
        text = io.StringIO()
        csv.writer(text).writerows(zip(*columns, strict=True))
        yield text.getvalue(), len(columns[0])


def _cell_writer(kind: sa.types.TypeEngine[Any], utc_offset: float) -> Callable[[Any], str] | None:
    if isinstance(kind, Instant):
        # With the same digits in each row, or pandas would not read the column as times.
        return lambda time: local_time(time, utc_offset).isoformat(timespec="milliseconds")
    if isinstance(kind, sa.Boolean):
        return lambda flag: str(flag).lower()
    if isinstance(kind, sa.Integer | sa.Float | sa.Date):
        return None
    return lambda text: spreadsheet_text(str(text))
