"""The exact restricted likelihood of a regression with ARMA(p, 1) noise and holes, maximised.

A point holds the partial autocorrelations and then the moving average. A first partial of 1 is a
unit root. The coefficients are integrated out, so that likelihoods compare on either side of it.
"""

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.compiled import compiled
from tvecm_bayes.core.kalman import FINITE_PAST, gains, innovations, start_covariance, sweep_out

_STEP = 1e-6
_ENOUGH = 0.005  # a gain in log likelihood that ends the search


@compiled
def polynomials(point: Floats) -> tuple[Floats, Floats]:
    """Return ``ar`` and ``ma`` as the Kalman filter takes them."""
    order = len(point) - 1
    ar, ma = np.zeros((1, max(order, 2))), np.zeros(max(order, 2))
    for k in range(order):
        for j in range((k + 1) // 2):
            near, far = ar[0, j], ar[0, k - 1 - j]
            ar[0, j], ar[0, k - 1 - j] = near - point[k] * far, far - point[k] * near
        ar[0, k] = point[k]
    ma[0], ma[1] = 1.0, point[order]
    return ar, ma


@compiled
def _evaluate(
    point: Floats, columns: Floats, seen: Booleans, coefficients: Floats, out: Floats
) -> float:
    """Write residuals whose sum of squares decides the likelihood, and return that sum."""
    ar, ma = polynomials(point)
    count, periods = columns.shape
    noise = ar, ma, np.zeros(periods + len(ma), np.int64), seen
    start = start_covariance(noise, FINITE_PAST)
    gain, precision, determinant = gains(noise, np.ones(periods), start, 0)
    white, spare = np.empty((count, periods)), 1 - count
    for t in range(periods):
        precision[t] = np.sqrt(precision[t])
        spare += seen[t]
    for j in range(count):
        innovations(noise, gain, columns[j], False, white[j])
        for t in range(periods):
            white[j, t] *= precision[t]
    determinant += sweep_out(white, coefficients, np.empty((count, count)))
    scale, squares = np.exp(determinant / (2 * spare)), 0.0
    for t in range(periods):
        out[t] = scale * white[count - 1, t]
        squares += out[t] ** 2
    coefficients[count - 1] = scale
    return squares if squares > 0 else np.inf


@compiled
def maximise(
    point: Floats, lower: Floats, upper: Floats, columns: Floats, seen: Booleans
) -> tuple[float, Floats, Floats]:
    """Move ``point`` to the best fit of the last column, by Levenberg and Marquardt's method.

    Return the sum of squares, the other columns' coefficients, and the shocks.
    """
    size, periods = len(point), len(seen)
    coefficients, step = np.empty(len(columns)), np.empty(size)
    residuals, tried, trial = np.empty(periods), np.empty(periods), point.copy()
    slopes, system = np.zeros((size, periods)), np.empty((size + 1, periods + size))
    squares, damping = _evaluate(point, columns, seen, coefficients, residuals), 1e-3
    for _ in range(40):
        for k in range(size):
            if lower[k] < upper[k]:
                trial, pull = point.copy(), 0.0
                trial[k] -= _STEP
                _evaluate(trial, columns, seen, coefficients, tried)
                for t in range(periods):
                    slopes[k, t] = (tried[t] - residuals[t]) / _STEP
                    pull += slopes[k, t] * residuals[t]
                if (point[k] <= lower[k] and pull < 0) or (point[k] >= upper[k] and pull > 0):
                    slopes[k].fill(0.0)
        gained = 0.0
        for _ in range(6):
            system.fill(0.0)
            for k in range(size + 1):
                for t in range(periods):
                    system[k, t] = slopes[k, t] if k < size else residuals[t]
                if k < size:
                    system[k, periods + k] = np.sqrt(damping * squares)
            sweep_out(system, step, np.empty((size + 1, size + 1)))
            for k in range(size):
                trial[k] = min(max(point[k] + step[k], lower[k]), upper[k])
            gained = squares - _evaluate(trial, columns, seen, coefficients, tried)
            if gained >= 0:
                for k in range(size):
                    point[k] = trial[k]
                residuals, tried = tried, residuals
                squares, damping = squares - gained, damping / 5
                break
            damping = max(10 * damping, 0.05)
        if not gained * periods > 2 * _ENOUGH * squares:
            break
    squares = _evaluate(point, columns, seen, coefficients, residuals)
    for t in range(periods):
        residuals[t] /= coefficients[-1]
    return squares, coefficients[:-1], residuals
