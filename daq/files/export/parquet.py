"""Writes the tidy tables as Parquet."""

from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.fileio import whole_file
from daq.files.export.selection import Selection
from daq.files.export.tidy import TABLES, RowBatch, batches_of, kinds_of
from daq.store.database import Database
from daq.store.schema import Instant


def export_parquet(
    database: Database,
    out: Path,
    selection: Selection,
    *,
    everything: bool = False,
    points: bool = False,
) -> dict[Path, int]:
    """A folder for each table, with Hive partitions: TABLE/site=NAME/month=YYYY-MM/."""
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise PvbedError("Parquet needs pyarrow. Install pvbed[parquet].") from None

    written = {}
    with database.read() as connection:
        for table in TABLES if points else TABLES[:-1]:
            kinds = kinds_of(connection, table)
            # Spark refuses a column that is both in the files and in their path.
            schema = pa.schema((n, _arrow_type(pa, k)) for n, k in kinds.items() if n != "site")
            every = batches_of(connection, table, selection, everything)
            for folder, batches in groupby(every, key=_partition):
                path = out / table / folder / "data.parquet"
                written[path] = 0
                with whole_file(path) as file, ParquetWriter(file, schema) as writer:
                    for batch in batches:
                        columns = dict(zip(kinds, batch.columns, strict=True))
                        for name in (n for n, kind in kinds.items() if isinstance(kind, Instant)):
                            columns[name] = [
                                t if t is None else round(t * 1e6) for t in columns[name]
                            ]
                        writer.write_table(pa.table(columns, schema=schema))
                        written[path] += len(batch.columns[0])
    return written


def _partition(batch: RowBatch) -> str:
    # Windows drops a dot at the end of a folder's name.
    site = "site=" + quote(batch.site["name"], safe="").replace(".", "%2E")
    return f"{site}/month={batch.month:%Y-%m}" if batch.month else site


def _arrow_type(pa: Any, kind: sa.types.TypeEngine[Any]) -> Any:
    types = {
        Instant: pa.timestamp("us", "UTC"),
        sa.Date: pa.date32(),
        sa.Boolean: pa.bool_(),
        sa.Integer: pa.int64(),
        sa.Float: pa.float64(),
    }
    return next((arrow for sql, arrow in types.items() if isinstance(kind, sql)), pa.string())
