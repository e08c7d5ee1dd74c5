"""Simulates the bus: addressing, each board's one-line mailbox, and faults on the wire."""

import random
import select
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from drivers.loads import Load
from drivers.opet.codec import ADDRESSES, SweepStatus
from simulators.mt5 import Delivery, TracerBed
from simulators.opet.board import Board, Conditions
from simulators.server import POLL, Link

MAX_REQUEST = 120  # characters; a longer line is ignored


class OpetFault(StrEnum):
    """Lists what a simulated board or its bus can do wrong."""

    SILENT = "silent"  # the board does not hear the request
    HANG_UP = "hang_up"  # the serial server drops the connection
    LATE = "late"  # the reply is held back, and the board is deaf meanwhile
    GARBAGE = "garbage"  # a line of random bytes comes instead of the reply
    CUT = "cut"  # the start of the reply comes, with no line end
    DIGIT = "digit"  # one digit of the reply is altered
    DUPLICATE_ADDRESS = "duplicate_address"  # a second board has this address, and answers too
    REBOOT = "reboot"  # the board has just rebooted when the request comes
    CANCELLED = "cancelled"  # a sweep is accepted, but never starts
    CUT_SHORT = "cut_short"  # a temperature trip ends a sweep halfway
    BIAS_DIP = "bias_dip"  # the bias supply fails during a sweep


_SWEEP_STATUS = {OpetFault.CUT_SHORT: SweepStatus.CUT_SHORT, OpetFault.BIAS_DIP: SweepStatus.BIAS}


@dataclass
class _Injection:
    fault: OpetFault
    channel: int | None
    word: str | None
    times: int | None
    lateness: int


