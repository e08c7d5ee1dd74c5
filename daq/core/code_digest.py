"""Computes the SHA-512 of the installed code (A.1)."""

import hashlib
from functools import cache
from pathlib import Path

from daq import __version__

PACKAGES = ("daq", "drivers", "migrations", "models", "simulators")
_ROOT = Path(__file__).resolve().parents[2]


def file_digests(root: Path = _ROOT) -> dict[str, str]:
    """Return each file's digest by its path. Compiled and hidden files are not code."""
    paths = (path for package in PACKAGES for path in (root / package).rglob("[!.]*"))
    return {
        path.relative_to(root).as_posix(): hashlib.sha512(path.read_bytes()).hexdigest()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }


def code_digest(files: dict[str, str]) -> str:
    """Return one digest of all the files' names and digests."""
    listing = "".join(f"{digest}  {name}\n" for name, digest in sorted(files.items()))
    return hashlib.sha512(listing.encode()).hexdigest()


@cache
def code_version() -> str:
    """Return the release and the start of its digest, as they were at the first call."""
    return f"{__version__}+{code_digest(file_digests())[:12]}"
