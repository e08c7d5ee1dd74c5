"""Lets several tasks share one driver."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.contracts import InstrumentError

BUSY_TIMEOUT = 3 * 3600.0  # s; long before, the daemon has detected the hang and made a new driver
REQUEST_WAIT = 20.0  # s for which a person's request waits for its turn


class InstrumentLock:
    """Gives one task at a time the use of a driver."""

    def __init__(self) -> None:
        self._in_use = threading.Lock()

    @contextmanager
    def take(self, timeout: float = BUSY_TIMEOUT) -> Iterator[None]:
        """Hold the lock, or raise InstrumentError if it is not released in time."""
        if not self._in_use.acquire(timeout=timeout):
            raise InstrumentError("Another task has not released the instrument. Try again.")
        try:
            yield
        finally:
            self._in_use.release()
