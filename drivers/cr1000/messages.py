"""Encodes and decodes PakCtrl and BMP5 messages ("BMP5 Transparent Commands", 2.2 and 2.3).

The commands that can erase a logger (0x19, 0x1C, 0x1E) have no encoder here.
"""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum
from typing import Any

from drivers.contracts import InstrumentError

EPOCH = datetime(1990, 1, 1)  # noqa: DTZ001 - a logger's clock has no zone
NANO = 1_000_000_000
RESPONSE = 0x80  # added to a command's type

# PakCtrl
HELLO = 0x09
BYE = 0x0D
HELLO_REQUEST = 0x0E
DELIVERY_FAILURE = 0x81

# BMP5
PLEASE_WAIT = 0xA1


class Command(IntEnum):
    """Lists every BMP5 command that the driver can send."""

    COLLECT = 0x09
    CLOCK = 0x17
    PROGRAM = 0x18
    UPLOAD = 0x1D


class Mode(IntEnum):
    """Says which records a collect command selects, and by which parameters."""

    ALL = 3
    FROM_NUMBER = 4  # first number
    NEWEST = 5  # count
    NUMBERS = 6  # first number, one past the last
    STAMPS = 7  # two NSec
    FRAGMENT = 8  # number, byte offset


class ResultCode(IntEnum):
    """Lists the codes with which a response starts."""

    DONE = 0
    DENIED = 1
    OUT_OF_RESOURCES = 2
    WRONG_SIGNATURE = 7
    BAD_FILE_NAME = 0x0D
    FILE_BUSY = 0x0E


class Malformed(InstrumentError):
    """A frame arrived intact, but its content breaks the protocol."""

    def __init__(self, what: str) -> None:
        super().__init__(f"malformed message: {what}. Check that the device is a CR1000")


class Reader:
    """Takes values from the front of a message, and raises `Malformed` when it runs out."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0

    @property
    def left(self) -> int:
        """Return the number of bytes not yet read."""
        return len(self.data) - self.offset

    def take(self, size: int) -> bytes:
        """Read `size` bytes."""
        if not 0 <= size <= self.left:
            raise Malformed(f"it ends early, after {len(self.data)} bytes")
        self.offset += size
        return self.data[self.offset - size : self.offset]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Read the values of a `struct` format."""
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def unsigned(self, size: int) -> int:
        """Read a big-endian unsigned integer of `size` bytes."""
        return int.from_bytes(self.take(size))

    def nanoseconds(self) -> int:
        """Read an NSec value, as nanoseconds."""
        seconds, fraction = self.unpack(">ii")
        return int(seconds * NANO + fraction)

    def text(self) -> str:
        """Read a text that ends in a zero byte."""
        end = self.data.find(0, self.offset)
        if end < 0:
            raise Malformed("a text has no end")
        return decode_text(self.take(end + 1 - self.offset))


def decode_text(data: bytes) -> str:
    """Decode text up to its first zero. A program's editor may have saved UTF-8 or Latin-1."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def to_datetime(nanoseconds: int) -> datetime:
    """Convert nanoseconds since 1990 to a datetime without a zone."""
    try:
        return EPOCH + timedelta(microseconds=nanoseconds // 1000)
    except OverflowError:
        raise Malformed("a time stamp is beyond the calendar") from None


def hello(hop_metric: int = 2, verify_interval: int = 1800) -> bytes:
    """Encode a non-router's hello, or its response. Metric 2 promises replies within 5 s."""
    return struct.pack(">BBH", 0, hop_metric, verify_interval)


def delivery_failure(
    reason: int, protocol: int, to_node: int, from_node: int, message: bytes
) -> bytes:
    """Encode the report that `message` could not be delivered."""
    return struct.pack(">BHH", reason, protocol << 12 | to_node, from_node) + message[:16]


# Commands are given without their security code, and responses without their result code.


def clock_command(seconds: int = 0) -> bytes:
    """Encode the command that reads the clock, and then adds `seconds` to it."""
    return struct.pack(">ii", seconds, 0)


def upload_command(name: str, offset: int, size: int) -> bytes:
    """Encode the command that reads `size` bytes of a file."""
    return name.encode() + struct.pack(">xBIH", 0, offset, size)


def collect_command(mode: Mode, table: int, signature: int, *parameters: int) -> bytes:
    """Encode the command that collects records with all fields of a table."""
    return struct.pack(f">BHH{len(parameters)}IH", mode, table, signature, *parameters, 0)


@dataclass(frozen=True)
class Program:
    """Holds the programming statistics: which logger this is, and what it runs."""

    os_version: str
    serial_number: str
    state: int  # 0 no program, 1 running, 2 failed to compile, 3 paused
    name: str
    signature: int
    compiled: datetime


def decode_program(body: bytes) -> Program:
    """Decode the response to the programming statistics command."""
    reader = Reader(body)
    os_version = reader.text()
    reader.take(2)  # the operating system's signature
    serial_number = reader.text()
    reader.text()  # the program to run at power-up
    return Program(
        os_version,
        serial_number,
        state=reader.unsigned(1),
        name=reader.text(),
        signature=reader.unsigned(2),
        compiled=to_datetime(reader.nanoseconds()),
    )


def decode_clock(body: bytes) -> datetime:
    """Decode the response to the clock command."""
    return to_datetime(Reader(body).nanoseconds())
