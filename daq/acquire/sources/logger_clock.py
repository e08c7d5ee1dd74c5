"""Measures a logger's clock against the computer's, and corrects it if that can be trusted."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from daq.acquire.clock_monitor import SMALLEST_STEP
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.writer import TaskWriter
from daq.core.location import instant_of, local_time
from daq.store.site import Clock
from drivers.contracts import InstrumentError, Logger

CLOCK_TOLERANCE = 3.0  # s of drift that is left alone
LARGEST_DRIFT = 600.0  # s; beyond it, the zone or the host's clock is more likely what is wrong
_RESET_BEFORE = 2000  # a logger that has lost its time starts again in 1990


def clock_offset(driver: Logger, clock: Clock, zone: float) -> float:
    """Return the seconds by which the logger's clock is ahead."""
    asked_at = clock()
    return instant_of(driver.read_clock(), zone) - (asked_at + clock()) / 2


@dataclass
class ClockSetter:
    """Corrects a logger's clock with its driver's `adjust_clock`."""

    writer: TaskWriter
    driver: Any
    lock: InstrumentLock
    _last_move: float = 0.0  # s; the last that was as large as a step of the computer's clock

    def correct(self, ahead: float, zone: float) -> float:
        """Set a clock that is `ahead` seconds fast if that is safe, and return how far it moved."""
        writer, time, clock = self.writer, self.writer.time, self.writer.site.clock

        def true_time() -> datetime:
            return local_time(clock(), zone).replace(tzinfo=None)

        if abs(ahead) <= CLOCK_TOLERANCE or time.implausible_time():
            return 0.0
        # If the computer has stepped to the time that the logger had, the logger was right.
        undoing = bool(time.recent_step()) and abs(ahead - self._last_move) <= CLOCK_TOLERANCE
        if time.recent_step() and not undoing:
            return 0.0
        was_reset = local_time(clock() + ahead, zone).year < _RESET_BEFORE <= true_time().year
        if abs(ahead) > LARGEST_DRIFT and not was_reset:
            raise InstrumentError(
                f"Its clock is over {LARGEST_DRIFT / 60:g} minutes off, which is no drift, so it "
                f"was not set. Check this computer's clock and loggers.{writer.name}.utc_offset."
            )
        # A computer without a clock battery starts slow by the length of the outage.
        if time.started_recently() and not was_reset:
            return 0.0
        with self.lock.take():
            moved: float = self.driver.adjust_clock(true_time)
        if abs(moved) >= SMALLEST_STEP:
            self._last_move = 0.0 if undoing else moved
        why = ", back to where it was: this computer's clock had been wrong" if undoing else ""
        writer.event("clock", f"Its clock was moved by {moved:+,.0f} s{why}")
        return moved
