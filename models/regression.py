"""Fits by least squares, with outliers left out and with standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from models.frames import Array, Mask

# Parameters in, residuals out: one column for each row of data, one row for each quantity.
Residuals = Callable[[Array], Array]

FEWEST_TO_SCREEN = 50  # in a smaller set a poor fit looks the same as an outlier
_FEWEST_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """Holds fitted parameters and their covariance."""

    values: Array
    covariance: Array  # enormous in any direction that the data leaves open

    @property
    def errors(self) -> Array:
        """Return the standard error of each parameter."""
        return np.sqrt(np.diag(self.covariance))

    def error_of(self, gradient: Array) -> float:
        """Return the standard error of a linear function of the parameters."""
        return float(np.sqrt(max(float(gradient @ self.covariance @ gradient), 0.0)))


def blocks_of(rows: pd.DataFrame) -> Array:
    """Label the groups whose errors are taken as independent: days, or else hours or rows."""
    if "local" in rows:
        for unit in ("D", "h"):
            codes, kinds = pd.factorize(rows["local"].dt.floor(unit))
            if len(kinds) >= _FEWEST_BLOCKS:
                return np.asarray(codes, float)
    return np.arange(len(rows), dtype=float)


def robust_inliers(residuals: Residuals, start: Array, floor: float) -> Mask:
    """Return which rows lie within five robust standard deviations, or `floor`, of a robust fit."""
    count = np.atleast_2d(residuals(start)).shape[1]
    if count < FEWEST_TO_SCREEN:
        return np.ones(count, bool)
    values = start
    for loss in ("soft_l1", "cauchy"):  # the first is convex; the second ignores the far points
        values = least_squares(
            lambda p: residuals(p).ravel(), values, loss=loss, f_scale=floor / 2, ftol=1e-4
        ).x
    return within(residuals(values), floor)


def within(residuals: Array, floor: float) -> Mask:
    """Return which rows' residuals lie within five robust standard deviations, or `floor`."""
    size = np.abs(np.atleast_2d(residuals))
    limit = np.maximum(5 * 1.4826 * np.median(size, axis=1, keepdims=True), floor)
    return np.asarray((size <= limit).all(axis=0))


def solve(
    residuals: Residuals,
    start: Array,
    blocks: Array,
    free: Mask | None = None,
    penalty: Residuals | None = None,
) -> Solution:
    """Fit the `free` parameters. A `penalty` steers the values, but never shrinks their errors."""
    chosen = np.ones(len(start), bool) if free is None else free

    def full(values: Array) -> Array:
        merged = start.copy()
        merged[chosen] = values
        return merged

    def objective(values: Array) -> Array:
        misfit = residuals(full(values)).ravel()
        return misfit if penalty is None else np.r_[misfit, penalty(full(values))]

    solution = least_squares(objective, start[chosen], x_scale="jac")
    size = residuals(start).size
    covariance = np.zeros((len(start), len(start)))
    covariance[np.ix_(chosen, chosen)] = jackknife(solution.jac[:size], solution.fun[:size], blocks)
    return Solution(full(solution.x), covariance)


def linear(design: Array, observed: Array, blocks: Array) -> Solution:
    """Fit a linear model, with standard errors from leaving out each block."""
    scale = _norms(design)
    values = np.linalg.lstsq(design / scale, observed, rcond=None)[0] / scale
    return Solution(values, jackknife(design, design @ values - observed, blocks))


def jackknife(jacobian: Array, residuals: Array, blocks: Array) -> Array:
    """Return the covariance from leaving out each block, and no less than the textbook value.

    Curves of one day share their dirt, spectrum and sensor errors. Treating them as independent
    would make the errors several times too small.
    """
    scale = _norms(jacobian)
    left, singular, right = np.linalg.svd(jacobian / scale, full_matrices=False)
    back = right.T / np.maximum(singular, 1e-12) / scale[:, None]
    rows, count = jacobian.shape
    variance = max(float(residuals @ residuals) / max(rows - count, 1), 1e-18)
    textbook: Array = variance * back @ back.T
    if singular[-1] < 1e-7:  # an exact fit proves nothing about a direction with no data
        blind = back[:, singular < 1e-7]
        return np.asarray(textbook + blind @ blind.T)
    labels = np.tile(pd.factorize(blocks)[0], rows // len(blocks))
    groups = int(labels.max()) + 1

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(labels, values, groups), float)

    scores = np.stack([total(a * residuals) for a in left.T], axis=1)
    leverage = np.array([[total(a * b) for a in left.T] for b in left.T]).T
    rest = np.eye(count) * (1 + 1e-6) - leverage
    shifts = np.linalg.solve(rest, scores[..., None])[..., 0]
    spread, axes = np.linalg.eigh(shifts.T @ shifts * (groups - 1) / groups)
    whitened = (axes * np.maximum(spread, variance)) @ axes.T
    return np.asarray(back @ whitened @ back.T)


def _norms(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1.0)
