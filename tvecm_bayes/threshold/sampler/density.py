"""The model's log density in compiled form. Tests hold it to the PyMC graph.

No step sorts the rows, so each costs O(n) whether or not the switching variable moves.
"""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.threshold.conjugate import GAMMA, SIGMA0, SIGMA1, Conjugate, prior_deviation
from tvecm_bayes.threshold.dynamics import GAP, INTERCEPT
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

type _ByRegime = tuple[float, float, float]


@inner
def load_prices(geometry: Geometry, path: Floats, rows: Rows) -> None:
    """Fill the rows from ``Mean.path``: the two true prices, and the equilibrium's offset."""
    columns, lags = rows.columns, geometry.lags
    for row, now in enumerate(geometry.rows):
        then, calm = now - geometry.delay, rows.calm[row]
        columns[INTERCEPT, row] = calm
        for term in range(len(geometry.extras)):
            columns[2 + 2 * lags + term, row] = calm * geometry.extras[term, row]
        for market in range(2):
            for lag in range(lags + 1):
                column = 2 * lag + market if lag else len(columns) - 2 + market
                columns[column, row] = calm * (
                    path[market, now - lag] - path[market, now - lag - 1]
                )
            rows.levels[market, row] = _net(path, market, now - 1)
            if geometry.on_gap:
                rows.switch[market, row] = _net(path, market, then)
            elif geometry.on_momentum:
                rows.switch[market, row] = _net(path, market, then) - _net(path, market, then - 1)


@inlined
def _net(path: Floats, market: int, period: int) -> float:
    return path[1, period] if market else path[0, period] - path[2, period]


@inlined
def band(geometry: Geometry, point: Floats, end: int) -> tuple[float, float]:
    if geometry.symmetric:
        return -point[2 * end], point[2 * end]
    return point[2 * end], 1e300 if geometry.single else point[2 * end + 1]


@inlined
def turned(geometry: Geometry, point: Floats) -> tuple[float, float, float]:
    """Return the scales of the gap and of the switching variable, and the gap's constant."""
    turn, slope = geometry.turn, point[SLOPE]
    scale = (turn.centre / slope) ** turn.power if turn.power else 1.0
    offset = scale * (slope - turn.slope) * turn.pivot + (1.0 - scale) * turn.level
    return (
        scale,
        scale if geometry.on_gap or geometry.on_momentum else 1.0,
        point[CONSTANT] - offset,
    )


@inner
def classify(geometry: Geometry, point: Floats, rows: Rows) -> None:
    """Set each row's regime and its gap."""
    slope = point[SLOPE]
    scale, switch_scale, constant = turned(geometry, point)
    offset = constant if geometry.on_gap else 0.0
    (lower, upper), (far_lower, far_upper) = (
        band(geometry, point, 0),
        band(geometry, point, 1),
    )
    position, gap = geometry.position, rows.columns[GAP]
    is_lower, is_upper = rows.is_outer[0], rows.is_outer[1]
    one, two = rows.switch[0], rows.switch[1]
    for k in range(len(gap)):
        switch = switch_scale * (one[k] - slope * two[k]) - offset
        is_lower[k] = 1.0 if switch <= lower + position[k] * (far_lower - lower) else 0.0
        is_upper[k] = 1.0 if switch > upper + position[k] * (far_upper - upper) else 0.0
    one, two = rows.levels[0], rows.levels[1]
    for k in range(len(gap)):
        gap[k] = scale * (one[k] - slope * two[k]) - constant
    if geometry.continuous:
        for k in range(len(gap)):
            below = gap[k] - lower - position[k] * (far_lower - lower)
            above = gap[k] - upper - position[k] * (far_upper - upper)
            gap[k] = is_lower[k] * below + is_upper[k] * above
    for k in range(len(gap)):
        gap[k] *= rows.calm[k]


