"""Records when the daemon started, how long it was down, and what its clock did."""

import math
import threading
from dataclasses import dataclass, field

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.messages import StartedMessage, wiring_of
from daq.acquire.recorder import DAMAGED_MESSAGES, Recorder
from daq.core.location import Location
from daq.store.health import DAEMON, HEARTBEAT, note_success
from daq.store.site import Site


@dataclass
class Heartbeat:
    """Notes that the daemon is alive, and records each break in its running."""

    site: Site
    recorder: Recorder
    time: ClockMonitor
    last_heartbeat: float | None  # before this start
    beat_every: float  # s
    damaged: int  # messages of the spool that could not be read
    unbroken_since: float = -math.inf  # the start, or the last pause, step or wrong clock
    _has_started: bool = False
    _beat_at: float = 0.0  # by the monotonic clock
    _beat_due_in: float = 0.0  # s; `beat_every` as it was then
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def may_work(self) -> bool:
        """Return whether the clock is plausible. The first time that it is, record the start."""
        if self.time.implausible_time():
            return False
        if not self._has_started:
            with self._lock:
                if not self._has_started:
                    self._record_start()
                    self._has_started = True
        return True

    def beat(self) -> None:
        """Record a beat, which on a night with nothing to store also tests the database."""
        may_work, now, monotonic = self.may_work(), self.site.clock(), self.time.monotonic()
        elapsed, self._beat_at = monotonic - self._beat_at, monotonic
        expected, self._beat_due_in = max(self._beat_due_in, self.beat_every), self.beat_every
        if not may_work:
            self.unbroken_since = now
            return
        if elapsed > 2 * expected + 30:
            period = _period(self.site.location, now - elapsed, now)
            self.recorder.event(DAEMON, "down", f"The computer was suspended or stalled {period}")
            self.unbroken_since = now
        for step in self.time.take_steps():
            self.recorder.event(DAEMON, "clock", f"This computer's clock moved by {step:+,.0f} s")
            self.unbroken_since = now
        stored = self.recorder.write_best_effort(
            HEARTBEAT,
            lambda connection: note_success(connection, self.site.site_id, DAEMON, HEARTBEAT, now),
        )
        self.recorder.write_heartbeat(now, stored=stored)

    def _record_start(self) -> None:
        self.unbroken_since = self.site.clock()
        now = math.floor(self.time.began_at * 1000) / 1000
        self._beat_at = self.time.monotonic()
        # Settings that only stand in for a refused site.toml may be older than the recorded ones.
        self.recorder.write_event(
            StartedMessage(now, "" if self.site.refusal else wiring_of(self.site))
        )
        if self.last_heartbeat and now - self.last_heartbeat >= 1:
            period = _period(self.site.location, self.last_heartbeat, now)
            self.recorder.event(DAEMON, "down", f"pvbed was not measuring {period}")
        if self.damaged:
            self.recorder.event(DAEMON, "dropped", f"{DAMAGED_MESSAGES}: {self.damaged}")


def _period(location: Location, start: float, end: float) -> str:
    first, last = (f"{location.local(instant):%Y-%m-%d %H:%M:%S}" for instant in (start, end))
    return f"from about {first} to {last}"