class OpetSimulator:
    """Simulates the OPET boards on one bus.

    Give `converse` to `serve_tcp` or `serve_pty`. Any thread may call any method.

    There is a board for each of `channels`, by default the bed's. `clock` gives Unix seconds, real
    or virtual. A sweep takes `pace` times the board's estimate, in real time. `echo` is an adapter
    that hears itself. `ledger` is called with each clean sweep when it is first asked for.
    `seed` fixes the damage that faults do.
    """

    def __init__(
        self,
        bed: TracerBed,
        clock: Callable[[], float],
        *,
        channels: Iterable[int] | None = None,
        pace: float = 0.0,
        echo: bool = False,
        ledger: Callable[[Delivery], object] | None = None,
        seed: int = 0,
    ) -> None:
        self._boards = {n: Board(bed, n) for n in (bed.channels if channels is None else channels)}
        for channel in self._boards:
            if channel not in ADDRESSES or channel not in bed.channels:
                raise ValueError(f"channel {channel} must be from 0 to 31, and have a module")
        self._bed = bed
        self._clock = clock
        self._pace = pace
        self._echo = echo
        self._ledger = ledger
        self._random = random.Random(seed)
        self._lock = threading.Lock()  # also keeps the bed to one thread at a time
        self._injection: _Injection | None = None
        self._dead: set[int] = set()
        self._rest = b""
        self._busy_until: dict[int, float] = {}  # by time.monotonic
        self._mailboxes: dict[int, str] = {}
        self._held: dict[int, tuple[int, bytes]] = {}  # late replies, after so many more requests

    def inject(
        self,
        fault: OpetFault,
        *,
        channel: int | None = None,
        word: str | None = None,
        times: int | None = None,
        lateness: int = 1,
    ) -> None:
        """Spoil the next `times` requests of `word` to `channel`. None means all, until `heal`.

        This replaces the fault before it. A late reply comes just ahead of the reply to the
        `lateness`-th request after it, whichever board that is for.
        """
        if (times is not None and times < 1) or lateness < 1:
            raise ValueError(f"times and lateness must be 1 or more, not {times} and {lateness}")
        if fault in (OpetFault.CANCELLED, *_SWEEP_STATUS):
            word = "IV:MEAS"
        with self._lock:
            self._injection = _Injection(OpetFault(fault), channel, word, times, lateness)

    def conditions(self, channel: int) -> Conditions:
        """Return a board's temperatures, bias and sensor, to be changed in place."""
        return self._boards[channel].conditions

    def load(self, channel: int) -> Load:
        """Return the load that a module has now. With the output off, that is open circuit."""
        with self._lock:
            return self._boards[channel].load()

    def kill_channel(self, channel: int) -> None:
        """Cut this board's power, until `heal`."""
        with self._lock:
            self._dead.add(channel)
            self._boards[channel].reboot()

    def heal(self) -> None:
        """Clear the injected fault, and restore every board's power."""
        with self._lock:
            self._injection = None
            self._dead.clear()

    def reboot(self, channel: int | None = None) -> None:
        """Return one board, or all, to their defaults: output off, and an empty buffer."""
        with self._lock:
            for number in self._boards if channel is None else [channel]:
                self._boards[number].reboot()

    def converse(self, link: Link) -> None:
        """Serve one client until the link closes."""
        while True:
            # A reply that waits for a sweep's end needs no further request to bring it out.
            waiting = self._mailboxes and not select.select([link.descriptor], [], [], POLL / 10)[0]
            try:
                link.write(self.hear(b"" if waiting else link.read()))
            except ConnectionAbortedError:
                return
            link.pause(0)

    def hear(self, data: bytes) -> bytes:
        """Put bytes on the bus, and return those that the boards have sent since the last call."""
        with self._lock:
            sent = data if self._echo else b""
            for channel in [number for number in self._mailboxes if not self._is_busy(number)]:
                sent += self._answer(channel, self._mailboxes.pop(channel))
            *lines, rest = (self._rest + data.replace(b"\0", b"")).split(b"\n")
            self._rest = rest[: MAX_REQUEST + 1]
            for line in lines:
                if line[1:2] == b"#" and len(line) <= MAX_REQUEST:
                    sent += self._release_late()
                    sent += self._deliver(line[0] - 64, line[2:].decode("latin-1"))
            return sent

    def _is_busy(self, channel: int) -> bool:
        return time.monotonic() < self._busy_until.get(channel, 0.0)

    def _release_late(self) -> bytes:
        due = b"".join(reply for left, reply in self._held.values() if left == 1)
        self._held = {n: (left - 1, reply) for n, (left, reply) in self._held.items() if left > 1}
        return due

    def _deliver(self, channel: int, request: str) -> bytes:
        if self._bed.silent("tracer", self._clock()):
            raise ConnectionAbortedError("the serial server is out")
        deaf = channel in self._dead or channel in self._held or channel in self._mailboxes
        if channel not in self._boards or deaf:
            return b""
        if self._is_busy(channel):
            self._mailboxes[channel] = request
            return b""
        return self._answer(channel, request)

    def _answer(self, channel: int, request: str) -> bytes:
        board, now = self._boards[channel], self._clock()
        word, _, value = request.partition("\t")
        injection = self._take_injection(channel, word)
        fault = injection.fault if injection else None
        if fault is OpetFault.SILENT:
            return b""
        if fault is OpetFault.HANG_UP:
            raise ConnectionAbortedError("the serial server hung up")
        if fault is OpetFault.REBOOT:
            board.reboot()
        reply = f"{board.execute(word, value, now)}\n".encode("latin-1")
        if fault is OpetFault.CANCELLED:
            board.sweep_accepted = False
        if board.sweep_accepted:
            board.sweep(now, _SWEEP_STATUS.get(fault, 0) if fault else 0)
            self._busy_until[channel] = time.monotonic() + self._pace * board.estimate / 1000
        if word == "IV:DATA?" and board.unread:
            (taken, sweep), board.unread = board.unread, None
            if self._ledger is not None:
                self._ledger(Delivery(taken, channel, sweep, late=fault is OpetFault.LATE))
        if injection and fault is OpetFault.LATE:
            self._held[channel] = injection.lateness, reply
            return b""
        return self._damage(reply, fault)

    def _take_injection(self, channel: int, word: str) -> _Injection | None:
        injection = self._injection
        if not injection or injection.channel not in (None, channel):
            return None
        if injection.word not in (None, word):
            return None
        if injection.times is not None:
            injection.times -= 1
            if injection.times == 0:
                self._injection = None
        return injection

    def _damage(self, reply: bytes, fault: OpetFault | None) -> bytes:
        match fault:
            case OpetFault.GARBAGE:
                return self._random.randbytes(60) + b"\n"
            case OpetFault.CUT:
                return reply[: self._random.randrange(1, len(reply))]
            case OpetFault.DUPLICATE_ADDRESS:
                return reply * 2
            case OpetFault.DIGIT if digits := [
                n for n, c in enumerate(reply) if c in b"0123456789"
            ]:
                damaged, index = bytearray(reply), self._random.choice(digits)
                damaged[index] = 48 + (reply[index] - 48 + self._random.randrange(1, 10)) % 10
                return bytes(damaged)
        return reply
