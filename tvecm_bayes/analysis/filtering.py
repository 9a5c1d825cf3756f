"""A particle filter for all that is latent at given parameters: prices, volatility and drift.

It predicts each period from the quotes before it alone, and draws the states' paths given them all.
The true prices are integrated out, so that models with and without faulty quotes score the same
thing. A repeat has a probability; it is divided by the quotes' resolution to make it a density.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.analysis.law import Ahead, Law, States
from tvecm_bayes.analysis.newer import LATER_DRIFT, ExtrapolatedEquilibrium
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.quotes import NOISE, SPIKE, STALE, Quotes
from tvecm_bayes.parts.volatility import INNOVATION, PERSISTENCE, usual_level

PARTICLES = 64
_PARTICLES_A_BATCH = 4_000_000  # over all draws and periods
_PROPOSAL_TAILS = np.array(4.0)


class _Prediction(NamedTuple):
    """Of one period, by (draw, particle, ...)."""

    mean: Floats
    scale: Floats
    log_density: Floats  # of its quotes, by draw


class ParticleFilter:
    """A volatility that the law has, and a later drift among its draws, are taken as known.

    ``states`` holds one path a draw, which stands wherever the filter does not run.
    """

    def __init__(self, law: Law, rng: np.random.Generator, quotes: Quotes | None = None) -> None:
        parts, draws, rows = law.design.parts, law.draws, law.rows
        quotes = quotes or parts.quotes or Quotes.exact(parts.sample)
        self.law, self._quotes, self._rng = law, quotes, rng
        self._draws = {name: draws[name][:, None] for name in quotes.priors()}
        self._is_site = np.isnan(parts.sample.values)
        self._is_site[*quotes.quoted_sites.T] = True
        periods, series = parts.sample.values.shape
        self._shocked = np.arange(law.covariance.shape[-1])
        self._is_row = np.isin(np.arange(periods), rows)
        sites = np.convolve(self._is_site.any(axis=1), np.ones(law.depth + 1))[:periods]
        self._is_uncertain = (sites > 0) & self._is_row

        is_carried = isinstance(parts.equilibrium, ExtrapolatedEquilibrium)
        drifts = is_carried and "drift_scale" in draws and LATER_DRIFT not in draws
        self._drifts_from = parts.equilibrium.fitted_periods if drifts else periods
        self._is_uncertain[self._drifts_from :] = True
        is_volatile = INNOVATION in draws and law.volatility is None
        self.states = States(
            values=np.repeat(parts.sample.values[None], len(law), axis=0),
            surprises=np.zeros((len(law), periods, series * law.reads_surprises)),
            drift=np.zeros((len(law), periods, parts.sample.gaps.shape[1] * drifts)),
            log_variance=np.zeros((len(law), periods, int(is_volatile))),
        )
        if is_volatile:
            self._level = usual_level(draws, rng)[:, None]
            spread = draws[INNOVATION] / np.sqrt(1 - draws[PERSISTENCE] ** 2)
            start = self._level + rng.normal(0, spread)[:, None]
            self.states.log_variance[:] = start[:, None]
            self._is_uncertain[:] = True
        self._particles = PARTICLES if self._is_uncertain.any() else 1
        self._is_uncertain[: law.depth] = False
        self._is_uncertain[rows] |= law.reads_surprises

    def predictions(self) -> Ahead:
        """Predict the quotes in every row."""
        law, found = self.law, Ahead.empty(self.states.values.shape)
        each = np.arange(len(law))
        for rows, mean, scale in self._certain_rows():
            found.expected[:, rows], found.simulated[:, rows] = mean, self._drawn(mean, scale)
            found.log_density[:, rows] = self._exact_density(rows, mean, scale, self._shocked)
        for now, _, _, ahead in self._sweep(0):
            if ahead:
                mean, scale, found.log_density[:, now] = ahead
                one = each, self._rng.integers(self._particles, size=len(each))
                found.expected[:, now] = mean.mean(axis=1)
                found.simulated[:, [now]] = self._drawn(mean[one][:, None], scale[one][:, None])
        quoted = self._quotes.sample.values
        found.log_density[:, np.isnan(quoted).all(axis=1)] = np.nan
        latest = np.maximum.accumulate(np.arange(len(quoted))[:, None] * ~np.isnan(quoted))
        before = np.roll(np.take_along_axis(quoted, latest, axis=0), 1, axis=0)
        found.simulated[:, law.rows] = law.observe(found.simulated, self._rng, before)[:, law.rows]
        return found

    def log_densities(self, held: Integers) -> Floats:
        """Return the quotes' by (draw, period), given that period's in the ``held`` series."""
        found = np.full(self.states.values.shape[:2], np.nan)
        for rows, mean, scale in self._certain_rows():
            found[:, rows] = self._exact_density(rows, mean, scale, self._shocked)
            if len(held):
                found[:, rows] -= self._exact_density(rows, mean, scale, held)
        for now, _, _, ahead in self._sweep(0):
            if ahead:
                found[:, now] = ahead.log_density
                if len(held):
                    weights = self._weighed(now, ahead.mean, ahead.scale, held)[1]
                    found[:, now] -= logsumexp(weights, axis=1) - np.log(self._particles)
        return found

    def smoothed(self, first: int) -> States:
        """Draw ``states`` anew from this period on, given all the quotes."""
        law, states = self.law, self.states
        for now in law.rows[law.rows < first] if law.reads_surprises else ():
            window = States(*(v[:, None, now - law.depth : now + 1] for v in states))
            expected = law.step(window, np.array([now]))[0][:, 0]
            states.surprises[:, now] = states.values[:, now] - expected
        history = [(now, new, parents) for now, new, parents, _ in self._sweep(first)]
        each = np.arange(len(states.values))
        path = self._rng.integers(self._particles, size=len(each))
        for now, new, parents in reversed(history):
            path = parents[each, path]
            for whole, own in zip(states, new, strict=True):
                whole[:, now] = own[each, path]
        return states

    def _certain_rows(self) -> Iterator[tuple[Integers, Floats, Floats]]:
        """Yield the rows that need no particles, if any, with their means and scales."""
        law = self.law
        certain = law.rows[~self._is_uncertain[law.rows]]
        if len(certain):
            windows = certain[:, None] + np.arange(-law.depth, 1)
            yield certain, *law.step(States(*(v.take(windows, 1) for v in self.states)), certain)

    def _sweep(self, first: int) -> Iterator[tuple[int, States, Integers, _Prediction | None]]:
        """Yield each uncertain period's particles, those that live on, and what was predicted."""
        law, size = self.law, self._particles
        each, last = np.arange(len(law))[:, None], -2
        for now in (first + np.flatnonzero(self._is_uncertain[first:])).tolist():
            if now > last + 1:
                window = (v[:, None, now - law.depth : now + 1] for v in self.states)
                cloud = States(*(np.repeat(v, size, axis=1) for v in window))
            self._move_on(cloud, now)
            parents: Integers = np.broadcast_to(np.arange(size), (len(law), size))
            ahead, last = None, now
            if self._is_row[now]:
                mean, scale = law.step(cloud, np.full(size, now))
                if cloud.log_variance.size:
                    scale = scale * np.exp(cloud.log_variance[:, :, -1] / 2)
                true, weights = self._weighed(now, mean, scale, self._shocked)
                cloud.values[:, :, -1] = true
                if law.reads_surprises:
                    cloud.surprises[:, :, -1] = true - mean
                total = logsumexp(weights, axis=1)
                parents = resampled(weights - total[:, None], self._rng)
                ahead = _Prediction(mean, scale, total - np.log(size))
            yield now, States(*(v[:, :, -1].copy() for v in cloud)), parents, ahead
            # Rolled, so that the oldest period's place is ready for the next.
            cloud = States(*(np.roll(v[each, parents], -1, axis=2) if v.size else v for v in cloud))

    def _move_on(self, cloud: States, now: int) -> None:
        """Fill the last period in, with its volatility and drift drawn given the one before."""
        draws = self.law.draws
        cloud.values[:, :, -1], cloud.surprises[:, :, -1] = self.states.values[:, None, now], 0.0
        for path in cloud.drift, cloud.log_variance:
            path[:, :, -1] = path[:, :, -2]
        if cloud.log_variance.size:
            level = cloud.log_variance[:, :, -1, 0]
            level += (draws[PERSISTENCE][:, None] - 1) * (level - self._level)
            level += draws[INNOVATION][:, None] * self._rng.standard_normal(level.shape)
        if now >= self._drifts_from:
            drift = cloud.drift[:, :, -1]
            scale = draws["drift_scale"].reshape(len(drift), 1, -1)
            drift += scale * self._rng.standard_normal(drift.shape)

    def _drawn(self, mean: Floats, scale: Floats) -> Floats:
        drawn = mean.copy()
        drawn[..., self._shocked] += scale * Law.draw_shocks(self.law, self._rng, mean.shape[1])
        return drawn

    def _exact_density(self, rows: Integers, mean: Floats, scale: Floats, kept: Integers) -> Floats:
        """Return that of the ``kept`` series, in rows whose quotes are all taken at their word."""
        residuals = (self._quotes.sample.values[rows] - mean) / scale
        shares = (self._draws[name][..., kept] for name in (STALE, SPIKE) if name in self._draws)
        sound = sum(np.log1p(-share).sum(axis=-1) for share in shares)
        return self.law.log_density(residuals, scale, kept) + sound

    def _weighed(
        self, now: int, mean: Floats, scale: Floats, kept: Integers
    ) -> tuple[Floats, Floats]:
        """Propose the true values of the ``kept`` series, and return them with log weights."""
        order = sorted(kept, key=lambda series: self._is_site[now, series])
        factor = np.linalg.cholesky(self.law.covariance[:, order][:, :, order])[:, None]
        true, scores = mean.copy(), np.zeros((*mean.shape[:2], len(order)))
        weights = np.zeros(mean.shape[:2])
        for k, series in enumerate(order):
            centre = mean[..., series] + scale[..., 0] * (factor[..., k, :] * scores).sum(axis=-1)
            spread = scale[..., 0] * factor[..., k, k]
            true[..., series], gain = self._proposed(now, int(series), centre, spread)
            scores[..., k] = (true[..., series] - centre) / spread
            weights += gain - np.log(spread)
        return true, weights + shocks.log_density(
            (scores**2).sum(axis=-1), self.law.tails[:, None], len(order)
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


def batches(draws: Integers, periods: int, kept: int) -> list[Integers]:
    """Split draws so that their states stay small, with the particles of ``kept`` periods."""
    size = max(_PARTICLES_A_BATCH // max(PARTICLES * kept, 4 * periods), 1)
    return np.array_split(draws, -(-len(draws) // size))


def quote_densities(law: Law, quotes: Quotes, held: Integers, rng: np.random.Generator) -> Floats:
    """Do ``ParticleFilter.log_densities`` for all the law's draws, under these faults."""
    periods = len(quotes.sample.values)
    each = (law.take(part) for part in batches(np.arange(len(law)), periods, periods // 8))
    return np.concatenate([ParticleFilter(one, rng, quotes).log_densities(held) for one in each])
