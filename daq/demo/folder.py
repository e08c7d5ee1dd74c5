"""Prepares the demo's folder. An earlier demo is replaced, but nothing added to it is lost."""

import hashlib
import shutil
from itertools import count
from pathlib import Path

from daq.config.loader import SETTINGS_FILE
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.store.daemon_lock import daemon_running

_SETTINGS = ".demo"  # a copy of the demo's site.toml, which marks the folder as a demo's
_CONTENT = ".demo-content"  # a digest of all that the demo left
_EARLIER = "earlier-demo"


def make_room(folder: Path) -> Path | None:
    """Delete an earlier demo from `folder`, and refuse a folder that holds anything else.

    A demo that was unfinished or has been changed is moved to a subfolder, which is returned.
    """
    if not folder.exists() or not any(folder.iterdir()):
        return None
    mark, settings = folder / _SETTINGS, folder / SETTINGS_FILE
    is_demo = mark.is_file() and settings.is_file() and mark.read_bytes() == settings.read_bytes()
    if not is_demo or daemon_running(folder):
        raise PvbedError(
            f"{folder} is in use, or holds something other than a demo. Choose another folder with "
            "--dir."
        )
    content, children = folder / _CONTENT, _children(folder)
    if content.is_file() and content.read_bytes() == _digest(folder):
        for path in children:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        return None
    aside = next(path for n in count(1) if not (path := folder / f"{_EARLIER}-{n}").exists())
    aside.mkdir()
    for path in children:
        path.rename(aside / path.name)
    return aside


def mark_started(folder: Path, settings: bytes) -> None:
    """Mark the folder as a demo's, with a copy of its settings."""
    write_whole(folder / _SETTINGS, settings)


def mark_finished(folder: Path) -> None:
    """Record a digest of the folder, by which the next demo detects changes."""
    write_whole(folder / _CONTENT, _digest(folder))


def _children(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(_EARLIER))


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for child in _children(folder):
        for path in (child, *sorted(child.rglob("*"))):
            if path.is_file() and path.name != _CONTENT:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest().encode()
