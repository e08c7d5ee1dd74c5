"""Defines an entry of the registry, and what its functions are passed."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from daq.acquire.aux_sensors import SensorReader
from daq.acquire.check.findings import Finding
from daq.acquire.load_plan import LoadPlan
from daq.acquire.timing import Task
from daq.acquire.writer import TaskWriter
from daq.config.instruments import InstrumentSettings
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.store.site import Clock

S = TypeVar("S", bound=InstrumentSettings)

# One run of a task. Returns False if it had nothing to try. Raises InstrumentError or PvbedError.
Work = Callable[[], bool]
# Answers one control request, from plain data to plain data. Raises as a Work does.
Handler = Callable[[dict[str, Any]], dict[str, Any]]
# Puts a request to one instrument's handlers, here or in the daemon. Raises PvbedError.
Ask = Callable[[str, dict[str, Any]], dict[str, Any]]


@dataclass(frozen=True)
class TaskContext:
    """Holds what the daemon provides for one instrument's tasks."""

    writers: Mapping[str, TaskWriter]  # by task
    stopping: threading.Event
    links: ExitStack  # closed when the daemon stops, or replaces a hung driver
    readers: dict[str, SensorReader]  # of the whole site, by logger
    handlers: dict[str, Handler] = field(default_factory=dict)  # the instrument adds its own


@dataclass(frozen=True)
class InstrumentKind(Generic[S]):
    """Holds all that pvbed knows about one value of `driver`.

    Attributes
    ----------
    settings
        The class of its table in site.toml. The default of its `driver` is the kind's name.
    make_driver
        Builds its driver, with no I/O. None if it delivers files, and so has no link.
    plan_tasks
        Says which tasks it has and when they run, from its name, its settings and the site's.
    start_tasks
        Returns the work of each task, by the task's name.
    probe
        Reads it once for `pvbed check`, and fills in the finding.
    sets_clock
        Reads its `set_clock` key, if it has one. Its driver then needs `adjust_clock`.
    rename_files
        Moves the files kept under its name, given the site's folder, the old name and the new.
    refusals
        The causes of an error of its driver's `set_load` that mean that nothing has changed.
    """

    settings: type[S]
    make_driver: "Callable[[Instrument[S]], Any] | None"
    plan_tasks: Callable[[str, S, Settings], list[Task]]
    start_tasks: "Callable[[Instrument[S], TaskContext], dict[str, Work]]"
    probe: "Callable[[Instrument[S], Finding], None]"
    sets_clock: Callable[[S], bool] | None = None
    rename_files: Callable[[Path, str, str], None] | None = None
    refusals: tuple[type[Exception], ...] = (ValueError,)

    @property
    def name(self) -> str:
        """Return the value of `driver` that selects this kind."""
        return str(self.settings.model_fields["driver"].default)

    @property
    def has_link(self) -> bool:
        """Say whether it is reached over a link, which only one process can hold."""
        return self.make_driver is not None


@dataclass(frozen=True)
class Instrument(Generic[S]):
    """Describes one instrument of a site."""

    name: str
    kind: InstrumentKind[S]
    settings: S
    site_settings: Settings
    folder: Path  # the site's
    clock: Clock
    aux_loggers: "Mapping[str, Instrument[Any]]"  # those that its `borrow` key names
    load_plan: Callable[[], LoadPlan] = LoadPlan  # for a command that opens a tracer itself

    @property
    def key(self) -> str:
        """Return the name of its table in site.toml."""
        return f"{self.settings.role}s.{self.name}"

    @property
    def channels(self) -> list[int]:
        """Return the channels that have a module."""
        return [module.channel for module in self.site_settings.modules_on(self.name).values()]

    @property
    def sets_clock(self) -> bool:
        """Say whether pvbed is to correct the drift of its clock."""
        return self.kind.sets_clock is not None and self.kind.sets_clock(self.settings)

    def make_driver(self) -> Any:
        """Return a new driver, which meets a contract of `drivers.contracts`."""
        assert self.kind.make_driver is not None
        try:
            return self.kind.make_driver(self)
        except ValueError as error:
            raise PvbedError(f"site.toml: {self.key}: {error}.") from error
