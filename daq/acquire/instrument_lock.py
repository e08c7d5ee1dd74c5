"""Lets several tasks share one driver."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.contracts import InstrumentError

BUSY_TIMEOUT = 3 * 3600.0  # s; long before, the daemon has found the hang and made a new driver


class InstrumentLock:
    def __init__(self) -> None:
        self._in_use = threading.Lock()

    @contextmanager
    def take(self) -> Iterator[None]:
        if not self._in_use.acquire(timeout=BUSY_TIMEOUT):
            raise InstrumentError("Another task has not let go of the instrument.")
        try:
            yield
        finally:
            self._in_use.release()
