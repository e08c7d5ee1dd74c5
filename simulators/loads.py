"""Finds where a load holds a module on its I-V curve."""

import numpy as np

from drivers.contracts import LoadMode, Sweep
from drivers.loads import Load


def operating_point(curve: Sweep, load: Load) -> tuple[float, float]:
    """Return the volts and amperes. No load pushes a module past open circuit."""
    measured = np.isfinite(curve.voltage * curve.current)
    if not measured.any():
        return 0.0, 0.0
    order = np.argsort(curve.voltage[measured], kind="stable")
    volts, amperes = curve.voltage[measured][order], curve.current[measured][order]
    if load.is_tracking:
        best = (volts * amperes).argmax()
        return float(volts[best]), float(amperes[best])
    held = load.voltage or 0.0
    if load.mode == LoadMode.OPEN_CIRCUIT or held >= volts[-1]:
        return float(volts[-1]), 0.0
    return held, float(np.interp(held, volts, amperes))
