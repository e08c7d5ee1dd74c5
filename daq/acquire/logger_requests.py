"""Answers `pvbed check` for a logger whose link the daemon holds."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from daq.acquire.check.findings import Finding
from daq.acquire.instrument_lock import REQUEST_WAIT, InstrumentLock
from daq.acquire.kind import Handler, Instrument
from daq.core.errors import PvbedError
from daq.store.records import find_bookmark
from daq.store.site import Site
from drivers.contracts import Batch


@dataclass
class LoggerRequests:
    """Runs a logger's probe on the daemon's driver."""

    site: Site
    logger: Instrument[Any]
    driver: Any
    lock: InstrumentLock  # for one exchange
    collecting: InstrumentLock = field(default_factory=InstrumentLock)  # for a whole collection
    closed: threading.Event = field(default_factory=threading.Event)

    @property
    def handlers(self) -> dict[str, Handler]:
        """Return the handler of each request, by its name."""
        return {"ping": lambda _: {}, "probe": self._probe}

    def _probe(self, _: dict[str, Any]) -> dict[str, Any]:
        logger = self.logger
        kind = replace(logger.kind, make_driver=lambda _: _LentDriver(self))
        finding = Finding(logger.name, logger.settings.role, logger.settings.driver)
        kind.probe(replace(logger, kind=kind), finding)
        return finding.as_answer()


@dataclass
class _LentDriver:
    """Stands for the driver, taking its lock for each call so that a sweep can borrow between."""

    owner: LoggerRequests

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self._locked(getattr(self.owner.driver, name), *arguments)

    def close(self) -> None:
        """Leave the link to the daemon."""

    def collect(self, table: str, _: None) -> Iterator[Batch]:
        """Yield the newest stored record and those after it, which spares collecting them all."""
        owner, site = self.owner, self.owner.site
        deadline = time.monotonic() + REQUEST_WAIT
        with owner.collecting.take(REQUEST_WAIT):
            with site.database.read() as connection:
                mark = find_bookmark(connection, site.site_id, owner.logger.name, table)
            if mark:
                yield Batch(mark.run.table, mark.run.origin, (mark.record,))
            batches = iter(self._locked(owner.driver.collect, table, mark and mark.position))
            while batch := self._locked(next, batches, None):
                if time.monotonic() > deadline:
                    raise PvbedError("The daemon is still collecting its records. Try again.")
                yield batch

    def _locked(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.owner.lock.take(REQUEST_WAIT):
            if self.owner.closed.is_set():
                raise PvbedError("The daemon is stopping or restarting it. Try again.")
            return function(*arguments)
