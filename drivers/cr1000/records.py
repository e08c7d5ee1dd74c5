"""Decodes the records in a collect response ("BMP5 Transparent Commands", 2.3.4.3)."""

from dataclasses import dataclass

import numpy as np

from drivers.contracts import InstrumentError, Record
from drivers.cr1000.datatypes import NSECS, WIRE, DataType, to_floats
from drivers.cr1000.definitions import TableDefinition
from drivers.cr1000.messages import NANO, Malformed, Reader, decode_text, to_datetime

NUMBERS = 2**31  # record numbers wrap to 0 here
FRAGMENT = 0x8000_0000  # marks the offset of a fragment


@dataclass(frozen=True)
class Fragment:
    """Holds part of a record too large for a packet. Offsets count from the start of its stamp."""

    number: int
    offset: int
    data: bytes


class RecordDecoder:
    """Decodes the records of one table."""

    def __init__(self, definition: TableDefinition) -> None:
        _check_supported(definition)
        self.definition = definition
        self.stamp_size = WIRE[definition.stamp_kind].itemsize
        self.size = 0  # bytes of one record, without its stamp
        self._runs: list[tuple[int, int, int]] = []  # type, start and end of like neighbours
        self._texts: list[slice] = []
        for column in definition.columns:
            start, end = self.size, self.size + column.size
            self.size = end
            if definition.is_secret(column) or start == end:
                continue
            if column.kind == DataType.ASCII:
                step = column.text_length
                self._texts += (slice(at, min(at + step, end)) for at in range(start, end, step))
                continue
            if self._runs and self._runs[-1][0] == column.kind and self._runs[-1][2] == start:
                start = self._runs.pop()[1]
            self._runs.append((column.kind, start, end))

    def response(self, body: bytes) -> list[Record] | Fragment:
        """Decode a collect response. Its last byte, the flag for more records, is not trusted."""
        if not body:
            raise Malformed("a collect response is empty")
        reader = Reader(body[:-1])
        records: list[Record] = []
        while reader.left:
            table, number, count = reader.unpack(">HIH")
            if table != self.definition.number:
                raise Malformed(f"it holds table {table}, not table {self.definition.number}")
            if count & 0x8000:
                offset = (count << 16 | reader.unsigned(2)) - FRAGMENT
                return records or Fragment(number, offset, reader.take(reader.left))
            if count:
                records += self.block(reader, number, count)
            elif reader.left == self.stamp_size:  # an empty block may or may not have a stamp
                break
        return records

    def block(self, reader: Reader, first: int, count: int) -> list[Record]:
        """Decode `count` records from their first stamp on. Only events have a stamp each."""
        if interval := self.definition.interval:
            start = self._stamp(reader)
            data = reader.take(count * self.size)
            stamps = list(range(start, start + count * interval, interval))
        else:
            rows = [(self._stamp(reader), reader.take(self.size)) for _ in range(count)]
            data = b"".join(row for _, row in rows)
            stamps = [stamp for stamp, _ in rows]
        raw = np.frombuffer(data, np.uint8).reshape(count, self.size)
        parts = [to_floats(kind, raw[:, start:end]) for kind, start, end in self._runs]
        values = np.concatenate(parts, axis=1).tolist() if parts else [()] * count
        return [
            Record(
                (first + k) % NUMBERS,
                to_datetime(stamps[k]),
                tuple(values[k]),
                self._read_texts(raw[k].tobytes()) if self._texts else (),
            )
            for k in range(count)
        ]

    def _read_texts(self, row: bytes) -> tuple[str, ...]:
        return tuple(decode_text(row[span]).rstrip(" ") for span in self._texts)

    def _stamp(self, reader: Reader) -> int:
        """Read a stamp, as nanoseconds since 1990."""
        kind = self.definition.stamp_kind
        if kind in NSECS:
            seconds, fraction = reader.unpack(">ii" if kind == DataType.NSEC else "<ii")
            return int(seconds * NANO + fraction)
        seconds = to_floats(kind, np.frombuffer(reader.take(self.stamp_size), np.uint8))[0]
        return round(float(seconds) * 1e5) * 10_000


def _check_supported(definition: TableDefinition) -> None:
    name = definition.name
    if definition.stamp_kind not in (*NSECS, DataType.SEC, DataType.USEC):
        raise Malformed(f"the stamps of table {name!r} have data type {definition.stamp_kind}")
    for column in definition.columns:
        if column.kind not in WIRE:
            raise InstrumentError(
                f"field {column.name!r} of table {name!r} has data type {column.kind}, which is "
                "not one of a CR1000's. Store it as IEEE4"
            )
    if not any(column.count for column in definition.columns):
        raise InstrumentError(f"table {name!r} has no fields. Choose another table")
