"""Follows a TOA5 file while LoggerNet appends to it."""

import hashlib
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from daq.core.decoding import HEAD_BYTES, MAX_LINE_CHARS, decode_lines, detect_encoding, open_binary
from daq.files.tables.delimited import Dialect, split_rows
from daq.files.tables.table import TableFile, open_table
from daq.files.tables.types import Chunk, TableError, TableOptions

_BLOCK_BYTES = 1_000_000
_HEADER_LINES = 4


@dataclass(frozen=True)
class FilePosition:
    """Records how far a file has been read. Store it with the rows that came with it."""

    offset: int = 0  # bytes
    line: int = 0  # lines
    digest: str = ""  # of the file's start and of the bytes before `offset`


@dataclass(frozen=True)
class NewRows:
    """Holds the rows that a file has gained. Call again with `position` until it is unchanged."""

    position: FilePosition
    restarted: bool  # the file was replaced or cut, so the rows are from its start
    table: TableFile | None = None  # None when there is nothing new
    chunks: tuple[Chunk, ...] = ()


def follow(
    path: str | os.PathLike[str],
    position: FilePosition | None = None,
    options: TableOptions | None = None,
    *,
    numbers: Sequence[str] | None = None,
) -> NewRows:
    """Read about a megabyte at most from `position` on, taking only lines that have their end.

    `numbers` names the columns to read; without it, all come as from `TableFile.chunks`.
    """
    path, position, options = Path(path), position or FilePosition(), options or TableOptions()
    with open_binary(path) as file:
        head = file.read(HEAD_BYTES)
        if detect_encoding(head) != "utf-8":
            raise _not_followable(path)
        restarted = position.offset > 0 and _digest(file, position.offset) != position.digest
        if restarted:
            position = FilePosition()
        file.seek(0)
        lines = islice(decode_lines(file, path), _HEADER_LINES)
        if sum(line.endswith("\n") for line in lines) < _HEADER_LINES:
            return NewRows(position, restarted)
        data, offset = _whole_lines(path, file, position)
        digest = _digest(file, offset)
    if not data:
        return NewRows(position, restarted)

    table = open_table(path, options)
    with open_binary(path) as file:
        if _digest(file, offset) != digest:  # replaced meanwhile: the header is another file's
            return NewRows(position, restarted)
    dialect = table.source.form
    if table.header.format != "toa5" or not isinstance(dialect, Dialect):
        raise _not_followable(path)
    first = position.line + 1
    warnings: list[str] = []
    text = list(decode_lines(io.BytesIO(data), path, options.encoding, first_line=first))
    rows = split_rows(path, iter(text), dialect, first)
    columns = None if numbers is None else [table.column(name) for name in numbers]
    chunks = tuple(table.chunks_of(rows, warnings, columns, None, len(text)))
    return NewRows(
        FilePosition(offset, position.line + len(text), digest), restarted, table, chunks
    )


def _whole_lines(path: Path, file: BinaryIO, position: FilePosition) -> tuple[bytes, int]:
    """Return some whole lines from the position on, and the offset after them."""
    file.seek(position.offset)
    data = b""
    while block := file.read(_BLOCK_BYTES):
        # A CR at the very end may yet get its LF.
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        data = re.sub(b"\0+", b"\0", data + (block[:end] if end else block))
        if end:
            return data, file.tell() - len(block) + end
        if len(data) > MAX_LINE_CHARS:
            raise TableError(
                f"{path}, line {position.line + 1}: longer than the limit of {MAX_LINE_CHARS:,} "
                "characters. Fix the line or delete it."
            )
    return b"", position.offset


def _digest(file: BinaryIO, offset: int) -> str:
    size = min(offset, HEAD_BYTES)
    file.seek(0)
    start = file.read(size)
    file.seek(offset - size)
    return hashlib.sha256(start + file.read(size)).hexdigest()[:32]


def _not_followable(path: Path) -> TableError:
    return TableError(
        f"{path} is not a TOA5 file as LoggerNet writes it, so it cannot be followed. "
        "Set LoggerNet's output format to TOA5, or import the file."
    )
