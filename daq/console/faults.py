"""Sorts a site's status by instrument and by module, so that Now says each fault once."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from daq.ops.status import Status, TaskStatus
from daq.store.alarms import SILENT
from daq.store.site import Site

_WORST_FIRST = ("failing", "overdue", "ok", "night", "paused", "not yet run")


@dataclass(frozen=True)
class InstrumentState:
    """Holds how an instrument is doing, or one of the daemon's own jobs."""

    name: str
    worst: TaskStatus
    tasks: list[TaskStatus]
    is_silent: bool  # as an open alarm says
    is_shelved: bool  # that alarm, open or not
    failed_modules: list[str]  # whose channels failed in its last round

    @property
    def is_faulty(self) -> bool:
        """Say whether a job is failing or overdue, and no alarm accounts for that."""
        return self.worst.state in ("failing", "overdue") and not (
            self.is_silent or self.is_shelved
        )


def instrument_states(
    site: Site, status: Status, newest: Mapping[str, float]
) -> list[InstrumentState]:
    """Return each instrument's state. `newest` has the time of each module's last curve."""
    grouped: dict[str, list[TaskStatus]] = {}
    for task in status.tasks:
        is_own = task.instrument not in site.settings.instruments
        name = f"{task.instrument} {task.task}" if is_own else task.instrument
        grouped.setdefault(name, []).append(task)
    paused = [module.module for module in status.paused]
    alarms, states = {alarm.name for alarm in status.alarms}, []
    for name, tasks in grouped.items():
        errors = [task.error for task in tasks if task.task == "sweep" and task.state == "failing"]
        is_silent = name + SILENT in alarms
        is_shelved = name + SILENT in status.shelved
        worst = min(tasks, key=lambda task: _WORST_FIRST.index(task.state))
        failed = _failed_modules(site, name, "".join(filter(None, errors)), newest, paused)
        states.append(InstrumentState(name, worst, tasks, is_silent, is_shelved, failed))
    return states


def _failed_modules(
    site: Site, tracer: str, error: str, newest: Mapping[str, float], paused: Collection[str]
) -> list[str]:
    """Return the modules whose channels failed. The error names one, and counts the others."""
    modules = {n: m for n, m in site.settings.modules_on(tracer).items() if n not in paused}
    if not (first := re.match(r"Channel (\d+)", error)):
        return []
    more = re.search(r"(\d+) more channels? failed", error)
    named = [name for name, module in modules.items() if module.channel == int(first[1])]
    # Those are the ones that have gone longest without a curve.
    others = sorted(modules.keys() - named, key=lambda name: (newest.get(name, 0), name))
    return named + others[: int(more[1]) if more else 0]
