"""Exchanges lines on one RS-485 bus, whose replies carry neither an address nor a checksum."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from drivers import links, streams
from drivers.contracts import InstrumentError
from drivers.errors import LinkError, ProtocolError, excerpt
from drivers.opet import codec

# A board echoes this set-point, and uses it only in the fixed-voltage mode. So a fresh value makes
# a reply that no earlier request can have caused. All lie above any Voc: there they mean no load.
MARKER = "LOAD:SETVOLT"
MARKS = range(11_000, 100_000)  # in 0.01 V
# A board that holds a voltage needs that set-point. It gets the one of the fixed-current mode.
SPARE_MARKER = "LOAD:SETCURR"

T = TypeVar("T")


def parse_link(link: str) -> links.Link:
    """Parse `/dev/ttyUSB0`, `COM3` or a serial server's `host:port`, or raise ValueError."""
    return links.parse_link(link, "an OPET bus", None)


class Bus:
    """Talks to one board at a time. It raises LinkError if the link fails, and not just a board."""

    def __init__(self, link: str, baud_rate: int, timeout: float) -> None:
        self._target = parse_link(link)
        self._link = link
        self._baud_rate = baud_rate
        self._timeout = timeout
        self._stream: streams.Stream | None = None
        self._pending = bytearray()
        self._markers: dict[int, str] = {}  # by address, where it is not MARKER
        self._mark = random.randrange(len(MARKS))  # also unlike those of an earlier process

    @property
    def is_open(self) -> bool:
        """Say whether the link is open."""
        return self._stream is not None

    @contextmanager
    def transaction(self, address: int) -> Iterator[None]:
        """Enclose exchanges with one board. Trust their replies only once the block has ended.

        The first marker skips whatever is left of earlier exchanges. If a stray line was then taken
        for a reply, the true reply is still to come, and arrives instead of the second marker.
        """
        try:
            self._exchange_marker(address, skipping=True)
            yield
            self._exchange_marker(address, skipping=False)
        except BaseException:  # also Ctrl-C, which leaves a reply on its way
            self.close()
            raise

    def ask(
        self, address: int, word: str, decode: Callable[[codec.Fields], T], *, wait: float = 0.0
    ) -> T:
        """Send a query and decode its reply. A busy board gets `wait` s beyond the timeout."""
        with self._explained(address, word, wait):
            line = next(self._replies(codec.encode_request(address, word), wait))
            return decode(codec.decode_reply(word, line))

    def set(self, address: int, word: str, value: int) -> None:
        """Set an integer, and check that the board stored it."""
        with self._explained(address, word):
            line = next(self._replies(codec.encode_request(address, word, value)))
            if (stored := codec.decode_integer(codec.decode_reply(word, line))) != value:
                raise ProtocolError(f"the board stored {stored}, not {value}")

    def reserve_set_point(self, address: int) -> None:
        """Leave this board's voltage set-point alone from the next transaction on."""
        self._markers[address] = SPARE_MARKER

    def set_voltage(self, address: int, volts: float) -> None:
        """Set the voltage set-point, and check that the board stored it."""
        with self._explained(address, MARKER):
            line = next(self._replies(codec.encode_request(address, MARKER, volts)))
            stored = codec.decode_real(codec.decode_reply(MARKER, line))
            if abs(stored - volts) > codec.SET_POINT_TOLERANCE:
                raise ProtocolError(f"the board stored {stored:g} V, not {volts:g} V")

    def close(self) -> None:
        """Close the link, and drop what was not read."""
        stream, self._stream = self._stream, None
        self._pending.clear()
        if stream is not None:
            stream.close()

    def error(self, address: int, cause: str, remedy: str) -> InstrumentError:
        """Return an error that names this bus and a board."""
        return InstrumentError(f"OPET {self._link}, board {address}: {cause}. {remedy}.")

    def garbled(self, address: int, cause: str) -> InstrumentError:
        """Return the error for a board's damaged or inconsistent replies."""
        remedy = "Check the bus's wiring and termination, and that no two boards share an address"
        return self.error(address, cause, remedy)

    def _exchange_marker(self, address: int, *, skipping: bool) -> None:
        self._mark += 1
        volts = MARKS[self._mark % len(MARKS)] / 100
        marker = self._markers.get(address, MARKER)
        request = codec.encode_request(address, marker, volts)
        skipped = b""
        with self._explained(address, "a request"):
            try:
                for line in self._replies(request):
                    # A reply that was cut has no line end, and runs into this one.
                    echo = line[max(line.rfind(marker.encode()), 0) :] if skipping else line
                    with suppress(ProtocolError):
                        if abs(codec.decode_real(codec.decode_reply(marker, echo)) - volts) < 0.005:
                            return
                    if not skipping:
                        raise ProtocolError(f"{excerpt(line)} came out of turn")
                    skipped = line
            except TimeoutError as error:
                if skipped:
                    raise ProtocolError(f"only {excerpt(skipped)} came") from error
                raise

    def _replies(self, request: bytes, wait: float = 0.0) -> Iterator[bytes]:
        """Send a request, and yield the lines that follow until TimeoutError."""
        stream = self._open()
        stream.write(request)
        deadline = time.monotonic() + self._timeout + wait
        while True:
            while (end := self._pending.find(b"\n")) >= 0:
                line = bytes(self._pending[:end]).replace(b"\0", b"")  # a bus at rest may read as 0
                del self._pending[: end + 1]
                if line != request[:-1]:  # some adapters hear themselves
                    yield line
            if len(self._pending) > codec.MAX_LINE:
                raise ProtocolError(f"over {codec.MAX_LINE} bytes came without a line end")
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            self._pending += stream.read(left)

    def _open(self) -> streams.Stream:
        if self._stream is None:
            try:
                self._stream = streams.open_stream(self._target, self._timeout, self._baud_rate)
                self._stream.write(b"\n")  # finishes any half-sent request
            except OSError as error:
                raise self._link_error("cannot connect", error) from error
        return self._stream

    @contextmanager
    def _explained(self, address: int, word: str, wait: float = 0.0) -> Iterator[None]:
        try:
            yield
        except ProtocolError as error:
            raise self.garbled(address, f"bad reply to {word}: {error}") from error
        except TimeoutError as error:
            cause = f"no reply to {word} within {self._timeout + wait:g} s"
            if self._pending:
                cause += f", only {excerpt(self._pending)}"
            remedy = (
                "Check the board's 24 V and address jumpers, and the bus's 5 V, wiring "
                f"and baud rate ({self._baud_rate})"
            )
            raise self.error(address, cause, remedy) from error
        except OSError as error:
            raise self._link_error("the link failed", error) from error

    def _link_error(self, what: str, error: OSError) -> LinkError:
        remedy = (
            "Check that the serial server is on, its host and port, and that no program holds it"
            if isinstance(self._target, links.TcpLink)
            else links.SERIAL_REMEDY
        )
        return LinkError(f"OPET {self._link}: {what}: {error.strerror or error}. {remedy}.")
