"""Finds the mapped quantities among an instrument's fields."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from daq.core import units
from drivers.contracts import Table

_FIELDS_LISTED = 5  # of more, only the nearest are named


def mapping_problems(table: Table, sources: Mapping[str, Any]) -> dict[str, str]:
    """Return the reason for each mapped quantity that this table cannot supply."""
    problems = {}
    for quantity, source in sources.items():
        try:
            locate(table, quantity, source)
        except ValueError as error:
            problems[quantity] = str(error)
    return problems


def locate(table: Table, quantity: str, source: Mapping[str, Any]) -> tuple[int, float, float]:
    """Return the field's column, and the scale and offset to the standard unit."""
    names = [field.name for field in table.fields]
    folded = [name.casefold() for name in names]  # CRBasic ignores case
    if source["field"].casefold() not in folded:
        others = other_fields(source["field"], names)
        raise ValueError(f"{table.name} has no field {source['field']}; {others}")
    column = folded.index(source["field"].casefold())
    unit = table.fields[column].unit if source["unit"] is None else source["unit"]
    try:
        return column, *units.conversion(quantity, unit)
    except ValueError as error:
        raise ValueError(f'{error} Write {{ field = "{names[column]}", unit = "..." }}') from None


def other_fields(missing: str, names: Sequence[str]) -> str:
    """Return a clause that names the fields there are, and says so if it names only some."""
    if len(names) <= _FIELDS_LISTED:
        return f"it has {', '.join(names) or 'none'}"
    if close := difflib.get_close_matches(missing, names, 3, 0.4):
        return f"of its {len(names)} fields, the nearest in name: {', '.join(close)}"
    return f"its {len(names)} fields include {', '.join(names[:20])}"


def measured_as(name: str) -> str:
    """Return the quantity whose unit and range apply to a field of a sweep, such as poa_before."""
    return "poa_global" if name.startswith("poa") else name
