"""Finds named values in a file of unknown layout: XML, or a table with notes above it."""

import re
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from daq.config.field_mapping import other_fields
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.units import is_unit
from daq.files import tables

MAX_XML_BYTES = 5_000_000
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)


class UnreadableFileError(PvbedError):
    """Reports a file that does not fit the mapping."""


class FieldCells(NamedTuple):
    """Holds the text of each value of one field."""

    cells: Sequence[str]
    unit: str = ""  # as the file states it


class FileContent(Protocol):
    """Looks up the fields of a file by name."""

    def find(self, name: str) -> FieldCells | None:
        """Return a field's values, or None if the file lacks it."""

    def names(self) -> list[str]:
        """Return the names of its fields."""


def missing_field_error(document: FileContent, name: str) -> UnreadableFileError:
    """Return the error for a field that a file lacks, with the closest names that it has."""
    return UnreadableFileError(f"it has no field {name}; {other_fields(name, document.names())}")


def is_xml(path: Path) -> bool:
    """Say whether a file starts as XML does."""
    with path.open("rb") as file:
        return file.read(1000).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


class XmlFile:
    """Finds fields by the end of their path: `Volts`, `Point/@v` or `Aux[@name='POA']`."""

    def __init__(self, path: Path) -> None:
        # Decoded here, since what a file declares is often not what an editor left it in.
        text = read_text(path, max_bytes=MAX_XML_BYTES).lstrip()
        try:
            root = ElementTree.fromstring(text)
        except DefusedXmlException:
            raise UnreadableFileError(
                "its XML declares entities, which pvbed does not expand"
            ) from None
        except (ParseError, ValueError, LookupError) as error:
            raise UnreadableFileError(f"it is not whole XML: {error}") from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        self._top = Element("")
        self._top.append(root)

    def find(self, name: str) -> FieldCells | None:
        """Return the text of the elements or attributes at the path, or None if there is none."""
        path, attribute = name, ""
        if match := re.fullmatch(r"(?:(.*)/)?@([^/\]]+)", name):
            path, attribute = match[1] or "*", match[2]
        try:
            elements = self._top.findall(f".//{path}")
        except (SyntaxError, KeyError, TypeError, StopIteration):
            raise UnreadableFileError(f"{name} is not a path in XML") from None
        if attribute:
            elements = [element for element in elements if attribute in element.attrib]
        elif any(map(len, elements)):
            raise UnreadableFileError(f"{name} holds other elements; name one of those")
        if not elements:
            return None
        cells = [(e.get(attribute) if attribute else e.text) or "" for e in elements]
        attributes = {key.lower(): value for key, value in elements[0].attrib.items()}
        return FieldCells(cells, attributes.get("unit") or attributes.get("units") or "")

    def names(self) -> list[str]:
        """Return the names of the elements that hold text, and of all attributes."""
        names: dict[str, None] = {}
        for element in self._top.iter():
            if not len(element) and (element.text or "").strip():
                names[element.tag] = None
            names |= dict.fromkeys(f"{element.tag}/@{key}" for key in element.attrib)
        return list(names)


class TableWithNotes:
    """Finds a field in a column, or in a line such as `Isc,5.1` or `Isc: 5.1` above the table."""

    def __init__(self, path: Path, known_column: str) -> None:
        """Read the table whose header is the first line that names `known_column`."""
        with closing(tables.read_rows(path)) as rows:
            head = [row for row in islice(rows, 200) if isinstance(row, tables.Row)]
        lines = (
            row.line for row in head if any(_is_named(cell, known_column) for cell in row.cells)
        )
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
        self._notes = [note for note in map(_parse_note, header.rows[:-1]) if note]

    def find(self, name: str) -> FieldCells | None:
        """Return the column or the notes of this name, or None if there are none."""
        columns = [c for c in self._columns if _key(name) in (_key(c.title), _key(c.name))]
        if columns or name.startswith("#"):
            column = self._table.column(name)  # which refuses a name that two columns have
            return FieldCells(self._columns[column], column.unit)
        notes = [(cell, unit) for title, cell, unit in self._notes if _is_named(title, name)]
        return FieldCells([cell for cell, _ in notes], notes[0][1]) if notes else None

    def names(self) -> list[str]:
        """Return the titles of the notes and of the columns."""
        return [*(note[0] for note in self._notes), *(column.label for column in self._columns)]


def _parse_note(row: tables.Row) -> tuple[str, str, str] | None:
    """Return the title, value and unit of a line above the table."""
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
