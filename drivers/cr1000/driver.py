"""The CR1000 as a `Logger` and a `Sensor`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial

from drivers import links
from drivers.contracts import Batch, InstrumentError, Position, Reading, Record, Table
from drivers.cr1000 import messages
from drivers.cr1000.collection import TableMoved, TableReader
from drivers.cr1000.definitions import TableDefinition, decode_definitions
from drivers.cr1000.messages import Command, Malformed, Program
from drivers.cr1000.records import RecordDecoder
from drivers.cr1000.session import ATTEMPTS, Session, WrongSignature
from drivers.errors import LinkError
from drivers.streams import open_stream

DEFAULT_PORT = 6785
BATCH_SIZE = 2000  # records; a batch ends with the packet that reaches it
FILE_PIECE = 512  # bytes; known to work on a real CR1000
MAX_DEFINITIONS = 1 << 20  # bytes
MAX_CLOCK_DELAY = 2.0  # s; a slower reading of the clock is too vague to set it by
LIVE_TABLE = "Public"

_NOT_RUNNING = {0: "no program", 2: "failed to compile", 3: "paused"}


def parse_link(link: str) -> links.Link:
    """Read `host`, `host:port`, `[IPv6]:port`, `/dev/ttyUSB0` or `COM3`; else ValueError."""
    return links.parse_link(link, "a logger", DEFAULT_PORT)


class Cr1000:
    """A logger at `link`: "host", "host:port" or a serial device.

    `address`, `own_address` and `router` are PakBus addresses: the logger's, ours, and that of
    a node between the two. `timeout` is the wait for one answer, in seconds.
    """

    def __init__(
        self,
        link: str,
        *,
        baud_rate: int = 115200,
        address: int = 1,
        own_address: int = 4088,
        router: int | None = None,
        security_code: int = 0,
        timeout: float = 10.0,
    ) -> None:
        target = parse_link(link)
        for name, node in ("address", address), ("own_address", own_address), ("router", router):
            if node is not None and not 1 <= node <= 4094:
                raise ValueError(f"{name} must be a PakBus address from 1 to 4094, not {node}")
        if own_address in (address, router):
            raise ValueError("own_address must differ from the logger's and the router's address")
        if not -32768 <= security_code <= 65535:
            raise ValueError("security_code must be from 0 to 65535")
        links.check_timing(baud_rate, timeout)
        self._link = link
        self._session = Session(
            partial(open_stream, target, timeout, baud_rate),
            address=address,
            own_address=own_address,
            router=router,
            security_code=security_code % 65536,  # a keypad shows high codes as negative
            timeout=timeout,
        )
        self._defined_by: Program | None = None
        self._definitions: tuple[TableDefinition, ...] = ()

    def __repr__(self) -> str:
        return f"Cr1000({self._link!r})"

    def connect(self) -> str:
        """Open the link unless it is open, and return the logger's identification."""
        with self._exchange():
            program = self._read_program()
        trouble = f" ({_NOT_RUNNING[program.state]})" if program.state in _NOT_RUNNING else ""
        return _origin(program) + trouble

    def close(self) -> None:
        self._session.close()

    def tables(self) -> tuple[Table, ...]:
        with self._exchange():
            self._refresh()
        return tuple(definition.table for definition in self._definitions)

    def newest(self, table: str) -> Record | None:
        """The record stored last; None if the table is empty."""
        with self._exchange():
            return self._newest(table)[1]

    def read(self) -> Reading:
        """The program's public variables, as its last scan left them."""
        with self._exchange():
            table, record = self._newest(LIVE_TABLE)
            if record is None:
                raise InstrumentError(f"its table {LIVE_TABLE} is empty. Check its program")
            age = (self._read_clock() - record.stamp).total_seconds()
        scan = (record.stamp - messages.EPOCH).total_seconds()
        return Reading(table, record.values, abs(age), scan)

    def collect(self, table: str, after: Position | None) -> Iterator[Batch]:
        """Every record held that is newer than `after`, oldest first; all of them for None."""
        with self._exchange():
            yield from _gather(self._pages(table, after))

    def read_clock(self) -> datetime:
        with self._exchange():
            return self._read_clock()

    def adjust_clock(self, true_time: Callable[[], datetime]) -> float:
        """Set the clock to the nearest second, and return the seconds by which it moved.

        `true_time` gives what the clock should show, without a zone. The command adds to the
        clock, so it is never repeated blindly: after a lost reply the clock is read afresh.
        """
        with self._exchange():
            step = self._clock_step(true_time)
            if not step:
                return 0.0
            for _ in range(ATTEMPTS):
                try:
                    self._session.ask(Command.CLOCK, messages.clock_command(step), attempts=1)
                except LinkError:
                    left = self._clock_step(true_time)
                    if abs(left - step) < abs(left):  # it was the command that got lost
                        step = left
                        continue
                return float(step)
            raise InstrumentError(
                f"its clock is {abs(step)} s off, and the commands to set it get lost. "
                "Check the link"
            )

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self.close()
            raise InstrumentError(f"CR1000 at {self._link}: {error}.") from error

    def _newest(self, table: str) -> tuple[Table, Record | None]:
        try:
            reader = self._reader(table)
            return reader.table, reader.newest()
        except (WrongSignature, TableMoved):
            self._defined_by = None
            reader = self._reader(table)
            return reader.table, reader.newest()

    def _pages(self, table: str, after: Position | None) -> Iterator[Batch]:
        """Go on through every setback, as long as records arrive in between."""
        setbacks, progressed = 0, False
        while True:
            try:
                for page in self._reader(table).pages(after):
                    after = Position(page.table, page.origin, page.records[-1])
                    setbacks, progressed = 0, True
                    yield page
                return
            except LinkError:
                if not progressed:
                    raise
            except (WrongSignature, TableMoved) as error:
                if isinstance(error, WrongSignature):
                    self._defined_by = None
                setbacks += 1
                if setbacks == ATTEMPTS:
                    raise
            progressed = False

    def _reader(self, table: str) -> TableReader:
        program = self._refresh()
        for definition in self._definitions:
            if definition.name.lower() == table.lower():  # as CRBasic compares names
                return TableReader(self._session, RecordDecoder(definition), _origin(program))
        self._defined_by = None
        names = ", ".join(definition.name for definition in self._definitions)
        raise InstrumentError(
            f"it has no table {table!r}, only {names or 'none'}. "
            "Name one of those, or load the program that has it"
        )

    def _refresh(self) -> Program:
        """Read the table definitions, unless the program is the one that gave those held."""
        program = self._read_program()
        if program != self._defined_by:
            self._definitions = decode_definitions(self._read_definitions())
            self._defined_by = program
        return program

    def _read_program(self) -> Program:
        return messages.decode_program(self._session.ask(Command.PROGRAM))

    def _read_definitions(self) -> bytes:
        number = self._session.new_number()
        data = b""
        while len(data) <= MAX_DEFINITIONS:
            command = messages.upload_command(".TDF", len(data), FILE_PIECE)
            offset = len(data).to_bytes(4)
            piece = self._session.ask(Command.UPLOAD, command, number=number, echo=offset)[4:]
            if not piece:  # the read past the end also closes the file
                return data
            data += piece
        raise Malformed("the table definitions have no end")

    def _read_clock(self) -> datetime:
        return messages.decode_clock(self._session.ask(Command.CLOCK, messages.clock_command()))

    def _clock_step(self, true_time: Callable[[], datetime]) -> int:
        """The whole seconds that the clock is behind."""
        for _ in range(ATTEMPTS):
            before = true_time()
            if before.tzinfo:
                raise ValueError("true_time must give the logger's local time, without a zone")
            reading = self._read_clock()
            delay = true_time() - before
            if abs(delay.total_seconds()) <= MAX_CLOCK_DELAY:
                step = round((before + delay / 2 - reading).total_seconds())
                if abs(step) >= 2**31:
                    raise InstrumentError(f"its clock cannot reach {before}. Check the host's")
                return step
        raise InstrumentError(
            f"it takes over {MAX_CLOCK_DELAY:g} s to answer, so its clock cannot be set safely. "
            "Set it on a faster link"
        )


def _origin(program: Program) -> str:
    # The compile time is left out, because a power cut changes it and keeps the data.
    return (
        f"{program.os_version}, serial number {program.serial_number}, "
        f"program {program.name}, signature {program.signature}"
    )


def _gather(pages: Iterator[Batch]) -> Iterator[Batch]:
    """Join pages into batches, and give up the records held before passing an error on."""
    held: list[Batch] = []
    count = 0

    def release() -> Iterator[Batch]:
        nonlocal count
        if held:
            batch = replace(held[0], records=tuple(r for page in held for r in page.records))
            held.clear()
            count = 0
            yield batch

    try:
        for page in pages:
            if page.restarted or page.lost or (held and page.origin != held[0].origin):
                yield from release()
            held.append(page)
            count += len(page.records)
            if count >= BATCH_SIZE:
                yield from release()
    except InstrumentError:
        yield from release()
        raise
    yield from release()
