"""Polls the devices on one link, a request at a time."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from typing import Literal

from drivers import links, streams
from drivers.contracts import Field, InstrumentError, Reading, Table
from drivers.modbus.checks import Counters, DeviceError, check_word_order
from drivers.modbus.registers import Block, Register, plan_blocks

DEFAULT_PORT = 502
RTU_DEVICE_IDS = range(1, 248)

log = logging.getLogger(__name__)


def parse_link(link: str) -> links.Link:
    """Parse a Modbus device's host, `host:port` or serial device, or raise ValueError."""
    return links.parse_link(link, "a Modbus device", DEFAULT_PORT)


class Modbus:
    """Reads the devices on one Modbus link [1]_ [2]_, as one `Sensor`.

    Nothing is ever written to them.

    Parameters
    ----------
    link : str
        "host", "host:port" or a serial device. The default port is 502.
    registers : iterable of Register
        The register map, with distinct names. At least one must be a measurement.
    clock : callable, default time.time
        Returns Unix time, by which the counters are timed. [s]
    interval : float, default 5.0
        Time between the caller's polls. It only goes into `table`. [s]
    framing : {"tcp", "rtu"}, optional
        Always "rtu" on a serial device, and by default "tcp" to a host.
    baud_rate : int, default 19200
        Speed of a serial link. [baud]
    parity : {"N", "E", "O"}, default "N"
        Parity of a serial link: none, even or odd.
    stop_bits : {1, 2}, default 1
        Stop bits of a serial link.
    timeout : float, default 1.0
        Longest wait for the link to open, and for each exchange. [s]

    Attributes
    ----------
    table : Table
        The layout of a reading: a field for each register that is not a check.

    Raises
    ------
    ValueError
        If a parameter is invalid.

    References
    ----------
    .. [1] Modbus Application Protocol, V1.1b3.
    .. [2] Modbus over Serial Line, V1.02.
    """

    def __init__(
        self,
        link: str,
        registers: Iterable[Register],
        *,
        clock: Callable[[], float] = time.time,
        interval: float = 5.0,
        framing: Literal["tcp", "rtu"] | None = None,
        baud_rate: int = 19200,
        parity: Literal["N", "E", "O"] = "N",
        stop_bits: int = 1,
        timeout: float = 1.0,
    ) -> None:
        self._target = parse_link(link)
        links.check_timing(baud_rate, timeout)
        self._on_serial = isinstance(self._target, links.SerialLink)
        self._is_rtu = self._on_serial or framing == "rtu"
        framings = ("rtu",) if self._on_serial else ("tcp", "rtu")
        for valid, key, value, rule in (
            (framing in (None, *framings), "framing", framing, " or ".join(map(repr, framings))),
            (parity in ("N", "E", "O"), "parity", parity, "'N', 'E' or 'O'"),
            (stop_bits in (1, 2), "stop_bits", stop_bits, "1 or 2"),
            (0 < interval < math.inf, "interval", interval, "more than 0 s"),
        ):
            if not valid:
                raise ValueError(f"{key} must be {rule}, not {value!r}")
        registers = tuple(registers)
        _check_map(registers, self._is_rtu)
        self._fields = [register for register in registers if not register.is_check]
        self.table = Table(
            "Modbus", interval, tuple(Field(r.name, r.unit, "Smp") for r in self._fields)
        )
        self._blocks: dict[int, list[Block]] = {}  # by device
        for block in plan_blocks(registers):
            self._blocks.setdefault(block.device_id, []).append(block)
        self._link = link
        self._clock = clock
        self._line = baud_rate, parity, stop_bits
        self._timeout = timeout
        self._counters = Counters()
        self._stream: streams.Stream | None = None
        self._transaction = 0
        self._unanswered: set[int] = set()  # RTU devices whose reply to a request may still come

    def connect(self) -> str:
        """Open the link unless it is open. Only `read` sends anything to the devices.

        Returns
        -------
        str
            The framing and the device ids.

        Raises
        ------
        InstrumentError
            If the link does not open.
        """
        self._open()
        devices = "device" + "s" * (len(self._blocks) > 1)
        numbers = ", ".join(map(str, self._blocks))
        return f"Modbus {'RTU' if self._is_rtu else 'TCP'}, {devices} {numbers}"

    def read(self) -> Reading:
        """Read every register once.

        A closed link is opened, and one that died while it was idle is replaced.

        Returns
        -------
        Reading
            Each value in its register's `unit`. A device that fails has NaN for its values, and a
            message in `problems`.

        Raises
        ------
        InstrumentError
            If every device with a field fails.
        """
        answers: dict[Register, bytes] = {}
        problems = []
        for device_id in self._blocks:
            try:
                answers |= self._read_device(device_id)
            except DeviceError as error:
                problems.append(f"Modbus {self._link}, device {device_id}: {error}.")
            except InstrumentError as error:  # the link does not open, but keep what came before
                problems.append(str(error))
                break
        if not any(register in answers for register in self._fields):
            raise InstrumentError(" ".join(problems))
        values = (r.value(answers[r]) if r in answers else math.nan for r in self._fields)
        return Reading(self.table, tuple(values), problems=tuple(problems))

    def close(self) -> None:
        """Close the link, if it is open."""
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def _read_device(self, device_id: int) -> dict[Register, bytes]:
        was_open = self._stream is not None
        answers: dict[Register, bytes] = {}
        try:
            if device_id in self._unanswered:
                self._drain_late_reply(self._blocks[device_id][0])
            for block in self._blocks[device_id]:
                answers |= block.split(self._exchange(block))
        except OSError as error:
            cause = f"the link failed: {error.strerror or error}"
            if not was_open:
                raise DeviceError(f"{cause}. {self._link_remedy()}") from error
            log.info("Opening %s again, since %s", self._link, cause)
            return self._read_device(device_id)
        check_word_order(answers)
        self._counters.check(answers, self._clock())
        return answers

    def _drain_late_reply(self, block: Block) -> None:
        """Wait out an RTU device's late reply, which could pass for another block's.

        An RTU reply does not say what it answers, but a device answers in order. Once it has
        answered and a timeout has passed, no reply is outstanding.
        """
        self._exchange(block)
        stream, deadline = self._open(), time.monotonic() + self._timeout
        try:
            while (left := deadline - time.monotonic()) > 0:
                stream.read(left)
        except BaseException:
            self.close()
            raise
        self._unanswered.remove(block.device_id)

    def _exchange(self, block: Block) -> bytes:
        from drivers.modbus import codec  # pymodbus is slow to import

        stream = self._open()
        self._transaction = self._transaction % 65535 + 1
        transaction = None if self._is_rtu else self._transaction
        received = b""
        in_sync = False
        try:
            if self._is_rtu:
                self._wait_frame_gap(stream)
            stream.write(codec.encode_request(block, transaction))
            deadline = time.monotonic() + self._timeout
            while (data := codec.decode_reply(block, transaction, received)) is None:
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError
                received += stream.read(left)
            in_sync = True
            return data
        except codec.ExceptionResponse:
            in_sync = True
            raise
        except TimeoutError as error:
            cause = f"no reply to {block} within {self._timeout:g} s"
            if received:
                cause += f", only the damaged or stray bytes {codec.excerpt(received)}"
            raise DeviceError(f"{cause}. {self._silence_remedy()}") from error
        finally:
            if not in_sync:  # also after Ctrl-C, which leaves a reply on its way
                self.close()
                if self._is_rtu:
                    self._unanswered.add(block.device_id)

    def _wait_frame_gap(self, stream: streams.Stream) -> None:
        """Wait 3.5 characters or 1.75 ms (Modbus over Serial Line V1.02, 2.5.1.1)."""
        if self._on_serial:
            time.sleep(max(3.5 * 11 / self._line[0], 0.00175))
        stream.discard()

    def _open(self) -> streams.Stream:
        if self._stream is None:
            try:
                self._stream = streams.open_stream(self._target, self._timeout, *self._line)
            except OSError as error:
                raise InstrumentError(
                    f"Modbus {self._link}: cannot connect: {error.strerror or error}. "
                    f"{self._link_remedy()}."
                ) from error
        return self._stream

    def _link_remedy(self) -> str:
        if self._on_serial:
            return links.SERIAL_REMEDY
        return "Check that the device is on and serves Modbus, and the host and port"

    def _silence_remedy(self) -> str:
        if self._on_serial:
            line = "{} baud, 8{}{}".format(*self._line)
            return f"Check the device's power, wiring and device_id, and that it uses {line}"
        return f"Check the device_id, and that the framing is {'rtu' if self._is_rtu else 'tcp'!r}"


def _check_map(registers: tuple[Register, ...], is_rtu: bool) -> None:
    if all(register.is_check for register in registers):
        raise ValueError("the map needs a register that is neither a constant nor a counter")
    names = [register.name for register in registers]
    for register in registers:
        if names.count(register.name) > 1:
            raise ValueError(f"two registers are named {register.name!r}")
        if is_rtu and register.device_id not in RTU_DEVICE_IDS:
            raise ValueError(
                f"register {register.name!r}: on RTU, device_id must be from 1 to 247, "
                f"not {register.device_id}"
            )
