"""Finds the weather around a moment, from whichever logger measures each quantity."""

from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Columns, Floats
from daq.core.quantities import WEATHER_QUANTITIES
from daq.core.sun import sun_at
from daq.qa.day_rules import solar_residual
from daq.store import records
from daq.store.database import Connection
from daq.store.site import Site

EVENT_REACH = 60.0  # s that a record covers if its table has no interval
RAIN_UNREAD_MAX = 900.0  # s since midnight, beyond which the day's total is unknown


@dataclass(frozen=True)
class Series:
    """Holds one quantity's records."""

    time: Floats  # in order; the end of each interval
    seconds: Floats
    value: Floats

    @property
    def middle(self) -> Floats:
        """Return the middle of each record's interval."""
        return self.time - self.seconds / 2

    def nearest(self, instants: Floats) -> Floats:
        """Return the nearest record's value at each instant; NaN if over its interval away."""
        if not len(self.time):
            return np.full(len(instants), np.nan)
        later = np.searchsorted(self.time, instants).clip(max=len(self.time) - 1)
        if (self.time[later] == instants).all():  # as among one logger's quantities
            return np.asarray(self.value[later])
        earlier = (later - 1).clip(min=0)
        row = np.where(instants - self.time[earlier] <= self.time[later] - instants, earlier, later)
        reach = np.where(self.seconds[row] > 0, self.seconds[row], EVENT_REACH)
        return np.where(np.abs(self.time[row] - instants) <= reach, self.value[row], np.nan)

    def where(self, rows: np.ndarray) -> "Series":
        """Return the series of these rows only."""
        return Series(self.time[rows], self.seconds[rows], self.value[rows])


Weather = dict[str, Series]  # by quantity, and `solar_residual`


def weather_reach(connection: Connection, site_id: int) -> float:
    """Return the seconds beyond which no record is any curve's nearest."""
    return records.longest_interval(connection, site_id) or EVENT_REACH


def load_weather(connection: Connection, site: Site, start: float, end: float) -> Weather:
    """Read the weather of a period within one day.

    `precipitation_today` runs from that day's midnight.
    """
    reach = weather_reach(connection, site.site_id)
    rows = records.read_weather(connection, site.site_id, start - reach, end + reach)
    loggers = [rows["logger"] == name for name in set(rows["logger"])]
    weather = {}
    for quantity in WEATHER_QUANTITIES:
        measuring = np.zeros(len(rows["time"]), dtype=bool)
        for of_logger in loggers:
            if not np.isnan(rows[quantity][of_logger]).all():
                measuring |= of_logger
        weather[quantity] = Series(rows["time"], rows["seconds"], rows[quantity]).where(measuring)

    ghi = weather["ghi"]
    beam, diffuse = (weather[name].nearest(ghi.time) for name in ("dni", "dhi"))
    residual = solar_residual(ghi.value, beam, diffuse, sun_at(site.location, ghi.middle).zenith)
    weather["solar_residual"] = Series(ghi.time, ghi.seconds, residual)

    rain = weather["precipitation"]
    midnight = site.location.start_of(site.location.day_of(start))
    before, seconds_read = records.total_precipitation(
        connection, site.site_id, midnight, start - reach
    )
    total = before + np.nancumsum(np.where(rain.time > midnight, rain.value, 0))
    read = ~np.isnan(rain.value)
    seconds_read = seconds_read + np.cumsum(
        np.where(read & (rain.time > midnight), rain.seconds, 0)
    )
    # A counter makes up for the time that went unread. Amounts do not, nor is their rain zero.
    sources = (logger.fields.get("precipitation") for logger in site.settings.loggers.values())
    if not any(source and source.cumulative for source in sources):
        read &= (rain.time - midnight - seconds_read <= RAIN_UNREAD_MAX) | (rain.seconds == 0)
    rain_today = np.where(read, total.round(4), np.nan)
    return weather | {"precipitation_today": Series(rain.time, rain.seconds, rain_today)}


def weather_at(weather: Weather, instants: Floats) -> Columns:
    """Return each quantity's nearest value at each instant."""
    return {quantity: series.nearest(instants) for quantity, series in weather.items()}


def daytime(weather: Weather, site: Site, start: float, end: float) -> Weather:
    """Return the records from `start` to `end` that were taken with the sun up."""
    lit: dict[bytes, np.ndarray] = {}  # most quantities share their times
    for series in weather.values():
        if (key := series.time.tobytes()) not in lit:
            within = (series.time > start) & (series.time <= end)
            lit[key] = within & sun_at(site.location, series.middle).is_up
    return {name: series.where(lit[series.time.tobytes()]) for name, series in weather.items()}
