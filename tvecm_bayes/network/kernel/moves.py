"""Hamiltonian trajectories with their metric, and moves of the spreads, the tails and the quotes.

The metric has a scale for each coordinate, and a few stretched directions. Both are geometric means
of the draws' covariance and the inverse of their gradients' covariance, which needs far fewer draws
than either alone (Seyboldt's Fisher adaptation).
"""

import math
from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import by_reference, inlined, inner
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.kernel.density import (
    excess,
    group_mean,
    log_density,
    stretched,
    unstretched,
    walk,
    with_gradient,
)
from tvecm_bayes.network.kernel.state import (
    COMMON_PULL,
    COMMON_SCALE,
    FIRST,
    HALF_NORMAL,
    MOMENTUM,
    SHOCK_SCALE,
    SPREAD,
    STOP,
    TAILS,
    Problem,
    State,
)
from tvecm_bayes.parts.sites import (
    MISSING,
    NOISE_ROW,
    PERIOD,
    SERIES,
    SOUND,
    Sites,
    draw_shares,
    normal_density,
    quote_likelihood,
)

_MOST_DIRECTIONS = 24
_RIDGE = 0.5
_NOTABLE = 2.0  # a factor on the variance


@by_reference
class Metric(NamedTuple):
    scales: Floats
    directions: Floats  # (direction, leading coordinate), orthonormal in units of the scales
    stretch: Floats  # each direction's factor, less 1


@inner
def stretch(metric: Metric, vector: Floats) -> None:
    for k in range(len(metric.stretch)):
        direction, along = metric.directions[k], 0.0
        for j in range(len(direction)):
            along += direction[j] * vector[j]
        along *= metric.stretch[k]
        for j in range(len(direction)):
            vector[j] += along * direction[j]


def diagonal(scales: Floats) -> Metric:
    return Metric(scales, np.zeros((0, 0)), np.zeros(0))


def balanced_scales(variances: Floats, gradients: Floats) -> Floats:
    """``gradients`` are mean squares. A chain that was stuck or drifting does limited harm."""
    conditional = 1 / np.sqrt(gradients + 1e-12)
    marginal = np.clip(np.sqrt(variances.clip(0)), conditional, 5 * conditional)
    return np.sqrt(marginal * conditional)


def with_directions(scales: Floats, positions: Floats, gradients: Floats) -> Metric:
    """Add the notable directions, from the leading coordinates by (draw, coordinate)."""
    unit = scales[: positions.shape[1]]
    both = (positions - positions.mean(axis=0)) / unit, gradients * unit
    basis = np.linalg.qr(np.vstack(both).T)[0]
    spread, curvature = (
        np.cov(each @ basis, rowvar=False) + _RIDGE * np.eye(basis.shape[1]) for each in both
    )
    root, inverse = _power(curvature, 0.5), _power(curvature, -0.5)
    sizes, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
    notable = np.abs(np.log(sizes))
    kept = np.argsort(-notable)[: min((notable > np.log(_NOTABLE)).sum(), _MOST_DIRECTIONS)]
    directions = np.ascontiguousarray((basis @ vectors[:, kept]).T)
    return Metric(scales, directions, np.sqrt(sizes[kept]) - 1)


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, vectors = np.linalg.eigh(matrix)
    return vectors * sizes**exponent @ vectors.T


_TAIL_MOVES = 3
_HOPELESS = 200.0  # an error in energy that ends a trajectory


@inner
def _force(problem: Problem, chain: State, metric: Metric, force: Floats) -> float:
    """Put the gradient in the metric's units in ``force``, and return the log density."""
    density, gradient, scales = with_gradient(problem, chain), chain.gradient, metric.scales
    for k in range(len(force)):
        force[k] = gradient[k] * scales[k]
    stretch(metric, force)
    return density


