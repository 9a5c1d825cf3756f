"""Metropolis steps for latent prices, with the Student-t weights integrated out.

Independence proposals move one price between the readings of its quote. Random-walk block
proposals of every width, from one period to a whole run, let long runs mix as fast as short ones.
"""

import math

import numpy as np

from tvecm_bayes.arrays import Integers
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.parts.mean import Mean, refresh, try_short
from tvecm_bayes.parts.sites import (
    MAY_SPIKE,
    MISSING,
    REPEAT,
    SOUND,
    Sites,
    normal_density,
    quote_likelihood,
)


@inlined
def _propose_one(
    mean: Mean, sites: Sites, period: int, series: int, rng: np.random.Generator
) -> float:
    """Propose from the price's normal conditional, with or without its quote. Return log odds."""
    size, true = len(mean.factor), mean.path[series, period]
    precision, pull = 1e-4 / sites.scale[series] ** 2, 0.0
    # One regime's coefficients, so that the proposal does not depend on the price itself.
    for channel in range(len(mean.log_scale) // 2 * size, (len(mean.log_scale) // 2 + 1) * size):
        for lag in range(mean.effects.shape[2]):
            effect = mean.effects[channel, series, lag]
            weighted = effect * mean.precision[period + lag]
            precision += weighted * effect
            pull += weighted * (effect * true - mean.channels[channel, period + lag])
    kind, quote = sites.kind[series, period], sites.quote[series, period]
    anchor = quote if kind != MISSING else mean.path[series, period - 1]
    free = (pull + 1e-4 * anchor / sites.scale[series] ** 2) / precision
    variance = sites.spread[series, period] ** 2 + sites.parameters[2, series] ** 2
    variance += sites.half_width[series, period] ** 2 / 2
    near = quote + (free - quote) * precision * variance / (1.0 + precision * variance)
    wide, narrow = 1.15 / math.sqrt(precision), 1.05 / math.sqrt(precision + 1.0 / variance)
    share = (
        1.0 if kind == MISSING else 0.9 if kind == REPEAT else 0.5 if kind == MAY_SPIKE else 0.05
    )
    is_free, score = rng.random() < share, rng.standard_normal()
    new = free + wide * score if is_free else near + narrow * score
    mean.move[series, period] = new - true
    if kind != MAY_SPIKE:  # only a spike's two readings lie so far apart that it needs both
        centre, width = (free, wide) if is_free else (near, narrow)
        return 0.5 * (score**2 - ((true - centre) / width) ** 2)
    back = share * normal_density(true - free, wide) + (1.0 - share) * normal_density(
        true - near, narrow
    )
    forth = share * normal_density(new - free, wide) + (1.0 - share) * normal_density(
        new - near, narrow
    )
    return math.log(back / forth + 1e-300)


@inlined
def _propose_block(
    mean: Mean, sites: Sites, site: int, rng: np.random.Generator
) -> tuple[int, int, int, int]:
    """Add a shock to some periods of a run, evenly or tapered. Return the lines and the periods."""
    period, series, size = sites.cells[site, 0], sites.cells[site, 1], len(mean.factor)
    is_joint = sites.runs[site, 1, 0] <= period and rng.random() < 0.6
    run = sites.runs[site, int(is_joint)]
    # Each doubling of the width is half as likely, so each costs the same.
    reach = int(1.0 / (1.0 - rng.random())) - 1
    first, stop = max(period - reach, run[0]), min(period + reach + 1, run[1])
    ramp = (stop - first + 1) // 2 if rng.random() < 0.7 else 1
    # Long steps now and then, to cross between the explanations of a jump in price.
    length = math.sqrt(ramp) * (1.5 if rng.random() < 0.85 else 5.0)
    if mean.precision[period] > 0.0:
        length /= math.sqrt(mean.precision[period])
    if sites.kind[series, period] == SOUND:
        length *= 0.8 / ramp ** rng.random()
    low, high = (0, size) if is_joint else (series, series + 1)
    for line in range(low, high):
        mean.move[line, first] = 0.0
    for shock in range(size if is_joint else 1):
        score = length * rng.standard_normal()
        for line in range(low, high):
            mean.move[line, first] += score * (mean.factor[line, shock] if is_joint else 1.0)
    if not is_joint:  # given that the other series have no shock
        precision = 0.0
        for channel in range(size):
            precision += mean.effects[len(mean.log_scale) // 2 * size + channel, series, 0] ** 2
        mean.move[series, first] /= math.sqrt(precision)
    for line in range(low, high):
        height = mean.move[line, first] / ramp
        for t in range(first, stop):
            mean.move[line, t] = height * min(t + 1 - first, stop - t, ramp)
    return low, high, first, stop


@inlined
def _try(
    mean: Mean, sites: Sites, low: int, high: int, first: int, stop: int, needed: float
) -> None:
    for line in range(low, high):
        for t in range(first, stop):
            if sites.kind[line, t] != MISSING:
                true = mean.path[line, t]
                new = quote_likelihood(sites, line, t, true + mean.move[line, t])
                needed -= vector_log(new) - vector_log(quote_likelihood(sites, line, t, true))
                if needed > 200.0:
                    return
    try_short(mean, low, high, first, stop, needed)


@inner
def step_prices(mean: Mean, sites: Sites, turns: Integers, rng: np.random.Generator) -> None:
    """Make a Metropolis step at each site in ``turns``."""
    refresh(mean)
    # A scan in a random direction is reversible, and unlike random picks it leaves no site out.
    turn, stride = int(rng.random() * len(turns)), 1 if rng.random() < 0.5 else len(turns) - 1
    for _ in range(len(turns)):
        turn += stride - len(turns) * (turn + stride >= len(turns))
        site, needed = turns[turn], -rng.standard_exponential()
        period, series = sites.cells[site, 0], sites.cells[site, 1]
        if rng.random() < (0.5 if sites.kind[series, period] <= REPEAT else 0.8):
            needed -= _propose_one(mean, sites, period, series, rng)
            _try(mean, sites, series, series + 1, period, period + 1, needed)
        else:
            low, high, first, stop = _propose_block(mean, sites, site, rng)
            _try(mean, sites, low, high, first, stop, needed)
