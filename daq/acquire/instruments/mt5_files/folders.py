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

from daq.acquire.instruments.mt5_files.settings import FileLayout, Mt5FilesSettings
from drivers.contracts import InstrumentError

MAX_BYTES = 20_000_000

# A line of LIST, as Unix and as Windows write it: size and date, then the name.
_LIST_LINES = (
    re.compile(r"-\S{9,10}\s.*?\s(\d+\s+\w{3}\s+\d+\s+[\d:]+)\s(.+)"),
    re.compile(r"(\d+-\d+-\d+\s+[\d:]+(?:[AP]M)?\s+\d+)\s+(.+)"),
)
_NO_FILE = re.compile(r"[dlbcps]\S{9,10}\s.*|total\s.*|.*\s<DIR>\s.*|")


class RemoteFile(NamedTuple):
    """Describes a file in the tracer's listing."""

    name: str
    version: str  # changes when the file does
    modified: str = ""  # sorts by time, where the listing allows it


class FetchError(InstrumentError):
    """Reports that one file cannot be fetched, though the others may be."""


class FileSource(Protocol):
    """Lists and fetches the files in a tracer's folder."""

    def list_files(self) -> Iterator[RemoteFile]:
        """Yield its files."""

    def fetch(self, name: str) -> bytes:
        """Return a file's content."""


def matching(source: FileSource, layout: FileLayout) -> list[RemoteFile]:
    """Return the layout's files in order of name, without the temporary files of an upload."""
    return sorted(
        file
        for file in source.list_files()
        if fnmatch.fnmatchcase(file.name.lower(), layout.names.lower())
        and not re.search(r"^\.|\.(tmp|part|filepart)$", file.name, re.I)
    )


@contextmanager
def open_source(settings: Mt5FilesSettings, layout: FileLayout, site: Path) -> Iterator[FileSource]:
    """Yield a layout's folder, logged in to if it is on an FTP server."""
    if not settings.by_ftp:
        yield _Folder(site / settings.source / layout.folder)
        return
    password = settings.password.read(site) if settings.password else ""
    # Latin-1 gives any name back to the server as it came.
    with closing(ftplib.FTP(timeout=settings.timeout, encoding="latin-1")) as ftp:
        source = _Ftp(ftp, f"{settings.source.rstrip('/')}/{layout.folder}")
        address = urlsplit(settings.source)
        with source.explain_errors(
            "Check that the tracer is on, its network cable, and the address"
        ):
            ftp.connect(address.hostname or "", address.port or 21)
        with source.explain_errors("Check user and password"):
            ftp.login(_on_wire(settings.user), _on_wire(password))
        with source.explain_errors("Check the folder's name"):
            for folder in filter(None, (unquote(address.path).lstrip("/"), layout.folder)):
                ftp.cwd(_on_wire(folder))
        yield source


class _Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def list_files(self) -> Iterator[RemoteFile]:
        try:
            with os.scandir(self._path) as listing:
                for file in listing:
                    if file.is_file():
                        stat = file.stat()
                        time = f"{stat.st_mtime_ns:020}"
                        yield RemoteFile(file.name, f"{stat.st_size} {time}", time)
        except OSError as error:
            raise InstrumentError(
                f"Cannot read {self._path}: {error.strerror}. Check its name and permissions."
            ) from error

    def fetch(self, name: str) -> bytes:
        try:
            with (self._path / name).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise FetchError(f"Cannot read {self._path / name}: {error.strerror}.") from error
        if len(data) > MAX_BYTES:
            raise _too_large(name)
        return data


class _Ftp:
    def __init__(self, ftp: ftplib.FTP, where: str) -> None:
        self._ftp, self._where = ftp, where

    def list_files(self) -> Iterator[RemoteFile]:
        with self.explain_errors():
            try:
                listing = list(self._ftp.mlsd())
            except ftplib.error_perm:  # an older server
                lines: list[str] = []
                self._ftp.retrlines("LIST", lines.append)
                yield from filter(None, map(self._parse_line, lines))
                return
        for name, details in listing:
            if details.get("type", "file").lower() == "file":
                time = details.get("modify", "")
                yield RemoteFile(name, f"{details.get('size')} {time}", time)

    def fetch(self, name: str) -> bytes:
        data = bytearray()
        with self.explain_errors():
            self._ftp.voidcmd("TYPE I")
            try:
                with self._ftp.transfercmd(f"RETR {name}") as transfer:
                    while len(data) <= MAX_BYTES and (block := transfer.recv(65536)):
                        data += block
                self._ftp.voidresp()
            except (ftplib.error_perm, ftplib.error_temp) as error:
                if len(data) <= MAX_BYTES:
                    raise FetchError(f"{self._where}: {name} was refused: {error}") from error
        if len(data) > MAX_BYTES:
            raise _too_large(name)
        return bytes(data)

    @contextmanager
    def explain_errors(self, remedy: str = "Check the network and the tracer") -> Iterator[None]:
        try:
            yield
        except (ftplib.Error, OSError, EOFError, ValueError) as error:
            cause = str(getattr(error, "strerror", None) or error) or "it hung up"
            raise InstrumentError(f"{self._where}: {cause.rstrip('.')}. {remedy}.") from error

    def _parse_line(self, line: str) -> RemoteFile | None:
        for pattern in _LIST_LINES:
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


def _too_large(name: str) -> FetchError:
    return FetchError(f"{name} is over {MAX_BYTES:,} bytes. Leave it out with `names`.")
