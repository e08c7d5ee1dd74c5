"""Starts and runs the work of each planned task."""

import threading
from contextlib import ExitStack

from daq.acquire.aux_sensors import SensorReader
from daq.acquire.kind import Handler, TaskContext, Work
from daq.acquire.registry import instrument_of
from daq.acquire.writer import TaskWriter
from daq.core.errors import PvbedError
from daq.store.site import Site


class Instruments:
    """Holds a site's drivers. Their tasks may run at the same time, each on its own thread."""

    def __init__(self, site: Site, writers: list[TaskWriter], stopping: threading.Event) -> None:
        self._site, self._writers, self._stopping = site, writers, stopping
        self._links: dict[str, ExitStack] = {}
        self._works: dict[str, dict[str, Work]] = {}
        self._handlers: dict[str, dict[str, Handler]] = {}
        self._readers: dict[str, SensorReader] = {}
        for name in dict.fromkeys(writer.name for writer in writers):
            self._start(name)

    def run(self, instrument: str, task: str) -> bool:
        """Run a task once, and return False if it had nothing to try."""
        return self._works[instrument][task]()

    def handler(self, instrument: str, command: str) -> Handler:
        """Return what answers a control request, or raise PvbedError."""
        if instrument not in self._handlers:
            raise PvbedError(f"The daemon runs no instrument named {instrument}.")
        if command not in self._handlers[instrument]:
            raise PvbedError(f"{instrument} does not take the request {command}.")
        return self._handlers[instrument][command]

    def renew(self, instrument: str) -> None:
        """Go on with a new driver. Closing the old one frees its port, but may itself hang."""
        old = self._links[instrument]
        self._start(instrument)
        threading.Thread(target=old.close, daemon=True).start()

    def close(self) -> None:
        """Close every link, even if closing one of them fails."""
        with ExitStack() as stack:
            for links in self._links.values():
                stack.push(links)

    def _start(self, name: str) -> None:
        site = self._site
        instrument = instrument_of(name, site.settings, site.folder, site.clock)
        writers = {writer.task.name: writer for writer in self._writers if writer.name == name}
        self._links[name] = ExitStack()
        context = TaskContext(writers, self._stopping, self._links[name], self._readers)
        self._works[name] = instrument.kind.start_tasks(instrument, context)
        self._handlers[name] = context.handlers
