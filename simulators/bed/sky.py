"""Generates sunlight and weather from a seed."""

from typing import NamedTuple

import numpy as np
from pvlib import atmosphere, clearsky, spa
from scipy.special import ndtr

from simulators.bed.layout import BedLocation
from simulators.bed.series import DAY, YEAR, DailyTable, Floats, Noise

_STEP = 120.0  # s
_DAYS_KEPT = 450  # 36 MB; thirteen months, so that each channel of a bulk run finds them ready
_SOLAR_CONSTANT = 1366.1  # W/m2
_CLOUD_PERIODS = np.array([[1100.0], [290.0], [70.0], [17.0]])  # s
_CLOUD_WEIGHTS = np.array([[0.85], [0.7], [0.3], [0.07]])
_CLOUD_EDGE = 0.3  # how far the cloud field rises between full sun and full shade
_RAIN_FROM = 1.1  # gloom


class Light(NamedTuple):
    """Holds the sun's direction and the components of irradiance."""

    east: Floats  # this and the next two are the unit vector towards the apparent sun
    north: Floats
    up: Floats
    dni_extra: Floats  # W/m2
    dni: Floats
    dhi: Floats

    @property
    def ghi(self) -> Floats:
        """Return the global horizontal irradiance, in W/m2."""
        return self.dhi + self.dni * np.maximum(self.up, 0)


class Air(NamedTuple):
    """Holds the weather other than sunlight."""

    temp_air: Floats  # C
    relative_humidity: Floats  # %
    pressure_mbar: Floats
    wind_speed: Floats  # m/s
    wind_direction: Floats  # degrees, not wrapped
    rain_rate: Floats  # mm/h
    cloud_cover: Floats  # 0 to 1


