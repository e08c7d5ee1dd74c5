"""Works out when the planted faults act, and what they do to a sensor's readings."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from simulators.bed.faults import Fault, FaultKind
from simulators.bed.series import DAY, Floats


class PlantedFaults:
    """Holds the faults that concern one channel, or with no channel those of the whole site."""

    def __init__(self, faults: Iterable[Fault], channel: int | None = None) -> None:
        self._faults = [fault for fault in faults if fault.channel in (None, channel)]

    def active(self, kind: FaultKind, times: Floats) -> NDArray[np.bool_]:
        """Say for each time whether a fault of this kind acts."""
        result = np.zeros(times.shape, dtype=bool)
        for _, when in self.acting(kind, times):
            result |= when
        return result

    def size(self, kind: FaultKind, times: Floats) -> Floats:
        """Return the sum of the sizes of the faults that act."""
        result = np.zeros(times.shape)
        for fault, when in self.acting(kind, times):
            result += when * (fault.size or 0.0)
        return result

    def remaining(self, kind: FaultKind, times: Floats, *, daily: bool = False) -> Floats:
        """Return the share that remains after each fault has taken its size, at once or `daily`."""
        result = np.ones(times.shape)
        for fault, when in self.acting(kind, times):
            taken = when * (fault.size or 0.0) * ((times - fault.start) / DAY if daily else 1)
            result *= np.maximum(1 - taken, 0)
        return result

    def polarity(self, times: Floats) -> Floats:
        """Return -1 where the module is reversed, and else 1."""
        return np.where(self.active(FaultKind.REVERSED, times), -1.0, 1.0)

    def sky_time(self, times: Floats) -> Floats:
        """Return the true times at which the clock shows `times`."""
        return times - self.size(FaultKind.WRONG_CLOCK, times)

    def distort(
        self,
        readings: Mapping[str, Floats],
        times: Floats,
        read: Callable[[Floats], Mapping[str, Floats]],
    ) -> dict[str, Floats]:
        """Apply the sensors' faults to readings. `read` gives the readings of another time."""
        result = dict(readings)
        for fault in self._faults:
            if fault.sensor is None or fault.sensor not in result:
                continue
            when = (fault.start <= times) & (times < fault.end)
            if not when.any():
                continue
            gain, offset = 0.0, np.nan
            if fault.kind is FaultKind.OFFSET:
                gain, offset = 1.0, fault.size or 0.0
            elif fault.kind is FaultKind.GAIN:
                gain, offset = fault.size or 0.0, 0.0
            elif fault.kind is FaultKind.MISSING:
                gain = np.nan
            elif fault.size is None:
                offset = read(np.array([float(fault.start)]))[fault.sensor].flat[0]
            else:
                offset = fault.size
            mean, deviation = fault.sensor, f"{fault.sensor}_std"
            result[mean] = np.where(when, result[mean] * gain + offset, result[mean])
            if deviation in result:
                result[deviation] = result[deviation] * np.where(when, abs(gain), 1)
        return result

    def acting(self, kind: FaultKind, times: Floats) -> Iterator[tuple[Fault, NDArray[np.bool_]]]:
        """Yield each fault of this kind, with a mask of the times at which it acts."""
        for fault in self._faults:
            if fault.kind is kind:
                yield fault, (fault.start <= times) & (times < fault.end)
