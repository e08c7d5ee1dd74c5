"""Allows one daemon to a site. The system drops the lock with the process, however that ends."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from daq.core.errors import PvbedError

LOCK_FILE = "daemon.lock"
_TIMEOUT = 2.0  # s; `daemon_running` holds the lock for a moment
_OTHER_PROBE = 0.03  # s; so may another process's probe, which is no daemon
# In a busy console, one thread could hold the lock for longer, and the next take it for a daemon.
_probing = threading.Lock()


@contextmanager
def hold_daemon_lock(folder: Path) -> Iterator[None]:
    """Hold the site's daemon lock, or raise PvbedError if a daemon has it."""
    try:
        held = FileLock(folder / LOCK_FILE).acquire(timeout=_TIMEOUT)
    except Timeout:
        raise PvbedError(
            f"Another `pvbed run` is running in {folder}, or a command such as `pvbed sweep` is "
            "using its tracer. Stop it first, or try again in a moment."
        ) from None
    with held:
        yield


def daemon_running(folder: Path) -> bool:
    """Return whether a daemon holds the site's lock, by trying to take it."""
    if not (folder / LOCK_FILE).exists():
        return False
    try:
        lock = FileLock(folder / LOCK_FILE)
        with _probing, lock.acquire(timeout=_OTHER_PROBE, poll_interval=0.005):
            return False
    except Timeout:
        return True
