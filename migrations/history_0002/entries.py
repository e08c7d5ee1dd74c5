"""Turns the versions of a table of settings into entries of the history."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

Key = tuple[str, ...]
Version = tuple[float, dict[str, Any]]  # a table, and the time from which it holds

_LONGEST_VALUE = 300  # characters in a description


class Entry(NamedTuple):
    """Gives one setting a value from `start` up to `end`. A value of None removes the setting."""

    key: Key
    value: Any
    description: str = ""
    start: float = -math.inf
    end: float = math.inf


def entries_of(key: Key, versions: Sequence[Version]) -> Iterator[Entry]:
    """Yield the first version from the start of time, and then each setting that changes."""
    first = versions[0][1]
    yield Entry(key, first, f"{'.'.join(key)}: first recorded" if first.get("listed", True) else "")
    for (_, before), (start, after) in pairwise(versions):
        for leaf, old, new in _differences(before, after, key):
            yield Entry(leaf, new, describe(leaf, old, new), start)


def describe(key: Key, old: Any, new: Any) -> str:
    """Return the line of the timeline for a setting's change."""
    if key[2:] == ("listed",):
        return f"{key[0]}.{key[1]}: {'added' if new else 'removed'}"
    if key[2:] == ("specs",):
        return f"{'.'.join(key)}: {'its own' if new else 'the defaults'}"
    return f"{'.'.join(key)}: {_shown(old)} -> {_shown(new)}"


def without_nulls(value: Any) -> Any:
    """Return a value without the keys that are not set, which the history leaves out."""
    if not isinstance(value, dict):
        return value
    return {name: without_nulls(part) for name, part in value.items() if part is not None}


def _differences(old: Any, new: Any, key: Key) -> Iterator[tuple[Key, Any, Any]]:
    # A quantity's field, unit and kind are right only together.
    if isinstance(old, dict) and isinstance(new, dict) and key[2:-1] != ("fields",):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif old != new:
        yield key, old, new


def _shown(value: Any) -> str:
    if isinstance(value, dict) and "field" in value:
        value = {name: part for name, part in value.items() if part}
        value = value["field"] if len(value) == 1 else value
    if isinstance(value, float):
        return f"{value:.12g}"
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."
