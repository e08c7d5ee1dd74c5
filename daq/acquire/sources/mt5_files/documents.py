"""Finds named values in a file of unknown layout: XML, or a table with notes above it."""

import difflib
import re
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.units import is_unit
from daq.files import tables

MAX_XML_BYTES = 5_000_000
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)


class Unreadable(PvbedError):
    """The file does not fit the mapping."""


class Found(NamedTuple):
    cells: Sequence[str]
    unit: str = ""  # as the file states it


class FileContent(Protocol):
    def find(self, name: str) -> Found | None: ...

    def names(self) -> list[str]: ...


def lacking(document: FileContent, name: str) -> Unreadable:
    names = document.names()
    close = difflib.get_close_matches(name, names, 3, 0.6) or names[:40]
    return Unreadable(f"it has no field {name}; it has {', '.join(close)}")


def is_xml(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(1000).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


class Xml:
    """A name is the end of a path: `Volts`, `Point/@v` or `Aux[@name='POA']`."""

    def __init__(self, path: Path) -> None:
        # Decoded here, since what a file declares is often not what an editor left it in.
        text = read_text(path, max_bytes=MAX_XML_BYTES).lstrip()
        try:
            root = ElementTree.fromstring(text)
        except DefusedXmlException:
            raise Unreadable("its XML declares entities, which pvbed does not expand") from None
        except (ParseError, ValueError, LookupError) as error:
            raise Unreadable(f"it is not whole XML: {error}") from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        self._top = Element("")
        self._top.append(root)

    def find(self, name: str) -> Found | None:
        path, attribute = name, ""
        if match := re.fullmatch(r"(?:(.*)/)?@([^/\]]+)", name):
            path, attribute = match[1] or "*", match[2]
        try:
            elements = self._top.findall(f".//{path}")
        except (SyntaxError, KeyError, TypeError, StopIteration):
            raise Unreadable(f"{name} is not a path in XML") from None
        if attribute:
            elements = [element for element in elements if attribute in element.attrib]
        elif any(map(len, elements)):
            raise Unreadable(f"{name} holds other elements; name one of those")
        if not elements:
            return None
        cells = [(e.get(attribute) if attribute else e.text) or "" for e in elements]
        stated = {key.lower(): value for key, value in elements[0].attrib.items()}
        return Found(cells, stated.get("unit") or stated.get("units") or "")

    def names(self) -> list[str]:
        found: dict[str, None] = {}
        for element in self._top.iter():
            if not len(element) and (element.text or "").strip():
                found[element.tag] = None
            found |= dict.fromkeys(f"{element.tag}/@{key}" for key in element.attrib)
        return list(found)


class Sheet:
    """A name is that of a column, or of a line such as `Isc,5.1` or `Isc: 5.1` above the table."""

    def __init__(self, path: Path, landmark: str) -> None:
        """`landmark` names a column."""
        with closing(tables.read_rows(path)) as rows:
            head = [row for row in islice(rows, 200) if isinstance(row, tables.Row)]
        lines = (row.line for row in head if any(_is_named(cell, landmark) for cell in row.cells))
        self._table = tables.open_table(
            path, tables.TableOptions(time=(), header_line=next(lines, None))
        )
        header = self._table.header
        chunks = list(self._table.chunks([], header.columns))
        self.rejected = [row for chunk in chunks for row in chunk.rejected]
        self.lines = [line for chunk in chunks for line in chunk.lines.tolist()]
        self._columns = {
            column: [cell for chunk in chunks for cell in chunk.texts[column]]
            for column in header.columns
        }
        self._notes = [note for note in map(_note, header.rows[:-1]) if note]

    def find(self, name: str) -> Found | None:
        columns = [c for c in self._columns if _key(name) in (_key(c.title), _key(c.name))]
        if columns or name.startswith("#"):
            column = self._table.column(name)  # which refuses a name that two columns have
            return Found(self._columns[column], column.unit)
        notes = [(cell, unit) for title, cell, unit in self._notes if _is_named(title, name)]
        return Found([cell for cell, _ in notes], notes[0][1]) if notes else None

    def names(self) -> list[str]:
        return [*(note[0] for note in self._notes), *(column.label for column in self._columns)]


def _note(row: tables.Row) -> tuple[str, str, str] | None:
    """Title, value and unit."""
    cells = [cell.strip() for cell in row.cells if cell.strip()]
    if cells and (match := re.fullmatch(r"([^:=]+)[:=]\s*(.+)", cells[0])):
        cells[:1] = match.groups()
    if not cells:
        return None
    title, value = cells[0].strip("#:= "), " ".join(cells[1:])
    number, _, unit = value.partition(" ")
    return (title, number, unit) if is_unit(unit) else (title, value, _split_unit(title)[1])


def _split_unit(title: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(title.strip()[:200])
    return (match[1], match[2] or match[3] or "") if match else (title, "")


def _is_named(title: str, name: str) -> bool:
    return _key(name) in (_key(title), _key(_split_unit(title)[0]))


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()
