"""Encodes and decodes PakBus frames (Campbell Scientific, "BMP5 Transparent Commands", 1.2-1.4)."""

import struct
from dataclasses import dataclass
from enum import IntEnum

SYNC = b"\xbd"
BROADCAST = 4095
MAX_MESSAGE = 998  # bytes, counting the type and the transaction number
MAX_FRAME = 1010  # bytes, unquoted

PAKCTRL = 0
BMP5 = 1

_ROTATED = tuple((byte << 1 | byte >> 7) & 0xFF for byte in range(256))


class LinkState(IntEnum):
    """Lists the link states that a packet's header can carry."""

    OFF_LINE = 0x8
    RING = 0x9
    READY = 0xA
    FINISHED = 0xB
    PAUSE = 0xC
    CAPABILITIES = 0xE


@dataclass(frozen=True, slots=True)
class Packet:
    """Holds a frame's content. A link-control packet has no protocol, nodes or message."""

    state: int
    to_hop: int
    from_hop: int
    protocol: int | None = None
    to_node: int = 0
    from_node: int = 0
    message: bytes = b""  # type, transaction number, body
    expect_more: int = 0
    priority: int = 0
    hops: int = 0


def signature(data: bytes) -> int:
    """Return Campbell's 16-bit checksum of `data`."""
    high = low = 0xAA
    rotated = _ROTATED
    for byte in data:
        high, low = low, (rotated[low] + high + byte) & 0xFF
    return high << 8 | low


def nullifier(data: bytes) -> bytes:
    """Return the two bytes that bring the signature of `data` to zero."""
    high, low = divmod(signature(data), 256)
    return bytes((-(_ROTATED[low] + high) & 0xFF, -low & 0xFF))


def encode(packet: Packet) -> bytes:
    """Return a packet's frame: signed, quoted and between two delimiters."""
    content = struct.pack(
        ">HH",
        packet.state << 12 | packet.to_hop,
        packet.expect_more << 14 | packet.priority << 12 | packet.from_hop,
    )
    if packet.protocol is not None:
        content += struct.pack(
            ">HH", packet.protocol << 12 | packet.to_node, packet.hops << 12 | packet.from_node
        )
        content += packet.message
    content += nullifier(content)
    return SYNC + content.replace(b"\xbc", b"\xbc\xdc").replace(SYNC, b"\xbc\xdd") + SYNC


def decode(quoted: bytes) -> Packet | None:
    """Return the packet in the bytes between two delimiters, or None if they are damaged."""
    content = quoted.replace(b"\xbc\xdd", SYNC).replace(b"\xbc\xdc", b"\xbc")
    size = len(content)
    if not (size in (6, 10) or 12 <= size <= MAX_FRAME) or signature(content):
        return None
    to_hop, from_hop = struct.unpack_from(">HH", content)
    to_node, from_node = struct.unpack_from(">HH", content, 4) if size > 6 else (0, 0)
    return Packet(
        state=to_hop >> 12,
        to_hop=to_hop & 0xFFF,
        from_hop=from_hop & 0xFFF,
        protocol=to_node >> 12 if size > 6 else None,
        to_node=to_node & 0xFFF,
        from_node=from_node & 0xFFF,
        message=content[8:-2],
        expect_more=from_hop >> 14,
        priority=from_hop >> 12 & 3,
        hops=from_node >> 12,
    )


class Deframer:
    """Finds the packets in a stream, however it is cut up."""

    def __init__(self) -> None:
        self.damaged = 0  # frames discarded so far
        self._open = b""

    def feed(self, data: bytes) -> list[Packet]:
        """Take more bytes, and return the intact packets that they complete."""
        *frames, rest = (self._open + data).split(SYNC)
        # What is longer than this cannot become a frame, so endless noise takes no memory.
        self._open = rest[: 2 * MAX_FRAME + 1]
        decoded = [decode(frame) for frame in frames if frame]
        packets = [packet for packet in decoded if packet]
        self.damaged += len(decoded) - len(packets)
        return packets
