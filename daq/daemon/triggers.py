"""Says when a job falls due."""

from datetime import UTC, datetime

from apscheduler.triggers.base import BaseTrigger

from daq.core.location import DAY, Location


class SlotTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires `delay` seconds after every multiple of `interval` from the site's midnight."""

    def __init__(self, location: Location, interval: float, delay: float = 0.0) -> None:
        self.location, self.interval, self.delay = location, interval, delay

    def after(self, instant: float) -> float:
        """Return the first time after `instant` at which it fires."""
        since = instant - self.delay + 1e-5  # or rounding could give the same slot again
        midnight = self.location.start_of(self.location.day_of(since)) + DAY
        return (
            min(self.location.slot_at(since, self.interval) + self.interval, midnight) + self.delay
        )

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        """Return the next time for APScheduler, which is at most one interval in the past."""
        # APScheduler lists every time that it has missed, which after a jump of years never ends.
        latest = now.timestamp() - (self.interval if previous_fire_time else 1e-3)
        previous = previous_fire_time.timestamp() if previous_fire_time else latest
        return datetime.fromtimestamp(self.after(max(previous, latest)), UTC)
