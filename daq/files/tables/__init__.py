"""The one way of reading users' tables: TOA5, TOB1, delimited text and xlsx.

From the bottom up: `read_rows` yields cells, `open_table` gives the header and typed chunks, and
`read_quantities`, `summarise` and `follow` are built on those. All but `read_quantities` stream.
"""

from daq.files.tables.following import FilePosition, NewRows, follow
from daq.files.tables.quantities import column_conversion, read_quantities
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
    "read_quantities",
    "read_rows",
    "summarise",
    "summary_of",
]
