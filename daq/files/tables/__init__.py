"""Reads users' tables: TOA5, TOB1, delimited text and xlsx.

From the bottom up: `read_rows` yields cells, `open_table` gives the header and typed chunks, and
`summarise` and `follow` are built on those. All stream. `daq.files.frames` makes DataFrames.
"""

from daq.files.tables.following import FilePosition, NewRows, follow
from daq.files.tables.rows import read_rows
from daq.files.tables.summary import Summary, summarise, summary_of
from daq.files.tables.table import TableFile, open_table
from daq.files.tables.types import (
    Chunk,
    Column,
    Environment,
    Header,
    OptionError,
    Rejected,
    Row,
    TableError,
    TableOptions,
)
from daq.files.tables.units import column_conversion

__all__ = [
    "Chunk",
    "Column",
    "Environment",
    "FilePosition",
    "Header",
    "NewRows",
    "OptionError",
    "Rejected",
    "Row",
    "Summary",
    "TableError",
    "TableFile",
    "TableOptions",
    "column_conversion",
    "follow",
    "open_table",
    "read_rows",
    "summarise",
    "summary_of",
]
