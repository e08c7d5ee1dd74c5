"""Detects a clock that is wrong against the sun (W.6 and W.7).

Cloud and mountains only take light away. So a reading that is brighter than the clearest sky
allows at its stamp was taken at another time, and gives the least by which the clock is wrong.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from daq.core.arrays import Floats
from daq.qa import definitions
from daq.qa.day_rules import Check
from daq.qa.limits import Limits
from daq.qa.rules import Rule
from daq.qa.windows import usual_step, warning

_BIN = 300.0  # s; the dimmest reading of each counts, so that a flash does not
_END_OF_DAY = 7200.0  # s of sweeps in which the logger's light is matched with the tracer's


class IrradianceSeries(NamedTuple):
    """Holds irradiance readings and their times."""

    time: Floats  # in order
    value: Floats  # W/m2

    def without_missing(self) -> "IrradianceSeries":
        """Return the series without its missing readings."""
        present = ~np.isnan(self.value)
        return IrradianceSeries(self.time[present], self.value[present])


def brightest(zenith: Floats, incidence: Floats) -> Floats:
    """Return the W/m2 that no sky exceeds on a plane. The angles are in degrees.

    The beam has Meinel's form (Applied Solar Energy, 1976) with 0.85 for his 0.7, to allow for
    mountain air. The diffuse part is BSRN's "extremely rare" limit, with a twilight for its floor.
    """
    height = 90 - zenith
    up = np.sin(np.radians(np.maximum(height, 0)))
    air_mass = 1 / (up + 0.50572 * (np.maximum(height, 0) + 6.07995) ** -1.6364)  # Kasten and Young
    beam = 1410 * 0.85 ** (air_mass**0.678) * (height > -1)
    diffuse = 8 + 17 * np.exp(np.minimum(height, 0) / 2) + 0.75 * 1410 * up**1.2
    total: Floats = beam * np.maximum(np.cos(np.radians(incidence)), 0) + diffuse
    return total


def seconds_ahead(measured: IrradianceSeries, possible: IrradianceSeries) -> float:
    """Return the least by which the clock that stamped `measured` is ahead; negative if behind."""
    time, value = measured.without_missing()
    if len(time) < 3:
        return np.nan
    bins = np.flatnonzero(np.diff(time // _BIN, prepend=-1))
    ends = np.append(bins[1:], len(time)) - 1
    dimmest = np.minimum.reduceat(value, bins)
    within = dimmest <= possible.value.max()
    if within.sum() < 3:
        return np.nan
    rising, setting = (np.maximum.accumulate(possible.value[::step]) for step in (1, -1))
    first = possible.time[np.searchsorted(rising, dimmest[within])]
    last = possible.time[::-1][np.searchsorted(setting, dimmest[within])]
    # The second worst, so that one wild reading shows nothing.
    early, late = (
        max(float(np.sort(seconds)[-2]), 0.0)
        for seconds in (first - time[bins][within], time[ends][within] - last)
    )
    return late - early  # too much light at both ends is a sensor's fault


def check_clocks(
    poa: Mapping[str, IrradianceSeries],
    ghi: IrradianceSeries,
    possible_poa: IrradianceSeries,
    possible_ghi: IrradianceSeries,
    limits: Limits,
) -> Iterator[Check]:
    """Check the computer's clock and the logger's against the sun.

    `poa` holds each tracer's irradiance, stamped by the host; `ghi` is the logger's whole day.
    """
    limit = limits.clock_minutes_max
    by_tracer = [seconds_ahead(light, possible_poa) for light in poa.values()]
    host = max((seconds for seconds in by_tracer if not np.isnan(seconds)), key=abs, default=np.nan)
    ghi = _without_offset(ghi.without_missing(), possible_ghi)
    logger = seconds_ahead(ghi, possible_ghi)
    # A mean over a long interval may get all its light from one end of it.
    logger = np.sign(logger) * np.maximum(abs(logger) - usual_step(ghi.time) / 2, 0)
    note = _direction(logger)
    # The tracer is idle at night, so the logger sees a fault that both share more clearly.
    in_step = (_in_step(light, ghi, logger, host * logger > 0) for light in poa.values())
    if abs(logger) > 60 * limit and any(in_step):
        host, logger, note = max(logger, host, key=abs), 0.0, "in step with the computer's"
    yield warning(Rule.of(definitions.CLOCK, limit), round(abs(host) / 60, 0), "", _direction(host))
    yield warning(Rule.of(definitions.LOGGER_CLOCK, limit), round(abs(logger) / 60, 0), "", note)


def _direction(seconds: float) -> str:
    return f"{'ahead of' if seconds > 0 else 'behind'} the sun by at least this" if seconds else ""


def _without_offset(light: IrradianceSeries, possible: IrradianceSeries) -> IrradianceSeries:
    """Subtract each half-day's darkest reading, since light that never ends is an offset."""
    value = light.value.copy()
    morning = light.time < possible.time[possible.value.argmax()]
    for half in (morning, ~morning):
        if half.any():
            value[half] -= max(value[half].min(), 0)
    return IrradianceSeries(light.time, value)


def _in_step(poa: IrradianceSeries, ghi: IrradianceSeries, ahead: float, hinted: bool) -> bool:
    """Say whether POA and GHI match better as stamped than `ahead` seconds apart.

    They are compared at the end of the day, or its start. Their levels are informative only under
    cloud, so they are ignored if POA itself has `hinted` at the fault.
    """
    time, value = poa.without_missing()
    if len(time) < 3:
        return False
    near = time >= time[-1] - _END_OF_DAY if ahead > 0 else time <= time[0] + _END_OF_DAY

    def misfits(shift: float) -> Floats:
        level = np.interp(time[near] + shift, *ghi)
        ratios = np.log((value[near].clip(0) + 5) / (level.clip(0) + 5))
        return np.array([np.abs(ratios).mean(), ratios.std()])

    by_level, by_shape = misfits(0) < misfits(ahead)
    return bool(by_shape and (by_level or hinted))
