"""Simulates the logger's clock, its program and the commands that it carries out."""

import math
import struct
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from drivers.contracts import Field
from drivers.cr1000.datatypes import DataType
from drivers.cr1000.framing import BMP5, MAX_MESSAGE, PAKCTRL, signature
from drivers.cr1000.messages import EPOCH, NANO, Command, Mode, Reader, ResultCode
from simulators.cr1000 import builtin, collect, encoding
from simulators.cr1000.conversation import Conversation, Faults, Node
from simulators.cr1000.encoding import nsec, text
from simulators.cr1000.memory import UNIX_1990, Ring, SimulatedTable, StoredRecords, TableRecorder
from simulators.server import Link

READ_SETTINGS = 0x0F  # PakCtrl
GET_VALUES = 0x1A  # BMP5
PROGRAM = "CPU:weather.CR1"


class Cr1000Simulator:
    """Simulates a logger with records from `since` up to `clock()`, both in Unix UTC seconds.

    Its own clock runs `utc_offset` hours ahead of UTC. A `security_code` guards every command.
    `public` gives more public variables, each as a function of the time of the last scan.
    Any thread may call its methods and set its `faults` while it serves.
    """

    def __init__(
        self,
        tables: Sequence[SimulatedTable],
        clock: Callable[[], float],
        *,
        since: float,
        utc_offset: float,
        address: int = 1,
        security_code: int = 0,
        faults: Faults | None = None,
        public: Mapping[str, Callable[[float], float]] | None = None,
    ) -> None:
        self._variables = dict(public or {})
        self._halted_at = math.inf
        self._clock = clock
        self._zone = utc_offset * 3600
        self._clock_error = 0.0
        self._security_code = security_code
        self._lock = threading.RLock()
        self._node = Node(address, faults or Faults(), self._execute)
        self._recorders = {table.table.name: TableRecorder(table, since) for table in tables}
        self._status = Ring("Status", 0, 1, builtin.STATUS)
        self._start_program(PROGRAM, tables, since)

    def converse(self, link: Link) -> None:
        """Serve one client. Give this method to `serve_tcp` or `serve_pty`."""
        Conversation(self._node, link).run()

    @property
    def faults(self) -> Faults:
        """Return the faults in force, which may be changed or replaced."""
        return self._node.faults

    @faults.setter
    def faults(self, faults: Faults) -> None:
        self._node.faults = faults

    @property
    def received(self) -> Counter[tuple[int, int]]:
        """Return how many messages have arrived, by protocol and type."""
        return self._node.received.copy()

    @property
    def clock_error(self) -> float:
        """Return the seconds by which the logger's clock is fast."""
        return self._clock_error

    def ledger(self, table: str) -> list[StoredRecords]:
        """Return every record that a table has ever stored, in order."""
        with self._lock:
            self._catch_up()
            return self._recorders[table].ledger()

    def hang_up(self) -> None:
        """Drop the links that are open now. Each client finds out with its next command."""
        with self._lock:
            self._node.hang_ups += 1

    def halt(self) -> None:
        """Stop the program: the logger goes on answering, but neither scans nor stores."""
        with self._lock:
            self._halted_at = self._catch_up()

    def shift_clock(self, seconds: float) -> None:
        """Move the logger's clock forward by `seconds`."""
        with self._lock:
            self._catch_up()
            self._clock_error += seconds

    def set_clock(self, time: datetime) -> None:
        """Make the clock jump to a time without a zone, such as the start of 1990."""
        with self._lock:
            self.shift_clock((time - EPOCH).total_seconds() - self._logger_time(self._clock()))

    def reset_tables(self, first_number: int = 0) -> None:
        """Erase every record and restart the numbering, with no change to any signature."""
        with self._lock:
            now = self._catch_up()
            for recorder in self._running:
                recorder.erase(now, first_number)

    def load_program(
        self,
        tables: Sequence[SimulatedTable] | None = None,
        *,
        name: str = PROGRAM,
        preserve: bool = False,
    ) -> None:
        """Run a program with these tables, or the same ones.

        With `preserve`, a table keeps its records if its interval and data types are unchanged.
        """
        with self._lock:
            now = self._catch_up()
            running = {recorder.ring.name: recorder.table for recorder in self._running}
            tables = list(running.values()) if tables is None else tables
            for table in tables:
                key = table.table.name
                if key in self._recorders:
                    self._recorders[key].redefine(table, now, preserve=preserve and key in running)
                else:
                    self._recorders[key] = TableRecorder(table, now)
            self._start_program(name, tables, now)

    def _start_program(self, name: str, tables: Sequence[SimulatedTable], now: float) -> None:
        self._running = [self._recorders[table.table.name] for table in tables]
        fields = [replace(f, processing="") for table in tables[:1] for f in table.table.fields]
        fields += map(Field, self._variables)
        self._public = Ring("Public", 0, 1, encoding.numeric_columns(fields, {}))
        self._rings = [self._status, *(recorder.ring for recorder in self._running), self._public]
        self._definitions = b"\1" + b"".join(ring.definition for ring in self._rings)
        self._program = name
        self._signature = signature(text(name) + self._definitions)
        self._compiled = self._logger_time(now)

    def _logger_time(self, now: float) -> float:
        """Return the seconds since 1990 by the logger's clock, which ticks every 10 ms."""
        return round(now - UNIX_1990 + self._zone + self._clock_error, 2)

    def _fill(self, recorder: TableRecorder, now: float, *, exactly: bool = False) -> None:
        # However wrong its clock is, a logger stamps on multiples of the interval.
        interval = recorder.table.table.interval
        error = round(self._clock_error / interval) * interval if interval else self._clock_error
        recorder.fill(min(now, self._halted_at), self._zone + error, exactly=exactly)

    def _catch_up(self) -> float:
        now = self._clock()
        for recorder in self._running:
            self._fill(recorder, now, exactly=True)
        return now

    def _find(self, number: int, mode: Mode = Mode.NEWEST) -> Ring | None:
        """Return a table by its number, brought up to date."""
        if not 1 <= number <= len(self._rings):
            return None
        ring, now = self._rings[number - 1], self._clock()
        if mode == Mode.FRAGMENT:
            return ring
        if ring is self._status:
            self._snapshot(ring, now, self._status_row())
        elif ring is self._public:
            row = b""
            for recorder in self._running[:1]:
                self._fill(recorder, now)
                row = encoding.from_floats(DataType.IEEE4, recorder.latest).tobytes()
            scanned = math.floor(min(now, self._halted_at))
            variables = np.array([measure(scanned) for measure in self._variables.values()])
            self._snapshot(
                ring, scanned, row + encoding.from_floats(DataType.IEEE4, variables).tobytes()
            )
        else:
            self._fill(self._running[number - 2], now)
        return ring

    def _snapshot(self, ring: Ring, now: float, row: bytes) -> None:
        """Store a record, unless this second's scan has stored the same."""
        stamp, last = int(self._logger_time(now)) * NANO, ring.held[-1:]
        if (ring.stamps(last).tolist(), ring.rows(last).tobytes()) != ([stamp], row):
            ring.append(np.array([stamp]), np.frombuffer(row, np.uint8)[np.newaxis])

    def _status_row(self) -> bytes:
        return builtin.status_row(
            {
                **builtin.STEADY_STATUS,
                "PakBusAddress": self._node.address,
                "ProgName": self._program,
                "StartTime": self._compiled,
                "ProgSignature": self._signature,
                "CompileResults": self._compile_result(),
                "Security": self._security_code,
            }
        )

    def _compile_result(self) -> str:
        return f"{self._program} -- Compiled in PipelineMode.\r\n"

    def _execute(self, protocol: int, kind: int, body: bytes) -> bytes | None:
        if (protocol, kind) == (PAKCTRL, READ_SETTINGS):
            return builtin.read_settings(body, self._node.address, self._security_code)
        handlers: dict[int, Callable[[Reader], bytes]] = {
            Command.COLLECT: lambda reader: collect.answer(reader, self._find, self.faults),
            Command.CLOCK: self._answer_clock,
            Command.PROGRAM: self._answer_program,
            Command.UPLOAD: self._answer_upload,
            GET_VALUES: self._answer_get_values,
        }
        if protocol != BMP5 or kind not in handlers:
            return None
        reader = Reader(body)
        if self._security_code not in (0, reader.unsigned(2)):
            return bytes((ResultCode.DENIED,))
        with self._lock:
            return handlers[kind](reader)

    def _answer_clock(self, reader: Reader) -> bytes:
        step = reader.nanoseconds() / NANO
        before = self._logger_time(self._clock())
        if step:
            if self.faults.clock_locked or abs(before + step) >= 2**31:
                return bytes((ResultCode.DENIED,))
            self.shift_clock(step)
        return b"\0" + _nsec(before)

    def _answer_program(self, _: Reader) -> bytes:
        return b"".join(
            (
                b"\0" + text(builtin.OS_VERSION) + builtin.OS_SIGNATURE.to_bytes(2),
                text(builtin.SERIAL_NUMBER) + text(self._program),
                b"\1" + text(self._program) + self._signature.to_bytes(2),
                _nsec(self._compiled) + text(self._compile_result()),
            )
        )

    def _answer_upload(self, reader: Reader) -> bytes:
        name = reader.text().upper()
        _close, offset, size = reader.unpack(">BIH")
        if name.endswith(".TDF"):
            data = self._definitions
        elif name.endswith(".DIR"):  # the drive, then the program: running and run at power-up
            data = b"\1" + text("CPU:") + struct.pack(">Ixx", 486_912)
            data += text(self._program) + struct.pack(">Ix2Bx", len(self._definitions), 1, 2)
        else:
            return struct.pack(">BI", ResultCode.BAD_FILE_NAME, offset)
        piece = data[offset : offset + min(size, MAX_MESSAGE - 7)]
        return struct.pack(">BI", ResultCode.DONE, offset) + piece

    def _answer_get_values(self, reader: Reader) -> bytes:
        table, kind = reader.text().lower(), reader.unsigned(1)
        field, count = reader.text(), reader.unsigned(2)
        names = [ring.name.lower() for ring in self._rings]
        ring = self._find(names.index(table) + 1) if table in names else None
        if not ring:
            return builtin.NO_SUCH_FIELD
        response = builtin.get_values(ring, kind, field, count)
        return response if len(response) <= MAX_MESSAGE - 2 else builtin.PAST_THE_END


def _nsec(seconds: float) -> bytes:
    return nsec(round(seconds * 100) * 10_000_000)
