"""Runs a real MT5's two tasks: fetch its new curves, and its new averages."""

import logging
import threading
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from daq.acquire.instruments.mt5_files.documents import UnreadableFileError
from daq.acquire.instruments.mt5_files.folders import FetchError, RemoteFile, matching, open_source
from daq.acquire.instruments.mt5_files.originals import Originals, original_name
from daq.acquire.instruments.mt5_files.parsing import read_averages, read_curve
from daq.acquire.instruments.mt5_files.settings import CurveLayout, FileLayout, Mt5FilesSettings
from daq.acquire.kind import Instrument, TaskContext, Work
from daq.acquire.timing import AFTER_SWEEPS, Task
from daq.acquire.writer import TaskWriter
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.store.errors import DatabaseError

log = logging.getLogger(__name__)

_PROGRESS_EVERY = 200  # files between two updates of the health row


def plan_fetching(name: str, tracer: Mt5FilesSettings, settings: Settings) -> list[Task]:
    """Return the task that fetches curves, and the one for averages if they are mapped."""
    interval = settings.sweep_interval
    delay = min(AFTER_SWEEPS, interval / 2)
    task = partial(Task, at_start=True, is_spooled=False)
    # A curve is taken at the second poll, once it has stopped growing.
    tasks = [task(name, "sweep", interval, 2 * interval, delay)]
    if tracer.averages:
        every = max(interval, tracer.averages.period)
        tasks.append(task(name, "power", interval, every, 1.5 * delay))
    return tasks


def start_fetching(tracer: Instrument[Mt5FilesSettings], context: TaskContext) -> dict[str, Work]:
    """Return the work of the tasks that `plan_fetching` lists."""
    layouts = {"sweep": tracer.settings.curves, "power": tracer.settings.averages}
    return {
        task: FileFetcher(context.writers[task], tracer, layout, context.stopping).fetch
        for task, layout in layouts.items()
        if layout
    }


@dataclass
class FileFetcher:
    """Fetches and stores one kind of a tracer's files."""

    writer: TaskWriter
    tracer: Instrument[Mt5FilesSettings]
    layout: FileLayout
    stopping: threading.Event
    _seen: set[RemoteFile] = field(default_factory=set)  # at the last poll, and not yet taken
    _started: bool = False
    _last_error: str = ""  # why the file that was read last could not be

    def __post_init__(self) -> None:
        self._site = self.writer.site
        self._is_curves = isinstance(self.layout, CurveLayout)
        self._originals = Originals(self._site.folder, self.writer.name, self.layout.key)

    def fetch(self) -> bool:
        """Copy the new files, and store the readings of all that wait."""
        site = self._site
        if self._is_curves:
            self.writer.is_night(site.location.slot_at(site.clock(), self.writer.task.interval))
        try:
            if not self._started:  # the mapping may have been fixed
                self._originals.retry_unreadable()
                self._started = True
            try:
                self._take_new()
            finally:
                self._read_waiting()
        except OSError as error:
            raise PvbedError(
                f"Cannot keep files in {self._originals.folder}: {error.strerror}. "
                "Check its disk and permissions."
            ) from error
        if self._last_error:
            raise PvbedError(self._last_error)
        return True

    def _take_new(self) -> None:
        refusals = []
        with open_source(self.tracer.settings, self.layout, self._site.folder) as source:
            new = [e for e in matching(source, self.layout) if not self._originals.has(e)]
            # A curve that has changed since the last poll may still be being written.
            ready = [file for file in new if file in self._seen or not self._is_curves]
            self._seen = set(new)
            for file in ready:
                if self.stopping.is_set():
                    break
                try:
                    self._originals.add(file, source.fetch(file.name))
                except FetchError as error:
                    refusals.append(error)
        if refusals:
            raise refusals[0]

    def _read_waiting(self) -> None:
        aside = []
        for count, path in enumerate(self._originals.waiting(), 1):
            if self.stopping.is_set():
                break
            try:
                (self._store_curve if self._is_curves else self._store_averages)(path)
                self._last_error = ""
            except (DatabaseError, OSError):
                raise  # the file goes on waiting
            except Exception as error:  # no file may hold up those behind it
                if not isinstance(error, PvbedError):
                    log.exception("%s: a fault in pvbed", path)
                reason = str(error).replace(str(path), "the file").rstrip(".")
                self._originals.set_aside(path, reason)
                self._last_error = (
                    f"{original_name(path)} was set aside: {reason}. If the mapping is wrong, fix "
                    f"{self.tracer.key}.{self.layout.key} and run `pvbed apply`."
                )
                aside.append(self._last_error)
            if count % _PROGRESS_EVERY == 0:
                self.writer.finish()
        self.writer.finish()
        if aside:
            others = f" So were {len(aside) - 1} more files." if aside[1:] else ""
            self.writer.event("set aside", aside[0] + others)

    def _store_curve(self, path: Path) -> None:
        site = self._site
        curve = read_curve(path, self.tracer, site.clock())
        self.writer.curves([curve])
        self._originals.mark_read(path, site.location.day_of(curve.time))

    def _store_averages(self, path: Path) -> None:
        site = self._site
        averages = read_averages(path, self.tracer, site.clock())
        self.writer.means(averages.means)
        if averages.damage:
            raise UnreadableFileError(averages.damage)
        if not averages.unfinished:
            starts = (site.location.day_of(mean.time - mean.seconds) for mean in averages.means)
            self._originals.mark_read(path, next(starts, None))