@inner
def cross_products(rows: Rows, weights: Floats, crosses: Floats) -> None:
    """Sum each regime's weighted cross-products of columns."""
    size, count = rows.columns.shape
    crosses[:] = 0.0
    for first in range(0, count, _CHUNK):
        part = slice(first, first + _CHUNK)
        weight, is_lower, is_upper = weights[part], rows.is_outer[0, part], rows.is_outer[1, part]
        for a in range(size):
            own = rows.columns[a, part]
            for b in range(0, a + 1, 3):  # three at a time, because loading is the slow part
                one, two = rows.columns[b, part], rows.columns[min(b + 1, a), part]
                three = rows.columns[min(b + 2, a), part]
                by_one = by_two = by_three = (0.0, 0.0, 0.0)
                for k in range(len(weight)):
                    whole = weight[k] * own[k]
                    shares = whole * is_lower[k], whole, whole * is_upper[k]
                    by_one = _plus(by_one, shares, one[k])
                    by_two = _plus(by_two, shares, two[k])
                    by_three = _plus(by_three, shares, three[k])
                for other in range(b, min(b + 3, a + 1)):
                    lower, whole, upper = (by_one, by_two, by_three)[other - b]
                    for regime, value in enumerate((lower, whole - lower - upper, upper)):
                        crosses[regime, a, other] += value
                        crosses[regime, other, a] = crosses[regime, a, other]


@inlined
def _plus(sums: _ByRegime, shares: _ByRegime, value: float) -> _ByRegime:
    return sums[0] + shares[0] * value, sums[1] + shares[1] * value, sums[2] + shares[2] * value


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
def _steps(equations: Floats, equation: int, column: int) -> _ByRegime:
    """Return the middle regime's coefficient, between the outer regimes' differences from it."""
    middle = equations[1, equation, column]
    return equations[0, equation, column] - middle, middle, equations[2, equation, column] - middle


@inlined
def _chosen(steps: _ByRegime, is_lower: float, is_upper: float) -> float:
    return steps[1] + is_lower * steps[0] + is_upper * steps[2]


@inner
def measure_distances(rows: Rows) -> None:
    """Set each row's standard residuals and their squared length."""
    is_lower, is_upper = rows.is_outer[0], rows.is_outer[1]
    one, two, last = rows.residuals[0], rows.residuals[1], len(rows.columns) - 1
    for k in range(len(one)):
        one[k] = two[k] = 0.0
    for column in range(0, last + 1, 2):  # two at a time, because loading is the slow part
        other, share = min(column + 1, last), 1.0 if column < last else 0.0
        left, right = rows.columns[column], rows.columns[other]
        a, b = _steps(rows.equations, 0, column), _steps(rows.equations, 0, other)
        c, d = _steps(rows.equations, 1, column), _steps(rows.equations, 1, other)
        for k in range(len(one)):
            x, y, lower, upper = left[k], share * right[k], is_lower[k], is_upper[k]
            one[k] += x * _chosen(a, lower, upper) + y * _chosen(b, lower, upper)
            two[k] += x * _chosen(c, lower, upper) + y * _chosen(d, lower, upper)
    distance = rows.distance
    for k in range(len(distance)):
        distance[k] = one[k] * one[k] + two[k] * two[k]


@inner
def total_log_kernel(distance: Floats, tails: float, scale: float) -> float:
    """Sum the bivariate Student-t log density, with the shocks' scale multiplied by ``scale``.

    In two dimensions its constant is the normal's, for any tails.
    """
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
        elif index == SLOPE and prior.log_slope:
            if value <= 0.0:
                return -np.inf
            distance = np.log(value / prior.centre[index])
            total -= distance + 0.5 * (distance * prior.centre[index] / prior.spread[index]) ** 2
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
    sigma0, sigma1 = scale * noise[SIGMA0], scale * noise[SIGMA1]
    volume = (prior.dof - 1.0) * np.log(sigma0) + (prior.dof + 1.0) * np.log(sigma1)
    return -volume - 0.5 * prior_squares(prior, shrinkage, theta, noise) / scale**2


@inner
def prior_squares(prior: Conjugate, shrinkage: Floats, theta: Floats, noise: Floats) -> float:
    """Return the sum of squares in the exponent of the normal-inverse-Wishart prior."""
    gamma, matrix = noise[GAMMA], prior.scale
    first = matrix[0, 0]
    second = matrix[1, 1] - 2.0 * gamma * matrix[0, 1] + gamma * gamma * matrix[0, 0]
    for k in range(len(prior.scales)):
        deviation = prior_deviation(prior, shrinkage, k)
        first += (theta[0, k] / deviation) ** 2
        second += (theta[1, k] / deviation) ** 2
    return first / noise[SIGMA0] ** 2 + second / noise[SIGMA1] ** 2
