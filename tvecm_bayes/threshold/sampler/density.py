"""The model's log density in compiled form. Tests hold it to the PyMC graph.

No step sorts the rows, so each costs O(n) whether or not the switching variable moves.
Functions that take ``first`` and ``stop`` work on those rows alone.
"""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.threshold.conjugate import GAMMA, SIGMA0, SIGMA1, Conjugate, prior_deviation
from tvecm_bayes.threshold.dynamics import GAP
from tvecm_bayes.threshold.sampler.state import (
    CONSTANT,
    SCALE,
    SHRINKAGE,
    SLOPE,
    Geometry,
    NonlinearPrior,
    Rows,
)

_CHUNK = 384  # rows whose columns fit the first-level cache together


@inlined
def load_prices(geometry: Geometry, rows: Rows, first: int, stop: int) -> None:
    """Bring everything that derives from prices alone up to date."""
    prices, columns = rows.prices, rows.columns
    for row in range(first, stop):
        now = geometry.rows[row]
        then = now - geometry.delay
        for market in range(2):
            rows.levels[market, row] = prices[now - 1, market]
            columns[len(columns) - 2 + market, row] = prices[now, market] - prices[now - 1, market]
            for lag in range(1, geometry.lags + 1):
                change = prices[now - lag, market] - prices[now - lag - 1, market]
                columns[2 * lag + market, row] = change
            if geometry.on_gap:
                rows.switch[market, row] = prices[then, market]
            elif geometry.on_momentum:
                rows.switch[market, row] = prices[then, market] - prices[then - 1, market]


@inlined
def _band(geometry: Geometry, point: Floats, end: int) -> tuple[float, float]:
    if geometry.symmetric:
        return -point[2 * end], point[2 * end]
    return point[2 * end], 1e300 if geometry.single else point[2 * end + 1]


@inlined
def classify(geometry: Geometry, point: Floats, rows: Rows, first: int, stop: int) -> None:
    """Set each row's regime and its gap."""
    slope = point[SLOPE]
    constant = point[CONSTANT] - (slope - geometry.slope) * geometry.pivot
    offset = constant if geometry.on_gap else 0.0
    (lower, upper), (far_lower, far_upper) = (
        _band(geometry, point, 0),
        _band(geometry, point, 1),
    )
    position, gap = geometry.position[first:stop], rows.columns[GAP, first:stop]
    is_lower, is_upper = rows.is_outer[0, first:stop], rows.is_outer[1, first:stop]
    one, two = rows.switch[0, first:stop], rows.switch[1, first:stop]
    for k in range(len(gap)):
        switch = one[k] - slope * two[k] - offset
        is_lower[k] = 1.0 if switch <= lower + position[k] * (far_lower - lower) else 0.0
        is_upper[k] = 1.0 if switch > upper + position[k] * (far_upper - upper) else 0.0
    one, two = rows.levels[0, first:stop], rows.levels[1, first:stop]
    for k in range(len(gap)):
        gap[k] = one[k] - slope * two[k] - constant
    if geometry.continuous:
        for k in range(len(gap)):
            below = gap[k] - lower - position[k] * (far_lower - lower)
            above = gap[k] - upper - position[k] * (far_upper - upper)
            gap[k] = is_lower[k] * below + is_upper[k] * above


@inner
def cross_products(rows: Rows, weights: Floats, crosses: Floats) -> None:
    """Sum each regime's weighted cross-products of columns."""
    size, count = rows.columns.shape
    crosses[:] = 0.0
    for first in range(0, count, _CHUNK):
        part = slice(first, first + _CHUNK)
        weight, is_lower, is_upper = weights[part], rows.is_outer[0, part], rows.is_outer[1, part]
        for a in range(size):
            for b in range(a + 1):
                one, two = rows.columns[a, part], rows.columns[b, part]
                lower = whole = upper = 0.0
                for k in range(len(weight)):
                    product = weight[k] * one[k] * two[k]
                    whole += product
                    lower += product * is_lower[k]
                    upper += product * is_upper[k]
                for regime, value in enumerate((lower, whole - lower - upper, upper)):
                    crosses[regime, a, b] += value
                    crosses[regime, b, a] = crosses[regime, a, b]


@inner
def outer_counts(rows: Rows) -> tuple[float, float]:
    is_lower, is_upper = rows.is_outer[0], rows.is_outer[1]
    lower = upper = 0.0
    for k in range(len(is_lower)):
        lower += is_lower[k]
        upper += is_upper[k]
    return lower, upper


