"""The log posterior at a chain's position, apart from the quotes' faults."""

import math

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.network.parameters import MOST_PULL
from tvecm_bayes.network.sampler.state import (
    BAND_COST,
    COMMON_PULL,
    COMMON_SCALE,
    CORRELATION,
    CROWDING,
    DISTANCE_SHARE,
    GAMMA,
    HALF_NORMAL,
    LOG_NORMAL,
    MOMENTUM,
    NORMAL,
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
def constrained(problem: Problem, k: int, at: float) -> tuple[float, float, float, float]:
    """Return a parameter and its derivative, then its log prior and that one's derivative."""
    family, a, b = problem.family[k], problem.prior[k, 0], problem.prior[k, 1]
    if family == NORMAL:
        return a + b * at, b, -0.5 * at * at, -at
    if family == LOG_NORMAL:
        value = math.exp(a + b * at)
        return value, b * value, -0.5 * at * at, -at
    if family == HALF_NORMAL:
        return b * abs(at), math.copysign(b, at), -0.5 * at * at, -at
    if family == GAMMA:
        value = math.exp(at)
        return value, value, a * at - b * value, a - b * value
    value = 1 / (1 + math.exp(-at))
    log_prior = a * math.log(value) + b * math.log(1 - value)
    return value, value * (1 - value), log_prior, a - (a + b) * value


@inlined
def stretched(score: float, tails: float) -> tuple[float, float]:
    """Map a normal score to roughly its Student-t quantile. Return that, and the derivative."""
    ratio = score * score / tails
    return score * (1 + ratio * (0.25 + ratio / 12)), 1 + ratio * (0.75 + ratio * 5 / 12)


@inner
def unstretched(shock: float, score: float, tails: float) -> float:
    """Invert ``stretched`` by Newton's method, from a nearby ``score``."""
    for _ in range(200):
        value, slope = stretched(score, tails)
        score += (shock - value) / slope
        if abs(shock - value) < 1e-6 * slope:  # so the error after this step is its square
            break
    return score


@inlined
def excess(gap: float, cost: float) -> float:
    return gap - min(max(gap, -cost), cost)


@inner
def log_constant(tails: float) -> float:
    return math.lgamma((tails + 1) / 2) - math.lgamma(tails / 2) - 0.5 * math.log(tails)


@inner
def group_mean(values: Floats, first: int, stop: int) -> float:
    total = 0.0
    for k in range(first, stop):
        total += values[k]
    return total / (stop - first)


@inner
def _set_values(problem: Problem, chain: Chain) -> float:
    """Work out what the parameters and terms stand for, and return their log prior."""
    position, values, total = chain.position, chain.values, 0.0
    for k in range(len(problem.family)):
        values[k], _, log_prior, _ = constrained(problem, k, position[k])
        total += log_prior
    values[COMMON_PULL] *= chain.band[1]
    for group in range(len(problem.groups)):
        first, stop = problem.groups[group, 0], problem.groups[group, 1]
        mean, spread = group_mean(position, first, stop), values[problem.groups[group, 2]]
        for k in range(first, stop):
            values[k] = spread * (position[k] - mean)
            total -= 0.5 * position[k] ** 2
    together = chain.brake[1]
    for i in range(len(together)):
        together[i] = values[COMMON_PULL]
    for route in range(len(problem.first)):
        cost, pull = problem.cost + route, problem.pull + route
        for k in range(problem.covariates.shape[1]):
            values[cost] += values[SLOPES + k] * problem.covariates[route, k]
        by_length = 1 + values[DISTANCE_SHARE] * problem.length[route]
        values[cost] = chain.band[0] * values[BAND_COST] * by_length * math.exp(values[cost])
        values[pull] += values[PULL_BY_DISTANCE] * problem.log_length[route]
        values[pull] = values[PULL] * math.exp(values[pull])
        together[problem.first[route]] += values[pull]
        together[problem.second[route]] += values[pull]
    correlation = values[CORRELATION]
    for i in range(len(problem.order)):
        crowded = values[CROWDING] * problem.log_degree[i]
        openness = math.exp(values[problem.openness + i] - crowded)
        together[i] += 1e-300  # a market may have no pull at all
        strain = (openness * together[i] / MOST_PULL) ** 4
        values[problem.openness + i] = openness / math.sqrt(math.sqrt(1 + strain))
        chain.brake[0, i] = strain / (1 + strain)
        values[problem.scale + i] = values[SHOCK_SCALE] * math.exp(values[problem.scale + i])
        values[problem.loading + i] += 1
        count = float(problem.earlier_from[i + 1] - problem.earlier_from[i])
        divisor = 1 + (count - 1) * correlation**2
        chain.neighbours[0, i] = correlation / divisor
        chain.neighbours[1, i] = math.sqrt((1 - correlation**2) / divisor)
        chain.neighbours[4, i] = 1 / values[problem.scale + i]
        chain.neighbours[5, i] = 1 / chain.neighbours[1, i]
    return total


@inner
def _place_missing(problem: Problem, chain: Chain) -> float:
    """Set the missing prices' shocks, and return the log Jacobian."""
    scores, tails = chain.position[problem.missing :], chain.values[TAILS]
    shocks, total = chain.independent.reshape(-1), 0.0
    for k in range(problem.far):
        total += vector_log(stretched(scores[k], tails)[1])
    for k in range(len(scores)):
        shocks[problem.cells[k]] = stretched(scores[k], tails)[0] if k < problem.far else scores[k]
    return total


@inlined
def _expect(problem: Problem, chain: Chain, t: int) -> None:
    """Put the prices that a period expects, before any shock, in ``scratch[0]``."""
    values, markets = chain.values, len(problem.order)
    expected, deviation, pulls = chain.scratch[0], chain.scratch[1], chain.pulls[t]
    last, before = chain.prices[t - 1], chain.prices[max(t - 2, 0)]
    level, openness = values[problem.level :], values[problem.openness :]
    common, shock = chain.common[0, t - 1], chain.common[1, t - 1]
    common_pull, momentum = values[COMMON_PULL], values[MOMENTUM]
    costs, strengths, beyond = values[problem.cost :], values[problem.pull :], chain.beyond[t]
    # Each loop touches few arrays, or it would not vectorise.
    for i in range(markets):
        deviation[i] = last[i] - level[i] - common
    for i in range(markets):
        pulls[i] = -common_pull * deviation[i]
    for route in range(len(beyond)):
        beyond[route] = deviation[problem.first[route]] - deviation[problem.second[route]]
    for route in range(len(beyond)):
        beyond[route] = excess(beyond[route], costs[route])
    for route in range(len(beyond)):
        flow = strengths[route] * beyond[route]
        pulls[problem.first[route]] -= flow
        pulls[problem.second[route]] += flow
    for i in range(markets):
        expected[i] = last[i] + momentum * (last[i] - before[i] - shock) + openness[i] * pulls[i]
    for k in range(problem.waves.shape[1]):
        wave, season = problem.waves[t, k], values[problem.season + k * markets :]
        for i in range(markets):
            expected[i] += wave * season[i]


@inner
def walk(problem: Problem, chain: Chain, is_backward: bool) -> None:
    """Run through the periods, from the position to the prices.

    If ``is_backward``, the prices and common shocks stay, and give the shocks that lead to them.
    """
    markets, expected = len(problem.order), chain.scratch[0]
    scale, loading = chain.values[problem.scale :], chain.values[problem.loading :]
    weight, narrowing = chain.neighbours[0], chain.neighbours[1]
    per_scale, widening = chain.neighbours[4], chain.neighbours[5]
    chain.common[0, 0] = problem.first_common
    for i in range(markets):
        if problem.is_missing[0, i] and not is_backward:
            move = problem.first_scale * chain.independent[0, i]
            chain.prices[0, i] = problem.first_row[i] + move
    for t in range(1, len(chain.prices)):
        _expect(problem, chain, t)
        prices, local, independent = chain.prices[t], chain.local[t], chain.independent[t]
        weights, is_missing, implied = problem.weights[t], problem.is_missing[t], 0.0
        for i in range(markets):
            implied += weights[i] * (prices[i] - expected[i]) if weights[i] > 0 else 0.0
        if is_backward:
            chain.position[problem.common + t - 1] = chain.common[1, t] - implied
        shock = chain.common[1, t] = implied + chain.position[problem.common + t - 1]
        chain.common[0, t] = chain.common[0, t - 1] + shock
        for i in problem.order:
            total = 0.0
            for k in range(problem.earlier_from[i], problem.earlier_from[i + 1]):
                total += local[problem.earlier[k]]
            centre = expected[i] + loading[i] * shock
            if is_missing[i] and not is_backward:
                local[i] = weight[i] * total + narrowing[i] * independent[i]
                prices[i] = centre + scale[i] * local[i]
            else:
                local[i] = (prices[i] - centre) * per_scale[i]
                independent[i] = (local[i] - weight[i] * total) * widening[i]


@inlined
def common_innovation(problem: Problem, chain: Chain, t: int) -> float:
    values = chain.values
    mean = values[PERSISTENCE] * chain.common[1, t - 1] + values[problem.drift]
    for k in range(problem.waves.shape[1]):
        mean += values[problem.drift + 1 + k] * problem.waves[t, k]
    return (chain.common[1, t] - mean) / values[COMMON_SCALE]


@inner
def log_density(problem: Problem, chain: Chain) -> tuple[float, float]:
    """Fill the chain's arrays. Return the density, and the sum of the Student-t log kernels."""
    total = _set_values(problem, chain) + _place_missing(problem, chain)
    walk(problem, chain, False)
    values, periods = chain.values, len(chain.prices)
    tails, kernels, shocks = values[TAILS], 0.0, chain.independent.reshape(-1)
    inverse, squares = 1 / tails, 0.0
    for k in range(len(shocks)):
        square = shocks[k] * shocks[k]
        kernels += vector_log(1 + square * inverse)
        squares += square
    for t in range(1, periods):
        kernels += math.log1p(common_innovation(problem, chain, t) ** 2 * inverse)
    total -= (periods - 1) * math.log(values[COMMON_SCALE])
    for i in range(len(problem.order)):
        total -= problem.quoted[i] * math.log(values[problem.scale + i] * chain.neighbours[1, i])
    total += problem.shocks * log_constant(tails) - (tails + 1) / 2 * kernels
    # vector_log does not pass on an overflow.
    return (total if squares < 1e100 and math.isfinite(total) else -math.inf), kernels
