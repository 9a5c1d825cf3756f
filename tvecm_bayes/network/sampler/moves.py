"""Moves of the position: a Hamiltonian trajectory, and moves of the spreads and of the tails."""

import math

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.network.sampler.density import group_mean, log_density, stretched, unstretched
from tvecm_bayes.network.sampler.gradient import with_gradient
from tvecm_bayes.network.sampler.metric import Metric, stretch
from tvecm_bayes.network.sampler.state import (
    COMMON_SCALE,
    HALF_NORMAL,
    SHOCK_SCALE,
    TAILS,
    Chain,
    Problem,
)

_TAIL_MOVES = 3
_HOPELESS = 200.0  # an error in energy that ends a trajectory


@inner
def _force(problem: Problem, chain: Chain, metric: Metric, force: Floats) -> float:
    """Put the gradient in the metric's units in ``force``, and return the log density."""
    density, gradient, scales = with_gradient(problem, chain), chain.gradient, metric.scales
    for k in range(len(force)):
        force[k] = gradient[k] * scales[k]
    stretch(metric, force)
    return density


@inner
def trajectory(
    problem: Problem,
    chain: Chain,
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
def _interweave(problem: Problem, chain: Chain, spread: int, rng: np.random.Generator) -> None:
    """Move a spread given its terms' effects. The trajectory moves it given the standard terms."""
    position, groups, freedom, squares = chain.position, problem.groups, 0, 0.0
    for group in range(len(groups)):
        if groups[group, 2] == spread:
            mean = group_mean(position, groups[group, 0], groups[group, 1])
            freedom += groups[group, 1] - groups[group, 0] - 1
            for k in range(groups[group, 0], groups[group, 1]):
                squares += (position[k] - mean) ** 2
    factor, prior = 1.0, position[spread] ** 2
    for _ in range(4):
        new = factor * math.exp(1.7 * rng.standard_normal() / math.sqrt(freedom + 1.0))
        odds = (1 - freedom) * math.log(new / factor) - 0.5 * prior * (new**2 - factor**2)
        if odds - 0.5 * squares * (1 / new**2 - 1 / factor**2) > -rng.standard_exponential():
            factor = new
    position[spread] *= factor
    for group in range(len(groups)):
        if groups[group, 2] == spread:
            first, stop = groups[group, 0], groups[group, 1]
            mean = group_mean(position, first, stop)
            fresh = rng.standard_normal() / math.sqrt(stop - first)  # the mean has no effect
            for k in range(first, stop):
                position[k] = fresh + (position[k] - mean) / factor


@inner
def move_spreads(problem: Problem, chain: Chain, rng: np.random.Generator) -> None:
    for group in range(len(problem.groups)):
        spread = problem.groups[group, 2]
        is_first = group == 0 or spread != problem.groups[group - 1, 2]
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
def move_tails(problem: Problem, chain: Chain, saved: Floats, rng: np.random.Generator) -> None:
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
def density_at(problem: Problem, chain: Chain) -> float:
    """Return the log density, and bring the chain's arrays up to date."""
    return log_density(problem, chain)[0]
