"""Writes a database's data to files. Each export reads one consistent state, and holds up no
writer. Each function returns the rows in each file that it wrote."""

from daq.files.export.csv import csv_text, export_csv
from daq.files.export.nrel import export_nrel
from daq.files.export.parquet import export_parquet
from daq.files.export.selection import Selection, days_waiting

__all__ = ["Selection", "csv_text", "days_waiting", "export_csv", "export_nrel", "export_parquet"]
