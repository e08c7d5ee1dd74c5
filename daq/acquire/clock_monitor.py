"""Checks the host's clock against a monotonic clock, and against when pvbed last ran."""

import math
import sys
import threading
import time
from collections import deque

from daq.core.location import DAY
from daq.store.site import Clock

SMALLEST_STEP = 5.0  # s; less is a correction that no reading would show
SETTLES_IN = 3600.0  # s for which a step may yet be reversed
FURTHEST_BACK = DAY
FURTHEST_AHEAD = 366 * DAY  # a site may well be off for months


def monotonic_time() -> float:
    """Return seconds that no one can set, and that go on during a suspend."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class ClockMonitor:
    """Gives the host's time, or an estimate while that is implausible.

    Inside, a time is kept as an offset from the monotonic clock.
    """

    def __init__(
        self,
        host: Clock,
        monotonic: Clock,
        last_heartbeat: float | None,
        earliest: float = -math.inf,
    ) -> None:
        """Start monitoring. At a new site, only a time well before `earliest` is implausible."""
        self._host, self.monotonic = host, monotonic
        self._lock = threading.Lock()
        self._started = monotonic()
        self._offset = self._lowest = (
            earliest if last_heartbeat is None else last_heartbeat
        ) - monotonic()
        self._is_known = last_heartbeat is not None
        self._is_following = False
        self._recent: deque[tuple[float, float]] = deque()  # when each offset was left
        self._steps: list[float] = []
        self.began_at = math.inf  # the first time that could be right
        self.stepped_at = -math.inf  # the time just after the last step

    def __call__(self) -> float:
        """Return the time in Unix seconds."""
        return self._read()[0]

    def implausible_time(self) -> float | None:
        """Return the host's time if it cannot be right, and otherwise None."""
        now, host = self._read()
        return None if now == host else host

    def earliest_now(self) -> float:
        """Return a time that has passed, even if a recent step ahead is reversed."""
        now = self()
        with self._lock:
            return now - max([0.0, *(self._offset - offset for _, offset in self._recent)])

    def recent_step(self) -> float:
        """Return the signed seconds by which the clock is furthest from a recent setting."""
        self()
        with self._lock:
            return max([0.0, *(self._offset - offset for _, offset in self._recent)], key=abs)

    def started_recently(self) -> bool:
        """Say whether a time service may still be about to correct the clock that it began with."""
        return self.monotonic() - self._started < SETTLES_IN

    def take_steps(self) -> list[float]:
        """Return the size in seconds of each step since the last call."""
        self()
        with self._lock:
            steps, self._steps = self._steps, []
        return steps

    def _read(self) -> tuple[float, float]:
        with self._lock:
            monotonic, host = self._read_both_clocks()
            offset = host - monotonic
            while self._recent and self._recent[0][0] + SETTLES_IN <= monotonic:
                self._recent.popleft()
            step = offset - self._offset
            if offset < self._lowest - FURTHEST_BACK or (self._is_known and step > FURTHEST_AHEAD):
                return monotonic + self._offset, host
            # A start ahead of the last run is downtime, but one behind it is a step.
            is_step = self._is_following or (self._is_known and step < 0)
            if is_step and abs(step) >= SMALLEST_STEP:
                self._recent.append((monotonic, self._offset))
                self._steps.append(step)
                self.stepped_at = host
            self._lowest = min(self._lowest, offset) if self._is_known else offset
            if not self._is_following:
                self.began_at = host
            self._offset, self._is_known, self._is_following = offset, True, True
            return host, host

    def _read_both_clocks(self) -> tuple[float, float]:
        """Read both clocks, again if a delay between the two would look like a step."""
        while True:
            monotonic, host = self.monotonic(), self._host()
            if self.monotonic() - monotonic < 1:
                return monotonic, host
