"""Keeps each file as it came, and knows which have been taken.

A file goes to `waiting` first, and from there to `read` or `unreadable`. So one that has been
fetched is never lost, whatever becomes of the database or the process.
"""

import hashlib
from datetime import date
from pathlib import Path

from daq.acquire.instruments.mt5_files.folders import RemoteFile
from daq.core.fileio import file_name, write_whole

ORIGINALS_FOLDER = "originals"
REASON_SUFFIX = ".reason.txt"


class Originals:
    """Keeps one kind of a tracer's files: "curves" or "averages"."""

    def __init__(self, site: Path, tracer: str, kind: str) -> None:
        self.folder = site / ORIGINALS_FOLDER / file_name(tracer) / kind
        self._ledger = self.folder / "taken.txt"  # only ever appended to
        self._taken: set[int] | None = None

    def has(self, file: RemoteFile) -> bool:
        """Say whether this version of a file has been taken."""
        return _digest(file.name, file.version.encode()) in self._digests()

    def add(self, file: RemoteFile, data: bytes) -> None:
        """Put a file in `waiting`, unless it has only been touched or copied again."""
        listed, content = _digest(file.name, file.version.encode()), _digest(file.name, data)
        if content not in self._digests():
            name = file_name(file.name.encode(errors="replace").decode())
            write_whole(_free_path(self.folder / "waiting" / name, data), data)
            earlier = self.folder / "unreadable" / name
            if earlier.exists() and data.startswith(earlier.read_bytes()):  # it was unfinished
                earlier.unlink()
                earlier.with_name(name + REASON_SUFFIX).unlink(missing_ok=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a", encoding="ascii") as ledger:
            ledger.write(f"\n{listed:x} {content:x}")  # the line end closes one that was cut
        self._digests().update((listed, content))

    def waiting(self) -> list[Path]:
        """Return the files that have been fetched but not read."""
        return self._files("waiting")

    def unreadable(self) -> list[Path]:
        """Return the files that were set aside."""
        return self._files("unreadable")

    def reason(self, path: Path) -> str:
        """Return why a file was set aside."""
        note = path.with_name(path.name + REASON_SUFFIX)
        return note.read_text("utf-8", "replace").strip() if note.exists() else ""

    def mark_read(self, path: Path, day: date | None) -> None:
        """Move a file to its day's folder in `read`."""
        self._move(path, self.folder / "read" / str(day or "empty"))

    def set_aside(self, path: Path, reason: str) -> None:
        """Move a file to `unreadable`, with the reason beside it."""
        kept = self._move(path, self.folder / "unreadable")
        write_whole(
            kept.with_name(kept.name + REASON_SUFFIX), f"{reason}\n".encode(errors="replace")
        )

    def retry_unreadable(self) -> None:
        """Move the files that were set aside back to `waiting`."""
        for path in self.unreadable():
            self._move(path, self.folder / "waiting")
            path.with_name(path.name + REASON_SUFFIX).unlink(missing_ok=True)

    def _files(self, state: str) -> list[Path]:
        paths = (self.folder / state).glob("[!.]*")
        return sorted(path for path in paths if not path.name.endswith(REASON_SUFFIX))

    def _move(self, path: Path, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return path.replace(_free_path(folder / path.name, path.read_bytes()))

    def _digests(self) -> set[int]:
        if self._taken is None:
            self._taken = set()
            if self._ledger.exists():
                with self._ledger.open("rb") as ledger:
                    words = (word for line in ledger for word in line.split())
                    self._taken = {int(w, 16) for w in words if not w.strip(b"0123456789abcdef")}
        return self._taken


def original_name(path: Path) -> str:
    """Return a file's name without the prefix that `_free_path` may have added."""
    return path.name.rpartition("%%")[2]


def _free_path(path: Path, data: bytes) -> Path:
    """Return where to keep a file. It replaces an earlier one only if it has grown from it."""
    if not path.exists() or data.startswith(path.read_bytes()):
        return path
    return path.with_name(f"{_digest('', data):x}%%{original_name(path)}")


def _digest(name: str, data: bytes) -> int:
    named = name.encode(errors="replace") + b"\0" + data
    return int.from_bytes(hashlib.sha256(named).digest()[:10])


def rename_originals(site: Path, old: str, new: str) -> None:
    """Move a renamed tracer's files, so that none that waits is left behind."""
    before, after = (site / ORIGINALS_FOLDER / file_name(name) for name in (old, new))
    if before.exists() and not after.exists():
        before.rename(after)
