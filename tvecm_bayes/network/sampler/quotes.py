"""Metropolis moves of the true prices behind doubtful quotes, with all other prices held."""

import math
from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import inlined, inner
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.network.sampler.density import excess, unstretched, walk
from tvecm_bayes.network.sampler.state import COMMON_PULL, MOMENTUM, TAILS, Chain, Problem
from tvecm_bayes.parts.sites import (
    MISSING,
    SOUND,
    Sites,
    draw_shares,
    normal_density,
    quote_likelihood,
)

_TRIES = 2


@by_reference
class Links(NamedTuple):
    """``Routes.ends``, as compiled code takes them."""

    degree: Integers
    route: Integers
    neighbour: Integers
    is_later: Floats  # whether the neighbour's shock depends on this market's


@inlined
def _add_shock(problem: Problem, links: Links, chain: Chain, t: int, i: int, size: float) -> float:
    """Add to a market's residual. Return the factor on the product of the Student-t kernels."""
    tails, shocks, factor = chain.values[TAILS], chain.independent[t], 1.0
    size /= chain.values[problem.scale + i]
    for slot in range(-1, links.degree[i]):
        if slot < 0 or links.is_later[i, slot]:
            k = i if slot < 0 else links.neighbour[i, slot]
            old = shocks[k]
            shocks[k] += (
                size * (1.0 if slot < 0 else -chain.neighbours[0, k]) / chain.neighbours[1, k]
            )
            factor *= (tails + shocks[k] ** 2) / (tails + old**2)
    return factor


@inner
def _set_price(problem: Problem, links: Links, chain: Chain, t: int, i: int, new: float) -> float:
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
def _move_price(
    problem: Problem, links: Links, chain: Chain, sites: Sites, site: int, rng: np.random.Generator
) -> None:
    """Propose a price near its quote, or else midway between its own past and future."""
    t, i, last = sites.cells[site, 0], sites.cells[site, 1], len(chain.prices) - 1
    before, after = t - 1 if t else 1, t + 1 if t < last else t - 1
    common, quote = chain.common[0], sites.quote[i, t]
    free = common[t] + (chain.prices[before, i] - common[before]) / 2
    free += (chain.prices[after, i] - common[after]) / 2
    wide = 1.2 * chain.values[problem.scale + i]
    variance = (
        sites.spread[i, t] ** 2 + sites.parameters[2, i] ** 2 + sites.half_width[i, t] ** 2 / 2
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
    problem: Problem, links: Links, chain: Chain, sites: Sites, i: int, factor: float, carry: bool
) -> float:
    """Multiply a market's noise and, to ``carry`` them, its errors. Return the log odds."""
    old = sites.parameters[2, i]
    odds = math.log(factor) - 0.5 * (old / sites.priors[2, 0, i]) ** 2 * (factor**2 - 1)
    for t in range(len(chain.prices)):
        if sites.kind[i, t] > MISSING:
            true, quote, sites.parameters[2, i] = chain.prices[t, i], sites.quote[i, t], old
            odds -= math.log(quote_likelihood(sites, i, t, true))
            if carry and sites.kind[i, t] == SOUND and not sites.half_width[i, t]:
                true = quote + factor * (true - quote)
                odds += math.log(factor) + _set_price(problem, links, chain, t, i, true)
            sites.parameters[2, i] = old * factor
            odds += math.log(quote_likelihood(sites, i, t, true))
    sites.parameters[2, i] = old * factor
    return odds


@inner
def restate(problem: Problem, chain: Chain) -> None:
    """Make the position that of the chain's prices and common shocks."""
    walk(problem, chain, True)
    scores, shocks = chain.position[problem.missing :], chain.independent.reshape(-1)
    for k in range(len(scores)):
        shock = shocks[problem.cells[k]]
        scores[k] = unstretched(shock, scores[k], chain.values[TAILS]) if k < problem.far else shock


@inner
def update_quotes(
    problem: Problem, links: Links, chain: Chain, sites: Sites, rng: np.random.Generator
) -> None:
    """Update the true prices and the faults' parameters. The chain's arrays must be up to date."""
    for site in range(len(problem.cells), len(sites.cells)):
        _move_price(problem, links, chain, sites, site, rng)
    for i in range(len(problem.order)):
        draw_shares(sites, i, chain.prices[:, i], rng)
        for step in range(4 if sites.priors[2, 0, i] else 0):
            reach = (2.0 if step < 2 else 5.0) / math.sqrt(problem.quoted[i] + 4)
            factor = math.exp(reach * rng.standard_normal())
            odds = _rescale_noise(problem, links, chain, sites, i, factor, step >= 2)
            if not odds > -rng.standard_exponential():
                _rescale_noise(problem, links, chain, sites, i, 1 / factor, step >= 2)
    restate(problem, chain)
