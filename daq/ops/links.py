"""Reaches an instrument on a link: through the daemon if one runs, or else directly."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from daq.acquire.kind import Ask
from daq.acquire.load_plan import LoadPlan, PlanReader
from daq.acquire.registry import instrument_of
from daq.acquire.tracer_requests import open_tracer
from daq.core.errors import PvbedError
from daq.ops.control import ask_daemon
from daq.store.daemon_lock import daemon_running, hold_daemon_lock
from daq.store.site import Site

LINKS_LOCK_FILE = "links.lock"
ANSWER_TIMEOUT = 90.0  # s for a request's turn, and then its exchanges
_OTHER_COMMAND = 60.0  # s to wait for one that has the links


@contextmanager
def hold_links(folder: Path) -> Iterator[None]:
    """Keep other commands from opening the site's instruments, or raise PvbedError."""
    try:
        # It is empty, and must not be kept from the site's owner by another user's command.
        held = FileLock(folder / LINKS_LOCK_FILE, mode=0o666).acquire(timeout=_OTHER_COMMAND)
    except Timeout:
        raise PvbedError("Another pvbed command is using the instruments. Try again.") from None
    with held:
        yield


def through_daemon(folder: Path, instrument: str, timeout: float = ANSWER_TIMEOUT) -> Ask:
    """Return what puts requests to one of the running daemon's instruments."""
    return partial(ask_daemon, folder, instrument=instrument, timeout=timeout)


@contextmanager
def reach_tracer(site: Site, name: str) -> Iterator[Ask]:
    """Yield what takes a commanded tracer's requests. With no daemon, none can start meanwhile."""

    def load_plan() -> LoadPlan:
        plans.refresh()
        return plans.plan

    with ExitStack() as stack:
        stack.enter_context(hold_links(site.folder))
        if daemon_running(site.folder):
            stack.close()
            yield through_daemon(site.folder, name)
            return
        stack.enter_context(hold_daemon_lock(site.folder))
        plans = PlanReader(site, site.database)
        tracer = instrument_of(name, site.settings, site.folder, site.clock)
        yield stack.enter_context(open_tracer(replace(tracer, load_plan=load_plan)))
