"""One daemon to a site. The system drops the lock with the process, however that ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from daq.core.errors import PvbedError

LOCK_FILE = "daemon.lock"
_TIMEOUT = 2.0  # s; `daemon_running` holds the lock for a moment
_OTHER_PROBE = 0.03  # s; so may another probe, which is no daemon


@contextmanager
def sole_daemon(folder: Path) -> Iterator[None]:
    try:
        held = FileLock(folder / LOCK_FILE).acquire(timeout=_TIMEOUT)
    except Timeout:
        raise PvbedError(f"Another `pvbed run` is running in {folder}. Stop it first.") from None
    with held:
        yield


def daemon_running(folder: Path) -> bool:
    if not (folder / LOCK_FILE).exists():
        return False
    try:
        with FileLock(folder / LOCK_FILE).acquire(timeout=_OTHER_PROBE, poll_interval=0.005):
            return False
    except Timeout:
        return True
