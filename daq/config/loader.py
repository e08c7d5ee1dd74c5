"""Reads a TOML file into its settings, or says exactly what is wrong with it."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from daq.config.instruments import InstrumentSettings, SettingsLookup
from daq.config.syntax_errors import MOST_DOTS, SECRET_KEYS, explanation, line_with_longest_key
from daq.core.errors import PvbedError
from daq.core.settings_base import Section

SETTINGS_FILE = "site.toml"
LAST_GOOD_FILE = "last-good-site.toml"  # a copy of the one that the daemon last took up
_NAMED = ("modules", "tracers", "loggers")
_TOML_TYPES = {
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list in square brackets",
    "float_type": "should be a number, without quotes",
    "int_type": "should be a whole number, without quotes",
    "string_type": "should be text in quotes",
    "bool_type": "should be true or false",
    "datetime_type": "should be a date or time without quotes, such as 2026-03-01 09:30:00",
}

S = TypeVar("S", bound=Section)


def parse_toml(text: str, model: type[S], source: str, lookup: SettingsLookup | None = None) -> S:
    """Return the settings in `text`, or raise PvbedError with a line for each mistake.

    `source` names the file in messages. `lookup` is needed if the text has instruments.
    """
    tables = _read_tables(text, source)
    try:
        return model.model_validate(tables, context=lookup)
    except ValidationError as error:
        problems = [f"{source}: {_describe(p, model, tables, lookup)}" for p in error.errors()]
        # Not chained: pydantic's own text repeats the input, which may be a misplaced secret.
        raise PvbedError("\n".join(problems)) from None


def _read_tables(text: str, source: str) -> dict[str, Any]:
    if line := line_with_longest_key(text):
        raise PvbedError(f"{source}, line {line}: a key has over {MOST_DOTS} parts. Fix the line.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f"{source} is not valid TOML: {error}.{explanation(text, str(error))}"
    except RecursionError:
        message = f"{source} is nested too deeply. Check that this is the right file."
    except ValueError:
        message = f"{source} has a number with thousands of digits. Shorten it."
    raise PvbedError(message)


def _describe(
    problem: ErrorDetails,
    model: type[Section],
    tables: dict[str, Any],
    lookup: SettingsLookup | None,
) -> str:
    path = [part for part in problem["loc"] if part != "[key]"]
    key = ".".join(map(str, path))
    misspelt_key = problem["type"] == "literal_error" and "[key]" in problem["loc"]
    if problem["type"] == "extra_forbidden" or misspelt_key:
        known = sorted(set(_keys_at(model, path[:-1], tables, lookup)))
        close = difflib.get_close_matches(str(path[-1]).lower(), known, 1)
        advice = f"Did you mean {close[0]}?" if close else f"The keys here: {', '.join(known)}."
        if (
            len(path) == 3
            and path[0] in _NAMED
            and isinstance(problem["input"], dict)
            and not close
        ):
            advice = f'If the name has a dot, write [{path[0]}."{path[1]}.{path[2]}"].'
        return f"{key} is not a setting. {advice}"
    if problem["type"] == "missing":
        return f"{key} is missing."
    message = _TOML_TYPES.get(problem["type"]) or re.sub(
        "^(Value error,|Input) ", "", problem["msg"]
    )
    value = problem["input"]
    if isinstance(value, str | int | float) and not any(word in key for word in SECRET_KEYS):
        key += f" = {value!r}"
    return f"{key}: {message}".removeprefix(": ").rstrip(".") + "."


def _keys_at(
    annotation: Any, path: list[int | str], value: Any, lookup: SettingsLookup | None
) -> Iterator[str]:
    """Yield the keys allowed in the table that `path` leads to from `value`."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Section):
        if issubclass(annotation, InstrumentSettings):
            annotation = annotation.class_for(value, lookup)
        if not path:
            yield from annotation.model_fields
        elif field := annotation.model_fields.get(str(path[0])):
            yield from _keys_at(field.annotation, path[1:], value[path[0]], lookup)
    elif origin in (dict, list) and path:
        yield from _keys_at(inner[-1], path[1:], value[path[0]], lookup)
    elif origin is dict and get_origin(inner[0]) is Literal:
        yield from get_args(inner[0])
    else:
        for choice in inner:
            yield from _keys_at(choice, path, value, lookup)
