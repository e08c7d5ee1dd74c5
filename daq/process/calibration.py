"""Finds the calibration in force for each reading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Columns, Floats
from daq.store.calibrations import Calibration


@dataclass(frozen=True)
class Correction:
    factor: Floats
    shift: Floats
    uncertainty: Floats  # NaN where no certificate gives one

    def apply(self, readings: Floats) -> Floats:
        return readings * self.factor + self.shift


def correction(calibrations: Sequence[Calibration], sensor: str, rows: Columns) -> Correction:
    """For rows with a `time` and, if the sensor is a tracer's, a `tracer` and a `channel`."""
    time = rows["time"]
    found = Correction(np.ones(len(time)), np.zeros(len(time)), np.full(len(time), np.nan))
    for entry in calibrations:
        if entry.sensor != sensor:
            continue
        covered = (time >= entry.start_time) & (time < entry.end_time)
        if entry.tracer:
            covered &= rows["tracer"] == entry.tracer
        if entry.channel is not None:
            covered &= rows["channel"] == entry.channel
        found.factor[covered] = entry.factor
        found.shift[covered] = entry.shift
        found.uncertainty[covered] = np.nan if entry.uncertainty is None else entry.uncertainty
    return found
