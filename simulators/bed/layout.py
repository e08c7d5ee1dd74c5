"""Describes where the test bed is, and what is mounted on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simulators.bed.datasheets import ModuleRatings

if TYPE_CHECKING:
    from drivers.contracts import Sweep


class CurvesExhaustedError(LookupError):
    """A channel has handed out all of its measured curves."""


def _require_within(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")


@dataclass(frozen=True)
class BedLocation:
    """Holds a site's location, and the plane of its two pyranometers."""

    latitude: float  # degrees north
    longitude: float  # degrees east
    elevation: float  # m
    utc_offset: float  # h
    tilt: float  # degrees from horizontal
    azimuth: float = 180.0  # degrees east of north

    def __post_init__(self) -> None:
        _require_within("latitude", self.latitude, -90, 90)
        _require_within("longitude", self.longitude, -180, 180)
        _require_within("elevation", self.elevation, -500, 9000)
        _require_within("utc_offset", self.utc_offset, -14, 14)
        _require_within("tilt", self.tilt, 0, 180)
        _require_within("azimuth", self.azimuth, -360, 360)


@dataclass(frozen=True)
class Mount:
    """Puts a module on a channel of the tracer, by default in the plane of the pyranometers."""

    channel: int
    datasheet: ModuleRatings
    tilt: float | None = None
    azimuth: float | None = None
    cleaned: bool = False  # washed every day, so that soiling spares it
    curves: "Sequence[Sweep] | None" = None  # measured curves, handed out in place of sweeps

    def __post_init__(self) -> None:
        _require_within(f"tilt of channel {self.channel}", self.tilt, 0, 180)
        _require_within(f"azimuth of channel {self.channel}", self.azimuth, -360, 360)


COCOA = BedLocation(latitude=28.39, longitude=-80.46, elevation=12.0, utc_offset=-5.0, tilt=28.5)
