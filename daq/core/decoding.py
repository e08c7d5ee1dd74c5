"""Decodes text as editors, spreadsheets and loggers save it.

A byte-order mark settles the encoding, and UTF-16 without one is detected by its zero bytes.
Anything else is UTF-8, but for the lines that are not valid UTF-8: those are Windows-1252.
"""

import codecs
import io
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from daq.core.errors import PvbedError

MAX_LINE_CHARS = 1_000_000
HEAD_BYTES = 4096

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # first: it starts with UTF-16's mark
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# Western words never have four such letters in a row. Comments may be garbled.
_OTHER_SCRIPT = re.compile("^[^#\n]*[\xa1-\xff]{4}", re.MULTILINE)
_ZEROS = re.compile("\0+")


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    """Open a regular file to read. What the system refuses, then or later, is a PvbedError."""
    try:
        # A pipe would block, and could not be read a second time.
        if not stat.S_ISREG(path.stat().st_mode):
            raise PvbedError(f"{path} is not a regular file. Name a file, not a folder or a pipe.")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise PvbedError(
            f"Cannot read {path}: {error.strerror or error}. Check its name and permissions."
        ) from error


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = [pair for pair in zip(head[0::2], head[1::2], strict=False) if any(pair)]
    if 2 * sum(high == 0 for _, high in pairs) > len(pairs):
        return "utf-16-le"
    if 2 * sum(high == 0 for high, _ in pairs) > len(pairs):
        return "utf-16-be"
    return "utf-8"


def decode_lines(
    file: BinaryIO,
    path: Path,
    encoding: str | None = None,
    *,
    first_line: int = 1,
    warn: Callable[[str], None] | None = None,
) -> Iterator[str]:
    """Yield the lines from the file's position on, in bounded memory. `path` is for messages.

    Any line end becomes "\\n"; only the last line can lack it. A run of zero bytes becomes one
    "\\0". `warn` is called for the first line that is taken as Windows-1252.
    """
    start = file.tell()
    head = file.read(HEAD_BYTES)
    detected = detect_encoding(head)
    file.seek(start)
    if encoding is None or detected != "utf-8" or head.startswith(codecs.BOM_UTF8):
        encoding = detected
    try:
        guessing = codecs.lookup(encoding).name == "utf-8"
        reader = io.TextIOWrapper(file, encoding, "surrogateescape" if guessing else "replace")
    except LookupError:
        raise PvbedError(f"{encoding!r} is not an encoding. Name one such as cp1250.") from None
    try:
        for number, line in enumerate(iter(lambda: _read_line(reader), ""), first_line):
            if len(line) > MAX_LINE_CHARS:
                raise PvbedError(
                    f"{path}, line {number}: longer than the limit of {MAX_LINE_CHARS:,} "
                    "characters. Check that this is the right file."
                )
            if not line.isascii():
                line = line.replace("\ufeff", "")  # joined files have marks further down too
                if _UNDECODED.search(line):
                    line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
                    if warn:
                        warn(f"line {number} is not UTF-8, and was read as Windows-1252")
                        warn = None
            yield line.removesuffix("\x1a")  # the end-of-file mark that `copy a+b` appends
    except UnicodeError as error:
        raise PvbedError(f"{path} is not {encoding} text ({error}). Save it as UTF-8.") from error
    finally:
        if not file.closed:
            reader.detach()  # the file stays its owner's


def is_other_script(line: str) -> bool:
    """Say whether a line that was read as Windows-1252 is plainly text in another code page."""
    is_text = not re.search(r"[\x00-\x08\x0e-\x1f]", line)
    return is_text and re.search(r"\ufffd|[^\x00-\x7f\xa0]{4}|(?:\u0192.){3}", line) is not None


def _read_line(reader: io.TextIOWrapper) -> str:
    line = reader.readline(MAX_LINE_CHARS + 1)
    if "\0" not in line:
        return line
    line = _ZEROS.sub("\0", line)
    while not line.endswith("\n") and len(line) <= MAX_LINE_CHARS:
        more = reader.readline(MAX_LINE_CHARS + 1)
        if not more:
            break
        line = _ZEROS.sub("\0", line + more)
    return line


def read_text(
    path: str | os.PathLike[str],
    *,
    max_bytes: int = 1_000_000,
    warn: Callable[[str], None] | None = None,
) -> str:
    """Return the text of a small file, such as site.toml, with every line end made "\\n".

    `warn` is told if the code page had to be guessed.
    """
    path = Path(path)
    with open_binary(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise PvbedError(
            f"{path} is larger than the limit of {max_bytes:,} bytes. "
            "Check that this is the right file."
        )
    guessed: list[str] = []
    text = "".join(decode_lines(io.BytesIO(data), path, warn=guessed.append)).rstrip("\0")
    if guessed and (foreign := _OTHER_SCRIPT.search(text)):
        line = text.count("\n", 0, foreign.start()) + 1
        raise PvbedError(
            f"{path}, line {line}: its code page is not known. Save the file as UTF-8."
        )
    if damage := re.search("[\0\ufffd]", text):
        line = text.count("\n", 0, damage.start()) + 1
        raise PvbedError(
            f"{path}, line {line}: holds bytes that are not text. "
            "Fix the line in an editor, and save the file as UTF-8."
        )
    if guessed and warn:
        warn(f"{path}: {guessed[0]}. If its letters are wrong, save the file as UTF-8.")
    return text
