"""A followed logger's task: store what its TOA5 files have gained.

A row is stored unless the database has it, so any file may be read again at any time. The note of
how far each has been read only saves work, and is dropped if the database lacks what it speaks of.
"""

import json
import logging
import threading
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from daq.acquire.sources import toa5
from daq.acquire.sources.logger import require_mapped
from daq.acquire.writer import Storing
from daq.config.instruments import Toa5Settings
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.files import tables
from daq.store.database import DatabaseError
from daq.store.records import Bookmark, find_bookmark, not_yet_stored
from drivers.contracts import Batch

log = logging.getLogger(__name__)

NOTES_FOLDER = "followed"


class Following:
    def __init__(self, store: Storing, settings: Toa5Settings, stopping: threading.Event) -> None:
        self._store, self._settings, self._stopping = store, settings, stopping
        self._station = store.station
        self._note = self._station.folder / NOTES_FOLDER / f"{file_name(store.name)}.json"
        self._finished: dict[str, tuple[int, int]] = {}  # size and time of files read to their end

    @cached_property
    def _positions(self) -> dict[str, tables.Position]:
        """By file name. Read when first needed: the database may be locked at the start."""
        return self._recall()

    def follow(self) -> bool:
        pattern = self._station.folder / self._settings.file
        files = toa5.find_files(pattern)
        # A file that was set aside is read on from where it had been read to under its old name.
        former = self._positions.get(pattern.name)
        failures = []
        for path, found in files:
            version = found.st_size, found.st_mtime_ns
            if self._finished.get(path.name) == version or self._stopping.is_set():
                continue
            try:
                position = self._positions.get(path.name) or former or tables.Position()
                if self._read_on(path, position, growing=path == files[-1][0]):
                    self._finished[path.name] = version
            except DatabaseError:
                raise
            except PvbedError as error:  # one bad file must not keep the others from being read
                failures.append(str(error))
        if failures:
            raise PvbedError(failures[-1])
        if mark := self._bookmark():
            require_mapped(self._store, mark.run.table)
        return True

    def _read_on(self, path: Path, position: tables.Position, growing: bool) -> bool:
        """False if there is more to read."""
        while not self._stopping.is_set():
            growth = tables.follow(path, position)
            if growth.table is None:
                return True
            interval = self._interval(growth.table)
            if interval is None and growing:
                return False
            for chunk in growth.chunks:
                self._store_chunk(growth.table, chunk, interval or 0.0)
            position = self._positions[path.name] = growth.position
            self._remember()
        return False

    def _interval(self, file: tables.Table) -> float | None:
        """One program has one interval."""
        origin, mark = toa5.origin_of(file, self._settings.table), self._bookmark()
        if mark and mark.run.origin == origin and mark.run.table.interval:
            return mark.run.table.interval
        return toa5.interval_of(file)

    def _store_chunk(self, file: tables.Table, chunk: tables.Chunk, interval: float) -> None:
        store, station = self._store, self._station
        batch = toa5.batch_of(file, chunk, self._settings.table, interval)
        numbered = toa5.record_column(file) is not None
        with station.database.read() as connection:
            run = store.run_of(batch)
            new = not_yet_stored(connection, station.site_id, run, batch.records, numbered)
        if new:
            batch, mark = replace(batch, records=tuple(new)), self._bookmark()
            store.records(batch, self._breaks(batch, mark) if numbered else ())
            store.finish(detail=batch.origin)
        if chunk.rejected and (new or not len(chunk)):
            line, reason = chunk.rejected[0]
            more = f", and {len(chunk.rejected) - 1} more" if chunk.rejected[1:] else ""
            store.event("damaged", f"{file.path}, line {line} was left out ({reason}){more}")

    def _breaks(self, batch: Batch, mark: Bookmark | None) -> Iterator[tuple[str, str]]:
        records = [mark.record, *batch.records] if mark else batch.records
        steps = [(b.number - a.number, b) for a, b in pairwise(records) if b.stamp > a.stamp]
        table = batch.table.name
        if restart := next((record for step, record in steps if step <= 0), None):
            yield "restarted", f"{table} began anew, at record {restart.number}"
        if gaps := [(step - 1, record) for step, record in steps if step > 1]:
            count = sum(missing for missing, _ in gaps)
            message = f"{count} records of {table} before {gaps[-1][1].stamp} are not in the file"
            yield "lost", message

    def _bookmark(self) -> Bookmark | None:
        station = self._station
        with station.database.read() as connection:
            return find_bookmark(
                connection, station.site_id, self._store.name, self._settings.table
            )

    def _remember(self) -> None:
        if mark := self._bookmark():
            note = {
                "newest": [mark.run.generation, mark.record.number],
                "files": {name: astuple(position) for name, position in self._positions.items()},
            }
            write_whole(self._note, json.dumps(note).encode())

    def _recall(self) -> dict[str, tables.Position]:
        mark = self._bookmark()
        if mark is None or not self._note.exists():
            return {}
        try:
            note = json.loads(self._note.read_bytes())
            if note["newest"] > [mark.run.generation, mark.record.number]:
                return {}  # the database was restored from a backup
            return {name: tables.Position(*found) for name, found in note["files"].items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("%s is unreadable (%s), so the files are read again", self._note, error)
            return {}
