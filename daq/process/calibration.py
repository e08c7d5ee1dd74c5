"""Finds the calibration in force for each reading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daq.core.arrays import Columns, Floats
from daq.store.calibrations import Calibration


@dataclass(frozen=True)
class Correction:
    """Holds the calibration in force for each of many readings."""

    factor: Floats
    shift: Floats
    uncertainty: Floats  # NaN where no certificate gives one

    def apply(self, readings: Floats) -> Floats:
        """Return the corrected readings."""
        return readings * self.factor + self.shift


def correction(calibrations: Sequence[Calibration], sensor: str, rows: Columns) -> Correction:
    """Return the sensor's correction for each row.

    The rows have a `time` and, if the sensor is a tracer's, a `tracer` and a `channel`.
    """
    time = rows["time"]
    in_force = Correction(np.ones(len(time)), np.zeros(len(time)), np.full(len(time), np.nan))
    for calibration in calibrations:
        if calibration.sensor != sensor:
            continue
        covered = (time >= calibration.start_time) & (time < calibration.end_time)
        if calibration.tracer:
            covered &= rows["tracer"] == calibration.tracer
        if calibration.channel is not None:
            covered &= rows["channel"] == calibration.channel
        in_force.factor[covered] = calibration.factor
        in_force.shift[covered] = calibration.shift
        in_force.uncertainty[covered] = (
            np.nan if calibration.uncertainty is None else calibration.uncertainty
        )
    return in_force
