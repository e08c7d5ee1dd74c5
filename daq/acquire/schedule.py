"""Lists the tasks of a site's instruments, which follow from its settings alone."""

from daq.acquire.registry import kind_of
from daq.acquire.timing import Task
from daq.config.settings import Settings


def planned_tasks(settings: Settings) -> list[Task]:
    """Return the tasks of every instrument, the tracers' first."""
    return [
        task
        for name, instrument in settings.instruments.items()
        for task in kind_of(instrument).plan_tasks(name, instrument, settings)
    ]
