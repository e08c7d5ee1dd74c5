"""Finds where collection left off, and reads on from there.

A logger keeps no cursor, and neither its numbers, its stamps nor its signatures reliably show a
reset. So every page is read together with the record before it, and counts as a continuation
only if that record is still there, unchanged.
"""

import math
from collections.abc import Iterator
from datetime import timedelta

from drivers.contracts import Batch, InstrumentError, Position, Record
from drivers.cr1000.messages import Command, Malformed, Mode, Reader, collect_command
from drivers.cr1000.records import NUMBERS, Fragment, RecordDecoder
from drivers.cr1000.session import Session

PACKET_ROOM = 980  # bytes of records in the largest response


class TableMoved(InstrumentError):
    """The table changed between two commands. Reading it again will show how."""

    def __init__(self, number: int) -> None:
        super().__init__(
            f"it does not deliver record {number}, which it should hold. "
            "Check whether its program keeps restarting"
        )


class TableReader:
    """Reads one table of the program that `origin` names."""

    def __init__(self, session: Session, decoder: RecordDecoder, origin: str) -> None:
        self._session = session
        self._decoder = decoder
        self._origin = origin
        self.table = decoder.definition.table

    def newest(self) -> Record | None:
        """Return the record stored last, or None if the table is empty."""
        records = self._read(Mode.NEWEST, 1)
        return records[-1] if records else None

    def pages(self, after: Position | None) -> Iterator[Batch]:
        """Yield the records after `after` that the logger holds now, a packet at a time."""
        newest = self.newest()
        if not newest or (after and _same(after.record, newest)):
            return
        page = self._first_page(after, newest)
        while True:
            yield page
            last = page.records[-1]
            if not _ahead(last.number, newest.number):
                return
            records = self._read_from(last, newest)
            if not records or not _same(records[0], last):
                raise TableMoved(last.number)
            page = self._continuation(records)

    def _first_page(self, after: Position | None, newest: Record) -> Batch:
        replaced = False  # the last record's number now belongs to another record
        if after and _ahead(after.record.number, newest.number):
            records = self._read_from(after.record, newest)
            if records and _same(records[0], after.record):
                return self._continuation(records, restarted=after.table != self.table)
            replaced = bool(records) and records[0].number == after.record.number
        records = self._read(Mode.ALL)
        if not records:
            raise TableMoved(newest.number)
        if not after:
            return self._batch(records)
        last, oldest = after.record, records[0]
        skipped = _ahead(last.number, oldest.number)
        if not skipped and not replaced and _ahead(last.number, newest.number):
            raise TableMoved(last.number)  # to call this a restart could double every record
        if skipped and after.table == self.table:
            # The ring has overwritten the evidence, so the stamps decide. The numbering went
            # on if they fit it exactly, or leave no time to count from 0 to the oldest record.
            interval, elapsed = timedelta(seconds=self.table.interval), oldest.stamp - last.stamp
            steps = elapsed / interval if interval else 0.0
            if steps == skipped:
                return self._batch(records, lost=skipped - 1)
            if oldest.number and steps <= oldest.number:
                restarted = after.origin != self._origin
                return self._batch(records, restarted=restarted, lost=skipped - 1)
        # Numbering began again at 0, so whatever lies below the oldest record is gone.
        return self._batch(records, restarted=True, lost=oldest.number)

    def _continuation(self, records: list[Record], *, restarted: bool = False) -> Batch:
        """Return the page that follows the first of `records`."""
        step = _ahead(records[0].number, records[1].number) if len(records) > 1 else 0
        if not step:
            raise TableMoved((records[0].number + 1) % NUMBERS)
        return self._batch(records[1:], restarted=restarted, lost=step - 1)

    def _batch(self, records: list[Record], *, restarted: bool = False, lost: int = 0) -> Batch:
        """Return a batch of the leading records whose numbers are consecutive."""
        count = 1
        while count < len(records) and records[count].number == records[0].number + count:
            count += 1
        return Batch(self.table, self._origin, tuple(records[:count]), restarted, lost)

    def _read_from(self, last: Record, newest: Record) -> list[Record]:
        """Read what the logger now holds under the number of `last`, and the records after it."""
        if 2 * (self._decoder.stamp_size + self._decoder.size) <= PACKET_ROOM:
            records = self._read_numbers(last.number, newest.number)
            if len(records) != 1:
                return records
        # The two do not share a packet. Reading `last` second still shows a reset between them.
        following = self._read_numbers((last.number + 1) % NUMBERS, newest.number)
        reread = self._read_numbers(last.number, last.number)
        return reread[:1] + following if reread else []

    def _read_numbers(self, first: int, last: int) -> list[Record]:
        return self._read(Mode.NUMBERS, first, last + 1 if first <= last else NUMBERS)

    def _read(self, mode: Mode, *parameters: int) -> list[Record]:
        answer = self._ask(mode, *parameters)
        if not isinstance(answer, Fragment):
            return answer
        number, data = answer.number, b""
        while True:
            if not isinstance(answer, Fragment) or answer.number != number:
                raise TableMoved(number)
            if answer.offset != len(data) or not answer.data:
                raise Malformed(f"a fragment of record {number} is out of place")
            data += answer.data
            if len(data) >= self._decoder.stamp_size + self._decoder.size:
                return self._decoder.block(Reader(data), number, 1)
            answer = self._ask(Mode.FRAGMENT, number, len(data))

    def _ask(self, mode: Mode, *parameters: int) -> list[Record] | Fragment:
        definition = self._decoder.definition
        command = collect_command(mode, definition.number, definition.signature, *parameters)
        return self._decoder.response(self._session.ask(Command.COLLECT, command))


def _ahead(number: int, later: int) -> int:
    """Return how many records `later` lies after `number`, across the wrap, or else 0."""
    distance = (later - number) % NUMBERS
    return distance if distance < NUMBERS // 2 else 0


def _same(one: Record, other: Record) -> bool:
    return (
        (one.number, one.stamp, one.texts) == (other.number, other.stamp, other.texts)
        and len(one.values) == len(other.values)
        and all(
            a == b or (math.isnan(a) and math.isnan(b))
            for a, b in zip(one.values, other.values, strict=True)
        )
    )
