"""Decodes the table definitions in a logger's .TDF file ("BMP5 Transparent Commands", 2.3.4.2)."""

from dataclasses import dataclass
from functools import cached_property

from drivers.contracts import Field, Table
from drivers.cr1000.datatypes import WIRE, DataType
from drivers.cr1000.framing import signature
from drivers.cr1000.messages import NANO, Malformed, Reader

# Far beyond any CR1000 program. They keep a damaged file from taking all memory.
MAX_ELEMENTS = 200_000
MAX_DIMENSIONS = 8
MAX_NAME = 255


@dataclass(frozen=True)
class FieldDefinition:
    """Describes a field as the logger does: a value, a text, or a slice of an array of either."""

    name: str
    kind: int  # a DataType
    unit: str = ""
    processing: str = ""
    first: int = 1  # index, from 1, of the first element in the whole array
    count: int = 1  # elements; for text, bytes
    dimensions: tuple[int, ...] = ()  # for text, the last is the length of one string

    @property
    def size(self) -> int:
        """Return the bytes that the field takes in a record."""
        return self.count * WIRE[self.kind].itemsize

    @property
    def text_length(self) -> int:
        """Return the bytes that one string of a text field takes."""
        return self.dimensions[-1] if self.dimensions else max(self.count, 1)

    def element_names(self) -> list[str]:
        """Return each element's name as in a TOA5 file: `T`, or `T(1)`, or `T(1,2)`."""
        start, count, shape = max(self.first - 1, 0), self.count, self.dimensions
        if self.kind == DataType.ASCII:
            length = self.text_length
            start, count, shape = start // length, -(-count // length), shape[:-1]
        if count == 1 and start == 0 and not shape:
            return [self.name]
        return [f"{self.name}({_subscript(index, shape)})" for index in range(start, start + count)]


@dataclass(frozen=True)
class TableDefinition:
    """Describes a table as the logger does."""

    name: str
    number: int
    signature: int
    capacity: int  # records
    stamp_kind: int  # a DataType
    interval: int  # ns; 0 for a table of events
    columns: tuple[FieldDefinition, ...]

    def is_secret(self, column: FieldDefinition) -> bool:
        """Say whether a field holds a security code or a password, which is never passed on."""
        name = column.name.lower()
        return self.name == "Status" and (name.startswith("security") or "password" in name)

    @cached_property
    def table(self) -> Table:
        """Return the layout with one field for each element, and without the secret fields."""
        fields: list[Field] = []
        texts: list[str] = []
        for column in self.columns:
            if self.is_secret(column):
                continue
            names = column.element_names()
            if column.kind == DataType.ASCII:
                texts += names
            else:
                fields += (Field(name, column.unit, column.processing) for name in names)
        return Table(self.name, self.interval / NANO, tuple(fields), tuple(texts))


def decode_definitions(data: bytes) -> tuple[TableDefinition, ...]:
    """Return the tables that a .TDF file defines."""
    reader = Reader(data)
    if (version := reader.unsigned(1)) != 1:
        raise Malformed(f"the table definitions have version {version}, not 1")
    definitions: list[TableDefinition] = []
    while reader.left:
        definitions.append(_read_table(reader, len(definitions) + 1))
    if sum(column.count for table in definitions for column in table.columns) > MAX_ELEMENTS:
        raise Malformed(f"the tables have more than {MAX_ELEMENTS} fields")
    return tuple(definitions)


def _read_table(reader: Reader, number: int) -> TableDefinition:
    start = reader.offset
    name = reader.text()
    capacity, stamp_kind = reader.unpack(">IB")
    reader.nanoseconds()  # the offset into the interval, which each stamp already includes
    interval = reader.nanoseconds()
    if interval < 0:
        raise Malformed(f"table {name!r} has a negative interval")
    columns = []
    while kind := reader.unsigned(1):
        columns.append(_read_column(reader, kind & 0x7F))  # the top bit means read-only
    signed = signature(reader.data[start : reader.offset])
    return TableDefinition(name, number, signed, capacity, stamp_kind, interval, tuple(columns))


def _read_column(reader: Reader, kind: int) -> FieldDefinition:
    name = reader.text()
    while reader.text():  # aliases
        pass
    processing, unit, _description = reader.text(), reader.text(), reader.text()
    first, count = reader.unpack(">II")
    dimensions = tuple(iter(lambda: reader.unsigned(4), 0))
    if len(name) > MAX_NAME or len(dimensions) > MAX_DIMENSIONS:
        raise Malformed(f"field {name[:40]!r} has too long a name or too many dimensions")
    return FieldDefinition(name, kind, unit, processing, first, count, dimensions)


def _subscript(index: int, shape: tuple[int, ...]) -> str:
    indices = []
    for length in reversed(shape[1:]):
        index, remainder = divmod(index, length)
        indices.append(remainder)
    return ",".join(str(n + 1) for n in (index, *reversed(indices)))
