"""Metropolis steps for the size of the noise in quotes.

Given the true prices that size is all but known, so a step carries the quotes' errors along. With
noise of variance N, an error has a mean of N h and a variance of about N (1 - N mean(h^2)), where
h is the score of the quotes' own law, and so hardly depends on N. A step keeps each error's place
under that law. Steps go on in one direction until one fails (Gustafson 1998).
"""

import math

import numpy as np

from tvecm_bayes.core.compiled import inlined, inner
from tvecm_bayes.parts.mean import Mean, accepts, gain, keep, period_count
from tvecm_bayes.parts.sites import Sites, quote_likelihood

_GROWTH, _SHRINKAGE = 1.02, 0.965  # of the stride in warm-up, so that two steps in three succeed


@inlined
def has_noise(sites: Sites) -> bool:
    return bool(sites.priors[2, 0, 0])


@inlined
def _log_spread(sites: Sites, series: int, variance: float) -> float:
    """Approximate the log of an error's standard deviation, by a form that is finite for any N."""
    return 0.5 * math.log(variance) - 0.7 * min(sites.noise.information[series] * variance, 1.0)


@inner
def _other_quotes(mean: Mean, sites: Sites, series: int) -> float:
    """Return the log likelihood of the quotes whose errors are not carried."""
    total = 0.0
    for t in sites.noise.others[series]:
        if t < 0:
            break
        total += math.log(quote_likelihood(sites, series, t, mean.path[series, t]))
    return total


@inner
def propose_noise(mean: Mean, sites: Sites, series: int, rng: np.random.Generator) -> float:
    """Change a series' noise, and write its ``move``. Return the log odds, but for the mean's."""
    walk, old = sites.noise, sites.parameters[2, series]
    new = old + walk.stride[series] * (0.5 + rng.random())
    odds = -_other_quotes(mean, sites, series)
    walk.before[0], sites.parameters[2, series] = old, abs(new)
    walk.before[1] = math.copysign(1.0, new)
    odds += _other_quotes(mean, sites, series)
    was, variance = old**2 + walk.floor[series], new**2 + walk.floor[series]
    log_stretch = _log_spread(sites, series, variance) - _log_spread(sites, series, was)
    stretch = math.exp(log_stretch)
    shift, count, change = variance - stretch * was, 0.0, 0.0
    is_carried, quote, score = walk.is_carried[series], sites.quote[series], walk.score[series]
    path, move, falls, rises = mean.path[series], mean.move[series], 1.0 / was, 1.0 / variance
    for t in range(len(quote)):
        error = is_carried[t] * (path[t] - quote[t])
        moved = stretch * error + shift * score[t]
        move[t], count = moved - error, count + is_carried[t]
        change += moved**2 * rises - error**2 * falls
    odds += count * (log_stretch - 0.5 * math.log(variance / was)) - 0.5 * change
    return odds - 0.5 * (variance - was) / sites.priors[2, 0, series] ** 2


@inlined
def settle_noise(sites: Sites, series: int, log_odds: float, rng: np.random.Generator) -> bool:
    """Accept the noise that was proposed, or else restore the old and turn back."""
    walk, is_kept = sites.noise, accepts(log_odds, rng)
    if not is_kept:
        sites.parameters[2, series] = walk.before[0]
    walk.stride[series] *= walk.before[1] if is_kept else -1.0
    if walk.tuning[0]:
        walk.stride[series] *= _GROWTH if is_kept else _SHRINKAGE
    return is_kept


@inner
def step_noise(mean: Mean, sites: Sites, rng: np.random.Generator) -> None:
    """Make a step in each series, given the mean's parameters. ``mean`` must be refreshed."""
    periods = period_count(mean)
    for series in range(len(sites.scale) * has_noise(sites)):
        odds = propose_noise(mean, sites, series, rng)
        if settle_noise(sites, series, odds + gain(mean, series, series + 1, 0, periods), rng):
            keep(mean, series, series + 1, 0, periods)
