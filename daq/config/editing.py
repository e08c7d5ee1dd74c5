"""Edits the modules in site.toml, and leaves the rest of the file as its author wrote it."""

import difflib
import io
import os
import re
import shutil
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit
from filelock import FileLock, Timeout
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Item

from daq.config.loader import SETTINGS_FILE
from daq.core.decoding import HEAD_BYTES, detect_encoding
from daq.core.errors import PvbedError
from daq.core.fileio import whole_file

ModuleEdits = Mapping[str, Mapping[str, Any]]  # by module and key; None removes the key

LOCK_FILE = "settings.lock"
LOCK_TIMEOUT = 60.0  # s; the holder may be waiting for the daemon


@contextmanager
def hold_settings_lock(folder: Path) -> Iterator[None]:
    """Wait until nobody else is editing site.toml through pvbed, and keep them waiting."""
    try:
        held = FileLock(folder / LOCK_FILE).acquire(timeout=LOCK_TIMEOUT)
    except Timeout:
        raise PvbedError("Someone else is changing the modules. Try again in a moment.") from None
    with held:
        yield


def edit_modules(text: str, edits: ModuleEdits) -> str:
    """Return the text of a site.toml with these keys set. A module that it lacks is added."""
    original, expected = text, tomllib.loads(text)
    for name, keys in edits.items():
        table = expected.setdefault("modules", {}).get(name, {}) | dict(keys)
        expected["modules"][name] = {k: value for k, value in table.items() if value is not None}
    try:
        text = text if text.endswith("\n") else f"{text}\n"
        for name, keys in edits.items():
            if name not in tomllib.loads(text).get("modules", {}):
                text = _add_module(text, name, expected["modules"][name])
            for key, value in keys.items():
                text = _set_key(text, name, key, value)
        text = _respaced(original, text)
        if tomllib.loads(text) == expected:
            return text
        cause = "another setting would change"
    except (TOMLKitError, tomllib.TOMLDecodeError) as error:
        cause = str(error)
    raise PvbedError(
        f"{SETTINGS_FILE} is laid out in a way that pvbed cannot edit ({cause}). Make the change "
        "by hand, and run `pvbed apply`."
    )


def encode_like(content: bytes, old: str, new: str) -> bytes:
    """Return the text `new` as a file like `content`, which reads as `old`.

    A line that has not changed keeps its bytes, and the others get the file's usual line end.
    """
    encoding = detect_encoding(content[:HEAD_BYTES])
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    raw = content.decode(encoding, errors)
    mark = "\ufeff" if raw.startswith("\ufeff") else ""
    body = raw.removeprefix(mark).rstrip("\0\x1a")
    ends = Counter(re.findall(r"\r\n|\r|\n", body)).most_common(1)
    line_end = ends[0][0] if ends else "\n"
    originals = io.StringIO(body, newline="").readlines()
    is_windows_1252 = re.search("[\udc80-\udcff]", body) is not None
    lines = []
    wanted = _lines(new)
    matcher = difflib.SequenceMatcher(None, _lines(old), wanted, autojunk=False)
    for tag, first, last, start, end in matcher.get_opcodes():
        if tag == "equal":
            lines += originals[first:last]
            continue
        for line in wanted[start:end]:
            if is_windows_1252:
                with suppress(UnicodeEncodeError):  # each line is read in the encoding that fits
                    line = line.encode("cp1252").decode("ascii", "surrogateescape")
            lines.append(line.replace("\n", line_end))
    return (mark + "".join(lines)).encode(encoding, errors)


def replace_file(path: Path, old: bytes, new: bytes) -> None:
    """Replace a file whole, keeping its permissions, unless it no longer holds `old`."""
    path = path.resolve()  # a link stays a link
    if not os.access(path, os.W_OK):
        raise PvbedError(f"{path} is read-only to this user, so it cannot be edited.")
    status = path.stat()
    with whole_file(path) as file:
        if sys.platform != "win32":
            for owner in ((-1, status.st_gid), (status.st_uid, -1)):
                with suppress(PermissionError):  # only root may give a file away
                    os.fchown(file.fileno(), *owner)
        shutil.copymode(path, file.name)
        file.write(new)
        if path.read_bytes() != old:
            raise PvbedError(f"{path} has just been saved by someone else. Look at it first.")


