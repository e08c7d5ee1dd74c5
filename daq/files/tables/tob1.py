"""Reads Campbell's binary TOB1 as the rows that TOA5 would have (LoggerNet manual, "TOB1")."""

import csv
import re
import struct
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO

from daq.core.decoding import MAX_LINE_CHARS
from daq.files.tables.delimited import too_many_columns
from daq.files.tables.types import MAX_COLUMNS, Rejected, Row, TableError, quoted

MAGIC = b'"TOB1",'

_EPOCH = datetime.fromisoformat("1990-01-01")
_MAX_RECORD_BYTES = 1_000_000
_REMEDY = "Convert the file to TOA5 with CardConvert."

_Field = tuple[str, Callable[[Any], str]]  # the struct code, and what writes the value as text


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _stamp(data: bytes) -> str:
    seconds, nanoseconds = struct.unpack("<II", data)
    return str(_EPOCH + timedelta(seconds=seconds, microseconds=nanoseconds // 1000))


def _fp2(data: bytes) -> str:
    word = int.from_bytes(data, "big")
    if word in (0x9FFE, 0x1FFF, 0x9FFF):  # NAN, INF and -INF
        return "NAN"
    return f"{(-1 if word >> 15 else 1) * (word & 0x1FFF) / 10 ** (word >> 13 & 3):g}"


def _big_endian(data: bytes) -> str:
    return str(int.from_bytes(data, "big"))


_FIELDS: dict[str, _Field] = {
    "ULONG": ("I", str),
    "LONG": ("i", str),
    "IEEE4": ("f", "{:.7G}".format),  # TOA5's digits, so that both forms give equal records
    "FP2": ("2s", _fp2),
    "UINT2": ("2s", _big_endian),
    "UINT4": ("4s", _big_endian),
    "SECNANO": ("8s", _stamp),
    "BOOL": ("B", lambda byte: "-1" if byte else "0"),
    "BOOL8": ("B", "{:08b}".format),
}


def _field(path: Path, name: str) -> _Field:
    if text := re.fullmatch(r"ASCII\(([1-9][0-9]{0,4})\)", name):
        return f"{text[1]}s", lambda data: _text(data.partition(b"\0")[0])
    if name.upper() not in _FIELDS:
        raise TableError(f"{path}, line 5: pvbed does not read the type {quoted(name)}. {_REMEDY}")
    return _FIELDS[name.upper()]


def _header_cells(path: Path, number: int, line: bytes) -> list[str]:
    try:
        cells = next(csv.reader([_text(line)], strict=True)) if line.endswith(b"\n") else []
    except csv.Error:
        cells = []
    if not cells:
        raise TableError(f"{path}, line {number}: the TOB1 header is damaged. Collect it again.")
    if len(cells) > MAX_COLUMNS:
        raise too_many_columns(path, number)
    return cells


def tob1_rows(path: Path, file: BinaryIO) -> Iterator[Row | Rejected]:
    """Yield four header rows and the records, with SECONDS and NANOSECONDS as one TIMESTAMP."""
    lines = [file.readline(MAX_LINE_CHARS) for _ in range(5)]
    environment, names, units, processing, types = (
        _header_cells(path, number, line) for number, line in enumerate(lines, 1)
    )
    if not len(names) == len(units) == len(processing) == len(types):
        raise TableError(f"{path}: the TOB1 header's lines differ in length. Collect it again.")
    stamped = names[:2] == ["SECONDS", "NANOSECONDS"] and types[:2] == ["ULONG", "ULONG"]
    if stamped:
        names[:2], units[:2], processing[:2], types[:2] = ["TIMESTAMP"], ["TS"], [""], ["SecNano"]
    codes, writers = zip(*(_field(path, name) for name in types), strict=True)
    layout = struct.Struct("<" + "".join(codes))
    if layout.size > _MAX_RECORD_BYTES:
        raise TableError(f"{path}: a record exceeds {_MAX_RECORD_BYTES:,} bytes. {_REMEDY}")
    for number, cells in enumerate((environment, names, units, processing), 1):
        yield Row(number, cells)

    number = 4
    while record := file.read(layout.size + len(MAGIC) - 1):
        if (joint := record.find(MAGIC)) >= 0:  # a second file, perhaps after a cut record
            file.seek(joint - len(record), 1)
            again = [file.readline(MAX_LINE_CHARS) for _ in range(5)]
            if again[1:] != lines[1:]:
                raise TableError(
                    f"{path}: a table with other columns starts after record {number - 4}. "
                    "Read the files that were joined one by one."
                )
            if joint:
                number += 1
                yield Rejected(number, f"cut short: {joint} of {layout.size} bytes")
            yield Row(number, _header_cells(path, number, again[0]))
            continue
        file.seek(min(layout.size - len(record), 0), 1)
        record = record[: layout.size]
        number += 1
        if stamped and not any(record):
            continue
        if len(record) < layout.size:
            yield Rejected(number, f"cut short: {len(record)} of {layout.size} bytes")
        elif stamped and not _is_logger_time(record):
            # Nothing marks where a record starts, so all that follows would be misread.
            raise TableError(
                f"{path}: record {number - 4} has an impossible time, so the file is damaged "
                "from there on. Collect it again."
            )
        else:
            values = layout.unpack(record)
            yield Row(number, [write(value) for write, value in zip(writers, values, strict=True)])


def _is_logger_time(record: bytes) -> bool:
    nanoseconds = int.from_bytes(record[4:8], "little")
    return nanoseconds < 1_000_000_000 and nanoseconds % 1000 == 0
