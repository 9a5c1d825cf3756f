"""The Gibbs block for latent prices and for the parameters of faulty quotes.

A price is a response, a lag and a switch, so its conditional has no closed form. Independence
proposals move one price between the readings of its quote. Random-walk block proposals of every
width, from one period to a whole run, let long runs mix as fast as short ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.parts.mean import Mean, accepts, gain, keep, period_count, refresh, try_short
from tvecm_bayes.parts.part import Block, Values
from tvecm_bayes.parts.quote_faults import SPIKE_MEDIAN, SPIKE_SPREAD
from tvecm_bayes.parts.quotes import NOISE, PARAMETERS, SPIKE, STALE, Quotes

STEPS_A_SITE = 2
EXACT, MISSING, REPEAT, MAY_SPIKE, SOUND = range(5)
_ROOT_2_PI = math.sqrt(2 * math.pi)


@by_reference
class Sites(NamedTuple):
    """Where prices are latent, and what their quotes say."""

    cells: Integers  # (site, period and series)
    runs: Integers  # (site, own series' or all series' run of sites, first and stop period)
    kind: Integers  # this and the next three are by (series, period)
    quote: Floats
    half_width: Floats
    spread: Floats
    scale: Floats  # by series, like the next
    pinned: Floats
    parameters: Floats  # (stale share, spike share or noise; series): 0 where not in the model
    priors: Floats  # (the same; alpha and beta, or sigma; series)


class QuotesBlock(Block):
    """``steps`` is 0 where the sampler of the mean calls ``update_prices`` itself."""

    def __init__(self, part: Quotes, priors: Values, mean: Mean, rng: np.random.Generator) -> None:
        self._mean, self._names, values = mean, list(part.priors()), part.sample.values
        self.sites = sites_of(part, priors, rng)
        is_shy = self.sites.kind.T[*part.sites.T] == MAY_SPIKE
        self.turns = np.repeat(np.arange(len(part.sites)), 1 + is_shy)
        self.steps = STEPS_A_SITE * len(self.turns)
        # Without this, flat spells would start as shocks of exactly 0, and collapse the tails.
        reach = np.minimum(part.half_width * 0.15, part.scale) + part.spread + self.noise / 2
        start = part.start + reach * rng.uniform(-1, 1, values.shape)
        self.load({"latent": start[*part.sites.T]})

    @property
    def noise(self) -> Floats:
        return self.sites.parameters[PARAMETERS.index(NOISE)]

    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        if self.steps:
            update_prices(self._mean, self.sites, self.turns, self.steps, rng)
        if self._names:
            _update_parameters(self._mean, self.sites, rng)

    def values(self) -> dict[str, Floats]:
        period, series = self.sites.cells.T
        found = {k: self.sites.parameters[PARAMETERS.index(k)].copy() for k in self._names}
        return found | {"latent": self._mean.path[series, period]}

    def load(self, values: Values) -> None:
        period, series = self.sites.cells.T
        if "latent" in values:
            self._mean.path[series, period] = values["latent"]
        for name in values.keys() & set(self._names):
            self.sites.parameters[PARAMETERS.index(name)] = values[name]


def sites_of(part: Quotes, priors: Values, rng: np.random.Generator) -> Sites:
    """Lay out the quotes for compiled code, with their parameters at a random start."""
    values = part.sample.values
    kind = np.zeros(values.shape, np.int64)
    kind[*part.quoted_sites.T] = SOUND
    kind[(kind > 0) & part.may_spike], kind[(kind > 0) & part.is_repeat] = MAY_SPIKE, REPEAT
    kind[*part.sample.missing.T] = MISSING
    parameters, table = np.zeros((3, values.shape[1])), np.zeros((3, 2, values.shape[1]))
    for name in part.priors():
        row = PARAMETERS.index(name)
        for column, key in enumerate(["sigma"] if name == NOISE else ["alpha", "beta"]):
            table[row, column] = priors[name][key]
        usual = {STALE: 0.3, SPIKE: 0.02, NOISE: 0.5 * part.scale}[name]
        parameters[row] = usual * rng.uniform(0.5, 1.5)
    by_period = kind, np.nan_to_num(values), part.half_width, part.spread
    arrays: list[Any] = [
        np.ascontiguousarray(part.sites),
        _runs(kind > 0, part.sites),
        *(np.array(each.T, order="C") for each in by_period),
        np.array(part.scale),
        part.pinned.astype(float),
        parameters,
        table,
    ]
    return Sites(*arrays)


def _runs(is_site: np.ndarray, sites: Integers) -> Integers:
    is_site, periods = np.c_[is_site, is_site.all(axis=1)], np.arange(len(is_site))[:, None]
    first = np.maximum.accumulate(np.where(is_site, 0, periods + 1))
    stop = np.minimum.accumulate(np.where(is_site, len(periods), periods)[::-1])[::-1]
    spans = np.stack([first, stop], axis=-1)
    return np.stack([spans[*sites.T], spans[sites[:, 0], -1]], axis=1)


@inlined
def _normal(value: float, deviation: float) -> float:
    return math.exp(-0.5 * (value / deviation) ** 2) / (_ROOT_2_PI * deviation)


@inlined
def _readings(sites: Sites, series: int, period: int, true: float) -> tuple[float, float, float]:
    """Return ``Quotes.readings`` for one quote."""
    kind, half = sites.kind[series, period], sites.half_width[series, period]
    stale, spike = sites.parameters[0, series], sites.parameters[1, series]
    error = abs(true - sites.quote[series, period])
    spread = math.sqrt(sites.spread[series, period] ** 2 + sites.parameters[2, series] ** 2)
    if error > half + (37 if kind == SOUND else 9) * spread:
        sound = 0.0
    elif half == 0.0:
        sound = _normal(error, spread)
    elif error < half - 6 * spread:
        sound = 0.5 / half
    else:
        unit = math.sqrt(0.5) / spread
        beyond = math.erfc((error + half) * unit) if half < 6 * spread else 0.0
        sound = (math.erfc((error - half) * unit) - beyond) / (4 * half)
    wild = 0.0
    if kind == MAY_SPIKE:
        size = error + 1e-9 * sites.scale[series]
        wild = _normal(math.log(size / (SPIKE_MEDIAN * sites.scale[series])), SPIKE_SPREAD) / (
            2 * size
        )
    fresh = (1.0 - stale) * (2 * half if kind == REPEAT else 1.0)
    return stale * (kind == REPEAT), fresh * spike * wild, fresh * (1.0 - spike) * sound + 3e-300


@inlined
def quote_likelihood(sites: Sites, series: int, period: int, true: float) -> float:
    stale, spike, sound = _readings(sites, series, period, true)
    return stale + spike + sound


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
    back = share * _normal(true - free, wide) + (1.0 - share) * _normal(true - near, narrow)
    forth = share * _normal(new - free, wide) + (1.0 - share) * _normal(new - near, narrow)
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
def _scan(mean: Mean, sites: Sites, turns: Integers, steps: int, rng: np.random.Generator) -> None:
    # A scan in a random direction is reversible, and unlike random picks it leaves no site out.
    turn, stride = int(rng.random() * len(turns)), 1 if rng.random() < 0.5 else len(turns) - 1
    for _ in range(steps):
        turn += stride - len(turns) * (turn + stride >= len(turns))
        site, needed = turns[turn], -rng.standard_exponential()
        period, series = sites.cells[site, 0], sites.cells[site, 1]
        if rng.random() < (0.5 if sites.kind[series, period] <= REPEAT else 0.8):
            needed -= _propose_one(mean, sites, period, series, rng)
            _try(mean, sites, series, series + 1, period, period + 1, needed)
        else:
            low, high, first, stop = _propose_block(mean, sites, site, rng)
            _try(mean, sites, low, high, first, stop, needed)


@inner
def update_prices(
    mean: Mean, sites: Sites, turns: Integers, steps: int, rng: np.random.Generator
) -> None:
    """Make Metropolis steps at the sites, each listed in ``turns`` as often as it needs."""
    refresh(mean)
    _scan(mean, sites, turns, steps, rng)


@inner
def _log_likelihood(mean: Mean, sites: Sites, series: int) -> float:
    """Sum over one series' quotes, after its ``move``."""
    total = 0.0
    for t in range(period_count(mean)):
        if sites.kind[series, t] > MISSING:
            total += math.log(
                quote_likelihood(sites, series, t, mean.path[series, t] + mean.move[series, t])
            )
    return total


