"""The Gibbs block for latent prices and for the parameters of faulty quotes."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.mean import Mean, period_count
from tvecm_bayes.parts.part import Block, Values
from tvecm_bayes.parts.price_steps import step_prices
from tvecm_bayes.parts.quotes import NOISE, PARAMETERS, Quotes
from tvecm_bayes.parts.sites import Sites, draw_shares, sites_of

_FORGETTING, _FEWEST_TO_LEARN = 0.01, 10  # for the errors' means, over the updates of a warm-up


class QuotesBlock(Block):
    """Latent prices and the mean's parameters pin each other, so they must alternate often.

    So each sampler slices the prices and moves the noise in compiled rounds of its own. One that
    makes the Metropolis steps there too clears ``makes_steps``.
    """

    def __init__(self, part: Quotes, priors: Values, mean: Mean, rng: np.random.Generator) -> None:
        self._mean, self._names, values = mean, list(part.priors()), part.sample.values
        self.sites, self.makes_steps = sites_of(part, priors, rng), True
        self._errors, self._variances = np.zeros(values.T.shape), np.zeros(values.shape[1])
        self._updates = 0
        # Without this, flat spells would start as shocks of exactly 0, and collapse the tails.
        reach = np.minimum(part.half_width * 0.15, part.scale) + part.spread + self._noise / 2
        start = part.start + reach * rng.uniform(-1, 1, values.shape)
        self.load({"latent": start[*part.sites.T]})

    @property
    def _noise(self) -> Floats:
        return self.sites.parameters[PARAMETERS.index(NOISE)]

    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        if self.makes_steps:
            step_prices(self._mean, self.sites, self.sites.turns, rng)
        if set(self._names) - {NOISE}:
            _update_shares(self._mean, self.sites, rng)
        self.sites.noise.tuning[0] = tuning
        if tuning and NOISE in self._names:
            self._learn_scores()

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

    def _learn_scores(self) -> None:
        walk, (size, periods) = self.sites.noise, self._errors.shape
        errors = self._mean.path[:size, :periods] - self.sites.quote
        self._errors += walk.is_carried * errors - _FORGETTING * self._errors
        self._variances += self._noise**2 + walk.floor - _FORGETTING * self._variances
        self._updates += 1
        if self._updates > _FEWEST_TO_LEARN:
            walk.score[:] = self._errors / self._variances[:, None]
            walk.information[:] = (walk.score**2).sum(axis=1) / walk.is_carried.sum(axis=1).clip(1)


@inner
def _update_shares(mean: Mean, sites: Sites, rng: np.random.Generator) -> None:
    for series in range(len(sites.scale)):
        draw_shares(sites, series, mean.path[series, : period_count(mean)], rng)
