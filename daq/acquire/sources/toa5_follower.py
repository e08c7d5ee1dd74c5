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
from daq.acquire.writer import TaskWriter
from daq.config.instruments import Toa5Settings
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.files import tables
from daq.store.database import DatabaseError
from daq.store.records import Bookmark, find_bookmark, not_yet_stored
from drivers.contracts import Batch

log = logging.getLogger(__name__)

NOTES_FOLDER = "followed"


class Toa5Follower:
    def __init__(
        self, writer: TaskWriter, settings: Toa5Settings, stopping: threading.Event
    ) -> None:
        self._writer, self._settings, self._stopping = writer, settings, stopping
        self._site = writer.site
        self._note = self._site.folder / NOTES_FOLDER / f"{file_name(writer.name)}.json"
        self._finished: dict[str, tuple[int, int]] = {}  # size and time of files read to their end

    @cached_property
    def _positions(self) -> dict[str, tables.FilePosition]:
        """By file name. Read when first needed: the database may be locked at the start."""
        return self._recall()

    def follow(self) -> bool:
        pattern = self._site.folder / self._settings.file
        files = toa5.find_files(pattern)
        # A file that was set aside is read on from where it had been read to under its old name.
        former = self._positions.get(pattern.name)
        failures = []
        for path, found in files:
            version = found.st_size, found.st_mtime_ns
            if self._finished.get(path.name) == version or self._stopping.is_set():
                continue
            try:
                position = self._positions.get(path.name) or former or tables.FilePosition()
                if self._read_on(path, position, growing=path == files[-1][0]):
                    self._finished[path.name] = version
            except DatabaseError:
                raise
            except PvbedError as error:  # one bad file must not keep the others from being read
                failures.append(str(error))
        if failures:
            raise PvbedError(failures[-1])
        if mark := self._bookmark():
            require_mapped(self._writer, mark.run.table)
        return True

    def _read_on(self, path: Path, position: tables.FilePosition, growing: bool) -> bool:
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

    def _interval(self, file: tables.TableFile) -> float | None:
        """One program has one interval."""
        origin, mark = toa5.origin_of(file, self._settings.table), self._bookmark()
        if mark and mark.run.origin == origin and mark.run.table.interval:
            return mark.run.table.interval
        return toa5.interval_of(file)

    def _store_chunk(self, file: tables.TableFile, chunk: tables.Chunk, interval: float) -> None:
        writer, site = self._writer, self._site
        batch = toa5.batch_of(file, chunk, self._settings.table, interval)
        numbered = toa5.record_column(file) is not None
        with site.database.read() as connection:
            run = writer.run_of(batch)
            new = not_yet_stored(connection, site.site_id, run, batch.records, numbered)
        if new:
            batch, mark = replace(batch, records=tuple(new)), self._bookmark()
            writer.records(batch, self._breaks(batch, mark) if numbered else ())
            writer.finish(detail=batch.origin)
        if chunk.rejected and (new or not len(chunk)):
            line, reason = chunk.rejected[0]
            more = f", and {len(chunk.rejected) - 1} more" if chunk.rejected[1:] else ""
            writer.event("damaged", f"{file.path}, line {line} was left out ({reason}){more}")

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
        site = self._site
        with site.database.read() as connection:
            return find_bookmark(connection, site.site_id, self._writer.name, self._settings.table)

    def _remember(self) -> None:
        if mark := self._bookmark():
            note = {
                "newest": [mark.run.generation, mark.record.number],
                "files": {name: astuple(position) for name, position in self._positions.items()},
            }
            write_whole(self._note, json.dumps(note).encode())

    def _recall(self) -> dict[str, tables.FilePosition]:
        mark = self._bookmark()
        if mark is None or not self._note.exists():
            return {}
        try:
            note = json.loads(self._note.read_bytes())
            if note["newest"] > [mark.run.generation, mark.record.number]:
                return {}  # the database was restored from a backup
            return {name: tables.FilePosition(*found) for name, found in note["files"].items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("%s is unreadable (%s), so the files are read again", self._note, error)
            return {}
