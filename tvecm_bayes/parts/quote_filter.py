"""The density of each period's quotes given the quotes before, by a particle filter.

The true prices are integrated out, so that models with and without faulty quotes score the same
thing. A repeat has a probability; it is divided by the quotes' resolution to make it a density.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.quotes import NOISE, SPIKE, STALE, Quotes

PARTICLES = 64
_PROPOSAL_TAILS = np.array(4.0)

# From true values by (draw, particle, earlier period, series) and a period, to that period's
# expected values by (draw, particle, series) and the factor on its shocks by (draw, particle, 1).
type Step = Callable[[Floats, int], tuple[Floats, Floats]]


class QuoteFilter:
    """``draws`` hold the faults' parameters, and like the other arrays are by (draw, ...)."""

    def __init__(
        self,
        quotes: Quotes,
        draws: Values,
        covariance: Floats,
        tails: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._quotes, self._covariance, self._tails, self._rng = quotes, covariance, tails, rng
        self._draws = {name: draws[name][:, None] for name in quotes.priors()}
        self._is_site = np.isnan(quotes.sample.values)
        self._is_site[*quotes.quoted_sites.T] = True

    def log_densities(self, rows: Integers, step: Step, held: Booleans) -> Floats:
        """Return them by (draw, row), given that period's quotes in the ``held`` series."""
        sample, count = self._quotes.sample, len(self._tails)
        found, each = np.empty((count, len(rows))), np.arange(count)[:, None]
        every, latest = np.ones(len(held), bool), dict[int, Floats]()
        start = np.where(np.isnan(sample.values), self._quotes.start, sample.values)
        for k, now in enumerate(rows):
            latest = {t: v for t, v in latest.items() if t >= now - sample.depth}
            # While every price in sight is exact, one particle is as good as many.
            particles = PARTICLES if latest or self._is_site[now].any() else 1
            shape = count, particles, len(held)
            before = (latest.get(t, start[t]) for t in range(now - sample.depth, now))
            past = np.stack([np.broadcast_to(v, shape) for v in before], axis=2)
            mean, scale = step(past, now)
            true, weights = self._weighed(now, mean, scale, every)
            found[:, k] = logsumexp(weights, axis=1)
            chosen = resampled(weights - found[:, [k]], self._rng)
            if self._is_site[now].any():
                latest[now] = true
            latest = {t: v[each, chosen] for t, v in latest.items()}
            if held.any():
                found[:, k] -= logsumexp(self._weighed(now, mean, scale, held)[1], axis=1)
            else:
                found[:, k] -= np.log(particles)
        return found

    def _weighed(
        self, now: int, mean: Floats, scale: Floats, kept: Booleans
    ) -> tuple[Floats, Floats]:
        """Propose the true values of the ``kept`` series, and return them with log weights."""
        order = sorted(np.flatnonzero(kept), key=lambda series: self._is_site[now, series])
        factor = np.linalg.cholesky(self._covariance[:, order][:, :, order])[:, None]
        true, scores = mean.copy(), np.zeros((*mean.shape[:2], len(order)))
        weights = np.zeros(mean.shape[:2])
        for k, series in enumerate(order):
            centre = mean[..., series] + scale[..., 0] * (factor[..., k, :] * scores).sum(axis=-1)
            spread = scale[..., 0] * factor[..., k, k]
            true[..., series], gain = self._proposed(now, int(series), centre, spread)
            scores[..., k] = (true[..., series] - centre) / spread
            weights += gain - np.log(spread)
        return true, weights + shocks.log_density(
            (scores**2).sum(axis=-1), self._tails[:, None], len(order)
        )

    def _proposed(
        self, now: int, series: int, centre: Floats, spread: Floats
    ) -> tuple[Floats, Floats]:
        """Return true values, and the quote's log likelihood less the proposal's log density."""
        quotes, draws, at = self._quotes, self._draws, (now, series)
        quote = quotes.sample.values[at]
        if not self._is_site[at]:
            sound = sum(np.log1p(-draws[k][..., series]) for k in (STALE, SPIKE) if k in draws)
            return np.full(centre.shape, quote), np.asarray(sound)
        share = (
            1.0 if np.isnan(quote) else 0.8 if quotes.is_repeat[at] else 0.5 * quotes.may_spike[at]
        )
        variance = quotes.spread[at] ** 2 + quotes.half_width[at] ** 2 / 2
        variance = variance + (draws[NOISE][..., series] ** 2 if NOISE in draws else 0.0)
        pull = variance / (variance + spread**2)
        near = centre if np.isnan(quote) else quote + (centre - quote) * pull
        narrow = spread * np.sqrt(pull)
        near = (
            np.clip(near, quote - 3 * np.sqrt(variance), quote + 3 * np.sqrt(variance))
            if share < 1
            else near
        )
        is_free = self._rng.random(centre.shape) < share
        scores = self._rng.standard_t(_PROPOSAL_TAILS, centre.shape)
        true = np.where(is_free, centre + spread * scores, near + narrow * scores)
        density = sum(
            weight
            * np.exp(shocks.log_density(((true - middle) / width) ** 2, _PROPOSAL_TAILS, 1))
            / width
            for weight, middle, width in ((share, centre, spread), (1 - share, near, narrow))
            if weight
        )
        likelihood: Floats | float = 1.0
        if not np.isnan(quote):
            likelihood = np.sum(quotes.readings(true[..., None], np.array([at]), draws), 0)[..., 0]
            if quotes.is_repeat[at]:
                likelihood /= max(2 * quotes.half_width[at], quotes.spread[at])
        return true, np.log(likelihood / density)


def resampled(log_shares: Floats, rng: np.random.Generator) -> Integers:
    """Choose each draw's particles systematically, from their log shares by (draw, particle)."""
    (count, particles), each = log_shares.shape, np.arange(len(log_shares))[:, None]
    shares = np.exp(log_shares).cumsum(axis=1) + each
    places = (np.arange(particles) + rng.random((count, 1))) / particles + each
    return (shares.ravel().searchsorted(places) - each * particles).clip(0, particles - 1)
