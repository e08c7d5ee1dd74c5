"""Lists and reads the tracer's files, by FTP or in a folder. Nothing there is ever changed."""

import fnmatch
import ftplib
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

from daq.config.instruments.mt5_files import FileLayout, Mt5FilesSettings
from drivers.contracts import InstrumentError

MAX_BYTES = 20_000_000

# A line of LIST, as Unix and as Windows write it: size and date, then the name.
_LISTED = (
    re.compile(r"-\S{9,10}\s.*?\s(\d+\s+\w{3}\s+\d+\s+[\d:]+)\s(.+)"),
    re.compile(r"(\d+-\d+-\d+\s+[\d:]+(?:[AP]M)?\s+\d+)\s+(.+)"),
)
_NO_FILE = re.compile(r"[dlbcps]\S{9,10}\s.*|total\s.*|.*\s<DIR>\s.*|")


class RemoteFile(NamedTuple):
    name: str
    version: str  # changes when the file does
    modified: str = ""  # sorts by time, where the listing allows it


class Unfetchable(InstrumentError):
    """This one file cannot be had. The others may be."""


class FileSource(Protocol):
    def entries(self) -> Iterator[RemoteFile]: ...

    def fetch(self, name: str) -> bytes: ...


def matching(source: FileSource, layout: FileLayout) -> list[RemoteFile]:
    """By name. Files that an upload has not yet given their name are left out."""
    return sorted(
        entry
        for entry in source.entries()
        if fnmatch.fnmatchcase(entry.name.lower(), layout.names.lower())
        and not re.search(r"^\.|\.(tmp|part|filepart)$", entry.name, re.I)
    )


@contextmanager
def open_source(settings: Mt5FilesSettings, layout: FileLayout, site: Path) -> Iterator[FileSource]:
    if not settings.by_ftp:
        yield _Folder(site / settings.source / layout.folder)
        return
    password = settings.password.read(site) if settings.password else ""
    # Latin-1 gives any name back to the server as it came.
    with closing(ftplib.FTP(timeout=settings.timeout, encoding="latin-1")) as ftp:
        source = _Ftp(ftp, f"{settings.source.rstrip('/')}/{layout.folder}")
        address = urlsplit(settings.source)
        with source.trying("Check that the tracer is on, its network cable, and the address"):
            ftp.connect(address.hostname or "", address.port or 21)
        with source.trying("Check user and password"):
            ftp.login(_on_wire(settings.user), _on_wire(password))
        with source.trying("Check the folder's name"):
            for folder in filter(None, (unquote(address.path).lstrip("/"), layout.folder)):
                ftp.cwd(_on_wire(folder))
        yield source


class _Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def entries(self) -> Iterator[RemoteFile]:
        try:
            with os.scandir(self._path) as listing:
                for entry in listing:
                    if entry.is_file():
                        found = entry.stat()
                        time = f"{found.st_mtime_ns:020}"
                        yield RemoteFile(entry.name, f"{found.st_size} {time}", time)
        except OSError as error:
            raise InstrumentError(
                f"Cannot read {self._path}: {error.strerror}. Check its name and permissions."
            ) from error

    def fetch(self, name: str) -> bytes:
        try:
            with (self._path / name).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise Unfetchable(f"Cannot read {self._path / name}: {error.strerror}.") from error
        if len(data) > MAX_BYTES:
            raise _too_large(name)
        return data


class _Ftp:
    def __init__(self, ftp: ftplib.FTP, where: str) -> None:
        self._ftp, self._where = ftp, where

    def entries(self) -> Iterator[RemoteFile]:
        with self.trying():
            try:
                facts = list(self._ftp.mlsd())
            except ftplib.error_perm:  # an older server
                lines: list[str] = []
                self._ftp.retrlines("LIST", lines.append)
                yield from filter(None, map(self._entry, lines))
                return
        for name, fact in facts:
            if fact.get("type", "file").lower() == "file":
                time = fact.get("modify", "")
                yield RemoteFile(name, f"{fact.get('size')} {time}", time)

    def fetch(self, name: str) -> bytes:
        data = bytearray()
        with self.trying():
            self._ftp.voidcmd("TYPE I")
            try:
                with self._ftp.transfercmd(f"RETR {name}") as transfer:
                    while len(data) <= MAX_BYTES and (block := transfer.recv(65536)):
                        data += block
                self._ftp.voidresp()
            except (ftplib.error_perm, ftplib.error_temp) as error:
                if len(data) <= MAX_BYTES:
                    raise Unfetchable(f"{self._where}: {name} was refused: {error}") from error
        if len(data) > MAX_BYTES:
            raise _too_large(name)
        return bytes(data)

    @contextmanager
    def trying(self, remedy: str = "Check the network and the tracer") -> Iterator[None]:
        try:
            yield
        except (ftplib.Error, OSError, EOFError, ValueError) as error:
            cause = str(getattr(error, "strerror", None) or error) or "it hung up"
            raise InstrumentError(f"{self._where}: {cause.rstrip('.')}. {remedy}.") from error

    def _entry(self, line: str) -> RemoteFile | None:
        for pattern in _LISTED:
            if match := pattern.fullmatch(line):
                return RemoteFile(match[2], match[1])
        if _NO_FILE.fullmatch(line):
            return None
        raise InstrumentError(
            f"{self._where}: its listing has an unknown form: {line[:100]!r}. Copy its files to a "
            "folder with another program, and make that the source."
        )


def _on_wire(text: str) -> str:
    return text.encode().decode("latin-1")


def _too_large(name: str) -> Unfetchable:
    return Unfetchable(f"{name} is over {MAX_BYTES:,} bytes. Leave it out with `names`.")