@inner
def trajectory(
    problem: Problem,
    chain: State,
    metric: Metric,
    step: float,
    count: int,
    room: Floats,
    needed: float,
) -> float:
    """Take ``count`` leapfrog steps, and return the chance of acceptance.

    The move is kept if its log odds exceed ``needed``. The first of the three rows of ``room``
    holds the momentum.
    """
    position, scales, momentum, start, work = (
        chain.position,
        metric.scales,
        room[0],
        room[1],
        room[2],
    )
    energy, odds = -_force(problem, chain, metric, work), 0.0
    for k in range(len(position)):
        start[k] = position[k]
        energy += 0.5 * momentum[k] * momentum[k]
    for _ in range(count):
        for k in range(len(position)):
            work[k] = momentum[k] = momentum[k] + 0.5 * step * work[k]
        stretch(metric, work)
        for k in range(len(position)):
            position[k] += step * scales[k] * work[k]
        odds = energy + _force(problem, chain, metric, work)
        for k in range(len(position)):
            momentum[k] += 0.5 * step * work[k]
            odds -= 0.5 * momentum[k] * momentum[k]
        if not odds > -_HOPELESS:
            odds = -math.inf
            break
    if odds <= needed:
        for k in range(len(position)):
            position[k] = start[k]
        with_gradient(problem, chain)
    return math.exp(min(odds, 0.0))


@inner
def _interweave(problem: Problem, chain: State, spread: int, rng: np.random.Generator) -> None:
    """Move a spread given its terms' effects. The trajectory moves it given the standard terms."""
    position, groups, freedom, squares = chain.position, problem.groups, 0, 0.0
    for group in range(len(groups)):
        if groups[group, SPREAD] == spread:
            mean = group_mean(position, groups[group, FIRST], groups[group, STOP])
            freedom += groups[group, STOP] - groups[group, FIRST] - 1
            for k in range(groups[group, FIRST], groups[group, STOP]):
                squares += (position[k] - mean) ** 2
    factor, prior = 1.0, position[spread] ** 2
    for _ in range(4):
        new = factor * math.exp(1.7 * rng.standard_normal() / math.sqrt(freedom + 1.0))
        odds = (1 - freedom) * math.log(new / factor) - 0.5 * prior * (new**2 - factor**2)
        if odds - 0.5 * squares * (1 / new**2 - 1 / factor**2) > -rng.standard_exponential():
            factor = new
    position[spread] *= factor
    for group in range(len(groups)):
        if groups[group, SPREAD] == spread:
            first, stop = groups[group, FIRST], groups[group, STOP]
            mean = group_mean(position, first, stop)
            fresh = rng.standard_normal() / math.sqrt(stop - first)  # the mean has no effect
            for k in range(first, stop):
                position[k] = fresh + (position[k] - mean) / factor


@inner
def move_spreads(problem: Problem, chain: State, rng: np.random.Generator) -> None:
    for group in range(len(problem.groups)):
        spread = problem.groups[group, SPREAD]
        is_first = group == 0 or spread != problem.groups[group - 1, SPREAD]
        if is_first and problem.family[spread] == HALF_NORMAL:
            _interweave(problem, chain, spread, rng)


@inner
def _keep_quantiles(problem: Problem, scores: Floats, tails: float, new: float) -> float:
    """Keep the missing prices' shocks near their quantiles, by Wallace's approximation.

    Return the log Jacobian.
    """
    power, total = tails**2 / (tails + 0.5) * (new + 0.5) / new**2, 0.0
    for k in range(len(scores)):
        shock, slope = stretched(scores[k], tails) if k < problem.far else (scores[k], 1.0)
        kernel = math.log1p(shock * shock / tails + 1e-300)
        moved = math.copysign(math.sqrt(new * math.expm1(power * kernel)), shock)
        scores[k] = unstretched(moved, scores[k], new) if k < problem.far else moved
        slope /= stretched(scores[k], new)[1] if k < problem.far else 1.0
        total += (power - 1) * kernel + math.log(slope * (shock / moved if shock else 1.0))
    return total + len(scores) * math.log(power * new / tails)


