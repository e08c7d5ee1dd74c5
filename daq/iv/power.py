"""Finds the maximum power point (NREL/TP-5200-61610, B.7)."""

import numpy as np

from daq.iv.arrays import Flags, Floats, Window, first, pick
from daq.iv.fitting import COVERAGE, FIT, NARROWED, POINT, WIDENED, Estimate, least_squares
from daq.iv.sweeps import Sweeps

_MIN_POINTS = 7
_GRID = np.linspace(-1, 1, 21)


def maximum_power(sweeps: Sweeps, stepped: Flags) -> tuple[Estimate, Floats]:
    """Return Pmp, from a quartic in voltage about the highest peak, and Vmp."""
    v, count, peak = sweeps.v, sweeps.count, sweeps.peak
    power = v * sweeps.smooth
    v_peak, p_peak = pick(v, peak), pick(power, peak)
    # The window is one unbroken run of points. Among steps it keeps to the top of the peak.
    floor = np.where(stepped, 0.95, 0.85) * p_peak - 2 * sweeps.noise * v_peak
    outside = (power <= floor[:, None]) | (v <= 0.8 * v_peak[:, None])
    left = v.shape[1] - first((outside & ~sweeps.beyond_peak)[:, ::-1], v.shape[1])
    right = first(outside & sweeps.beyond_peak, count)
    stop = np.minimum(np.maximum(right, peak + 2), count)
    start = np.maximum(np.minimum(np.minimum(left, peak - 1), stop - _MIN_POINTS), 0)
    window = Window(start, stop, v.shape)

    low, high = pick(v, start), pick(v, stop - 1)
    middle, half = (high + low) / 2, np.maximum((high - low) / 2, 1e-9)
    volts = window.take(v)
    x = (volts - window.spread(middle)) / window.spread(half)
    fit = least_squares(window, _powers(x), volts * window.take(sweeps.i), 5)
    top = _highest(fit.coefficients)
    terms = _powers(top)
    value, v_mp = fit.at(terms), middle + half * top
    noise = sweeps.noise * v_peak
    error, error_bound = fit.error_and_bound(fit.covariance(terms)[1], noise)

    unseen = _unseen_power(sweeps, stepped, v_peak, p_peak)
    error_bound = np.where(np.abs(top) < 1, np.hypot(error_bound, unseen), np.inf)
    method = np.where(stepped, NARROWED, FIT)
    method = np.where((start < left) | (stop > right), WIDENED, method)
    passed = (np.maximum(power[:, 0], power[:, -1]) < 0.995 * p_peak - 3 * noise) & (p_peak > 0)
    quartic = Estimate(np.where(passed, value, np.nan), error, error_bound, window.count, method)

    try_point = quartic.poor & passed
    if not try_point.any():
        return quartic, v_mp
    # Each neighbour's chord, carried on past the highest point, bounds what may lie beside it.
    before, after = v_peak - pick(v, peak - 1), pick(v, peak + 1) - v_peak
    measured = v * sweeps.i
    point = pick(measured, peak)
    rise, fall = np.abs(point - pick(measured, peak - 1)), np.abs(point - pick(measured, peak + 1))
    hidden = np.maximum(rise * after / before, fall * before / after)
    point_doubt = COVERAGE * noise + hidden / 2 + unseen
    best = quartic.or_point(point, point_doubt, try_point)
    return best, np.where(best.method == POINT, v_peak, v_mp)


def _unseen_power(sweeps: Sweeps, stepped: Flags, v_peak: Floats, p_peak: Floats) -> Floats:
    """Return how much more power may lie between two points, unseen by the residuals."""
    v = sweeps.v
    # The current cannot rise, so a square corner is the limit. Only a step comes close to one.
    corner = v[:, 1:] * sweeps.smooth[:, :-1] - p_peak[:, None]
    gap = v[:, 1:] - v[:, :-1]
    rounded = (0.8 * p_peak / v_peak**2)[:, None] * gap**2
    smooth: Floats = np.maximum(np.minimum(corner, rounded).max(axis=1), 0)
    if not stepped.any():
        return smooth
    return np.where(stepped, np.maximum(smooth, 0.25 * corner.max(axis=1)), smooth)


def _powers(x: Floats) -> Floats:
    square = x * x
    return np.array([np.ones(len(x)), x, square, square * x, square * square])


def _highest(coefficients: Floats) -> Floats:
    """Find each quartic's peak between -1 and 1 by a coarse search, then Newton's method."""
    _, b, c, d, e = coefficients[:, :, None]
    x = _GRID[((((e * _GRID + d) * _GRID + c) * _GRID + b) * _GRID).argmax(axis=1)]
    _, b, c, d, e = coefficients * np.arange(5)[:, None]  # the derivative's
    for _ in range(2):
        ex = e * x
        x -= (((ex + d) * x + c) * x + b) / ((3 * ex + 2 * d) * x + c)
    top: Floats = np.fmin(np.fmax(x, -1), 1)
    return top
