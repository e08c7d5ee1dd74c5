"""Reads a table that holds the points of one I-V curve."""

import re
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Floats
from daq.core.units import is_unit
from daq.files.formats.options import MAX_POINTS, ReadOptions
from daq.files.tables import Chunk, Column, TableError, TableFile, column_conversion
from daq.files.tables.header import key

_NAMES = {
    "voltage": ("v", "u", "voltage", "volt", "volts"),
    "current": ("i", "current", "amp", "amps"),
}
SENSORS = ("poa_global", "poa_check", "temp_module", "temp_cabinet")


@dataclass(frozen=True)
class CurveTable:
    values: dict[str, Floats]  # the points, and the sensors that the file has; in standard units
    chunks: list[Chunk]


def holds_curve(table: TableFile, read_options: ReadOptions) -> bool:
    if read_options.columns.keys() & _NAMES.keys():
        return True
    plain = not table.header.environment and read_options.columns.keys() <= set(SENSORS)
    return plain and all(_named(table, quantity) for quantity in _NAMES)


def read_curve(table: TableFile, read_options: ReadOptions) -> CurveTable:
    read_options.check_names(table, (*_NAMES, *SENSORS), "an I-V curve")
    columns = {quantity: table.column(name) for quantity, name in read_options.columns.items()}
    for quantity in (*_NAMES, *SENSORS):
        found = [columns[quantity]] if quantity in columns else _named(table, quantity)
        if len(found) == 1:
            columns[quantity] = found[0]
        elif found or quantity in _NAMES:
            raise TableError(
                f"{table.path}: {len(found)} columns could hold the {quantity}. "
                f"Name one with --column {quantity}=NAME."
            )
    factors = {
        q: column_conversion(table, c, q, read_options.units.get(q)) for q, c in columns.items()
    }
    chunks = []
    for chunk in table.chunks(list(columns.values())):
        chunks.append(chunk)
        if sum(len(chunk) + len(chunk.rejected) for chunk in chunks) > MAX_POINTS:
            raise TableError(
                f"{table.path} has more than the limit of {MAX_POINTS:,} points for one curve. "
                "Give each curve a file of its own; or, if this is weather, name its columns with "
                "--column."
            )
    values = {
        quantity: np.concatenate([[], *(chunk.numbers[columns[quantity]] for chunk in chunks)])
        * scale
        + offset
        for quantity, (scale, offset) in factors.items()
    }
    return CurveTable(values, chunks)


def _named(table: TableFile, quantity: str) -> list[Column]:
    """The columns of that name, perhaps followed by a unit, as in "I_mA"."""
    found = []
    for column in table.header.columns:
        first, unit, *_ = [*re.split(r"[\s_/]+", column.name, maxsplit=1), ""]
        short = key(first) in _NAMES.get(quantity, ()) and (not unit or is_unit(unit))
        if short or key(column.name) == key(quantity):
            found.append(column)
    return found
