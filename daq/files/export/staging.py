"""Builds an export out of sight, and gives it its name only once it is whole."""

import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.core.errors import PvbedError
from daq.core.fileio import whole_file
from daq.store.snapshot import flush_folder

_HIDDEN = ".pvbed-"


def is_zip(out: Path) -> bool:
    """Say whether a name asks for a zip file instead of a folder."""
    return out.suffix.lower() == ".zip"


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files become the folder or zip file `out`, if all goes well.

    Its parent is on the same disk and is removed in any case, so scratch files may go there.
    """
    _refuse_used(out)
    # An empty folder may be a mount point or someone's working folder, so it is kept.
    work = (out if out.exists() else out.parent) / f"{_HIDDEN}{secrets.token_hex(6)}"
    folder = work / "files"
    folder.mkdir(parents=True)
    try:
        yield folder
        _refuse_used(out)
        # The descriptor or manifest last: without it, the files do not pass for the data set.
        paths = sorted(folder.iterdir(), key=lambda path: (path.suffix == ".json", path.name))
        if is_zip(out):
            _zip(paths, out)
        else:
            _move(paths, folder, out)
    finally:
        shutil.rmtree(work)


@contextmanager
def files_together(out: Path) -> Iterator[Path]:
    """Yield a folder whose files replace those of the same names in `out`, if all goes well."""
    folder = out / f"{_HIDDEN}{secrets.token_hex(6)}"
    existed = out.exists()
    try:
        yield folder
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            target = out / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    except OSError as error:
        if error.filename:  # the hidden name means nothing to the user
            error.filename = str(error.filename).replace(str(folder), str(out))
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if not existed and out.is_dir() and not any(out.iterdir()):
            out.rmdir()


def _refuse_used(out: Path) -> None:
    is_free = not out.exists() or (
        out.is_dir()
        and not is_zip(out)
        and all(path.name.startswith(_HIDDEN) for path in out.iterdir())
    )
    if not is_free:
        raise PvbedError(
            f"{out} is in use, and a data set is never written over anything. Give --out a new "
            "name or an empty folder."
        )


def _zip(paths: list[Path], out: Path) -> None:
    with whole_file(out) as file, zipfile.ZipFile(file, "w") as archive:
        for path in paths:
            member = zipfile.ZipInfo(path.name)  # undated, so that the same files give the same zip
            member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, path.stat().st_size
            member.external_attr = 0o100644 << 16
            with path.open("rb") as source, archive.open(member, "w") as target:
                shutil.copyfileobj(source, target)


def _move(paths: list[Path], folder: Path, out: Path) -> None:
    for path in paths:
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    if not out.exists():
        folder.rename(out)
        flush_folder(out.parent)
        return
    try:
        for path in paths:
            path.rename(out / path.name)
    except BaseException:
        for path in paths:
            (out / path.name).unlink(missing_ok=True)
        raise
    flush_folder(out)