@inlined
def regime_scale(point: Floats, regime: int) -> float:
    return 1.0 if regime == 1 else np.exp(point[SCALE + regime // 2])


@inner
def set_equations(
    prior: Conjugate, point: Floats, theta: Floats, noise: Floats, equations: Floats
) -> None:
    size = len(prior.scales)
    for regime in range(3):
        maps, scale = prior.maps[regime], regime_scale(point, regime)
        for column in range(len(maps)):
            one = maps[column, size]
            two = maps[column, size + 1] - noise[GAMMA] * one
            for k in range(size):
                one -= maps[column, k] * theta[0, k]
                two -= maps[column, k] * theta[1, k]
            equations[regime, 0, column] = one / (scale * noise[SIGMA0])
            equations[regime, 1, column] = two / (scale * noise[SIGMA1])


@inlined
def measure_distances(rows: Rows, first: int, stop: int) -> None:
    """Set each row's standard residuals and their squared length."""
    is_lower, is_upper = rows.is_outer[0, first:stop], rows.is_outer[1, first:stop]
    for equation in range(2):
        residual = rows.residuals[equation, first:stop]
        for k in range(len(residual)):
            residual[k] = 0.0
        for column in range(len(rows.columns)):
            values, middle = rows.columns[column, first:stop], rows.equations[1, equation, column]
            lower = rows.equations[0, equation, column] - middle
            upper = rows.equations[2, equation, column] - middle
            for k in range(len(residual)):
                residual[k] += values[k] * (middle + is_lower[k] * lower + is_upper[k] * upper)
    one, two = rows.residuals[0, first:stop], rows.residuals[1, first:stop]
    distance = rows.distance[first:stop]
    for k in range(len(distance)):
        distance[k] = one[k] * one[k] + two[k] * two[k]


@inlined
def log_kernel(distance: float, tails: float) -> float:
    """Return a bivariate Student-t log density. Its constant is the normal's, for any tails."""
    return -0.5 * (tails + 2.0) * vector_log(1.0 + distance / tails)


@inner
def total_log_kernel(distance: Floats, tails: float, scale: float) -> float:
    """Sum ``log_kernel`` with the covariance multiplied by the square of ``scale``."""
    total, shrink = 0.0, 1.0 / (scale * scale * tails)
    for k in range(len(distance)):
        total += vector_log(1.0 + distance[k] * shrink)
    return -0.5 * (tails + 2.0) * total


@inner
def log_nonlinear_prior(prior: NonlinearPrior, point: Floats) -> float:
    total = 0.0
    for index in prior.free:
        value, centred = point[index], point[index] - prior.centre[index]
        if index < SLOPE:
            which = index % 2
            low, high = prior.bounds[which, 0], prior.bounds[which, 1]
            if not low < value < high or (which and value <= point[index - 1]):
                return -np.inf
            bins = len(prior.edges) - 1
            share = (value - prior.edges[0]) / (prior.edges[bins] - prior.edges[0])
            total += prior.log_density[which, min(int(share * bins), bins - 1)]
        elif SHRINKAGE <= index < SCALE:
            total -= np.log(np.cosh(centred))
        else:
            total -= 0.5 * (centred / prior.spread[index]) ** 2
    return total


@inner
def log_conjugate_prior(
    prior: Conjugate, shrinkage: Floats, theta: Floats, noise: Floats, scale: float
) -> float:
    """Return the log prior of gamma, the log sigmas times ``scale``, and ``theta``.

    The normalising constant of ``theta`` is left to the caller, for whom it often cancels.
    """
    gamma, matrix = noise[GAMMA], prior.scale
    first = matrix[0, 0]
    second = matrix[1, 1] - 2.0 * gamma * matrix[0, 1] + gamma * gamma * matrix[0, 0]
    for k in range(len(prior.scales)):
        deviation = prior_deviation(prior, shrinkage, k)
        first += (theta[0, k] / deviation) ** 2
        second += (theta[1, k] / deviation) ** 2
    sigma0, sigma1 = scale * noise[SIGMA0], scale * noise[SIGMA1]
    return (
        -(prior.dof - 1.0) * np.log(sigma0)
        - (prior.dof + 1.0) * np.log(sigma1)
        - 0.5 * (first / sigma0**2 + second / sigma1**2)
    )
