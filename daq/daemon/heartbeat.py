"""The daemon's own story: when it started, how long it was down, and what its clock did."""

import math
import threading
from dataclasses import dataclass, field

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.messages import StartedMessage, wiring_of
from daq.acquire.recorder import Recorder
from daq.core.location import Location
from daq.store.health import DAEMON, note_success
from daq.store.site import Site

HEARTBEAT = "heartbeat"  # its health row


@dataclass
class Heartbeat:
    site: Site
    recorder: Recorder
    time: ClockMonitor
    last_alive: float | None  # before this start
    beat_every: float  # s
    damaged: int  # entries of the spool
    unbroken_since: float = -math.inf  # the start, or the last pause, step or wrong clock
    _has_begun: bool = False
    _beat_at: float = 0.0  # by the steady clock
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def may_work(self) -> bool:
        """Not while the clock cannot be right. Once it can, the start is recorded."""
        if self.time.implausible_time():
            return False
        if not self._has_begun:
            with self._lock:
                if not self._has_begun:
                    self._begin()
                    self._has_begun = True
        return True

    def beat(self) -> None:
        """It also finds out, on a night with nothing to store, whether anything could be."""
        may_work, now, monotonic = self.may_work(), self.site.clock(), self.time.monotonic()
        since, self._beat_at = monotonic - self._beat_at, monotonic
        if not may_work:
            self.unbroken_since = now
            return
        if since > 2 * self.beat_every + 30:
            period = _period(self.site.location, now - since, now)
            self.recorder.event(DAEMON, "down", f"The computer was suspended or stalled {period}")
            self.unbroken_since = now
        for step in self.time.take_steps():
            self.recorder.event(DAEMON, "clock", f"This computer's clock moved by {step:+,.0f} s")
            self.unbroken_since = now
        self.recorder.write_best_effort(
            HEARTBEAT,
            lambda connection: note_success(connection, self.site.site_id, DAEMON, HEARTBEAT, now),
        )
        self.recorder.note_alive(now)

    def _begin(self) -> None:
        self.unbroken_since = self.site.clock()
        now = math.floor(self.time.began_at * 1000) / 1000
        self._beat_at = self.time.monotonic()
        self.recorder.write_event(StartedMessage(now, wiring_of(self.site)))
        if self.last_alive and now - self.last_alive >= 1:
            period = _period(self.site.location, self.last_alive, now)
            self.recorder.event(DAEMON, "down", f"pvbed was not measuring {period}")
        if self.damaged:
            message = f"Torn or damaged entries of the spool, which are lost: {self.damaged}"
            self.recorder.event(DAEMON, "dropped", message)


def _period(location: Location, start: float, end: float) -> str:
    first, last = (f"{location.local(instant):%Y-%m-%d %H:%M:%S}" for instant in (start, end))
    return f"from about {first} to {last}"
