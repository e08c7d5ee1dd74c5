"""A site of docs/mixed-site.toml whose daemon, on the fast clock, answers control requests."""

from contextlib import contextmanager
from dataclasses import dataclass

from daq.acquire import tasks
from daq.acquire.kind import TaskContext
from daq.daemon.fast_clock import step_until
from daq.store.daemon_lock import hold_daemon_lock
from tests.daq.acquire.rig import tables_of
from tests.sites import NOON, rows


def live_tables(tracer, *loggers, every="5min"):
    """Return a site with the modules A and B on channels 1 and 2 of one tracer."""
    modules = {
        name: {"tracer": tracer, "channel": n, "p_mp": 150.0} for n, name in enumerate("AB", 1)
    }
    tables = tables_of(tracer, *loggers, sensors={"every": "300s"})
    return tables | {"modules": modules, "schedule": {"sweep_every": every}}


def swept(bench, module, on_request=False):
    """Return the seconds after noon of a module's stored sweeps, by its first channel."""
    number = bench.site.settings.modules[module].channel
    ids = {row.id for row in rows(bench.site.database, "channels") if row.number == number}
    sweeps = rows(bench.site.database, "sweeps")
    return [
        s.time - NOON for s in sweeps if s.channel_id in ids and bool(s.on_request) == on_request
    ]


@dataclass
class Daemon:
    steps: object
    contexts: dict

    def run_to(self, seconds):
        """Run the jobs up to the first that is due at or after this many seconds after noon."""
        next(now for now in self.steps if now >= NOON + seconds)

    def tracer_tasks(self, name):
        return self.contexts[name].handlers["sweep"].__self__.has_time.__self__


@contextmanager
def daemon(bench, monkeypatch):
    site, contexts = bench.site, {}

    def note_context(writers, *arguments, **keys):
        context = contexts[next(iter(writers.values())).name] = TaskContext(
            writers, *arguments, **keys
        )
        return context

    monkeypatch.setattr(tasks, "TaskContext", note_context)
    steps = step_until(site, site.clock, NOON + 86400)
    with hold_daemon_lock(site.folder):
        try:
            next(steps)
            yield Daemon(steps, contexts)
        finally:
            steps.close()