@inner
def _update_noise(mean: Mean, sites: Sites, series: int, rng: np.random.Generator) -> None:
    """Interweave: first given the true prices, and then carrying their errors along."""
    periods, move, prior = period_count(mean), mean.move[series], sites.priors[2, 0, series]
    for t in range(periods):
        move[t] = 0.0
    current = _log_likelihood(mean, sites, series)
    for step in range(4):
        old, count = sites.parameters[2, series], 1
        reach = (
            2.0 / math.sqrt(periods) if step < 2 else 0.7 * (5.0 / periods) ** (0.5 * rng.random())
        )
        factor = math.exp(reach * rng.standard_normal())
        for t in range(periods):
            is_carried = (
                step >= 2 and sites.kind[series, t] == SOUND and not sites.half_width[series, t]
            )
            move[t] = is_carried * (factor - 1.0) * (mean.path[series, t] - sites.quote[series, t])
            count += is_carried
        sites.parameters[2, series] = old * factor
        value = _log_likelihood(mean, sites, series)
        odds = (
            value - current + count * math.log(factor) - 0.5 * (old / prior) ** 2 * (factor**2 - 1)
        )
        if accepts(odds + gain(mean, series, series + 1, 0, periods), rng):
            keep(mean, series, series + 1, 0, periods)
            current = value
        else:
            sites.parameters[2, series] = old


@inner
def draw_shares(sites: Sites, series: int, true: Floats, rng: np.random.Generator) -> None:
    """Draw the kind of each of a series' quotes and, from the counts, the shares."""
    stale, spikes, sound = 0.0, 0.0, sites.pinned[series]
    if sites.priors[0, 0, series] or sites.priors[1, 0, series]:
        for t in range(len(true)):
            if sites.kind[series, t] == SOUND:
                sound += 1.0
            elif sites.kind[series, t] > MISSING:
                one, two, three = _readings(sites, series, t, true[t])
                drawn = rng.random() * (one + two + three)
                stale += drawn < one
                spikes += one <= drawn < one + two
                sound += one + two <= drawn
    for row, (count, rest) in enumerate(((stale, spikes + sound), (spikes, sound))):
        alpha, beta = sites.priors[row, 0, series], sites.priors[row, 1, series]
        if alpha:
            sites.parameters[row, series] = rng.beta(alpha + count, beta + rest)


@inner
def _update_parameters(mean: Mean, sites: Sites, rng: np.random.Generator) -> None:
    for series in range(len(sites.scale)):
        draw_shares(sites, series, mean.path[series, : period_count(mean)], rng)
        if sites.priors[2, 0, series]:
            refresh(mean)
            _update_noise(mean, sites, series, rng)
