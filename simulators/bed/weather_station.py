"""Simulates the weather station, whose records fill the logger's table."""

import math

import numpy as np
from scipy.special import ndtr

from drivers.contracts import Field, Table
from simulators.bed.faults import FaultKind
from simulators.bed.planted import PlantedFaults
from simulators.bed.replay import MeasuredSky
from simulators.bed.series import Floats, Noise
from simulators.bed.sky import SeededSky

_FIELDS = {
    "ghi": Field("GHI_Avg", "W/m^2", "Avg"),
    "ghi_std": Field("GHI_Std", "W/m^2", "Std"),
    "dni": Field("DNI_Avg", "W/m^2", "Avg"),
    "dni_std": Field("DNI_Std", "W/m^2", "Std"),
    "dhi": Field("DHI_Avg", "W/m^2", "Avg"),
    "dhi_std": Field("DHI_Std", "W/m^2", "Std"),
    "temp_air": Field("AirT", "degC", "Smp"),
    "relative_humidity": Field("RH", "%", "Smp"),
    "pressure_mbar": Field("AirP", "hPa", "Smp"),
    "wind_speed": Field("WindSpd", "m/s", "Smp"),
    "wind_direction": Field("WindDir", "deg", "Smp"),
    "precipitation": Field("Rain_Tot", "mm", "Tot"),
    "battery_voltage": Field("BattV_Min", "V", "Min"),
}
_SAMPLES = np.arange(-4, 1)  # fifths of the interval from the stamp
_RAIN_STEP = 0.01  # mm
_RECORDS_AT_ONCE = 8192


def thermal_offset(cloud_cover: Floats) -> Floats:
    """Return what a thermopile reads in the dark, in W/m2, as its dome cools to a clear sky."""
    return -1.5 + 1.3 * cloud_cover


class WeatherStation:
    """Measures a sky, with the noise and faults of the logger's sensors."""

    def __init__(
        self, sky: SeededSky, noise: Noise, planted: PlantedFaults, interval: float
    ) -> None:
        self._sky = sky
        self._noise = noise
        self._planted = planted
        interval = sky.interval if isinstance(sky, MeasuredSky) else interval
        self.table = Table("Sec5", interval, tuple(_FIELDS.values()))

    def records(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return the stamps in (start, end], and for each a row of `table`'s fields."""
        if isinstance(self._sky, MeasuredSky):
            first, last = np.searchsorted(self._sky.stamps, (start, end), side="right")
            stamps = self._sky.stamps[first:last].copy()
        else:
            interval = self.table.interval
            numbers = np.arange(math.floor(start / interval), math.floor(end / interval))
            stamps = (numbers.astype(float) + 1) * interval
        values = np.empty((len(stamps), len(_FIELDS)))
        for row in range(0, len(stamps), _RECORDS_AT_ONCE):
            part = stamps[row : row + _RECORDS_AT_ONCE]
            readings = self._planted.distort(self._read(part), part, self._read)
            values[row : row + len(part)] = np.column_stack([readings[name] for name in _FIELDS])
        return stamps, values

    def _read(self, stamps: Floats) -> dict[str, Floats]:
        sky, planted = self._sky, self._planted
        times = planted.sky_time(stamps) - planted.size(FaultKind.LOGGER_CLOCK, stamps)
        if isinstance(sky, MeasuredSky):
            readings = {name: sky.logged(name, times) for name in _FIELDS}
        else:
            readings = self._simulate(times)
        stalled = planted.active(FaultKind.STALLED_TRACKER, stamps)
        if stalled.any():
            dark = 0.1 * self._noise.white("dark", stamps)
            instead = {
                "dni": dark.round(2),
                "dni_std": np.abs(dark).round(2),
                "dhi": (readings["ghi"] + dark).round(2),
                "dhi_std": readings["ghi_std"],
            }
            readings |= {name: np.where(stalled, instead[name], readings[name]) for name in instead}
        for fault, when in planted.acting(FaultKind.LOW_BATTERY, stamps):
            low = (fault.size or 0.0) + 0.005 * self._noise.white("flat battery", stamps)
            ceiling = np.where(when, low.round(2), np.nan)
            readings["battery_voltage"] = np.fmin(readings["battery_voltage"], ceiling)
        return readings

    def _simulate(self, stamps: Floats) -> dict[str, Floats]:
        noise, interval = self._noise, self.table.interval
        seconds = stamps[:, None] + _SAMPLES * (interval / len(_SAMPLES))
        light, air = self._sky.light(seconds), self._sky.air(stamps)
        offset = thermal_offset(air.cloud_cover)[:, None]
        readings = {}
        for name, truth in (
            ("ghi", light.ghi + offset),
            ("dni", light.dni + 0.2 * offset),
            ("dhi", light.dhi + 0.8 * offset),
        ):
            samples = truth + (0.12 + 3e-4 * truth) * noise.white(name, seconds)
            readings[name] = samples.mean(axis=1).round(2)
            readings[f"{name}_std"] = samples.std(axis=1).round(3)

        temp, humidity, pressure, direction, drop, battery = noise.rows("station", stamps, 6).T
        gusts = np.exp(0.2 * noise.smooth("gusts", stamps, 23))
        # The gauge counts whole steps; a random threshold keeps their sum right.
        steps = np.floor(air.rain_rate * interval / 3600 / _RAIN_STEP + ndtr(drop))
        return readings | {
            "temp_air": (air.temp_air + 0.03 * temp).round(2),
            "relative_humidity": np.clip(air.relative_humidity + 0.2 * humidity, 1, 100).round(1),
            "pressure_mbar": (air.pressure_mbar + 0.04 * pressure).round(1),
            "wind_speed": (air.wind_speed * gusts).round(1),
            "wind_direction": (air.wind_direction + 9 * direction).round() % 360,
            "precipitation": (steps * _RAIN_STEP).round(2),
            # A float charger lowers its voltage as the battery warms.
            "battery_voltage": (13.3 - 0.012 * (air.temp_air - 20) + 0.005 * battery).round(2),
        }
