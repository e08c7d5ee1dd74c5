"""Reads a table that holds the points of one I-V curve."""

import re
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Floats
from daq.core.quantities import SWEEP_QUANTITIES
from daq.core.units import is_unit
from daq.files.formats.options import MAX_POINTS, InputFile, ReadOptions
from daq.files.tables import Chunk, Column, TableError, TableFile, column_conversion
from daq.files.tables.header import key

_NAMES = {
    "voltage": ("v", "u", "voltage", "volt", "volts"),
    "current": ("i", "current", "amp", "amps"),
}


@dataclass(frozen=True)
class CurveTable:
    """Holds one curve's values, and the chunks that they were read from."""

    values: dict[str, Floats]  # the points, and the sensors that the file has; in standard units
    chunks: list[Chunk]


def is_curve(file: InputFile) -> bool:
    """Say whether a table has columns of voltage and current, or the user named one."""
    table, read_options = file.table, file.read_options
    if read_options.columns.keys() & _NAMES.keys():
        return True
    plain = not table.header.environment and read_options.columns.keys() <= set(SWEEP_QUANTITIES)
    return plain and all(_named(table, quantity) for quantity in _NAMES)


def read_curve(table: TableFile, read_options: ReadOptions) -> CurveTable:
    """Return the points and any sensor readings, in standard units."""
    read_options.check_names(table, (*_NAMES, *SWEEP_QUANTITIES), "an I-V curve")
    columns = {quantity: table.column(name) for quantity, name in read_options.columns.items()}
    for quantity in (*_NAMES, *SWEEP_QUANTITIES):
        candidates = [columns[quantity]] if quantity in columns else _named(table, quantity)
        if len(candidates) == 1:
            columns[quantity] = candidates[0]
        elif candidates or quantity in _NAMES:
            raise TableError(
                f"{table.path}: {len(candidates)} columns could hold the {quantity}. "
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
    """Return the columns of that name, perhaps followed by a unit, as in "I_mA"."""
    candidates = []
    for column in table.header.columns:
        first, unit, *_ = [*re.split(r"[\s_/]+", column.name, maxsplit=1), ""]
        short = key(first) in _NAMES.get(quantity, ()) and (not unit or is_unit(unit))
        if short or key(column.name) == key(quantity):
            candidates.append(column)
    return candidates
