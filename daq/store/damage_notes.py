"""Keeps what has been found damaged in files, since the database may be unable to."""

import logging
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path

from daq.core.fileio import write_whole

log = logging.getLogger(__name__)

CHECKS_FOLDER = "checks"


class Notes(StrEnum):
    """Names the files, each of which has a line for each finding."""

    DATABASE = "damage.txt"  # until a repair, or until `pvbed verify` finds it sound
    LOST = "lost.txt"  # what the database once had, until a repair
    BACKUPS = "damaged-backups.txt"  # their paths


def read_notes(folder: Path, notes: Notes) -> list[str]:
    """Return the findings. A backup that has been removed is no longer one."""
    try:
        lines = (folder / CHECKS_FOLDER / notes).read_text("utf-8", "replace").splitlines()
    except FileNotFoundError:
        return []
    return [line for line in lines if notes is not Notes.BACKUPS or Path(line).is_dir()]


def write_notes(folder: Path, notes: Notes, lines: Iterable[object]) -> None:
    """Replace the findings. If that fails it is logged, so that the caller still reports them."""
    path = folder / CHECKS_FOLDER / notes
    text = "".join(f"{line}\n" for line in dict.fromkeys(map(str, lines)))
    try:
        if text:
            write_whole(path, text.encode(errors="replace"))
        elif path.exists():
            path.unlink()
    except OSError as error:
        log.warning("%s could not be written: %s", path, error.strerror)


def add_notes(folder: Path, notes: Notes, lines: Iterable[object]) -> None:
    """Add findings to those that are noted."""
    if new := list(lines):
        write_notes(folder, notes, [*read_notes(folder, notes), *new])
