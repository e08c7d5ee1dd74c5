"""Gives each planned task its work."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from daq.acquire.aux_sensors import AuxSensors, SensorReader
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.registry import make_logger, make_tracer
from daq.acquire.sources.logger import collect, poll
from daq.acquire.sources.mt5_files.fetching import fetchers
from daq.acquire.sources.toa5_follower import Toa5Follower
from daq.acquire.sources.tracer import TracerTasks
from daq.acquire.writer import TaskWriter
from daq.config.instruments import Mt5FilesSettings, Toa5Settings
from daq.store.site import Site

# Returns False if it had nothing to try. Raises InstrumentError or PvbedError.
Work = Callable[[], bool]


class Instruments:
    """Their tasks may run at the same time, each on a thread of its own."""

    def __init__(self, site: Site, writers: list[TaskWriter], stopping: threading.Event) -> None:
        self._site, self._writers, self._stopping = site, writers, stopping
        self._links: dict[str, ExitStack] = {}
        self._works: dict[str, dict[str, Work]] = {}
        self._readers: dict[str, SensorReader] = {}
        for name in dict.fromkeys(writer.name for writer in writers):
            self._open(name)

    def run(self, instrument: str, task: str) -> bool:
        return self._works[instrument][task]()

    def renew(self, instrument: str) -> None:
        """Go on with a new driver. Closing the old one frees its port, but may itself hang."""
        old = self._links[instrument]
        self._open(instrument)
        threading.Thread(target=old.close, daemon=True).start()

    def close(self) -> None:
        with ExitStack() as every:
            for links in self._links.values():
                every.push(links)

    def _open(self, name: str) -> None:
        own = {writer.task.name: writer for writer in self._writers if writer.name == name}
        self._links[name] = ExitStack()
        if name in self._site.settings.loggers:
            self._works[name] = {"collect": self._logger(name, own["collect"])}
        else:
            self._works[name] = self._tracer(name, own)

    def _logger(self, name: str, writer: TaskWriter) -> Work:
        site, links = self._site, self._links[name]
        logger = site.settings.loggers[name]
        if isinstance(logger, Toa5Settings):
            return Toa5Follower(writer, logger, self._stopping).follow
        driver, lock = make_logger(name, logger, site.folder, site.clock), InstrumentLock()
        links.enter_context(closing(driver))
        self._readers[name] = links.enter_context(closing(SensorReader(driver, lock)))
        work = collect if logger.keeps_records else poll
        return partial(work, writer, driver, lock, self._stopping)

    def _tracer(self, name: str, writers: dict[str, TaskWriter]) -> dict[str, Work]:
        site = self._site
        tracer = site.settings.tracers[name]
        if isinstance(tracer, Mt5FilesSettings):
            return fetchers(writers, tracer, self._stopping)
        driver = make_tracer(name, site.settings, site.folder, site.clock)
        self._links[name].enter_context(closing(driver))
        aux_sensors = partial(AuxSensors, name, tracer.bindings, self._readers)
        tracing = TracerTasks(site, name, driver, self._stopping, writers, aux_sensors)
        return {
            "sweep": tracing.sweep_round,
            "power": tracing.fetch_power,
            "sample": tracing.sample_power,
        }
