"""The gradient of ``log_density``, by running its steps in reverse."""

import math

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inlined, inner
from tvecm_bayes.network.sampler.density import (
    common_innovation,
    constrained,
    group_mean,
    log_constant,
    log_density,
    stretched,
)
from tvecm_bayes.network.sampler.state import (
    BAND_COST,
    COMMON_PULL,
    COMMON_SCALE,
    CORRELATION,
    CROWDING,
    DISTANCE_SHARE,
    MOMENTUM,
    PERSISTENCE,
    PULL,
    PULL_BY_DISTANCE,
    SHOCK_SCALE,
    SLOPES,
    TAILS,
    Chain,
    Problem,
)


@inner
def _through_laws(problem: Problem, chain: Chain, kernels: float) -> None:
    """Start from the Student-t densities."""
    values, adjoint, tails = chain.values, chain.adjoint, chain.values[TAILS]
    shocks, score = chain.independent.reshape(-1), chain.score.reshape(-1)
    by_price, moment = chain.by_price.reshape(-1), 0.0
    for k in range(len(adjoint)):
        adjoint[k] = 0.0
    for k in range(len(shocks)):
        score[k] = -(tails + 1) * shocks[k] / (tails + shocks[k] * shocks[k])
        moment -= score[k] * shocks[k]
        by_price[k] = 0.0
    for t in range(1, len(chain.prices)):
        shock = common_innovation(problem, chain, t)
        slope = -(tails + 1) * shock / (tails + shock * shock)
        moment -= slope * shock
        adjoint[COMMON_SCALE] -= (1 + slope * shock) / values[COMMON_SCALE]
        slope /= values[COMMON_SCALE]
        chain.common[2, t] = slope
        chain.common[2, t - 1] -= slope * values[PERSISTENCE]
        adjoint[PERSISTENCE] -= slope * chain.common[1, t - 1]
        adjoint[problem.drift] -= slope
        for k in range(problem.waves.shape[1]):
            adjoint[problem.drift + 1 + k] -= slope * problem.waves[t, k]
    chain.common[2, 0], step = 0.0, 1e-4 * tails
    constant = (log_constant(tails + step) - log_constant(tails - step)) / (2 * step)
    adjoint[TAILS] = problem.shocks * constant - kernels / 2 + moment / (2 * tails)
    for i in range(len(problem.order)):
        adjoint[problem.scale + i] = -problem.quoted[i] / values[problem.scale + i]
        chain.neighbours[2, i] = 0.0
        chain.neighbours[3, i] = -problem.quoted[i] / chain.neighbours[1, i]


@inlined
def _through_shocks(problem: Problem, chain: Chain, t: int) -> None:
    """Put the derivative by each of a period's expected prices in ``scratch[0]``."""
    by_expected, by_local, markets = chain.scratch[0], chain.scratch[1], len(problem.order)
    scale, weight, narrowing = (
        chain.values[problem.scale :],
        chain.neighbours[0],
        chain.neighbours[1],
    )
    local, independent, score = chain.local[t], chain.independent[t], chain.score[t]
    by_price, is_missing = chain.by_price[t], problem.is_missing[t]
    per_scale, widening = chain.neighbours[4], chain.neighbours[5]
    by_weight, by_narrowing = chain.neighbours[2], chain.neighbours[3]
    for i in range(markets):
        by_local[i] = 0.0
    for place in range(markets):
        i = problem.order[markets - 1 - place]
        if is_missing[i]:
            by_expected[i] = by_price[i]
            by_mean = by_local[i] + by_price[i] * scale[i]
            score[i] += by_mean * narrowing[i]
        else:
            by_mean = -score[i] * widening[i]
            by_expected[i] = (by_mean - by_local[i]) * per_scale[i]
        by_narrowing[i] += by_mean * independent[i]
        total = 0.0
        for k in range(problem.earlier_from[i], problem.earlier_from[i + 1]):
            total += local[problem.earlier[k]]
            by_local[problem.earlier[k]] += by_mean * weight[i]
        by_weight[i] += by_mean * total


