"""Runs PakBus transactions on a link that may drop, stall or carry other nodes' traffic."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from drivers.contracts import InstrumentError
from drivers.cr1000 import messages
from drivers.cr1000.framing import (
    BMP5,
    BROADCAST,
    PAKCTRL,
    SYNC,
    Deframer,
    LinkState,
    Packet,
    encode,
)
from drivers.cr1000.messages import RESPONSE, Command, Reader, ResultCode
from drivers.errors import LinkError
from drivers.streams import Stream

ATTEMPTS = 3
WAKE = SYNC * 6  # wakes a serial port, and lets it find the baud rate
IDLE = 30.0  # s; a logger counts a link as down after 40 s of silence
LONGEST_WAIT = 30  # s that one please-wait may ask for
MAX_TIMEOUTS = 12  # timeouts to which please-waits may stretch a transaction

UNKNOWN_MESSAGE = 4
TRANSIENT_FAILURES = {3: "a queue is full", 6: "a link on the way failed"}
PERMANENT_FAILURES = {
    1: "the logger is unreachable. Check its PakBus address and the router's",
    13: "the logger demands encryption. Clear its PakBus encryption key",
}


class WrongSignature(InstrumentError):
    """The logger's table definitions are no longer the ones that the command assumed."""


class Session:
    """Opens its link when it needs one, and closes it when an exchange fails."""

    def __init__(
        self,
        open_stream: Callable[[], Stream],
        *,
        address: int,
        own_address: int,
        router: int | None,
        security_code: int,
        timeout: float,
    ) -> None:
        self._open_stream = open_stream
        self._address = address
        self._own_address = own_address
        self._neighbour = router or address
        self._security_code = security_code.to_bytes(2)
        self._timeout = timeout
        self._stream: Stream | None = None
        self._deframer = Deframer()
        self._inbox: deque[Packet] = deque()
        self._other_nodes: set[int] = set()  # other nodes heard on this link
        self._ready_until = 0.0  # by time.monotonic
        self._number = 0

    def new_number(self) -> int:
        """Return the next transaction number, from 1 to 255."""
        self._number = self._number % 255 + 1
        return self._number

    def ask(
        self,
        command: Command,
        body: bytes = b"",
        *,
        attempts: int = ATTEMPTS,
        number: int | None = None,
        echo: bytes = b"",
    ) -> bytes:
        """Send a command, again on a fresh link if need be, and return what follows its result.

        A file transfer keeps one `number`, so its answers are distinguished by the `echo` that
        they must start with.
        """
        while True:
            attempts -= 1
            try:
                self._greet()
                head = bytes((command, number or self.new_number()))
                self._send(BMP5, self._address, head + self._security_code + body)
                return _check_result(self._await(BMP5, self._address, head, echo))
            except (OSError, LinkError) as error:
                self._drop()
                if attempts:
                    continue
                if isinstance(error, LinkError):
                    raise
                raise LinkError(
                    f"the link failed ({error}). Check the logger's power and cable, "
                    "and that no other program holds its port"
                ) from error

    def close(self) -> None:
        """Send a bye if the link is open, and close it."""
        if self._stream:
            with suppress(OSError):  # a bye is optional, and a dead link needs none
                bye = bytes((messages.BYE, 0))
                self._send(PAKCTRL, self._neighbour, bye, LinkState.FINISHED, expect_more=0)
        self._drop()

    def _drop(self) -> None:
        stream, self._stream = self._stream, None
        self._ready_until = 0.0
        if stream:
            with suppress(OSError):  # an unplugged adapter cannot be closed any further
                stream.close()

    def _greet(self) -> None:
        """Bring the link up, unless it is."""
        if time.monotonic() < self._ready_until:
            return
        self._ready_until = 0.0
        if not self._stream:
            self._stream = self._open_stream()
            self._deframer = Deframer()
            self._inbox.clear()
            self._other_nodes.clear()
        self._stream.write(WAKE)
        self._await(PAKCTRL, self._neighbour, self._send_hello(self._neighbour))

    def _send_hello(self, node: int) -> bytes:
        head = bytes((messages.HELLO, self.new_number()))
        self._send(PAKCTRL, node, head + messages.hello(), LinkState.RING)
        return head

    def _send(
        self,
        protocol: int,
        node: int,
        message: bytes,
        state: LinkState = LinkState.READY,
        *,
        expect_more: int = 1,
        hop: int | None = None,
    ) -> None:
        own_address = self._own_address
        self._write(
            Packet(
                state,
                hop or self._neighbour,
                own_address,
                protocol,
                node,
                own_address,
                message,
                expect_more,
                1,
            )
        )

    def _write(self, packet: Packet) -> None:
        assert self._stream
        self._stream.write(encode(packet))

    def _await(self, protocol: int, node: int, head: bytes, echo: bytes = b"") -> bytes:
        """Wait for the response to the command that began with `head`, and return its body."""
        response = bytes((head[0] | RESPONSE, head[1]))
        please_wait = bytes((messages.PLEASE_WAIT, head[1], head[0]))
        start = time.monotonic()
        deadline, limit = start + self._timeout, start + MAX_TIMEOUTS * self._timeout
        while packet := self._receive(deadline):
            if packet.to_hop not in (self._own_address, BROADCAST):
                continue
            message = packet.message
            ours = packet.to_node == self._own_address
            expected = ours and packet.protocol == protocol and packet.from_node == node
            if expected and message.startswith(response):
                if echo and message[2:3] == b"\0" and not message.startswith(echo, 3):
                    continue
                self._ready_until = time.monotonic() + IDLE
                self._follow_link(packet, waiting=False)
                return message[2:]
            self._follow_link(packet, waiting=True)
            if expected and message.startswith(please_wait):
                seconds = min(int.from_bytes(message[3:5]), LONGEST_WAIT)
                deadline = min(time.monotonic() + seconds + self._timeout, limit)
            elif ours and packet.protocol == PAKCTRL and _reports_failure(message, head):
                raise _delivery_error(packet)
            elif message and (ours or packet.to_node == BROADCAST):
                self._answer(packet)
        if deadline == limit:
            raise InstrumentError(
                f"it kept asking for more time, for {limit - start:g} s. "
                "Check whether its program or another client overloads it"
            )
        raise LinkError(self._explain_silence())

    def _receive(self, deadline: float) -> Packet | None:
        assert self._stream
        while not self._inbox:
            left = deadline - time.monotonic()
            if left <= 0:
                return None
            self._inbox.extend(self._deframer.feed(self._stream.read(left)))
        return self._inbox.popleft()

    def _follow_link(self, packet: Packet, *, waiting: bool) -> None:
        """Keep to the link-state protocol ("BMP5 Transparent Commands", 2.1)."""
        if packet.from_hop not in (self._neighbour, self._own_address):
            self._other_nodes.add(packet.from_hop)
        if packet.to_hop == BROADCAST:
            return
        reply = None
        if packet.state == LinkState.RING:
            reply = LinkState.READY
        elif packet.state == LinkState.FINISHED:
            reply = LinkState.RING if waiting else LinkState.OFF_LINE
        elif packet.state == LinkState.PAUSE:
            reply = LinkState.FINISHED
        if packet.state in (LinkState.OFF_LINE, LinkState.FINISHED, LinkState.PAUSE):
            self._ready_until = 0.0
        if reply:
            self._write(Packet(reply, packet.from_hop, self._own_address))

    def _answer(self, packet: Packet) -> None:
        """Handle a message that is not the awaited one."""
        kind, number, body = packet.message[0], packet.message[1], packet.message[2:]
        control = packet.protocol == PAKCTRL
        if control and kind == messages.HELLO and len(body) >= 4:
            reply = bytes((kind | RESPONSE, number)) + messages.hello(hop_metric=body[1])
        elif control and kind == messages.HELLO_REQUEST:
            # While the link is coming up, the hello that is under way answers it.
            if self._ready_until and packet.from_node == self._neighbour:
                self._send_hello(self._neighbour)
            return
        elif kind & RESPONSE or packet.to_node == BROADCAST or (control and kind == messages.BYE):
            return
        else:
            reply = bytes((messages.DELIVERY_FAILURE, 0)) + messages.delivery_failure(
                UNKNOWN_MESSAGE,
                packet.protocol or PAKCTRL,
                packet.to_node,
                packet.from_node,
                packet.message,
            )
        self._send(PAKCTRL, packet.from_node, reply, hop=packet.from_hop)

    def _explain_silence(self) -> str:
        node = self._address if self._ready_until else self._neighbour
        silence = f"no answer from PakBus address {node} in {self._timeout:g} s"
        if self._other_nodes and not self._ready_until:
            return (
                f"{silence}, but address {min(self._other_nodes)} is on the link. "
                "Give that as the logger's address, or as the router's"
            )
        if self._deframer.damaged:
            return f"{silence}, only damaged frames. Check the baud rate and the cable"
        return f"{silence}. Check the address, and that the logger has no PakBus/TCP password"


