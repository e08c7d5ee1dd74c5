"""Simulates the logger's end of one link, and what can go wrong on it."""

import random
import struct
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from drivers.cr1000 import messages
from drivers.cr1000.framing import BMP5, BROADCAST, PAKCTRL, Deframer, LinkState, Packet, encode
from drivers.cr1000.messages import RESPONSE, Malformed
from simulators.server import Link, LinkClosed

UNREACHABLE, UNKNOWN_MESSAGE, MALFORMED = 1, 4, 5  # reasons for a delivery failure
BYSTANDER = 4073  # another node on the line


@dataclass(slots=True)
class Faults:
    """Holds the faults of a link, which may be set while it runs. The counts leave hellos out."""

    offline: bool = False  # hang up on every client, which therefore fails without waiting
    silent: bool = False  # hear nothing and say nothing
    delay: float = 0.0  # real seconds before each reply
    late_every: int = 0  # hold every Nth reply back until just before the next
    lose_every: int = 0  # carry out every Nth command, but send no reply
    bad_signature_every: int = 0  # damage every Nth reply
    drop_every: int = 0  # hang up in the middle of a reply, after N whole ones on a link
    garbage: bool = False  # noise before each reply
    greeting: bool = False  # open with a hello request, as a CR1000 on TCP does
    hellos: bool = False  # a hello command before each reply, which waits for its answer
    header_only: bool = False  # frames with no message before each reply
    please_wait: float = 0.0  # real seconds of please-waits before each reply; may be infinite
    router: int | None = None  # the address of a router in front of the logger
    clock_locked: bool = False  # the security code allows collecting but not setting the clock
    records_per_packet: int | None = None
    gap_ends_answer: bool = False  # otherwise a gap in time starts a new block
    empty_answer: Literal["flag", "block", "stamped block"] = "flag"


class Node:
    """Acts as a PakBus node that hands commands to `execute(protocol, type, body)`.

    That returns the body of the response, or None for a command that it does not know.
    """

    def __init__(
        self, address: int, faults: Faults, execute: Callable[[int, int, bytes], bytes | None]
    ) -> None:
        self.address = address
        self.faults = faults
        self.execute = execute
        self.received: Counter[tuple[int, int]] = Counter()
        self.hang_ups = 0
        self._replies = 0
        self._lock = threading.Lock()

    def count_received(self, protocol: int, kind: int) -> None:
        """Count a message by its protocol and type."""
        with self._lock:
            self.received[protocol, kind] += 1

    def count_reply(self) -> int:
        """Count a reply, and return how many there have been on all links."""
        with self._lock:
            self._replies += 1
            return self._replies