@inlined
def _add(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@inlined
def _add_products(total: Floats, factors: Floats, values: Floats) -> None:
    for i in range(len(values)):
        total[i] += factors[i] * values[i]


@inlined
def _through_routes(problem: Problem, chain: Chain, t: int) -> None:
    """Add to the derivative by each deviation, given that by each market's pull."""
    by_pull, by_deviation, by_flow = chain.scratch[1], chain.scratch[2], chain.flows
    beyond, strengths = chain.beyond[t], chain.values[problem.pull :]
    by_cost = chain.adjoint[problem.cost :]
    for route in range(len(beyond)):
        by_flow[route] = by_pull[problem.second[route]] - by_pull[problem.first[route]]
    _add_products(chain.adjoint[problem.pull :], by_flow, beyond)
    for route in range(len(beyond)):
        # From here on, the derivative by the gap. A branch would be mispredicted half the time.
        by_flow[route] *= strengths[route] * min(abs(beyond[route]) * 1e300, 1.0)
    for route in range(len(beyond)):
        by_cost[route] -= by_flow[route] * math.copysign(1.0, beyond[route])
    for route in range(len(beyond)):
        by_deviation[problem.first[route]] += by_flow[route]
        by_deviation[problem.second[route]] -= by_flow[route]


@inlined
def _through_expected(problem: Problem, chain: Chain, t: int) -> float:
    """Pass ``scratch[0]`` on to the past. Return the derivative by the last common price."""
    values, adjoint, markets = chain.values, chain.adjoint, len(problem.order)
    by_expected, by_pull, by_deviation = chain.scratch[0], chain.scratch[1], chain.scratch[2]
    last, before = chain.prices[t - 1], chain.prices[max(t - 2, 0)]
    level, openness = values[problem.level :], values[problem.openness :]
    common, shock = chain.common[0, t - 1], chain.common[1, t - 1]
    common_pull, momentum = values[COMMON_PULL], values[MOMENTUM]
    for k in range(problem.waves.shape[1]):
        _add(adjoint[problem.season + k * markets :], problem.waves[t, k], by_expected)
    _add(chain.by_price[t - 1], 1 + momentum, by_expected)
    _add(chain.by_price[max(t - 2, 0)], -momentum, by_expected)
    _add_products(adjoint[problem.openness :], chain.pulls[t], by_expected)
    for i in range(markets):
        by_pull[i] = by_expected[i] * openness[i]
    for i in range(markets):
        by_deviation[i] = -common_pull * by_pull[i]
    _through_routes(problem, chain, t)
    _add(chain.by_price[t - 1], 1.0, by_deviation)
    _add(adjoint[problem.level :], -1.0, by_deviation)
    total, by_momentum, by_common_pull, by_common = 0.0, 0.0, 0.0, 0.0
    for i in range(markets):
        total += by_expected[i]
        by_momentum += by_expected[i] * (last[i] - before[i] - shock)
        by_common_pull -= by_pull[i] * (last[i] - level[i] - common)
        by_common -= by_deviation[i]
    chain.common[2, t - 1] -= momentum * total
    adjoint[MOMENTUM] += by_momentum
    adjoint[COMMON_PULL] += by_common_pull
    return by_common


@inner
def _through_walk(problem: Problem, chain: Chain) -> None:
    markets, by_expected, by_common = len(problem.order), chain.scratch[0], 0.0
    loading = chain.values[problem.loading :]
    for t in range(len(chain.prices) - 1, 0, -1):
        _through_shocks(problem, chain, t)
        _add_products(chain.adjoint[problem.scale :], chain.local[t], by_expected)
        _add(chain.adjoint[problem.loading :], chain.common[1, t], by_expected)
        by_shock = chain.common[2, t] + by_common
        for i in range(markets):
            by_shock += by_expected[i] * loading[i]
        chain.gradient[problem.common + t - 1] = by_shock
        _add(by_expected, -by_shock, problem.weights[t])
        by_common += _through_expected(problem, chain, t)
    for i in range(markets):
        chain.score[0, i] += problem.first_scale * chain.by_price[0, i]


@inner
def _through_missing(problem: Problem, chain: Chain) -> None:
    scores, gradient = chain.position[problem.missing :], chain.gradient[problem.missing :]
    by_shock, tails, by_tails = chain.score.reshape(-1), chain.values[TAILS], 0.0
    for k in range(len(scores)):
        gradient[k] = by_shock[problem.cells[k]]
    for k in range(problem.far):
        score, ratio = scores[k], scores[k] * scores[k] / tails
        slope = stretched(score, tails)[1]
        jacobian = (0.75 + ratio * 5 / 6) / slope  # its derivative by the ratio
        by_tails -= ratio * (gradient[k] * score * (0.25 + ratio / 6) + jacobian)
        gradient[k] = gradient[k] * slope + 2 * score * jacobian / tails
    chain.adjoint[TAILS] += by_tails / tails


@inner
def _through_values(problem: Problem, chain: Chain) -> None:
    position, values, adjoint = chain.position, chain.values, chain.adjoint
    correlation, by_together = values[CORRELATION], chain.scratch[0]
    for i in range(len(problem.order)):
        count = float(problem.earlier_from[i + 1] - problem.earlier_from[i])
        divisor = 1 + (count - 1) * correlation**2
        by_narrowing = chain.neighbours[3, i] * count * correlation / chain.neighbours[1, i]
        adjoint[CORRELATION] += (chain.neighbours[2, i] * (2 - divisor) - by_narrowing) / divisor**2
        adjoint[problem.openness + i] *= values[problem.openness + i]
        by_together[i] = -adjoint[problem.openness + i] * chain.brake[0, i] / chain.brake[1, i]
        adjoint[COMMON_PULL] += by_together[i]
        adjoint[problem.openness + i] *= 1 - chain.brake[0, i]
        adjoint[CROWDING] -= adjoint[problem.openness + i] * problem.log_degree[i]
        adjoint[problem.scale + i] *= values[problem.scale + i]
        adjoint[SHOCK_SCALE] += adjoint[problem.scale + i] / values[SHOCK_SCALE]
    for route in range(len(problem.first)):
        cost, pull, length = problem.cost + route, problem.pull + route, problem.length[route]
        adjoint[cost] *= values[cost]
        adjoint[BAND_COST] += adjoint[cost] / values[BAND_COST]
        adjoint[DISTANCE_SHARE] += adjoint[cost] * length / (1 + values[DISTANCE_SHARE] * length)
        for k in range(problem.covariates.shape[1]):
            adjoint[SLOPES + k] += adjoint[cost] * problem.covariates[route, k]
        adjoint[pull] += by_together[problem.first[route]] + by_together[problem.second[route]]
        adjoint[pull] *= values[pull]
        adjoint[PULL] += adjoint[pull] / values[PULL]
        adjoint[PULL_BY_DISTANCE] += adjoint[pull] * problem.log_length[route]
    for group in range(len(problem.groups)):
        first, stop = problem.groups[group, 0], problem.groups[group, 1]
        mean, spread = group_mean(adjoint, first, stop), problem.groups[group, 2]
        for k in range(first, stop):
            adjoint[spread] += (adjoint[k] - mean) * position[k]
            chain.gradient[k] = (adjoint[k] - mean) * values[spread] - position[k]
    adjoint[COMMON_PULL] *= chain.band[1]
    for k in range(len(problem.family)):
        _, slope, _, by_prior = constrained(problem, k, position[k])
        chain.gradient[k] = adjoint[k] * slope + by_prior


@inner
def with_gradient(problem: Problem, chain: Chain) -> float:
    """Return the log density, and fill ``chain.gradient``."""
    total, kernels = log_density(problem, chain)
    _through_laws(problem, chain, kernels)
    _through_walk(problem, chain)
    _through_missing(problem, chain)
    _through_values(problem, chain)
    return total
