"""The daemon's own story: when it started, how long it was down, and what its clock did."""

import math
import threading
from dataclasses import dataclass, field

from daq.acquire.clock_monitor import Timekeeper
from daq.acquire.messages import Started, wiring_of
from daq.acquire.recorder import Recorder
from daq.core.location import Place
from daq.store.health import DAEMON, note_success
from daq.store.site import Station

HEARTBEAT = "heartbeat"  # its health row


@dataclass
class Life:
    station: Station
    recorder: Recorder
    time: Timekeeper
    last_alive: float | None  # before this start
    beat_every: float  # s
    damaged: int  # entries of the spool
    unbroken_since: float = -math.inf  # the start, or the last pause, step or wrong clock
    _has_begun: bool = False
    _beat_at: float = 0.0  # by the steady clock
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def may_work(self) -> bool:
        """Not while the clock cannot be right. Once it can, the start is recorded."""
        if self.time.doubted():
            return False
        if not self._has_begun:
            with self._lock:
                if not self._has_begun:
                    self._begin()
                    self._has_begun = True
        return True

    def beat(self) -> None:
        """It also finds out, on a night with nothing to store, whether anything could be."""
        may_work, now, steady = self.may_work(), self.station.clock(), self.time.steady()
        since, self._beat_at = steady - self._beat_at, steady
        if not may_work:
            self.unbroken_since = now
            return
        if since > 2 * self.beat_every + 30:
            period = _period(self.station.place, now - since, now)
            self.recorder.event(DAEMON, "down", f"The computer was suspended or stalled {period}")
            self.unbroken_since = now
        for step in self.time.take_steps():
            self.recorder.event(DAEMON, "clock", f"This computer's clock moved by {step:+,.0f} s")
            self.unbroken_since = now
        self.recorder.note(
            HEARTBEAT,
            lambda connection: note_success(
                connection, self.station.site_id, DAEMON, HEARTBEAT, now
            ),
        )
        self.recorder.note_alive(now)

    def _begin(self) -> None:
        self.unbroken_since = self.station.clock()
        now = math.floor(self.time.began_at * 1000) / 1000
        self._beat_at = self.time.steady()
        self.recorder.tell(Started(now, wiring_of(self.station)))
        if self.last_alive and now - self.last_alive >= 1:
            period = _period(self.station.place, self.last_alive, now)
            self.recorder.event(DAEMON, "down", f"pvbed was not measuring {period}")
        if self.damaged:
            message = f"Torn or damaged entries of the spool, which are lost: {self.damaged}"
            self.recorder.event(DAEMON, "dropped", message)


def _period(place: Place, start: float, end: float) -> str:
    first, last = (f"{place.local(instant):%Y-%m-%d %H:%M:%S}" for instant in (start, end))
    return f"from about {first} to {last}"
