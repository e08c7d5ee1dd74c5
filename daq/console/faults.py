"""Sorts a site's status by instrument and by module, so that Now says each fault once."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from daq.daemon.alarm_conditions import SILENT
from daq.ops.status import Status, TaskStatus
from daq.store.health import read_health
from daq.store.rows import Row
from daq.store.site import Site

_WORST_FIRST = ("failing", "overdue", "ok", "night", "not yet run")


@dataclass(frozen=True)
class InstrumentState:
    """Holds how an instrument is doing, or one of the daemon's own jobs."""

    name: str
    worst: TaskStatus
    tasks: list[TaskStatus]
    has_alarm: bool  # which says already that it is silent
    failed_modules: list[str]  # whose channels failed in its last round

    @property
    def is_faulty(self) -> bool:
        """Say whether one of its jobs is failing or overdue."""
        return self.worst.state in ("failing", "overdue")


def instrument_states(
    site: Site, status: Status, newest: Mapping[str, float], paused: Collection[str]
) -> list[InstrumentState]:
    """Return each instrument's state. `newest` has the time of each module's last curve."""
    with site.database.read() as connection:
        health = read_health(connection, site.site_id)
    grouped: dict[str, list[TaskStatus]] = {}
    for task in status.tasks:
        is_own = (task.instrument, task.task) not in health and ("", task.task) in health
        name = f"{task.instrument} {task.task}" if is_own else task.instrument
        grouped.setdefault(name, []).append(task)
    alarms, states = {alarm.name for alarm in status.alarms}, []
    for name, tasks in grouped.items():
        sweep, is_silent = health.get((name, "sweep"), {}), name + SILENT in alarms
        worst = min(tasks, key=lambda task: _WORST_FIRST.index(task.state))
        failed = _failed_modules(site, name, sweep, newest, paused)
        states.append(InstrumentState(name, worst, tasks, is_silent, failed))
    return states


def _failed_modules(site: Site, tracer: str, sweep: Row, newest: Mapping[str, float], paused: Collection[str]) -> list[str]:
    """Return the modules whose channels failed. The error names one, and counts the others."""
    error = sweep.get("error") or ""
    modules = {n: m for n, m in site.settings.modules_on(tracer).items() if n not in paused}
    if not (first := re.match(r"Channel (\d+)", error)):
        return []
    more = re.search(r"(\d+) more channels? failed", error)
    named = [name for name, module in modules.items() if module.channel == int(first[1])]
    # Those are the ones that have gone longest without a curve.
    others = sorted(modules.keys() - named, key=lambda name: (newest.get(name, 0), name))
    return named + others[: int(more[1]) if more else 0]