class Conversation:
    """Handles one client's packets on behalf of a node."""

    def __init__(self, node: Node, link: Link) -> None:
        self._node = node
        self._link = link
        self._noise = random.Random(0)
        self._replies = 0
        self._late = b""
        self._after_hello: tuple[Packet, bytes] | None = None

    @property
    def _hop(self) -> int:
        """Return the address that the client talks to."""
        return self._node.faults.router or self._node.address

    def run(self) -> None:
        """Answer packets until the link closes or the logger hangs up."""
        node, deframer = self._node, Deframer()
        hang_ups = node.hang_ups
        if node.faults.greeting and not (node.faults.silent or node.faults.offline):
            request = bytes((messages.HELLO_REQUEST, 0))
            hop, state = self._hop, LinkState.CAPABILITIES
            self._write(Packet(state, BROADCAST, hop, PAKCTRL, BROADCAST, hop, request, priority=1))
        while True:
            for packet in deframer.feed(self._link.read()):
                if node.faults.offline or node.hang_ups != hang_ups:
                    return
                if not node.faults.silent and packet.to_hop in (self._hop, BROADCAST):
                    self._handle(packet)

    def _handle(self, packet: Packet) -> None:
        if packet.protocol is None or not packet.message:
            if packet.state == LinkState.RING:
                self._write(Packet(LinkState.READY, packet.from_hop, self._hop))
            elif packet.state == LinkState.FINISHED:
                self._write(Packet(LinkState.OFF_LINE, packet.from_hop, self._hop))
            return
        kind, number, body = packet.message[0], packet.message[1], packet.message[2:]
        self._node.count_received(packet.protocol, kind)
        control = packet.protocol == PAKCTRL
        if control and kind == messages.HELLO | RESPONSE and self._after_hello:
            waiting, self._after_hello = self._after_hello, None
            self._deliver(*waiting)
        elif kind & RESPONSE or (control and kind in (messages.BYE, messages.HELLO_REQUEST)):
            return
        elif control and kind == messages.HELLO:
            is_router = self._node.faults.router is not None
            hello = bytes((kind | RESPONSE, number, is_router)) + body[1:4]
            self._write(self._reply(packet, PAKCTRL, hello, self._hop))
        elif packet.to_node not in (self._node.address, BROADCAST):
            self._fail(packet, UNREACHABLE)
        else:
            self._carry_out(packet, packet.protocol)

    def _carry_out(self, command: Packet, protocol: int) -> None:
        kind, number = command.message[:2]
        try:
            body = self._node.execute(protocol, kind, command.message[2:])
        except Malformed:
            self._fail(command, MALFORMED)
            return
        if body is None:
            self._fail(command, UNKNOWN_MESSAGE)
            return
        frame = encode(self._reply(command, protocol, bytes((kind | RESPONSE, number)) + body))
        if self._node.faults.hellos:
            hello = bytes((messages.HELLO, number, 1, 2)) + (1800).to_bytes(2)
            self._write(self._reply(command, PAKCTRL, hello, self._hop))
            self._after_hello = command, frame
        else:
            self._deliver(command, frame)

    def _deliver(self, command: Packet, frame: bytes) -> None:
        faults, link = self._node.faults, self._link
        count = self._node.count_reply()

        def is_due(every: int) -> bool:
            return every > 0 and count % every == 0

        if faults.please_wait:
            self._stall(command)
        if faults.delay:
            link.pause(faults.delay)
        if faults.header_only:
            self._write(Packet(LinkState.OFF_LINE, BROADCAST, BYSTANDER, 0, BROADCAST, BYSTANDER))
            self._write(Packet(LinkState.RING, command.from_hop, self._hop))
            self._write(self._reply(command, BMP5, b""))
        if faults.garbage:
            link.write(self._noise.randbytes(self._noise.randrange(1, 300)))
        if 0 < faults.drop_every <= self._replies:
            link.write(frame[: len(frame) // 2])
            raise LinkClosed
        self._replies += 1
        if is_due(faults.bad_signature_every):
            frame = frame[:9] + bytes((frame[9] ^ 0x40,)) + frame[10:]
        if is_due(faults.late_every):
            self._late = frame
        elif not is_due(faults.lose_every):
            link.write(self._late + frame)
            self._late = b""

    def _stall(self, command: Packet) -> None:
        kind, number = command.message[:2]
        notice = struct.pack(">BBBH", messages.PLEASE_WAIT, number, kind, 1)
        waited = 0.0
        while (left := self._node.faults.please_wait - waited) > 0:
            self._write(self._reply(command, BMP5, notice))
            self._link.pause(min(left, 0.5))
            waited += 0.5

    def _fail(self, packet: Packet, reason: int) -> None:
        failure = bytes((messages.DELIVERY_FAILURE, 0)) + messages.delivery_failure(
            reason, packet.protocol or PAKCTRL, packet.to_node, packet.from_node, packet.message
        )
        self._write(self._reply(packet, PAKCTRL, failure, self._hop))

    def _reply(self, to: Packet, protocol: int, message: bytes, node: int | None = None) -> Packet:
        node = node or self._node.address
        packet = Packet(
            LinkState.READY, to.from_hop, self._hop, protocol, to.from_node, node, message, 0, 1
        )
        return packet if node == self._hop else replace(packet, hops=1)

    def _write(self, packet: Packet) -> None:
        self._link.write(encode(packet))
