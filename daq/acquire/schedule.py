"""Each instrument's tasks, and when they run. It follows from the settings, and imports fast."""

from dataclasses import dataclass

from daq.config.instruments import LoggerSettings, Mt5FilesSettings, TracerSettings
from daq.config.settings import Settings

POWER_PERIOD = 300.0  # s
SAMPLE_EVERY = 15.0  # s between samples at the maximum power point (Fanney 2007)
POLL_EVERY = 5.0  # s between live readings, unless the logger's `every` is set
# A round of sweeps has the tracer to itself first, and the logger then holds the records around it.
AFTER_SWEEPS = 30.0  # s
AVERAGED = ("poa_global", "temp_module")  # the sensors that a power mean holds


@dataclass(frozen=True)
class Task:
    instrument: str
    name: str  # sweep, power, sample or collect; with `instrument`, the key of its health row
    interval: float  # s; it runs `delay` seconds after each multiple of this
    fresh_every: float  # s within which a healthy instrument gives new data
    delay: float = 0.0
    at_start: bool = False
    grace: float | None = None  # s late beyond which a run is dropped, not made up
    is_commanded: bool = False  # pvbed triggers each sweep, so it can count those that are missed

    @property
    def is_pulse(self) -> bool:
        """Whether this is the task by which its instrument is known to be alive."""
        return self.name in ("sweep", "collect")


def planned_tasks(settings: Settings) -> list[Task]:
    interval, tasks = settings.sweep_interval, []
    for name, tracer in settings.tracers.items():
        if isinstance(tracer, Mt5FilesSettings):
            tasks += _fetching(name, tracer, interval)
        elif settings.modules_on(name):
            tasks += _tracing(name, tracer, interval)
    return tasks + [_collecting(*named, interval) for named in settings.loggers.items()]


def _tracing(name: str, tracer: TracerSettings, interval: float) -> list[Task]:
    tasks = [
        Task(name, "sweep", interval, interval, grace=interval / 2, is_commanded=True),
        Task(name, "power", POWER_PERIOD, max(interval, POWER_PERIOD), AFTER_SWEEPS),
    ]
    if tracer.needs_sampling or any(binding.quantity in AVERAGED for binding in tracer.bindings):
        half = SAMPLE_EVERY / 2  # so that no sample falls on the edge of a period
        tasks.append(Task(name, "sample", SAMPLE_EVERY, POWER_PERIOD, half, grace=half))
    return tasks


def _fetching(name: str, tracer: Mt5FilesSettings, interval: float) -> list[Task]:
    delay = min(AFTER_SWEEPS, interval / 2)
    # A curve is taken at the second look, once it has stopped growing.
    tasks = [Task(name, "sweep", interval, 2 * interval, delay, at_start=True)]
    if tracer.averages:
        every = max(interval, tracer.averages.period)
        tasks.append(Task(name, "power", interval, every, 1.5 * delay, at_start=True))
    return tasks


def _collecting(name: str, logger: LoggerSettings, interval: float) -> Task:
    if logger.keeps_records:
        every, delay = max(interval, logger.every or 0), min(AFTER_SWEEPS, interval / 2)
        return Task(name, "collect", interval, every, delay, at_start=True)
    every = logger.every or POLL_EVERY
    return Task(name, "collect", every, every, grace=every / 2)
