"""Writes files safely: whole or not at all, and with users' text kept as text."""

import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_TYPES = (".png", ".svg", ".pdf")

_UNSAFE = re.compile(r'[<>:"/\\|?*%\x00-\x1f]|^\.|[. ]$')
_DEVICE = re.compile(r"^(?=(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$)).", re.IGNORECASE)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing that takes its name only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.strerror and error.filename in (None, str(partial)):  # which would tell nothing
            error.filename = str(path)
            del error.filename2
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    with whole_file(path) as file:
        file.write(content)


def file_sha256(path: Path) -> str:
    """Return a file's SHA-256, as sha256sum writes it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def save_plot(figure: "Figure", path: Path) -> None:
    """Save a figure in the one of PLOT_TYPES that the file's name ends with."""
    with whole_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def file_name(text: str) -> str:
    """Percent-encode what Linux or Windows would refuse, or take for a path or a device."""
    for pattern in (_UNSAFE, _DEVICE):
        text = pattern.sub(lambda match: f"%{ord(match[0]):02X}", text)
    return text


def spreadsheet_text(text: str) -> str:
    """Add an apostrophe where a spreadsheet would run the text as a formula."""
    return "'" + text if text.lstrip("' ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def plain_text(text: str) -> str:
    """Undo `spreadsheet_text`."""
    return text[1:] if text and spreadsheet_text(text[1:]) == text else text
