"""Detects faults in a curve's shape: steps, rising current, clipping and coarse readings."""

import numpy as np
from numpy.typing import NDArray

from daq.iv.arrays import Flags, Floats, Window, first, pick
from daq.iv.fitting import TOLERANCE
from daq.iv.results import STEPS
from daq.iv.sweeps import Sweeps

_BINS = 32
_TILTS = np.array([0, 0.05, 0.12, 0.2, 0.3, 0.5, 1, 2.5], np.float32)[:, None]  # Isc per Voc
_SMALLEST_STEP = 0.012  # of Isc


def shape_problems(sweeps: Sweeps) -> dict[str, Flags]:
    """Say which curves have each of the problems that need no fit."""
    rise, hollow = _rise_and_hollow(sweeps)
    revives = (sweeps.v > 1.007) & (sweeps.smooth > (0.02 + 4 * sweeps.noise)[:, None])
    unstable = (rise > TOLERANCE) | revives.any(axis=1)
    v_step, i_step = _resolution(sweeps.v, sweeps.i), _resolution(sweeps.i, sweeps.v)
    # Noise that spreads the readings over several steps lets a fit see between them.
    coarse = (v_step > 1.5 * TOLERANCE) | (i_step > np.maximum(1.5 * TOLERANCE, 2.5 * sweeps.noise))
    return {
        "clipped": (_current_clipped(sweeps, i_step) | _voltage_clipped(sweeps)) & ~coarse,
        "coarse": coarse,
        "unstable": unstable,
        STEPS: (hollow > _SMALLEST_STEP + i_step) & ~unstable,
    }


def _rise_and_hollow(sweeps: Sweeps) -> tuple[Floats, Floats]:
    """Return how far the current rises, and its deepest hollow, beyond the noise.

    A healthy curve is concave, so however it is tilted it holds no water. A step does.
    """
    curves = len(sweeps.v)
    start = first(sweeps.v >= 0, 0)
    window = Window(start, first(sweeps.v >= 1, sweeps.count), sweeps.v.shape)
    v, i = window.take(sweeps.v), window.take(sweeps.i)
    bins = np.minimum(np.maximum(v * _BINS, 0), _BINS - 1).astype(np.intp)
    bins = bins * curves + window.spread(np.arange(curves))
    points, v_sum, i_sum = (
        np.bincount(bins, weights, _BINS * curves).reshape(_BINS, 1, curves)
        for weights in (None, v, i)
    )
    empty = points == 0
    points = np.maximum(points, 1)
    # Single precision is ample here, and these are the largest tables of all.
    mean = (i_sum / points).astype(np.float32)
    tilted = mean + _TILTS * (v_sum / points).astype(np.float32)
    margin = np.where(empty, np.inf, 2.2 * sweeps.noise / np.sqrt(points)).astype(np.float32)
    rim = tilted - margin
    left, right = _running_maximum(rim), _running_maximum(rim[::-1])[::-1]
    tilted += margin
    rise = (right[:, 0] - tilted[:, 0]).max(axis=0)
    # A rise just after the first points is lost in the first bin's mean.
    rise = np.maximum(rise, right[0, 0] - pick(sweeps.smooth, start) - 3 * sweeps.noise)
    hollow = (np.minimum(left, right) - tilted).max(axis=(0, 1))
    return rise, hollow


def _running_maximum(table: NDArray[np.float32]) -> NDArray[np.float32]:
    """Accumulate down the first axis. Doubling the reach is far faster than numpy's way."""
    if table.shape[-1] == 1:
        return np.maximum.accumulate(table)
    highest = table.copy()
    reach = 1
    while reach < len(table):
        highest[reach:] = np.maximum(highest[reach:], highest[:-reach])
        reach *= 2
    return highest


def _resolution(readings: Floats, other: Floats) -> Floats:
    """Return the converter's step, seen as readings that stick while `other` moves, or 0."""
    change = np.abs(readings[:, 1:] - readings[:, :-1])
    still = change == 0
    sticks = still & (other[:, 1:] != other[:, :-1]) & (readings[:, 1:] > 0.5)
    if not sticks.any():
        return np.zeros(len(readings))
    change[still] = np.inf
    smallest = change.min(axis=1)
    # Clipped readings also stick, but only at the top, and the rest are no multiples of a step.
    below_top = (sticks & (readings[:, 1:] < readings.max(axis=1)[:, None])).any(axis=1)
    multiple = np.minimum(change / smallest[:, None], 12)
    whole = (np.abs(multiple - np.rint(multiple)) < 0.1).all(axis=1)
    return np.where(below_top | (sticks.any(axis=1) & whole), smallest, 0.0)


def _current_clipped(sweeps: Sweeps, resolution: Floats) -> Flags:
    """Detect a run of identical highest currents that ends in a corner, not a gentle bend."""
    v, i = sweeps.v, sweeps.i
    top = i.max(axis=1)
    at_top = i == top[:, None]
    run = at_top.sum(axis=1)
    repeats: Flags = run >= 3
    if not repeats.any():
        return repeats
    last = i.shape[1] - 1 - at_top[:, ::-1].argmax(axis=1)
    corner = pick(v, last)
    later = np.maximum(first(v > corner[:, None] + 0.05, sweeps.count), last + 2)
    drop = top - pick(i, later)
    lost = corner * drop / (pick(v, later) - corner)  # at 0 V, had that slope held
    beyond_rounding = drop > np.minimum(4.5 * resolution, 0.02)
    clipped: Flags = repeats & (run > 0.6 * last) & beyond_rounding & (lost > TOLERANCE / 2)
    return clipped


def _voltage_clipped(sweeps: Sweeps) -> Flags:
    """Detect a current that falls a long way at one and the same highest voltage."""
    v, i = sweeps.v, sweeps.i
    current = pick(i, (v == v[:, -1:]).argmax(axis=1))
    fall = current - np.maximum(i[:, -1], 0)
    # Near Voc a curve is about twice as steep as its chord from the maximum power point.
    lost = fall * np.maximum(1 - pick(v, sweeps.peak), 0.12) / 2
    clipped: Flags = lost > TOLERANCE / 3
    return clipped
