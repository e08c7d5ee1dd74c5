"""Fits many curves at once by least squares, and bounds each result's error."""

from dataclasses import dataclass

import numpy as np

from daq.iv.arrays import Flags, Floats, Ints, Window

TOLERANCE = 0.01  # a value that may be off by this fraction gets a problem
COVERAGE = 3.0  # the standard errors that count as "may be off"
_RIDGE = 1e-13  # keeps a degenerate window solvable; its leverage then comes out huge
_NOISE_WEIGHT = 10  # the degrees of freedom that the whole curve's noise counts for

METHODS = ("none", "fit", "widened", "narrowed", "point")
NONE, FIT, WIDENED, NARROWED, POINT = range(len(METHODS))


@dataclass(frozen=True, slots=True)
class Estimate:
    """Holds one parameter of each curve, in the units of `Sweeps`."""

    value: Floats
    error: Floats  # the fit's standard error
    error_bound: Floats  # how far the value may be off, from noise, misfit and extrapolation
    points: Ints
    method: Ints

    @property
    def poor(self) -> Flags:
        """Say where a measured point might do better than the fit."""
        return ~(self.error_bound < 0.5 * TOLERANCE * self.value)

    def or_point(self, value: Floats, error_bound: Floats, allowed: Flags) -> "Estimate":
        """Use a measured point where it is allowed and better."""
        use = allowed & (error_bound < np.fmin(self.error_bound, np.inf))
        return Estimate(
            np.where(use, value, self.value),
            np.where(use, 0.0, self.error),
            np.where(use, error_bound, self.error_bound),
            np.where(use, 1, self.points),
            np.where(use, POINT, self.method),
        )


@dataclass(frozen=True, slots=True)
class Fit:
    """Holds a linear least-squares fit to each curve."""

    coefficients: Floats  # (term, curve)
    inverse: Floats  # (term, term, curve), of the normal equations
    variance: Floats  # of the residuals
    freedom: Ints
    residuals: Floats  # (point)

    def at(self, terms: Floats) -> Floats:
        """Return the fitted value at `terms` (term, curve)."""
        return _dot(self.coefficients, terms)

    def covariance(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return a fitted value's covariance with the first coefficient, and its variance.

        Both are at `terms` (term, curve), and in multiples of one reading's variance.
        """
        weights = _dot(self.inverse, terms[:, None])
        return weights[0], np.abs(_dot(weights, terms))

    def error_and_bound(self, leverage: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Return the standard error of a fitted value, and how far that value may be off.

        A few residuals can be small by luck, so they are pooled with the curve's known `noise`.
        Residuals well above that noise are misfit, which does not average out.
        """
        pooled = (self.freedom * self.variance + _NOISE_WEIGHT * noise**2) / (
            self.freedom + _NOISE_WEIGHT
        )
        scatter = np.maximum(self.variance, pooled) * leverage
        misfit = np.maximum(self.variance - 3 * noise**2, 0)
        return np.sqrt(self.variance * leverage), COVERAGE * np.sqrt(np.maximum(scatter, misfit))


def least_squares(window: Window, terms: Floats, y: Floats, unknowns: Ints | int) -> Fit:
    """Fit `y` (point) as a sum of `terms` (term, point), of which each curve uses `unknowns`."""
    size = len(terms)
    # The normal equations, with the right-hand side as a last column.
    columns = np.concatenate([terms, y[None]])
    system = np.empty((size, size + 1, len(window.count)))
    for row in range(size):
        system[row, row:] = window.sum(terms[row] * columns[row:])
        system[row + 1 :, row] = system[row, row + 1 : size]
    diagonal = system.reshape(size * (size + 1), -1)[:: size + 2]
    diagonal += _RIDGE * (diagonal + _RIDGE)
    # Gauss-Jordan in place. Unlike numpy.linalg, it lets no singular curve stop the batch.
    for row in range(size):
        factors = system[:, row].copy()
        system[:, row] = 0
        system[row, row] = 1
        pivot_row = system[row] / factors[row]
        system -= factors[:, None] * pivot_row
        system[row] = pivot_row
    inverse, coefficients = system[:, :size], system[:, size]
    residuals = y - _dot(window.spread(coefficients), terms)
    freedom = np.maximum(window.count - unknowns, 1)
    return Fit(coefficients, inverse, window.sum(residuals**2) / freedom, freedom, residuals)


def _dot(a: Floats, b: Floats) -> Floats:
    """Sum products along the first axis, in order: numpy's order varies with the batch."""
    products = a * b
    total: Floats = products[0]
    for term in range(1, len(products)):
        total += products[term]
    return total