def _add_module(text: str, name: str, keys: Mapping[str, Any]) -> str:
    """Add a module after the others: as an inline table if they are, and else under a heading."""
    document = tomlkit.parse(text)
    modules: Any = document.get("modules", {})
    if isinstance(modules, InlineTable):
        modules[name] = _item(keys)
        return tomlkit.dumps(document)
    pairs = [f"{key} = {_item(value).as_string()}\n" for key, value in keys.items()]
    heading = ["\n", f"[modules.{tomlkit.key(name).as_string()}]\n"]
    if not modules:
        return text + "".join(heading + pairs)
    last = list(modules)[-1]
    if isinstance(modules[last], InlineTable):
        modules[name] = _item(keys)
        return _above_next_comment(text, tomlkit.dumps(document))
    # Under the last line of the table in which the last module's channel is set.
    lines, moved = _lines(text), _lines(_set_key(text, last, "channel", -1))
    at = next(n for n, (one, other) in enumerate(zip(lines, moved, strict=False)) if one != other)
    at = next((n for n in range(at, len(lines)) if _opens_other_table(lines, n)), len(lines))
    return _above_next_comment(text, "".join(lines[:at] + heading + pairs + lines[at:]), at)


def _opens_other_table(lines: list[str], number: int) -> bool:
    if not re.match(r"""\s*\[(?!\[?\s*["']?modules\b)""", lines[number]):
        return False
    try:
        tomllib.loads("".join(lines[:number]))
    except tomllib.TOMLDecodeError:  # the line is within a string or a list
        return False
    return True


def _set_key(text: str, name: str, key: str, value: Any) -> str:
    old = tomllib.loads(text)["modules"][name].get(key)
    if old == value:
        return text
    document: Any = tomlkit.parse(text)
    table = document["modules"][name]
    if isinstance(table, InlineTable) and None in (old, value):
        # Written anew, because tomlkit leaves the spaces of a removed key behind.
        keys = {k: table.item(k) for k in table} | {key: value}
        document["modules"][name] = _item({k: v for k, v in keys.items() if v is not None})
        return tomlkit.dumps(document)
    if value is None:
        del table[key]
        return _with_comments_of(text, tomlkit.dumps(document))
    table[key] = _item(value)
    edited = tomlkit.dumps(document)
    return _above_next_comment(text, edited) if old is None else edited


def _item(value: Any) -> Any:
    if isinstance(value, Item):
        return value
    if isinstance(value, datetime):
        exact = "milliseconds" if value.microsecond else "seconds"
        return tomlkit.value(value.isoformat(" ", exact))
    if isinstance(value, Mapping):
        pairs = (f"{key} = {_item(item).as_string()}" for key, item in value.items())
        return tomlkit.value(f"{{ {', '.join(pairs)} }}")
    if isinstance(value, list):
        return tomlkit.value(f"[{', '.join(_item(item).as_string() for item in value)}]")
    return tomlkit.item(value)


def _respaced(old: str, new: str) -> str:
    """Put back the space that tomlkit drops between a time and the brace that closes its table."""
    written = {re.sub(r"(?<=\d) +}", "}", line): line for line in _lines(old)}
    kept = set(_lines(old))
    return "".join(
        line
        if line in kept
        else written.get(re.sub(r"(?<=\d) +}", "}", line))
        or re.sub(r"(:\d\d(?:\.\d+)?)}(?=\s*(#|$))", r"\1 }", line)
        for line in _lines(new)
    )


def _with_comments_of(old: str, new: str) -> str:
    """Keep the comment of a line that has been removed."""
    before, after = _lines(old), _lines(new)
    if len(before) == len(after) + 1:
        at = next((n for n, line in enumerate(after) if line != before[n]), len(after))
        (_, item), *_ = tomlkit.parse("key =" + before[at].partition("=")[2]).body
        if item.trivia.comment:
            after.insert(at, f"{item.trivia.comment}\n")
    return "".join(after)


def _above_next_comment(old: str, new: str, at: int | None = None) -> str:
    """Move added lines above a blank line and the comments after it, which are of what follows."""
    before, after = _lines(old), _lines(new)
    if at is None:
        at = next((n for n, line in enumerate(before) if line != after[n]), len(before))
    end = at + len(after) - len(before)
    if after[:at] + after[end:] != before:
        return new
    place = number = at
    while number and re.match(r"\s*(#|$)", before[number - 1]):
        number -= 1
        place = place if before[number].strip() else number
    return "".join(before[:place] + after[at:end] + before[place:])


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="\n").readlines()
