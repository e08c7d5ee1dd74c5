"""Converts a table's columns to the standard units of pvbed's quantities."""

import re
from contextlib import suppress
from itertools import pairwise

from daq.core.quantities import UNITS
from daq.core.units import conversion, unit_at_end
from daq.files.tables.table import TableFile
from daq.files.tables.types import Column, OptionError, TableError, quoted

# In a name, these indicate a raw signal or a sum, not of the quantity itself.
_FOREIGN_UNIT = re.compile(r"mv|[km]?(j|wh)/?m\^?[2²]|[km]j|k?wh|ma/?cm\^?[2²]", re.IGNORECASE)


def column_conversion(
    table: TableFile, column: Column, quantity: str, unit: str | None = None
) -> tuple[float, float]:
    """Return (scale, offset) from a column to the quantity's standard unit.

    `unit` comes from the user, and overrules the header. A column without a unit is in the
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
    conversions: dict[str, tuple[float, float] | None] = {}
    hints.append(glued := unit_at_end(quantity, name) or "")
    for hint in filter(None, hints):
        if hint == "of" or (
            hint.lower() == "in" and len(words) > 2 and hint == words[-2] and " " in name
        ):
            continue  # plain English, as in "Rain in mm"
        if hint == glued or _FOREIGN_UNIT.fullmatch(hint):
            conversions[hint] = None
        with suppress(ValueError):  # then the word is no unit
            conversions[hint] = conversion(quantity, hint)
    return next((hint for hint, factors in conversions.items() if factors != (1, 0)), None)
