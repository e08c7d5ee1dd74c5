"""Lets work in progress end, and holds back new work, while its settings are exchanged."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Gate:
    """Admits any number of threads at once, except while it is closed."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._closings = 0
        self._inside: dict[object, float] = {}  # when each counts as stuck, by time.monotonic

    @property
    def is_closed(self) -> bool:
        """Say whether anyone has closed it, and not yet opened it again."""
        return self._closings > 0

    @contextmanager
    def passing(self, timeout: float, stuck_after: float) -> Iterator[bool]:
        """Wait until it is open, and yield whether that came in time."""
        token = object()
        with self._changed:
            if is_open := self._changed.wait_for(lambda: not self.is_closed, timeout):
                self._inside[token] = time.monotonic() + stuck_after
        try:
            yield is_open
        finally:
            with self._changed:
                self._inside.pop(token, None)
                self._changed.notify_all()

    def close(self) -> None:
        """Hold back all that arrive, until `open` has been called as often as this."""
        with self._changed:
            self._closings += 1

    def open(self) -> None:
        """Undo one `close`."""
        with self._changed:
            self._closings -= 1
            self._changed.notify_all()

    def wait_until_empty(self, timeout: float | None = None) -> bool:
        """Return whether all have left in time. Without a timeout, wait for all but the stuck."""
        with self._changed:
            start = time.monotonic()
            while self._inside:
                end = max(self._inside.values()) if timeout is None else start + timeout
                if end <= time.monotonic():
                    return False
                self._changed.wait(end - time.monotonic())
            return True
