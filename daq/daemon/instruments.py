"""Keeps the daemon's instruments those of its settings, and disturbs none that has not changed."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial

from daq.acquire.kind import Handler
from daq.acquire.schedule import planned_tasks
from daq.acquire.writer import TaskWriter
from daq.core.errors import PvbedError
from daq.daemon.instrument import RunningInstrument, Shared
from daq.daemon.missed_sweeps import count_missed_sweeps
from daq.daemon.runner import Runner
from daq.store.site import Site


class Instruments:
    """Holds the instruments that have tasks."""

    def __init__(self, site: Site, shared: Shared) -> None:
        self._shared = shared
        self.by_name = {name: RunningInstrument(name, site, shared) for name in _names(site)}
        self.exchanges: list[threading.Thread] = []  # of settings; some may have ended

    def writers(self) -> list[TaskWriter]:
        """Return the writer of every task."""
        return [writer for one in self.by_name.values() for writer in one.writers.values()]

    def runners(self) -> list[Runner]:
        """Return the runner of every task."""
        return [runner for one in self.by_name.values() for runner in one.runners.values()]

    def handler(self, name: str, command: str) -> Handler:
        """Return what answers a control request to an instrument, or raise PvbedError."""
        if (instrument := self.by_name.get(name)) is None:
            raise PvbedError(f"The daemon runs no instrument named {name}.")
        return partial(instrument.answer, command)

    def count_missed_sweeps(self) -> bool:
        """Count the slots that each tracer has missed, first those under its earlier settings."""
        present = [writer for writer in self.writers() if writer.task.is_commanded]
        if any(thread.is_alive() for thread in self.exchanges):
            return False
        uncounted = self._shared.uncounted
        while uncounted:
            if not count_missed_sweeps(uncounted[0]):
                return False
            uncounted.popleft()
        for writer in present:
            count_missed_sweeps(writer)
        return True

    def follow(self, site: Site, renames: Mapping[str, str]) -> None:
        """Give each instrument this site from its next run on. `renames` has the new names."""
        names = _names(site)
        known = {renames.get(name, name): one for name, one in self.by_name.items()}
        now = site.clock()
        added = {n: RunningInstrument(n, site, self._shared, now) for n in names if n not in known}
        # A tracer must find the loggers that it borrows from, under their old names and their new.
        for old, new in renames.items():
            if old in self._shared.readers:
                self._shared.readers[new] = self._shared.readers[old]
        kept = [thread for n in names if n in known and (thread := known[n].follow(n, site))]
        gone = {name: one for name, one in known.items() if name not in names}
        retired = [one.retire([]) for name, one in gone.items() if name not in self._shared.readers]
        borrowers = [*kept, *retired]
        retired += [
            one.retire(borrowers) for name, one in gone.items() if name in self._shared.readers
        ]
        waiting = [one.wait_for(retired) for one in added.values()]
        alive = [thread for thread in self.exchanges if thread.is_alive()]
        self.exchanges = [*alive, *kept, *retired, *waiting]
        self.by_name = {name: (known | added)[name] for name in names}

    def close(self) -> None:
        """Close every link, even if closing one of them fails."""
        with ExitStack() as stack:
            for instrument in self.by_name.values():
                stack.callback(instrument.close)


def _names(site: Site) -> list[str]:
    return list(dict.fromkeys(task.instrument for task in planned_tasks(site.settings)))
