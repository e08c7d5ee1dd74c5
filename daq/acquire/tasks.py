"""Starts the work of an instrument's planned tasks."""

import threading
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from daq.acquire.aux_sensors import SensorReader
from daq.acquire.kind import Handler, TaskContext, Work
from daq.acquire.registry import instrument_of
from daq.acquire.schedule import planned_tasks
from daq.acquire.writer import TaskWriter
from daq.config.secret import Secret
from daq.core.errors import PvbedError
from daq.store.site import Site


@dataclass(frozen=True)
class StartedTasks:
    """Holds an instrument's work. Its tasks may run at the same time, each on its own thread."""

    works: Mapping[str, Work]  # by task
    handlers: Mapping[str, Handler]  # by command
    links: ExitStack


def start_tasks(
    writers: Mapping[str, TaskWriter], stopping: threading.Event, readers: dict[str, SensorReader]
) -> StartedTasks:
    """Make a new driver for the instrument that has these writers, and start its tasks."""
    writer = next(iter(writers.values()))
    site = writer.site
    instrument = instrument_of(writer.name, site.settings, site.folder, site.clock)
    context = TaskContext(writers, stopping, ExitStack(), readers)
    works = instrument.kind.start_tasks(instrument, context)
    return StartedTasks(works, context.handlers, context.links)


def check_drivers(site: Site, names: Collection[str]) -> None:
    """Raise PvbedError if one of these instruments lacks a secret, or its driver cannot be made."""
    used = {task.instrument for task in planned_tasks(site.settings)}
    for name in sorted(used.intersection(names)):
        instrument = instrument_of(name, site.settings, site.folder, site.clock)
        for _, value in instrument.settings:
            if isinstance(value, Secret):
                value.read(site.folder)
        if instrument.kind.has_link:
            try:
                instrument.make_driver().close()  # it has opened nothing
            except OSError as error:
                raise PvbedError(f"site.toml: {instrument.key}: {error}") from error
