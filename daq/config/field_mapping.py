"""Finds the mapped quantities among the fields of a logger's table."""

import difflib
from collections.abc import Mapping
from typing import Any

from daq.core import units
from drivers.contracts import Table


def mapping_problems(table: Table, sources: Mapping[str, Any]) -> dict[str, str]:
    """Why each quantity that cannot be had from this table cannot."""
    problems = {}
    for quantity, source in sources.items():
        try:
            locate(table, quantity, source)
        except ValueError as error:
            problems[quantity] = str(error)
    return problems


def locate(table: Table, quantity: str, source: Mapping[str, Any]) -> tuple[int, float, float]:
    """The field's column, and the scale and offset to the standard unit."""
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