def _reports_failure(message: bytes, head: bytes) -> bool:
    return message[7:9] == head and message[0] == messages.DELIVERY_FAILURE


def _delivery_error(packet: Packet) -> InstrumentError:
    reason = packet.message[2]
    failure = f"node {packet.from_node} could not deliver the command"
    if reason in TRANSIENT_FAILURES:
        return LinkError(f"{failure}: {TRANSIENT_FAILURES[reason]}. Check the PakBus network")
    cause = PERMANENT_FAILURES.get(reason, f"reason {reason}. Check that the device is a CR1000")
    return InstrumentError(f"{failure}: {cause}")


def _check_result(response: bytes) -> bytes:
    result = Reader(response).unsigned(1)
    if result == ResultCode.DONE:
        return response[1:]
    if result == ResultCode.DENIED:
        raise InstrumentError("permission denied. Give a security code of a high enough level")
    if result == ResultCode.WRONG_SIGNATURE:
        raise WrongSignature("its table definitions keep changing. Let its program settle")
    if result in (ResultCode.OUT_OF_RESOURCES, ResultCode.FILE_BUSY):
        raise InstrumentError(f"it is too busy to answer (result {result}). Try again later")
    raise InstrumentError(
        f"it refused the command (result {result}). Check that it runs a compiled program"
    )
