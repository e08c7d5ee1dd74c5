"""Reads a table that holds the points of one I-V curve."""

import re
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Floats
from daq.core.quantities import SWEEP_QUANTITIES
from daq.core.units import conversion, is_unit
from daq.files.formats.options import MAX_POINTS, InputFile, ReadOptions
from daq.files.tables import Chunk, Column, TableError, TableFile, column_conversion
from daq.files.tables.header import key

_NAMES = {
    "voltage": ("v", "u", "voltage", "volt", "volts", "spannung", "tension", "電圧"),
    "current": ("i", "current", "amp", "amps", "strom", "courant", "corriente", "電流"),
}
_FEWEST_POINTS = 5  # at an end of the range, for a scan to have been there
TURNS_BACK = (
    "the voltage turns back, as in a forward and a reverse scan, and the branches are fitted as "
    "one. Split the file where it turns"
)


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
        q: column_conversion(table, c, q, read_options.units.get(q) or _unit_in_name(q, c))
        for q, c in columns.items()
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
        first, unit, *_ = [*re.split(r"(?:\sin\s|[\s_/,])+", column.name, maxsplit=1), ""]
        short = key(first) in _NAMES.get(quantity, ()) and (not unit or is_unit(unit))
        if short or key(column.name) == key(quantity):
            candidates.append(column)
    if candidates or quantity not in _NAMES or len(table.header.columns) > 2:
        return candidates
    # Two columns alone are known by their units, whatever they are called.
    return [c for c in table.header.columns if _is_unit_of(quantity, c.unit or c.name)]


def _unit_in_name(quantity: str, column: Column) -> str | None:
    """Return the unit of a heading such as "Current, mA" or "mA", which leaves no doubt."""
    stated = re.fullmatch(r"(?:.+(?:,\s*|\sin\s))?(\S+)", column.name)
    return stated[1] if stated and not column.unit and _is_unit_of(quantity, stated[1]) else None


def _is_unit_of(quantity: str, text: str) -> bool:
    try:
        conversion(quantity, text)
    except ValueError:
        return False
    return bool(text)


def count_turns(voltage: Floats) -> int:
    """Return how often the voltage crosses its range again, after the first time."""
    measured = voltage[np.isfinite(voltage)]
    if len(measured) < 2 * _FEWEST_POINTS:
        return 0
    low, high = np.quantile(measured, [0.25, 0.75])
    sides = np.sign((measured > high) * 1 - (measured < low))
    sides = sides[sides != 0]
    starts = np.flatnonzero(np.diff(sides, prepend=0))
    # A tracer may take a few points at open circuit first, and some files are in no order.
    stays = sides[starts[np.diff(starts, append=len(sides)) >= _FEWEST_POINTS]]
    return max(int((np.diff(stays) != 0).sum()) - 1, 0)
