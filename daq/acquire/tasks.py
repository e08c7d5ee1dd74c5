"""Gives each planned task its work."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from daq.acquire.aux_sensors import Borrowing, Lender
from daq.acquire.instrument_lock import Turns
from daq.acquire.registry import make_logger, make_tracer
from daq.acquire.sources.logger import collect, poll
from daq.acquire.sources.mt5_files.fetching import fetchers
from daq.acquire.sources.toa5_follower import Following
from daq.acquire.sources.tracer import Tracing
from daq.acquire.writer import Storing
from daq.config.instruments import Mt5FilesSettings, Toa5Settings
from daq.store.site import Station

# Returns False if it had nothing to try. Raises InstrumentError or PvbedError.
Work = Callable[[], bool]


class Instruments:
    """Their tasks may run at the same time, each on a thread of its own."""

    def __init__(self, station: Station, stores: list[Storing], stopping: threading.Event) -> None:
        self._station, self._stores, self._stopping = station, stores, stopping
        self._links: dict[str, ExitStack] = {}
        self._works: dict[str, dict[str, Work]] = {}
        self._lenders: dict[str, Lender] = {}
        for name in dict.fromkeys(store.name for store in stores):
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
        own = {store.task.name: store for store in self._stores if store.name == name}
        self._links[name] = ExitStack()
        if name in self._station.settings.loggers:
            self._works[name] = {"collect": self._logger(name, own["collect"])}
        else:
            self._works[name] = self._tracer(name, own)

    def _logger(self, name: str, store: Storing) -> Work:
        station, links = self._station, self._links[name]
        logger = station.settings.loggers[name]
        if isinstance(logger, Toa5Settings):
            return Following(store, logger, self._stopping).follow
        driver, turns = make_logger(name, logger, station.folder, station.clock), Turns()
        links.enter_context(closing(driver))
        self._lenders[name] = links.enter_context(closing(Lender(driver, turns)))
        work = collect if logger.keeps_records else poll
        return partial(work, store, driver, turns, self._stopping)

    def _tracer(self, name: str, stores: dict[str, Storing]) -> dict[str, Work]:
        station = self._station
        tracer = station.settings.tracers[name]
        if isinstance(tracer, Mt5FilesSettings):
            return fetchers(stores, tracer, self._stopping)
        driver = make_tracer(name, station.settings, station.folder, station.clock)
        self._links[name].enter_context(closing(driver))
        borrowing = partial(Borrowing, name, tracer.loans, self._lenders)
        tracing = Tracing(station, name, driver, self._stopping, stores, borrowing)
        return {
            "sweep": tracing.sweep_round,
            "power": tracing.fetch_power,
            "sample": tracing.sample_power,
        }
