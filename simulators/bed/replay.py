"""Replays measured weather and measured curves instead of simulated ones."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pvlib import irradiance

from drivers.contracts import Sweep
from simulators.bed.faults import LOGGER_SENSORS, TRACER_SENSORS
from simulators.bed.layout import BedLocation, CurvesExhaustedError
from simulators.bed.series import DAY, YEAR, Floats, Noise
from simulators.bed.sky import Air, Light, SeededSky

_COLUMNS = (*LOGGER_SENSORS, "ghi_std", "dni_std", "dhi_std", *TRACER_SENSORS)
_IRRADIANCES = {"ghi", "dni", "dhi", "poa_global", "poa_check"}


class MeasuredSky(SeededSky):
    """Replays rows of measurements, each the mean of the interval that ends at its stamp."""

    def __init__(self, location: BedLocation, noise: Noise, frame: pd.DataFrame) -> None:
        super().__init__(location, noise)
        _check(frame)
        frame = frame.sort_index()
        self.stamps: Floats = np.asarray(frame.index.as_unit("us").asi8 / 1e6)
        steps, counts = np.unique(np.diff(self.stamps).round(3), return_counts=True)
        self.interval = float(steps[counts.argmax()])
        self._columns = {name: _numbers(frame, name) for name in frame.columns}

    def logged(self, name: str, stamps: Floats) -> Floats:
        """Return a column's values unchanged, from the rows whose intervals hold these times."""
        if name not in self._columns:
            return np.full(stamps.shape, np.nan)
        row = np.minimum(np.searchsorted(self.stamps, stamps), len(self.stamps) - 1)
        ahead = self.stamps[row] - stamps
        return np.where((ahead >= 0) & (ahead < self.interval), self._columns[name][row], np.nan)

    def measured(self, name: str, times: Floats) -> Floats | None:
        """Interpolate a column, with NaN in its gaps. Return None if there is no such column."""
        if name not in self._columns:
            return None
        # A mean belongs to the middle of its interval. Beside a gap it holds to the edge.
        in_row = self.logged(name, times)
        row = np.minimum(np.searchsorted(self.stamps, times), len(self.stamps) - 1)
        offset = (times - self.stamps[row]) / self.interval + 0.5
        beside = self.logged(name, self.stamps[row] + np.sign(offset) * self.interval)
        return np.where(np.isfinite(beside), in_row + (beside - in_row) * np.abs(offset), in_row)

    def light(self, times: Floats) -> Light:
        """Return the measured light, NaN in its gaps, or the seeded light if none was measured."""
        seeded = super().light(times)
        if not _IRRADIANCES & self._columns.keys():
            return seeded
        ghi, dni, dhi = (
            np.maximum(self._measured_or(name, times, np.nan), 0) for name in ("ghi", "dni", "dhi")
        )
        up = np.clip(seeded.up, 0, 1)
        dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * up, 0), dhi)
        if np.isnan(dhi).any():
            split = irradiance.erbs(ghi, np.degrees(np.arccos(up)), times % YEAR / DAY + 1)
            dhi = np.where(np.isnan(dhi), split["dhi"], dhi)
        by_closure = np.clip((ghi - dhi) / np.maximum(up, 0.05), 0, seeded.dni_extra)
        return seeded._replace(dni=np.where(np.isnan(dni), by_closure, dni) * (up > 0), dhi=dhi)

    def air(self, times: Floats) -> Air:
        """Return the air that cools the modules, which is seeded where it was not measured."""
        seeded = super().air(times)
        return seeded._replace(
            temp_air=self._measured_or("temp_air", times, seeded.temp_air),
            wind_speed=np.maximum(self._measured_or("wind_speed", times, seeded.wind_speed), 0),
        )

    def _measured_or(self, name: str, times: Floats, otherwise: Floats | float) -> Floats:
        values = self.measured(name, times)
        if values is None:
            values = np.full(times.shape, np.nan)
        return np.where(np.isfinite(values), values, otherwise)


def _check(frame: pd.DataFrame) -> None:
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise ValueError("measured data needs a time, with its zone, as the index of every row")
    if index.has_duplicates:
        raise ValueError(f"measured data has two rows for {index[index.duplicated()][0]}")
    if len(index) < 2:
        raise ValueError("measured data needs at least two rows, to show its interval")
    for name in frame.columns:
        if name not in _COLUMNS:
            raise ValueError(f"measured column {name!r} is not one of {', '.join(_COLUMNS)}")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"measured data has two columns named {repeated!r}")


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    try:
        values: Floats = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"measured column {name!r} is not all numbers: {error}") from error
    return np.where(np.isfinite(values), values, np.nan)


class CurveQueue:
    """Hands out each of a channel's measured curves once."""

    def __init__(self, channel: int, curves: Sequence[Sweep]) -> None:
        self._channel = channel
        self._curves = curves
        self._taken = 0
        self._lock = threading.Lock()

    def take(self, temp_cabinet: Floats) -> list[Sweep]:
        """Return one curve for each cabinet temperature. If too few are left, none is taken."""
        with self._lock:
            first, left = self._taken, len(self._curves) - self._taken
            if len(temp_cabinet) > left:
                raise CurvesExhaustedError(
                    f"channel {self._channel} has {left} of its {len(self._curves)} curves left"
                )
            self._taken += len(temp_cabinet)
        return [
            _completed(self._curves[first + n], cabinet)
            for n, cabinet in enumerate(temp_cabinet.tolist())
        ]


def _completed(sweep: Sweep, temp_cabinet: float) -> Sweep:
    def first(*values: float | None) -> float | None:
        return next((value for value in values if value is not None), None)

    before = first(sweep.poa_before, sweep.poa_after)
    after = first(sweep.poa_after, before)
    return replace(
        sweep,
        poa_before=before,
        poa_after=after,
        poa_check_before=first(sweep.poa_check_before, sweep.poa_check_after, before),
        poa_check_after=first(sweep.poa_check_after, sweep.poa_check_before, after),
        temp_cabinet=first(sweep.temp_cabinet, temp_cabinet),
    )