@inner
def move_tails(problem: Problem, chain: State, saved: Floats, rng: np.random.Generator) -> None:
    """Move the degrees of freedom with the scales and shocks, which hold them in a trajectory."""
    position, current = chain.position, log_density(problem, chain)[0]
    for _ in range(_TAIL_MOVES):
        for k in range(len(position)):
            saved[k] = position[k]
        tails = math.exp(position[TAILS])
        position[TAILS] += rng.standard_normal() * 2 / math.sqrt(2 + problem.quotes / 50)
        new = math.exp(position[TAILS])
        for k in SHOCK_SCALE, COMMON_SCALE:
            if problem.prior[k, 1] > 0:  # heavier tails go with a smaller scale
                position[k] += 0.9 * (1 / tails - 1 / new) / problem.prior[k, 1]
        jacobian = _keep_quantiles(problem, position[problem.missing :], tails, new)
        proposed = log_density(problem, chain)[0]
        if proposed + jacobian - current > -rng.standard_exponential():
            current = proposed
        else:
            for k in range(len(position)):
                position[k] = saved[k]


@inner
def density_at(problem: Problem, chain: State) -> float:
    """Return the log density, and bring the chain's arrays up to date."""
    return log_density(problem, chain)[0]


_TRIES = 2


@by_reference
class Links(NamedTuple):
    """``Routes.ends``, as compiled code takes them."""

    degree: Integers
    route: Integers
    neighbour: Integers
    is_later: Floats  # whether the neighbour's shock depends on this market's


def links_of(design: Design) -> Links:
    ends, degree = design.routes.ends, design.routes.degree.astype(np.int64)
    return Links(degree, ends.route, ends.neighbour, ends.used - design.earlier)


@inlined
def _add_shock(problem: Problem, links: Links, chain: State, t: int, i: int, size: float) -> float:
    """Add to a market's residual. Return the factor on the product of the Student-t kernels."""
    tails, shocks, factor = chain.values[TAILS], chain.independent[t], 1.0
    size /= chain.values[problem.scale + i]
    for slot in range(-1, links.degree[i]):
        if slot < 0 or links.is_later[i, slot]:
            k = i if slot < 0 else links.neighbour[i, slot]
            old = shocks[k]
            shocks[k] += size * (1.0 if slot < 0 else -chain.weight[k]) / chain.narrowing[k]
            factor *= (tails + shocks[k] ** 2) / (tails + old**2)
    return factor


@inner
def _set_price(problem: Problem, links: Links, chain: State, t: int, i: int, new: float) -> float:
    """Move one true price, keep the shocks up to date, and return the change in log density."""
    values, prices, periods = chain.values, chain.prices[t], len(chain.prices)
    change, level, total = new - prices[i], values[problem.level :], 0.0
    momentum = values[MOMENTUM]
    if t:
        total += math.log(_add_shock(problem, links, chain, t, i, change))
    if t + 1 < periods:
        pull = -values[COMMON_PULL] * change
        for slot in range(links.degree[i]):
            route, k = links.route[i, slot], links.neighbour[i, slot]
            gap, cost = prices[i] - level[i] - prices[k] + level[k], values[problem.cost + route]
            flow = values[problem.pull + route] * (excess(gap + change, cost) - excess(gap, cost))
            if flow:
                pull -= flow
                pushed = flow * values[problem.openness + k]
                total += math.log(_add_shock(problem, links, chain, t + 1, k, -pushed))
        own = change * (1 + momentum * (t > 0)) + values[problem.openness + i] * pull
        total += math.log(_add_shock(problem, links, chain, t + 1, i, -own))
    if t + 2 < periods:
        total += math.log(_add_shock(problem, links, chain, t + 2, i, momentum * change))
    prices[i] = new
    return -(values[TAILS] + 1) / 2 * total


