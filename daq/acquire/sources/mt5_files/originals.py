"""Keeps each file as it came, and knows which have been taken.

A file goes to `waiting` first, and from there to `read` or `unreadable`. So one that has been
fetched is never lost, whatever becomes of the database or the process.
"""

import hashlib
from datetime import date
from pathlib import Path

from daq.acquire.sources.mt5_files.folders import RemoteFile
from daq.core.fileio import file_name, write_whole

ORIGINALS_FOLDER = "originals"
REASON = ".reason.txt"


class Originals:
    """Of one kind of a tracer's files: "curves" or "averages"."""

    def __init__(self, site: Path, tracer: str, kind: str) -> None:
        self.folder = site / ORIGINALS_FOLDER / file_name(tracer) / kind
        self._ledger = self.folder / "taken.txt"  # only ever appended to
        self._taken: set[int] | None = None

    def has(self, entry: RemoteFile) -> bool:
        return _digest(entry.name, entry.version.encode()) in self._digests()

    def add(self, entry: RemoteFile, data: bytes) -> None:
        """A file that has only been touched, or copied anew, is not taken twice."""
        listed, content = _digest(entry.name, entry.version.encode()), _digest(entry.name, data)
        if content not in self._digests():
            name = file_name(entry.name.encode(errors="replace").decode())
            write_whole(_location(self.folder / "waiting" / name, data), data)
            earlier = self.folder / "unreadable" / name
            if earlier.exists() and data.startswith(earlier.read_bytes()):  # it was unfinished
                earlier.unlink()
                earlier.with_name(name + REASON).unlink(missing_ok=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a", encoding="ascii") as ledger:
            ledger.write(f"\n{listed:x} {content:x}")  # the line end closes one that was cut
        self._digests().update((listed, content))

    def waiting(self) -> list[Path]:
        return self._files("waiting")

    def unreadable(self) -> list[Path]:
        return self._files("unreadable")

    def reason(self, path: Path) -> str:
        note = path.with_name(path.name + REASON)
        return note.read_text("utf-8", "replace").strip() if note.exists() else ""

    def file_away(self, path: Path, day: date | None) -> None:
        self._move(path, self.folder / "read" / str(day or "empty"))

    def set_aside(self, path: Path, reason: str) -> None:
        kept = self._move(path, self.folder / "unreadable")
        write_whole(kept.with_name(kept.name + REASON), f"{reason}\n".encode(errors="replace"))

    def try_again(self) -> None:
        for path in self.unreadable():
            self._move(path, self.folder / "waiting")
            path.with_name(path.name + REASON).unlink(missing_ok=True)

    def _files(self, state: str) -> list[Path]:
        found = (self.folder / state).glob("[!.]*")
        return sorted(path for path in found if not path.name.endswith(REASON))

    def _move(self, path: Path, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return path.replace(_location(folder / path.name, path.read_bytes()))

    def _digests(self) -> set[int]:
        if self._taken is None:
            self._taken = set()
            if self._ledger.exists():
                with self._ledger.open("rb") as ledger:
                    words = (word for line in ledger for word in line.split())
                    self._taken = {int(w, 16) for w in words if not w.strip(b"0123456789abcdef")}
        return self._taken


def own_name(path: Path) -> str:
    """Without what `_location` may have put in front."""
    return path.name.rpartition("%%")[2]


def _location(path: Path, data: bytes) -> Path:
    """A file takes the place of an earlier one only if it has grown from it."""
    if not path.exists() or data.startswith(path.read_bytes()):
        return path
    return path.with_name(f"{_digest('', data):x}%%{own_name(path)}")


def _digest(name: str, data: bytes) -> int:
    named = name.encode(errors="replace") + b"\0" + data
    return int.from_bytes(hashlib.sha256(named).digest()[:10])
