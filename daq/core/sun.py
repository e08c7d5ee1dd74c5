"""Computes the sun's position, by NREL's Solar Position Algorithm through pvlib.

The algorithm runs once for each day, at every minute, and the direction is interpolated. That is
within 0.002 degrees by day, and spares each sweep pvlib's fixed cost.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from daq.core.arrays import Flags, Floats
from daq.core.location import DAY, Location

_MINUTES = np.arange(0, DAY + 1, 60)


@dataclass(frozen=True)
class Sun:
    """Holds the sun's positions in degrees, with refraction."""

    zenith: Floats
    azimuth: Floats
    above_horizon: Floats  # over the site's horizon profile

    @property
    def is_up(self) -> Flags:
        """Say for each position whether the sun is above the site's horizon."""
        return self.above_horizon > 0

    def incidence(self, tilt: Floats, azimuth: Floats) -> Floats:
        """Return the angle of incidence on a plane, in degrees."""
        slope, zenith, turn = map(np.radians, (tilt, self.zenith, self.azimuth - azimuth))
        cosine = np.cos(slope) * np.cos(zenith) + np.sin(slope) * np.sin(zenith) * np.cos(turn)
        return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def sun_at(location: Location, instants: ArrayLike) -> Sun:
    """Return the sun's position at each instant."""
    days, seconds = np.divmod(np.atleast_1d(np.asarray(instants, dtype=float)), DAY)
    direction = np.empty((3, len(days)))
    for day in np.unique(days):
        rows = days == day
        path = _path(location.latitude, location.longitude, location.elevation, int(day))
        direction[:, rows] = [np.interp(seconds[rows], _MINUTES, axis) for axis in path]
    east, north, up = direction
    zenith = np.degrees(np.arctan2(np.hypot(east, north), up))
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    bearings, heights = np.array(location.horizon or [[0.0, 0.0]]).T
    return Sun(zenith, azimuth, 90 - zenith - np.interp(azimuth, bearings, heights, period=360))


def daylight_slots(location: Location, start: float, interval: float) -> Floats:
    """Return the slots in which the sun is up, in the day that begins at `start`."""
    slots = start + np.arange(0, DAY, interval)
    return slots[sun_at(location, slots).is_up]


def next_daylight_slot(location: Location, after: float, interval: float) -> float | None:
    """Return the first daylight slot after an instant, or None if a year holds none."""
    midnight = location.start_of(location.day_of(after))
    for day in range(367):
        slots = daylight_slots(location, midnight + day * DAY, interval)
        if (slots > after).any():
            return float(slots[slots > after][0])
    return None


@lru_cache(maxsize=16)
def _path(latitude: float, longitude: float, elevation: float, day: int) -> Floats:
    """Return east, north and up through the UTC day that is `day` days after the Unix epoch."""
    # As pvlib's get_solarposition: the standard atmosphere's mbar, 12 C, and delta T of 67 s.
    pressure = ((44331.514 - elevation) / 11880.516) ** (1 / 0.1902632)
    position = _spa().solar_position(
        day * DAY + _MINUTES, latitude, longitude, elevation, pressure, 12, 67.0, 0.5667, 1
    )
    zenith, azimuth = np.radians(position[[0, 4]])
    level = np.sin(zenith)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith)])


@cache
def _spa() -> ModuleType:
    """Load `pvlib.spa` alone. It needs only numpy, and all of pvlib costs the daemon 130 MB."""
    package = find_spec("pvlib")
    spec = package and PathFinder.find_spec("spa", package.submodule_search_locations)
    if not (spec and spec.loader):  # a release of pvlib that has moved the file
        return import_module("pvlib.spa")
    try:
        spec.loader.exec_module(module := module_from_spec(spec))
    except ImportError:  # one whose file needs its package
        return import_module("pvlib.spa")
    return module
