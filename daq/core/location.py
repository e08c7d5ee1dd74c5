"""Defines the `[site]` table: where the test bed is, and its calendar.

Throughout pvbed an instant is Unix time in seconds, and a day is a date in local standard time.
"""

from datetime import date, datetime, time, timedelta, timezone
from typing import Annotated

from pydantic import Field, field_validator

from daq.core.settings_base import Name, Section, UtcOffset

DAY = 86400.0  # s
_EPOCH = datetime.fromisoformat("1970-01-01T00:00Z")

Tilt = Annotated[float, Field(ge=0, le=180)]  # degrees from horizontal
Azimuth = Annotated[float, Field(ge=0, le=360)]  # degrees east of north


def local_time(instant: float, utc_offset: float) -> datetime:
    """Return an instant as a date and time in the zone `utc_offset` hours ahead of UTC."""
    # By addition, since fromtimestamp refuses some years on Windows.
    return (_EPOCH + timedelta(seconds=instant)).astimezone(timezone(timedelta(hours=utc_offset)))


def instant_of(stamp: datetime, utc_offset: float) -> float:
    """Return a stamp as Unix seconds. One with no zone is `utc_offset` hours ahead of UTC."""
    return stamp.replace(tzinfo=stamp.tzinfo or timezone(timedelta(hours=utc_offset))).timestamp()


class Location(Section):
    """Holds a site's name, position, time zone, default plane and horizon."""

    name: Name
    state: str = ""
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    elevation: Annotated[float, Field(ge=-500, le=9000)] = 0.0  # m
    utc_offset: UtcOffset  # h
    tilt: Tilt
    azimuth: Azimuth = 180.0
    horizon: list[list[float]] = Field(default_factory=list)  # [azimuth, elevation] in degrees

    @field_validator("horizon")
    @classmethod
    def _check_horizon(cls, points: list[list[float]]) -> list[list[float]]:
        for point in points:
            if len(point) != 2 or not (0 <= point[0] <= 360 and -5 <= point[1] < 90):
                raise ValueError(f"{point} is not [azimuth 0 to 360, elevation -5 to 90]")
        return points

    @property
    def zone_warning(self) -> str:
        """Return a warning if the zone is further from the sun than any on Earth, else nothing."""
        hours = abs((self.utc_offset - self.longitude / 15 + 12) % 24 - 12)
        if hours <= 4:
            return ""
        return (
            f"utc_offset {self.utc_offset:g} is {hours:.0f} hours from the sun's time at longitude "
            f"{self.longitude:g}. Check both signs: west is negative."
        )

    def local(self, instant: float) -> datetime:
        """Return an instant in the site's standard time."""
        return local_time(instant, self.utc_offset)

    def day_of(self, instant: float) -> date:
        """Return the local day that holds an instant."""
        return self.local(instant).date()

    def start_of(self, day: date) -> float:
        """Return the instant of a day's local midnight."""
        return instant_of(datetime.combine(day, time()), self.utc_offset)

    def slot_at(self, instant: float, interval: float) -> float:
        """Return the latest slot at or before `instant`. Slots count from local midnight."""
        midnight = self.start_of(self.day_of(instant))
        return midnight + (instant - midnight) // interval * interval


def days_between(first: date, last: date) -> list[date]:
    """Return the days from `first` to `last`, both included."""
    return [first + timedelta(days) for days in range((last - first).days + 1)]
