"""Exports data to files, for `pvbed export` and the console's downloads."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path

from daq.core.errors import FieldError
from daq.files.export import export_csv, export_nrel, export_parquet
from daq.store.database import Database
from daq.store.queries.export import Selection, days_waiting
from daq.store.queries.export_tables import DEFAULT_TABLES, TABLES


class ExportFormat(StrEnum):
    """Names the formats that an export can write."""

    NREL = "nrel"
    CSV = "csv"
    PARQUET = "parquet"
    PACKAGE = "package"  # written by `daq.ops.data_sets`


@dataclass(frozen=True)
class ExportRequest:
    """Says what to export, and in which format."""

    format: ExportFormat
    selection: Selection
    everything: bool = False  # also the rows that are not released, with their reasons
    tables: Sequence[str] = DEFAULT_TABLES  # for CSV and Parquet

    def __post_init__(self) -> None:
        if self.everything and self.format is ExportFormat.NREL:
            raise FieldError(
                "format",
                "An NREL file holds only released curves: it has no place for reasons. "
                "Choose CSV or Parquet.",
            )


@dataclass(frozen=True)
class ExportResult:
    """Lists the files that an export wrote, and what may be out of date."""

    files: dict[Path, int]  # the number of rows in each
    days_waiting: list[date]  # not judged since their last input, so exported with old verdicts
    leftovers: list[Path]  # files that an earlier export wrote to the folder, and this one did not
    manifest: Path | None = None


def export_data(database: Database, request: ExportRequest, out: Path) -> ExportResult:
    """Write the requested data to NREL, CSV or Parquet files in the folder `out`."""
    selection = request.selection
    if request.format is ExportFormat.NREL:
        files = export_nrel(database, out, selection)
    else:
        write = export_csv if request.format is ExportFormat.CSV else export_parquet
        files = write(
            database, out, selection, everything=request.everything, tables=request.tables
        )
    leftovers = sorted(_exported_files(out, request.format) - files.keys())
    return ExportResult(files, days_waiting(database, selection, time.time()), leftovers)


def _exported_files(out: Path, format: ExportFormat) -> set[Path]:
    if format is ExportFormat.PARQUET:
        return set(out.glob("*/site=*/**/data.parquet"))
    tidy = {path for table in TABLES if (path := out / f"{table}.csv").exists()}
    return tidy if format is ExportFormat.CSV else set(out.glob("*_*.csv")) - tidy