class SeededSky:
    """Generates weather from one slow variable, gloom: clear, broken cloud, overcast, then rain."""

    def __init__(self, location: BedLocation, noise: Noise) -> None:
        self._location = location
        self._noise = noise
        self.mean_pressure = float(atmosphere.alt2pres(location.elevation))  # Pa
        self._light = DailyTable(self._slow_light, _STEP, _DAYS_KEPT)
        self._air = DailyTable(self._slow_air, _STEP, _DAYS_KEPT)

    def light(self, times: Floats) -> Light:
        """Return the sunlight at these times."""
        east, north, up, dni_extra, open_dni, dhi, threshold = self._light.at(times)
        scales = _CLOUD_WEIGHTS * self._noise.smooth("cloud", times.ravel(), _CLOUD_PERIODS)
        field = scales.sum(axis=0).reshape(times.shape)
        gap = np.minimum(np.maximum(0.5 + (threshold - field) / _CLOUD_EDGE, 0), 1)
        dni = open_dni * gap * gap * (3 - 2 * gap) * (up > 0)
        return Light(east, north, up, dni_extra, dni, dhi)

    def air(self, times: Floats) -> Air:
        """Return the weather at these times."""
        return Air(*self._air.at(times))

    def measured(self, name: str, times: Floats) -> Floats | None:
        """Return what a real sensor read, NaN in its gaps, or None if there was no such sensor."""
        return None

    def _solar_time(self, times: Floats) -> Floats:
        return times + self._location.longitude / 360 * DAY

    def _gloom(self, times: Floats) -> Floats:
        by_day = self._noise.smooth("gloom by day", self._solar_time(times) - DAY / 2, DAY)
        return 0.85 * by_day + 0.45 * self._noise.smooth("gloom by hour", times, 3 * 3600)

    @staticmethod
    def _cloud_threshold(gloom: Floats) -> Floats:
        """Return the level of the cloud field, about standard normal, that hides the sun."""
        return np.interp(gloom, (-1.0, -0.3, 0.6, 1.2), (5.0, 1.5, -0.7, -5.0))

    def _slow_light(self, times: Floats) -> list[Floats]:
        location, noise = self._location, self._noise
        _, _, elevation, _, azimuth, _ = spa.solar_position(
            times,
            location.latitude,
            location.longitude,
            location.elevation,
            pressure=self.mean_pressure / 100,
            temp=12.0,
            delta_t=67.0,
            atmos_refract=0.5667,
        )
        dni_extra = _SOLAR_CONSTANT * (1 + 0.0334 * np.cos(2 * np.pi * (times - 3 * DAY) / YEAR))
        haze = np.exp(0.3 * noise.smooth("haze", times, 1.3 * DAY) - location.elevation / 4000)
        clear = clearsky.simplified_solis(
            np.maximum(elevation, 0.01), 0.08 * haze, 2.0 * haze, self.mean_pressure, dni_extra
        )
        twilight = 7 * np.exp(np.minimum(elevation, 0) / 1.2) * (elevation > -12)

        gloom = self._gloom(times)
        threshold = self._cloud_threshold(gloom)
        cover = ndtr(-threshold)
        texture = np.tanh(
            0.6 * noise.smooth("depth", times, 1500) + 0.4 * noise.smooth("ripple", times, 360)
        )
        scattered = 0.3 * cover * np.maximum(clear["ghi"] - clear["dhi"], 0)
        depth = np.interp(gloom, (0.7, 1.8), (1.0, 0.55)) * (1 + 0.3 * cover * texture)
        dhi = ((clear["dhi"] + scattered) * (elevation > 0) + twilight) * depth

        height, bearing = np.radians(elevation), np.radians(azimuth)
        east, north = np.cos(height) * np.sin(bearing), np.cos(height) * np.cos(bearing)
        dni = clear["dni"] * (1 - 0.15 * cover)
        return [east, north, np.sin(height), dni_extra, dni, dhi, threshold]

    def _slow_air(self, times: Floats) -> Air:
        location, noise = self._location, self._noise
        gloom = self._gloom(times)
        cover = ndtr(-self._cloud_threshold(gloom))
        dull = ndtr(gloom)
        afternoon = np.cos(2 * np.pi * (self._solar_time(times) - 15 * 3600) / DAY)
        afternoon *= min(1.0, (90 - abs(location.latitude)) / 35)
        summer = np.cos(2 * np.pi * (times - 203 * DAY) / YEAR) * np.sign(location.latitude)

        latitudes = (0, 28, 45, 70, 90)
        mean = np.interp(abs(location.latitude), latitudes, (27, 22, 13, 0, -12))
        season = np.interp(abs(location.latitude), latitudes, (0, 5.5, 9, 11, 13))
        daily_mean = (
            mean
            - location.elevation / 300
            + season * summer
            + 4 * np.tanh(0.6 * noise.smooth("air mass", times, 2.3 * DAY))
        )
        temp_air = (
            daily_mean + (6 - 4 * dull) * afternoon + 0.2 * noise.smooth("eddies", times, 900)
        )
        dryness = np.interp(gloom, (-2, 0.5, 1.6), (0.7, 0.35, 0.03)) * (1 + 0.7 * afternoon)
        humidity = 100 * np.exp(-dryness * (1 + max(location.elevation, 0) / 2500))
        pressure = self.mean_pressure / 100 * (1 + 0.004 * noise.smooth("highs", times, 1.7 * DAY))
        breeze = 0.35 * noise.smooth("wind", times, 0.4 * DAY)
        breeze += 0.15 * noise.smooth("lulls", times, 1300)
        wind_speed = 0.5 + 2.2 * np.exp(breeze + 0.3 * afternoon)
        direction = 240 + 90 * noise.smooth("veer", times, 0.7 * DAY)
        showers = np.maximum(noise.smooth("showers", times, 1700) + 0.3, 0)
        rain_rate = 6 * np.clip(gloom - _RAIN_FROM, 0, 1) * showers
        return Air(temp_air, humidity, pressure, wind_speed, direction, rain_rate, cover)
