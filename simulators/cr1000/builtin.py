"""Simulates what every CR1000 has besides its program's tables: Status, Public and settings."""

import struct
from collections.abc import Mapping, Sequence

import numpy as np

from drivers.cr1000.datatypes import WIRE, DataType, to_floats
from drivers.cr1000.definitions import FieldDefinition
from drivers.cr1000.messages import Reader
from simulators.cr1000.encoding import from_floats, padded, text, text_column
from simulators.cr1000.memory import Ring

OS_VERSION = "CR1000.Std.32"
OS_SIGNATURE = 12288
SERIAL_NUMBER = "SIM1000"
STATION_NAME = "Simulated"

NO_SUCH_FIELD, CANNOT_CONVERT, PAST_THE_END = b"\x10", b"\x11", b"\x12"

# Fewer fields than a real one has, but like a real one too large for a packet.
STATUS = (
    text_column("OSVersion", 32),
    FieldDefinition("OSSignature", DataType.LONG),
    text_column("SerialNumber", 8),
    text_column("StationName", 64),
    FieldDefinition("PakBusAddress", DataType.LONG),
    text_column("ProgName", 64),
    FieldDefinition("StartTime", DataType.NSEC, "date"),
    FieldDefinition("ProgSignature", DataType.LONG),
    FieldDefinition("Battery", DataType.IEEE4, "Volts"),
    FieldDefinition("PanelTemp", DataType.IEEE4, "DegC"),
    FieldDefinition("WatchdogErrors", DataType.LONG),
    FieldDefinition("LithiumBattery", DataType.IEEE4, "Volts"),
    FieldDefinition("Low12VCount", DataType.LONG),
    text_column("CompileResults", 200),
    FieldDefinition("SkippedScan", DataType.LONG),
    FieldDefinition("Security", DataType.LONG, count=3, dimensions=(3,)),
    text_column("pppPassword", 64),
    text_column("Messages", 1024),
)
STEADY_STATUS: dict[str, float | str] = {
    "OSVersion": OS_VERSION,
    "OSSignature": OS_SIGNATURE,
    "SerialNumber": SERIAL_NUMBER,
    "StationName": STATION_NAME,
    "Battery": 13.2,
    "PanelTemp": 25.0,
    "LithiumBattery": 3.4,
}


def status_row(values: Mapping[str, float | str]) -> bytes:
    """Encode a Status record, in which whatever `values` leaves out is zero or empty."""
    row = b""
    for column in STATUS:
        value = values.get(column.name, "")
        if isinstance(value, str):
            row += padded(value, column.size)
        else:
            row += from_floats(column.kind, np.full(column.count, float(value))).tobytes()
    return row


def get_values(ring: Ring, kind: int, field: str, count: int) -> bytes:
    """Return the response to a get-values command, from its result code on."""
    for index, column in enumerate(ring.columns):
        names = [name.lower() for name in column.element_names()]
        if field.lower() not in (column.name.lower(), *names) or not ring.held:
            continue
        raw = ring.rows(ring.held[-1:])[0][list(ring.offsets(index))]
        if kind not in WIRE or (kind == DataType.ASCII) != (column.kind == DataType.ASCII):
            return CANNOT_CONVERT
        first = names.index(field.lower()) if field.lower() in names else 0
        if first + count > column.count:
            return PAST_THE_END
        if kind == DataType.ASCII:
            return b"\0" + bytes(raw[:count])
        values = to_floats(column.kind, raw)[first : first + count]
        return b"\0" + from_floats(kind, values).tobytes()
    return NO_SUCH_FIELD


def read_settings(command: bytes, address: int, security_code: int) -> bytes:
    """Return the response to a read-settings command, whose every part is optional."""
    reader = Reader(command)
    code, first, last = (reader.unsigned(2) if reader.left else end for end in (0, 0, 0xFFFF))
    if security_code and code != security_code:
        return b"\2"
    settings: Sequence[tuple[bool, bytes]] = (  # read-only, value
        (True, text(OS_VERSION)),
        (True, struct.pack(">I", 1000)),
        (False, text(STATION_NAME)),
        (False, struct.pack(">H", address)),
        (False, struct.pack(">3H", *[security_code] * 3)),
    )
    return struct.pack(">BHBBB", 1, 12, 1, 0, 0) + b"".join(
        struct.pack(">HH", number, read_only << 14 | len(value)) + value
        for number, (read_only, value) in enumerate(settings)
        if first <= number <= last
    )
