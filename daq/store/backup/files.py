"""Finds a site's backups, fills one with the site's files, and checks one against its checksums."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from daq.config.loader import LAST_GOOD_FILE, SETTINGS_FILE
from daq.config.services import BackupSettings
from daq.core.errors import PvbedError
from daq.core.fileio import file_sha256, write_whole
from daq.store.database import DATABASE_FILE
from daq.store.snapshot import CHECKSUMS

FOLDER = "backups"
DAMAGE_FILE = "DAMAGED.txt"  # in a backup of a damaged database, with what was found
ONLY_COPIES = ("originals", "refused")  # the site's folders whose files exist nowhere else
_NAME = re.compile(r".*_(\d{4}-\d\d-\d\dT\d{6}(?:-\d+)?)_([0-9a-f]{8})(.*)")
_LINE = re.compile(r"([0-9a-f]{64})  (.+)")


def backup_folder(folder: Path, settings: BackupSettings) -> Path:
    """Return where the site in `folder` keeps its backups."""
    return folder / (settings.folder or FOLDER)


def list_backups(place: Path, identity: str = "", *, renamed: bool = True) -> dict[Path, str]:
    """Return the backups in a folder with their times, oldest first: one database's, or all.

    Someone may have `renamed` one to keep it, by adding to its name.
    """
    matches = ((_NAME.fullmatch(p.name), p) for p in (place.iterdir() if place.is_dir() else ()))
    backups = sorted(
        (match[1], path)
        for match, path in matches
        if match and match[2].startswith(identity[:8]) and (renamed or not match[3])
        if (path / CHECKSUMS).is_file() or (path / DATABASE_FILE).is_file()
    )
    return {path: stamp for stamp, path in backups}


def add_files(
    folder: Path, backup: Path, earlier: Path | None, on_step: Callable[[], None]
) -> None:
    """Add the site's other files to a backup that has its database, and then the checksums.

    A file that has not changed is a hard link to the `earlier` backup's, where the disk allows.
    One that the site has lost or altered is taken over from there.
    """
    sums, old_sums = {}, read_checksums(earlier) if earlier else {}
    for name in _site_files(folder):
        on_step()
        source, target = folder / name, backup / name
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if (
                earlier
                and _is_unchanged(source, earlier / name)
                and is_intact(earlier, name, old_sums)
            ):
                _link_or_copy(earlier / name, target)
                sums[name] = old_sums[name]
            else:
                _copy(source, target)
        except FileNotFoundError:
            continue  # a tracer's file that has just been read, and is in the next backup
    names = (path.relative_to(backup).as_posix() for path in backup.rglob("*") if path.is_file())
    sums |= {name: file_sha256(backup / name) for name in names if name not in sums}
    present = set(sums.values())
    for name, checksum in old_sums.items():
        is_gone = name.startswith(ONLY_COPIES) and checksum not in present
        if earlier and is_gone and is_intact(earlier, name, old_sums):
            if name in sums and (backup / name).read_bytes().startswith(
                (earlier / name).read_bytes()
            ):
                continue  # it has only grown
            kept = f"{name}.earlier-{checksum[:8]}" if name in sums else name
            (backup / kept).parent.mkdir(parents=True, exist_ok=True)
            _link_or_copy(earlier / name, backup / kept)
            sums[kept] = checksum
    lines = (f"{checksum}  {name}\n" for name, checksum in sorted(sums.items()))
    write_whole(backup / CHECKSUMS, "".join(lines).encode(errors="surrogateescape"))


def read_checksums(backup: Path) -> dict[str, str]:
    """Return the checksums that can be read, by the files' paths within the backup."""
    path = backup / CHECKSUMS
    text = path.read_text("utf-8", "surrogateescape") if path.is_file() else ""
    lines = filter(None, map(_LINE.fullmatch, text.split("\n")))
    names = {line[2].rstrip("\r"): line[1] for line in lines}
    return {
        n: sum_ for n, sum_ in names.items() if not Path(n).anchor and ".." not in Path(n).parts
    }


def is_intact(backup: Path, name: str, checksums: dict[str, str]) -> bool:
    """Say whether a backup has this file as it was written."""
    try:
        return name in checksums and file_sha256(backup / name) == checksums[name]
    except (OSError, ValueError):  # missing, or on a failing disk
        return False


def damaged_files(backup: Path) -> list[str]:
    """Return the names of a backup's files that are missing or do not match their checksums."""
    checksums = read_checksums(backup)
    names = dict.fromkeys([DATABASE_FILE, SETTINGS_FILE, *checksums])
    return [name for name in names if not is_intact(backup, name, checksums)]


def check_backup(backup: Path) -> None:
    """Raise PvbedError unless the folder is a backup whose files match their checksums."""
    for name in (DATABASE_FILE, SETTINGS_FILE, CHECKSUMS):
        if not (backup / name).is_file():
            raise PvbedError(f"{backup} is not a backup: it has no {name}. Nothing was changed.")
    if damaged := damaged_files(backup):
        raise PvbedError(
            f"{backup} is damaged: {damaged[0]} does not match {CHECKSUMS}. Nothing was changed. "
            "Restore another backup, or let `pvbed repair` take what is intact."
        )


def _site_files(folder: Path) -> Iterator[str]:
    yield from (SETTINGS_FILE, LAST_GOOD_FILE)
    for name in ONLY_COPIES:
        paths = (path for path in (folder / name).rglob("[!.]*") if path.is_file())
        yield from (path.relative_to(folder).as_posix() for path in sorted(paths))


def _is_unchanged(source: Path, copy: Path) -> bool:
    if source.name in (SETTINGS_FILE, LAST_GOOD_FILE) or not copy.is_file():
        return False
    one, other = source.stat(), copy.stat()
    # Some file systems keep times only to two seconds.
    return one.st_size == other.st_size and abs(one.st_mtime - other.st_mtime) <= 2


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # FAT and many network shares have no hard links
        _copy(source, target)


def _copy(source: Path, target: Path) -> None:
    times = source.stat()
    with source.open("rb") as old, target.open("wb") as new:
        shutil.copyfileobj(old, new)
        new.flush()
        os.fsync(new.fileno())
    os.utime(target, ns=(times.st_atime_ns, times.st_mtime_ns))
