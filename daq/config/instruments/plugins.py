"""Drivers that other packages add through an entry point. See docs/drivers.md."""

import inspect
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, get_type_hints

from pydantic import BaseModel, create_model

from daq.config.secret import Secret

CLOCK, PASSWORD = "clock", "password"  # the two arguments that are not passed as they are written

# By role: the methods of each contract that a driver may meet.
_CONTRACTS: dict[str, list[tuple[str, ...]]] = {
    "tracer": [("connect", "sweep", "mean_power", "close")],
    "logger": [("connect", "read_clock", "collect", "close"), ("connect", "read", "close")],
}


def installed_drivers(role: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"pvbed.{role}s")}


@cache
def plugin_settings(base: Any, entry: EntryPoint) -> Any:
    """A subclass of `base` with a key for each argument of the driver's constructor."""
    try:
        driver = entry.load()
        kind = create_model(driver.__name__, __base__=base, **_keys(driver, base))
        kind.model_rebuild(force=True)
    except Exception as error:  # another package's import may raise anything
        raise ValueError(f"{entry.value} cannot be loaded: {error!r}. Mend its package") from error
    lacking = [[n for n in names if not hasattr(driver, n)] for names in _CONTRACTS[base.role]]
    if all(lacking):
        raise ValueError(f"{entry.value} is no {base.role}: it lacks {', '.join(lacking[0])}")
    kind.plugin = driver
    return kind


def arguments_of(driver: type[Any]) -> dict[str, inspect.Parameter]:
    return {
        name: argument
        for name, argument in inspect.signature(driver).parameters.items()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    }


def _keys(driver: type[Any], base: type[BaseModel]) -> dict[str, Any]:
    hints = get_type_hints(driver.__init__, include_extras=True)
    keys: dict[str, Any] = {}
    for name, argument in arguments_of(driver).items():
        default = ... if argument.default is argument.empty else argument.default
        if name == PASSWORD:
            keys[name] = (Secret, ...) if default is ... else (Secret | None, None)
        elif name != CLOCK and name not in base.model_fields:
            keys[name] = (hints.get(name, Any), default)
    return keys
