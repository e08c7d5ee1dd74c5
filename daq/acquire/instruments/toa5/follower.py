"""Runs a followed logger's task: store what its TOA5 files have gained.

A row is stored unless the database has it, so any file may be read again at any time. The saved
positions in the files only spare work, and are dropped if the database lacks the rows before them.
"""

import json
import logging
import threading
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from daq.acquire.instruments.toa5.records import (
    batch_of,
    find_files,
    interval_of,
    origin_of,
    record_column,
)
from daq.acquire.instruments.toa5.settings import Toa5Settings
from daq.acquire.kind import Instrument, TaskContext, Work
from daq.acquire.sources.logger import require_mapped
from daq.acquire.writer import TaskWriter
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.files import tables
from daq.store.errors import DatabaseError
from daq.store.records import Bookmark, find_bookmark, not_yet_stored
from drivers.contracts import Batch

log = logging.getLogger(__name__)

POSITIONS_FOLDER = "followed"


def start_follower(logger: Instrument[Toa5Settings], context: TaskContext) -> dict[str, Work]:
    """Return the work of a followed logger's task."""
    follower = Toa5Follower(context.writers["collect"], logger.settings, context.stopping)
    return {"collect": follower.follow}


class Toa5Follower:
    """Stores the new rows of one logger's files."""

    def __init__(
        self, writer: TaskWriter, settings: Toa5Settings, stopping: threading.Event
    ) -> None:
        self._writer, self._settings, self._stopping = writer, settings, stopping
        self._site = writer.site
        self._positions_file = (
            self._site.folder / POSITIONS_FOLDER / f"{file_name(writer.name)}.json"
        )
        self._finished: dict[str, tuple[int, int]] = {}  # size and time of files read to their end

    @cached_property
    def _positions(self) -> dict[str, tables.FilePosition]:
        """Return the positions by file name, read late since the database may start locked."""
        return self._load_positions()

    def follow(self) -> bool:
        """Store the new rows of every file, oldest file first."""
        pattern = self._site.folder / self._settings.file
        files = find_files(pattern)
        # A file that was set aside is read on from where it had been read to under its old name.
        former = self._positions.get(pattern.name)
        failures = []
        for path, stat in files:
            version = stat.st_size, stat.st_mtime_ns
            if self._finished.get(path.name) == version or self._stopping.is_set():
                continue
            try:
                position = self._positions.get(path.name) or former or tables.FilePosition()
                if self._read_from(path, position, growing=path == files[-1][0]):
                    self._finished[path.name] = version
            except DatabaseError:
                raise
            except PvbedError as error:  # one bad file must not keep the others from being read
                failures.append(str(error))
        if failures:
            raise PvbedError(failures[-1])
        if bookmark := self._bookmark():
            require_mapped(self._writer, bookmark.run.table)
        return True

    def _read_from(self, path: Path, position: tables.FilePosition, growing: bool) -> bool:
        """Store the rows after `position`, and return False if there is more to read."""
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
            self._save_positions()
        return False

    def _interval(self, file: tables.TableFile) -> float | None:
        """Return the interval of the stored run if the program is the same, or else the file's."""
        origin, bookmark = origin_of(file, self._settings.table), self._bookmark()
        if bookmark and bookmark.run.origin == origin and bookmark.run.table.interval:
            return bookmark.run.table.interval
        return interval_of(file)

    def _store_chunk(self, file: tables.TableFile, chunk: tables.Chunk, interval: float) -> None:
        writer, site = self._writer, self._site
        batch = batch_of(file, chunk, self._settings.table, interval)
        numbered = record_column(file) is not None
        with site.database.read() as connection:
            run = writer.run_of(batch)
            new = not_yet_stored(connection, site.site_id, run, batch.records, numbered)
        if new:
            batch, bookmark = replace(batch, records=tuple(new)), self._bookmark()
            writer.records(batch, self._breaks(batch, bookmark) if numbered else ())
            writer.finish(detail=batch.origin)
        if chunk.rejected and (new or not len(chunk)):
            line, reason = chunk.rejected[0]
            others = f", and {len(chunk.rejected) - 1} more" if chunk.rejected[1:] else ""
            writer.event("damaged", f"{file.path}, line {line} was left out ({reason}){others}")

    def _breaks(self, batch: Batch, bookmark: Bookmark | None) -> Iterator[tuple[str, str]]:
        records = [bookmark.record, *batch.records] if bookmark else batch.records
        steps = [(b.number - a.number, b) for a, b in pairwise(records) if b.stamp > a.stamp]
        table = batch.table.name
        if restart := next((record for step, record in steps if step <= 0), None):
            yield "restarted", f"{table} restarted at record {restart.number}"
        if gaps := [(step - 1, record) for step, record in steps if step > 1]:
            count = sum(missing for missing, _ in gaps)
            message = f"{count} records of {table} before {gaps[-1][1].stamp} are not in the file"
            yield "lost", message

    def _bookmark(self) -> Bookmark | None:
        site = self._site
        with site.database.read() as connection:
            return find_bookmark(connection, site.site_id, self._writer.name, self._settings.table)

    def _save_positions(self) -> None:
        if bookmark := self._bookmark():
            saved = {
                "newest": [bookmark.run.generation, bookmark.record.number],
                "files": {name: astuple(position) for name, position in self._positions.items()},
            }
            write_whole(self._positions_file, json.dumps(saved).encode())

    def _load_positions(self) -> dict[str, tables.FilePosition]:
        bookmark = self._bookmark()
        if bookmark is None or not self._positions_file.exists():
            return {}
        try:
            saved = json.loads(self._positions_file.read_bytes())
            if saved["newest"] > [bookmark.run.generation, bookmark.record.number]:
                return {}  # the database was restored from a backup
            return {name: tables.FilePosition(*values) for name, values in saved["files"].items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning(
                "%s is unreadable (%s), so the files are read again", self._positions_file, error
            )
            return {}
