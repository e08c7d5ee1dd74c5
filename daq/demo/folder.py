"""The demo's folder. An earlier demo gives way, but nothing that anyone added to it is lost."""

import hashlib
import shutil
from itertools import count
from pathlib import Path

from daq.cli.output import say
from daq.config.loader import SETTINGS_FILE
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.store.daemon_lock import daemon_running

_SETTINGS = ".demo"  # a copy of the demo's site.toml, by which it knows a folder as its own
_CONTENT = ".demo-content"  # a digest of all that the demo left
_EARLIER = "earlier-demo"


def make_room(folder: Path) -> None:
    if not folder.exists() or not any(folder.iterdir()):
        return
    mark, settings = folder / _SETTINGS, folder / SETTINGS_FILE
    ours = mark.is_file() and settings.is_file() and mark.read_bytes() == settings.read_bytes()
    if not ours or daemon_running(folder):
        raise PvbedError(
            f"{folder} is in use, or holds something other than a demo. Choose another folder with "
            "--dir."
        )
    content, entries = folder / _CONTENT, _entries(folder)
    if content.is_file() and content.read_bytes() == _digest(folder):
        for path in entries:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        return
    aside = next(path for n in count(1) if not (path := folder / f"{_EARLIER}-{n}").exists())
    aside.mkdir()
    for path in entries:
        path.rename(aside / path.name)
    say(f"The earlier demo was unfinished or has been changed. It is kept in {aside}.")


def mark_begun(folder: Path, settings: bytes) -> None:
    write_whole(folder / _SETTINGS, settings)


def mark_finished(folder: Path) -> None:
    write_whole(folder / _CONTENT, _digest(folder))


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(_EARLIER))


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for entry in _entries(folder):
        for path in (entry, *sorted(entry.rglob("*"))):
            if path.is_file() and path.name != _CONTENT:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest().encode()
