"""Reads chosen columns of a small table as pvbed's quantities, in standard units and UTC."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from daq.core.quantities import UNITS
from daq.core.units import conversion
from daq.files.tables.table import TableFile, open_table
from daq.files.tables.types import (
    CUT_LAST_LINE,
    Column,
    OptionError,
    TableError,
    TableOptions,
    Warn,
    no_times,
    quoted,
)

if TYPE_CHECKING:
    import pandas as pd

# In a name, these tell of a raw signal or a sum, not of the quantity itself.
_FOREIGN_UNIT = re.compile(r"mv|[km]?(j|wh)/?m\^?[2²]|[km]j|k?wh|ma/?cm\^?[2²]", re.IGNORECASE)


def column_conversion(
    table: TableFile, column: Column, quantity: str, unit: str | None = None
) -> tuple[float, float]:
    """Return (scale, offset) from a column to the quantity's standard unit.

    `unit` is the user's word, which overrules the header. A column without a unit is in the
    standard one, unless its name hints at another, as "Temp_F" does: that is refused.
    """
    if quantity not in UNITS:
        raise TableError(f"{quantity!r} is not a quantity. Use one of {', '.join(UNITS)}.")
    where = f"{table.path}, column {quoted(column.label)}"
    choices = f"the unit in which the file gives {quantity}"
    if unit is None and not column.unit and (hint := _other_unit_in(column.name, quantity)):
        cause = f"{where}: no unit is stated, but {quoted(hint)} in the name may be one"
        raise OptionError(cause, "units", choices)
    try:
        return conversion(quantity, column.unit if unit is None else unit)
    except ValueError as error:
        raise OptionError(f"{where}: {error}", "units", choices) from None


def _other_unit_in(name: str, quantity: str) -> str | None:
    words = re.findall(r"[^\s_,:()\[\]]+", name)
    # "I/mA", "wind_km_h" and "AirTempF" name units too.
    hints = words + [word.partition("/")[2] for word in words]
    hints += [f"{first}/{second}" for first, second in pairwise(words)]
    hints += ["".join(words[-count:]) for count in (2, 3) if len(words) > count]  # "G kW m-2"
    hints += re.findall(r"[.-]([^\W_]+)$", name) + re.findall(r"(?:[a-z]|T)(F|K)(?![a-z])", name)
    found: dict[str, tuple[float, float] | None] = {}
    for hint in filter(None, hints):
        if hint == "of" or (
            hint.lower() == "in" and len(words) > 2 and hint == words[-2] and " " in name
        ):
            continue  # plain English, as in "Rain in mm"
        if _FOREIGN_UNIT.fullmatch(hint):
            found[hint] = None
        with suppress(ValueError):  # then the word is no unit
            found[hint] = conversion(quantity, hint)
    return next((hint for hint, factors in found.items() if factors != (1, 0)), None)


def read_quantities(
    path: str | os.PathLike[str],
    columns: Mapping[str, str],
    options: TableOptions | None = None,
    *,
    utc_offset: float | None = None,
    units: Mapping[str, str] | None = None,
    warn: Warn | None = None,
) -> "pd.DataFrame":
    """Return a whole table, in the file's order, with a column for each quantity.

    `columns` and `units` map a quantity to the file's column and to its unit. The index is the
    time in UTC; `utc_offset`, in hours, is for times that state none. With `Options(time=())` the
    index is the line number.

    `warn` hears of each warning and each rejected row. Without it a rejected row is an error,
    unless it is a last line that was cut short.
    """
    import pandas as pd  # slow to import, and `inspect` does without it

    table = open_table(path, options)
    timed = options is None or options.time != ()
    if timed and not table.time_columns:
        raise no_times(table.path)
    chosen = {quantity: table.column(name) for quantity, name in columns.items()}
    factors = {
        quantity: column_conversion(table, column, quantity, (units or {}).get(quantity))
        for quantity, column in chosen.items()
    }
    chunks = list(table.chunks(list(chosen.values())))
    rejected = [row for chunk in chunks for row in chunk.rejected]
    empty = not any(map(len, chunks))
    for line, reason in rejected:
        if empty or not (warn or reason == CUT_LAST_LINE):
            raise TableError(f"{table.path}, line {line}: {reason}. Mend the line or delete it.")
    if empty:
        raise TableError(f"{table.path} has no rows. Check that this is the right file.")
    if warn:
        for warning in (warning for chunk in chunks for warning in chunk.warnings):
            warn(f"{table.path}: {warning}")
        for line, reason in rejected:
            warn(f"{table.path}, line {line} was left out: {reason}")

    if timed:
        times = np.concatenate([chunk.utc(utc_offset) for chunk in chunks])
        index = pd.DatetimeIndex(times, name="time", tz="UTC")
    else:
        index = pd.Index(np.concatenate([chunk.lines for chunk in chunks]), name="line")
    data = {
        quantity: np.concatenate([chunk.numbers[chosen[quantity]] for chunk in chunks]) * scale
        + offset
        for quantity, (scale, offset) in factors.items()
    }
    return pd.DataFrame(data, index=index)
