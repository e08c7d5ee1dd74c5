"""Encodes the formats that `drivers.cr1000` decodes."""

import re
import struct
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from drivers.contracts import Field
from drivers.cr1000 import datatypes
from drivers.cr1000.datatypes import WIRE, DataType
from drivers.cr1000.definitions import FieldDefinition
from drivers.cr1000.messages import NANO

_ELEMENT = re.compile(r"(.+)\(([1-9][0-9]*(?:,[1-9][0-9]*)*)\)")


def text(value: str) -> bytes:
    """Encode a text that ends in a zero byte."""
    return value.encode() + b"\0"


def padded(value: str, length: int) -> bytes:
    """Encode a text in exactly `length` bytes."""
    return value.encode()[:length].ljust(length, b"\0")


def nsec(nanoseconds: int) -> bytes:
    """Encode nanoseconds as an NSec value."""
    return struct.pack(">ii", *divmod(nanoseconds, NANO))


def text_column(name: str, length: int) -> FieldDefinition:
    """Define a field of one string of `length` bytes."""
    return FieldDefinition(name, DataType.ASCII, count=length, dimensions=(length,))


def numeric_columns(
    fields: Sequence[Field], types: Mapping[str, DataType]
) -> list[FieldDefinition]:
    """Define numeric fields. Neighbours `T(1)`, `T(2)` become one array, with the type of `T`."""

    def likeness(field: Field) -> tuple[str, str, str]:
        match = _ELEMENT.fullmatch(field.name)
        return match[1] if match else field.name, field.unit, field.processing

    columns = []
    for (name, unit, processing), group in groupby(fields, likeness):
        kind = types.get(name, DataType.IEEE4)
        names = [field.name for field in group]
        matches = filter(None, map(_ELEMENT.fullmatch, names))
        indices = [[int(index) for index in match[2].split(",")] for match in matches]
        shape = tuple(max(axis) for axis in zip(*indices, strict=False))
        first = 0
        for index, length in zip(indices[0] if indices else (), shape, strict=False):
            first = first * length + index - 1
        array = FieldDefinition(name, kind, unit, processing, first + 1, len(names), shape)
        if array.element_names() == names:
            columns.append(array)
        else:
            columns += (FieldDefinition(single, kind, unit, processing) for single in names)
    return columns


def definition(
    name: str, capacity: int, interval: int, columns: Sequence[FieldDefinition]
) -> bytes:
    """Encode one table's part of the .TDF file. `interval` is in nanoseconds."""
    parts = [text(name), struct.pack(">IB", capacity, DataType.NSEC), nsec(0), nsec(interval)]
    for column in columns:
        read_only = 0 if name == "Public" else 0x80
        numbers = (column.first, column.count, *column.dimensions, 0)
        parts += [bytes((read_only | column.kind,)), text(column.name), b"\0"]
        parts += [text(column.processing), text(column.unit), text(column.processing)]
        parts.append(struct.pack(f">{len(numbers)}I", *numbers))
    return b"".join(parts) + b"\0"


def from_floats(kind: int, values: NDArray[np.float64]) -> NDArray[np.uint8]:
    """Return the bytes that a logger stores for `values`, along the last axis."""
    wire = np.zeros(values.shape, WIRE[kind])
    if wire.dtype.kind == "f":
        with np.errstate(over="ignore"):
            wire[...] = values
    elif kind == DataType.FP2:
        wire[...] = _fp2_words(values)
    elif kind in datatypes.BOOLEANS:
        wire[...] = np.where(values == 0, 0, -1)
    elif kind in datatypes.NSECS:
        seconds = np.clip(np.nan_to_num(values), -(2**31), 2**31 - 1)
        wire["seconds"], wire["nanoseconds"] = seconds // 1, np.rint(seconds % 1 * NANO)
    elif kind == DataType.USEC:
        ticks = np.rint(np.clip(np.nan_to_num(values), 0, 2**31 - 1) * 100)
        wire["high"], wire["low"] = np.divmod(ticks, 2**32)
    else:
        limits = np.iinfo(wire.dtype.name)
        missing = datatypes.LONG_NAN if kind in datatypes.LONGS else 0
        wire[...] = np.clip(np.nan_to_num(values, nan=missing), limits.min, limits.max)
    return wire.view(np.uint8)


def _fp2_words(values: NDArray[np.float64]) -> NDArray[np.int64]:
    size = np.minimum(np.abs(np.nan_to_num(values)), datatypes.FP2_LIMIT)
    places = sum(np.rint(size * scale) <= datatypes.FP2_LIMIT for scale in (10, 100, 1000))
    words = (values < 0) * 0x8000 + places * 0x2000 + np.rint(size * 10.0**places)
    special = [np.isnan(values), values == np.inf, values == -np.inf]
    markers = [datatypes.FP2_NAN, datatypes.FP2_INF, datatypes.FP2_MINUS_INF]
    return np.select(special, markers, words).astype(np.int64)