@inner
def move_price(
    problem: Problem, links: Links, chain: State, sites: Sites, site: int, rng: np.random.Generator
) -> None:
    """Propose a price near its quote, or else midway between its own past and future."""
    t, i, last = sites.cells[site, PERIOD], sites.cells[site, SERIES], len(chain.prices) - 1
    before, after = t - 1 if t else 1, t + 1 if t < last else t - 1
    common, quote = chain.common, sites.quote[i, t]
    free = common[t] + (chain.prices[before, i] - common[before]) / 2
    free += (chain.prices[after, i] - common[after]) / 2
    wide = 1.2 * chain.values[problem.scale + i]
    variance = (
        sites.spread[i, t] ** 2
        + sites.parameters[NOISE_ROW, i] ** 2
        + sites.half_width[i, t] ** 2 / 2
    )
    near = quote + (free - quote) * variance / (variance + wide**2)
    narrow = wide * math.sqrt(variance / (variance + wide**2))
    share = 0.05 if sites.kind[i, t] == SOUND else 0.6
    for _ in range(_TRIES):
        old, score = chain.prices[t, i], rng.standard_normal()
        new = free + wide * score if rng.random() < share else near + narrow * score
        back = share * normal_density(old - free, wide) + (1 - share) * normal_density(
            old - near, narrow
        )
        forth = share * normal_density(new - free, wide) + (1 - share) * normal_density(
            new - near, narrow
        )
        odds = math.log(quote_likelihood(sites, i, t, new) / forth)
        odds -= math.log(quote_likelihood(sites, i, t, old) / (back + 1e-300))
        if odds + _set_price(problem, links, chain, t, i, new) < -rng.standard_exponential():
            _set_price(problem, links, chain, t, i, old)


@inner
def _rescale_noise(
    problem: Problem, links: Links, chain: State, sites: Sites, i: int, factor: float, carry: bool
) -> float:
    """Multiply a market's noise and, to ``carry`` them, its errors. Return the log odds."""
    old = sites.parameters[NOISE_ROW, i]
    odds = math.log(factor) - 0.5 * (old / sites.priors[NOISE_ROW, 0, i]) ** 2 * (factor**2 - 1)
    for t in range(len(chain.prices)):
        if sites.kind[i, t] > MISSING:
            true, quote, sites.parameters[NOISE_ROW, i] = chain.prices[t, i], sites.quote[i, t], old
            odds -= math.log(quote_likelihood(sites, i, t, true))
            if carry and sites.kind[i, t] == SOUND and not sites.half_width[i, t]:
                true = quote + factor * (true - quote)
                odds += math.log(factor) + _set_price(problem, links, chain, t, i, true)
            sites.parameters[NOISE_ROW, i] = old * factor
            odds += math.log(quote_likelihood(sites, i, t, true))
    sites.parameters[NOISE_ROW, i] = old * factor
    return odds


@inner
def set_position(problem: Problem, chain: State) -> None:
    """Make the position that of the chain's prices and common shocks."""
    walk(problem, chain, True)
    scores, shocks = chain.position[problem.missing :], chain.independent.reshape(-1)
    for k in range(len(scores)):
        shock = shocks[problem.cells[k]]
        scores[k] = unstretched(shock, scores[k], chain.values[TAILS]) if k < problem.far else shock


@inner
def update_quotes(
    problem: Problem, links: Links, chain: State, sites: Sites, rng: np.random.Generator
) -> None:
    """Update the true prices and the faults' parameters. The chain's arrays must be up to date."""
    for site in range(len(problem.cells), len(sites.cells)):
        move_price(problem, links, chain, sites, site, rng)
    for i in range(len(problem.order)):
        draw_shares(sites, i, chain.prices[:, i], rng)
        for step in range(4 if sites.priors[NOISE_ROW, 0, i] else 0):
            reach = (2.0 if step < 2 else 5.0) / math.sqrt(problem.quoted[i] + 4)
            factor = math.exp(reach * rng.standard_normal())
            odds = _rescale_noise(problem, links, chain, sites, i, factor, step >= 2)
            if not odds > -rng.standard_exponential():
                _rescale_noise(problem, links, chain, sites, i, 1 / factor, step >= 2)
    set_position(problem, chain)
