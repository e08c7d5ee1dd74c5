"""Finds the mapped quantities among an instrument's fields."""

import difflib
from collections.abc import Mapping
from typing import Any

from daq.core import units
from drivers.contracts import Table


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
        close = difflib.get_close_matches(source["field"], names, 3, 0.4) or names[:20]
        raise ValueError(f"{table.name} has no field {source['field']}; it has {', '.join(close)}")
    column = folded.index(source["field"].casefold())
    unit = table.fields[column].unit if source["unit"] is None else source["unit"]
    try:
        return column, *units.conversion(quantity, unit)
    except ValueError as error:
        raise ValueError(f'{error} Write {{ field = "{names[column]}", unit = "..." }}') from None


def measured_as(name: str) -> str:
    """Return the quantity whose unit and range apply to a field of a sweep, such as poa_before."""
    return "poa_global" if name.startswith("poa") else name
