"""Writes the tidy tables as Parquet."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

from daq.core.errors import PvbedError
from daq.core.fileio import whole_file
from daq.store.database import Database
from daq.store.queries.export import Selection
from daq.store.queries.export_tables import DEFAULT_TABLES, RowBatch, column_types, read_batches


def export_parquet(
    database: Database,
    out: Path,
    selection: Selection,
    *,
    everything: bool = False,
    tables: Sequence[str] = DEFAULT_TABLES,
) -> dict[Path, int]:
    """Write a folder for each table, with Hive partitions: TABLE/site=NAME/month=YYYY-MM/."""
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise PvbedError("Parquet needs pyarrow. Install pvbed[parquet].") from None

    arrow_types = {
        "time": pa.timestamp("us", "UTC"),
        "date": pa.date32(),
        "bool": pa.bool_(),
        "int": pa.int64(),
        "float": pa.float64(),
        "text": pa.string(),
    }
    written = {}
    with database.read() as connection:
        for table in tables:
            types = column_types(connection, table)
            times = [name for name in types if types[name] == "time"]
            # Spark refuses a column that is both in the files and in their path.
            schema = pa.schema((name, arrow_types[types[name]]) for name in types if name != "site")
            all_batches = read_batches(connection, table, selection, everything)
            for folder, batches in groupby(all_batches, key=_partition):
                path = out / table / folder / "data.parquet"
                written[path] = 0
                with whole_file(path) as file, ParquetWriter(file, schema) as writer:
                    for batch in batches:
                        columns = dict(zip(types, batch.columns, strict=True))
                        for name in times:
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
