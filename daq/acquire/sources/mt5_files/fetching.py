"""A real MT5's two tasks: take its new curves, and its new averages."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from daq.acquire.sources.mt5_files.documents import Unreadable
from daq.acquire.sources.mt5_files.folders import RemoteFile, Unfetchable, matching, open_source
from daq.acquire.sources.mt5_files.originals import Originals, own_name
from daq.acquire.sources.mt5_files.parsing import read_averages, read_curve
from daq.acquire.writer import TaskWriter
from daq.config.instruments.mt5_files import CurveLayout, FileLayout, Mt5FilesSettings
from daq.core.errors import PvbedError
from daq.store.database import DatabaseError

log = logging.getLogger(__name__)

_AT_ONCE = 200  # files between two notes of progress


def fetchers(
    writers: Mapping[str, TaskWriter], settings: Mt5FilesSettings, stopping: threading.Event
) -> dict[str, Callable[[], bool]]:
    layouts = {"sweep": settings.curves, "power": settings.averages}
    return {
        task: FileFetcher(writers[task], settings, layout, stopping).fetch
        for task, layout in layouts.items()
        if layout
    }


def kind_of(layout: FileLayout) -> str:
    return "curves" if isinstance(layout, CurveLayout) else "averages"


@dataclass
class FileFetcher:
    writer: TaskWriter
    settings: Mt5FilesSettings
    layout: FileLayout
    stopping: threading.Event
    _seen: set[RemoteFile] = field(default_factory=set)  # at the last look, and not yet taken
    _started: bool = False
    _trouble: str = ""  # why the file that was read last could not be

    def __post_init__(self) -> None:
        self._site = self.writer.site
        self._curves = isinstance(self.layout, CurveLayout)
        self._originals = Originals(self._site.folder, self.writer.name, kind_of(self.layout))

    def fetch(self) -> bool:
        site = self._site
        if self._curves:
            self.writer.is_night(site.location.slot_at(site.clock(), self.writer.task.interval))
        try:
            if not self._started:  # the mapping may have been mended
                self._originals.try_again()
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
        if self._trouble:
            raise PvbedError(self._trouble)
        return True

    def _take_new(self) -> None:
        refusals = []
        with open_source(self.settings, self.layout, self._site.folder) as source:
            new = [e for e in matching(source, self.layout) if not self._originals.has(e)]
            # A curve that has changed since the last look may still be being written.
            ready = [entry for entry in new if entry in self._seen or not self._curves]
            self._seen = set(new)
            for entry in ready:
                if self.stopping.is_set():
                    break
                try:
                    self._originals.add(entry, source.fetch(entry.name))
                except Unfetchable as error:
                    refusals.append(error)
        if refusals:
            raise refusals[0]

    def _read_waiting(self) -> None:
        aside = []
        for count, path in enumerate(self._originals.waiting(), 1):
            if self.stopping.is_set():
                break
            try:
                (self._store_curve if self._curves else self._store_averages)(path)
                self._trouble = ""
            except (DatabaseError, OSError):
                raise  # the file goes on waiting
            except Exception as error:  # no file may hold up those behind it
                if not isinstance(error, PvbedError):
                    log.exception("%s: a fault in pvbed", path)
                reason = str(error).replace(str(path), "the file").rstrip(".")
                self._originals.set_aside(path, reason)
                self._trouble = (
                    f"{own_name(path)} was set aside: {reason}. If the mapping is wrong, mend "
                    f"tracers.{self.writer.name}.{kind_of(self.layout)} and restart."
                )
                aside.append(self._trouble)
            if count % _AT_ONCE == 0:
                self.writer.finish()
        self.writer.finish()
        if aside:
            more = f" So were {len(aside) - 1} more files." if aside[1:] else ""
            self.writer.event("set aside", aside[0] + more)

    def _store_curve(self, path: Path) -> None:
        site = self._site
        curve = read_curve(path, site.settings, self.writer.name, site.clock())
        self.writer.curves([curve])
        self._originals.file_away(path, site.location.day_of(curve.time))

    def _store_averages(self, path: Path) -> None:
        site = self._site
        found = read_averages(path, site.settings, self.writer.name, site.clock())
        self.writer.means(found.means)
        if found.damage:
            raise Unreadable(found.damage)
        if not found.unfinished:
            starts = (site.location.day_of(mean.time - mean.seconds) for mean in found.means)
            self._originals.file_away(path, next(starts, None))
