"""Reads the TOA5 files that LoggerNet writes as a logger's tables and records."""

import fnmatch
import os
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np

from daq.core.errors import PvbedError
from daq.files import tables
from drivers.contracts import Batch, Field, Record, Table

_SAMPLE = 200  # rows from which the interval is inferred


def find_files(pattern: Path) -> list[tuple[Path, os.stat_result]]:
    """Return the matching files, and their NAME.backup and NAME.1.backup, oldest first."""
    wanted = pattern.name.replace("[", "[[]")
    try:
        files = [
            (path, path.stat())
            for path in pattern.parent.iterdir()
            if any(fnmatch.fnmatch(path.name, wanted + end) for end in ("", ".backup", ".*.backup"))
            and path.is_file()
        ]
    except OSError as error:
        raise PvbedError(
            f"Cannot read {pattern.parent}: {error.strerror}. Check its name and permissions."
        ) from error
    if not files:
        raise PvbedError(f"{pattern} does not exist. Name the file that LoggerNet writes.")
    return sorted(
        files, key=lambda f: (fnmatch.fnmatch(f[0].name, wanted), f[1].st_mtime_ns, f[0].name)
    )


def origin_of(file: tables.TableFile, table: str) -> str:
    """Check a file's header, and name its logger and program as the PakBus driver does."""
    environment = file.header.environment
    if file.header.format != "toa5" or environment is None:
        raise PvbedError(f"{file.path} is not a TOA5 file. Set LoggerNet's output format to TOA5.")
    if environment.table.casefold() != table.casefold():
        raise PvbedError(
            f"{file.path} holds the table {environment.table}, not {table}. "
            f'Set table = "{environment.table}".'
        )
    if not file.time_columns:
        raise PvbedError(f"{file.path} has no times. Let LoggerNet include the time stamp.")
    return (
        f"{environment.os_version}, serial number {environment.serial_number}, "
        f"program {environment.program}, signature {environment.program_signature}"
    )


def interval_of(file: tables.TableFile) -> float | None:
    """Infer the seconds between records, which TOA5 does not state.

    Return 0 for a table of events, and None while the rows are too few to tell.
    """
    chunks = islice(file.chunks([], [], max_rows=_SAMPLE), 1)
    times = np.unique([time for chunk in chunks for time in _times(chunk)])
    if len(times) < 3:
        return None
    steps = Counter(sorted((np.diff(times) / np.timedelta64(1, "s")).tolist()))
    step, count = steps.most_common(1)[0]
    return float(step) if 2 * count >= steps.total() else 0.0


def record_column(file: tables.TableFile) -> tables.Column | None:
    """Return the column of record numbers, if the file has one."""
    return next((c for c in file.header.columns if c.name.upper() == "RECORD"), None)


def batch_of(file: tables.TableFile, chunk: tables.Chunk, table: str, interval: float) -> Batch:
    """Return a chunk as a batch. Rows without numbers get their time in milliseconds for one."""
    counter = record_column(file)
    numeric = sorted((c for c in chunk.numbers if c != counter), key=lambda c: c.index)
    textual = sorted((c for c in chunk.texts if c != counter), key=lambda c: c.index)
    fields = tuple(Field(column.name, column.unit, column.processing) for column in numeric)
    name = file.header.environment.table if file.header.environment else table  # as spelt there
    layout = Table(name, interval, fields, tuple(column.name for column in textual))
    numbers = _times(chunk).astype("datetime64[ms]").astype(np.int64)
    if counter in chunk.numbers:
        counted = chunk.numbers[counter]
        numbers = np.where(np.abs(counted) < 2**53, counted, numbers).astype(np.int64)
    values = np.array([chunk.numbers[c] for c in numeric]).reshape(len(numeric), len(chunk)).T
    texts = [tuple(chunk.texts[c][row] for c in textual) for row in range(len(chunk))]
    stamps = _times(chunk).tolist()
    records = map(Record, numbers.tolist(), stamps, map(tuple, values.tolist()), texts)
    return Batch(layout, origin_of(file, table), tuple(records))


def _times(chunk: tables.Chunk) -> np.ndarray:
    assert chunk.times is not None
    return chunk.times
