"""A particle filter for all that is latent at given parameters: prices, volatility and drift.

It predicts each period from the quotes before it alone, and draws the states' paths given them all.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.carried import CarriedEquilibrium
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.parts import Parts
from tvecm_bayes.parts.quote_filter import PARTICLES, QuoteFilter, resampled
from tvecm_bayes.parts.quotes import SPIKE, STALE, Quotes
from tvecm_bayes.parts.volatility import INNOVATION, PERSISTENCE, usual_level


class States(NamedTuple):
    """Arrays by (draw, ..., period, column)."""

    values: Floats  # the true series
    surprises: Floats  # those less their expectations
    drift: Floats  # how far each equilibrium has drifted since the span that was fitted
    log_variance: Floats  # of the volatility, in one column

    def copies(self, paths: int) -> "States":
        return States(*(np.repeat(each[:, None], paths, axis=1) for each in self))


class Law(NamedTuple):
    """How a model's series move on, for a batch of draws.

    ``step`` takes states by (draw, path, period, column), whose last period is the one to predict,
    and that period's number by path. It returns the expected values by (draw, path, series), and
    the factor on the shocks by (draw, path, 1), apart from the volatility. Series beyond those of
    ``covariance`` are given: they have no shocks, and ``step`` returns them as they are.
    """

    rows: Integers
    depth: int
    step: Callable[[States, Integers], tuple[Floats, Floats]]
    covariance: Floats
    tails: Floats
    reads_surprises: bool = False


class Ahead(NamedTuple):
    """By (draw, period, series), given the quotes before the period. NaN marks no prediction."""

    expected: Floats
    simulated: Floats
    log_density: Floats  # by (draw, period)


class StateFilter(QuoteFilter):
    """``known`` holds one path a draw, which stands wherever the filter does not run."""

    def __init__(
        self, parts: Parts, law: Law, draws: Values, known: Floats, rng: np.random.Generator
    ) -> None:
        quotes = parts.quotes or Quotes.exact(parts.sample)
        super().__init__(quotes, draws, law.covariance, law.tails, rng)
        self._law, self._parts, self._values = law, parts, draws
        count, periods, _ = known.shape
        drift = np.zeros((count, periods, parts.sample.gaps.shape[1]))
        self.states = States(known, np.zeros(known.shape), drift, np.zeros((count, periods, 1)))
        self._is_row = np.isin(np.arange(periods), law.rows)
        self._drifts_from = periods
        if isinstance(parts.equilibrium, CarriedEquilibrium) and "drift_scale" in draws:
            self._drifts_from = parts.equilibrium.fitted_periods
        sites = np.convolve(self._is_site.any(axis=1), np.ones(law.depth + 1))[:periods]
        self._is_uncertain = (sites > 0) & self._is_row
        self._is_uncertain[self._drifts_from :] = True
        if parts.volatility:
            self._level = usual_level(draws, rng)[:, None]
            spread = draws[INNOVATION] / np.sqrt(1 - draws[PERSISTENCE] ** 2)
            start = self._level + rng.normal(0, spread)[:, None]
            self.states.log_variance[:] = start[:, None]
            self._is_uncertain[:] = True
        self._particles = PARTICLES if self._is_uncertain.any() else 1
        self._is_uncertain[: law.depth] = False
        self._is_uncertain[law.rows] |= law.reads_surprises

    def predictions(self) -> Ahead:
        """Predict the quotes in every row."""
        shape, law = self.states.values.shape, self._law
        found = Ahead(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape[:2], np.nan))
        each = np.arange(shape[0])
        if len(plain := law.rows[~self._is_uncertain[law.rows]]):
            windows = plain[:, None] + np.arange(-law.depth, 1)
            mean, scale = law.step(States(*(v[:, windows] for v in self.states)), plain)
            found.expected[:, plain], found.simulated[:, plain] = mean, self._drawn(mean, scale)
            found.log_density[:, plain] = self._exact_density(plain, mean, scale)
        for now, _, _, ahead in self._sweep(0):
            if ahead:
                mean, scale, found.log_density[:, now] = ahead
                one = each, self._rng.integers(self._particles, size=len(each))
                found.expected[:, now] = mean.mean(axis=1)
                found.simulated[:, [now]] = self._drawn(mean[one][:, None], scale[one][:, None])
        quoted = self._quotes.sample.values
        found.log_density[:, np.isnan(quoted).all(axis=1)] = np.nan
        if self._quotes.faults:
            latest = np.maximum.accumulate(np.arange(len(quoted))[:, None] * ~np.isnan(quoted))
            before = np.roll(np.take_along_axis(quoted, latest, axis=0), 1, axis=0)
            recorded = self._quotes.recorded(found.simulated, self._values, self._rng, before)
            found.simulated[:, law.rows] = recorded[:, law.rows]
        return found

    def smoothed(self, first: int) -> States:
        """Draw ``states`` anew from this period on, given all the quotes."""
        law, states = self._law, self.states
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

    def _sweep(self, first: int) -> Iterator[tuple[int, States, Integers, tuple[Floats, ...]]]:
        """Yield each uncertain period's particles, those that live on, and what was predicted."""
        law, size = self._law, self._particles
        count, _, series = self.states.values.shape
        each, last = np.arange(count)[:, None], -2
        for now in (first + np.flatnonzero(self._is_uncertain[first:])).tolist():
            if now > last + 1:
                past = States(*(v[:, now - law.depth : now] for v in self.states)).copies(size)
            cloud, last = self._moved_on(past, now), now
            parents: Integers = np.broadcast_to(np.arange(size), (count, size))
            ahead: tuple[Floats, ...] = ()
            if self._is_row[now]:
                mean, scale = law.step(cloud, np.full(size, now))
                scale = scale * np.exp(cloud.log_variance[:, :, -1] / 2)
                has_shocks = np.arange(series) < law.covariance.shape[-1]
                true, weights = self._weighed(now, mean, scale, has_shocks)
                cloud.values[:, :, -1], cloud.surprises[:, :, -1] = true, true - mean
                total = logsumexp(weights, axis=1)
                parents = resampled(weights - total[:, None], self._rng)
                ahead = mean, scale, total - np.log(size)
            yield now, States(*(v[:, :, -1].copy() for v in cloud)), parents, ahead
            past = States(*(v[each, parents, 1:] for v in cloud))

    def _moved_on(self, past: States, now: int) -> States:
        """Add a period, with its volatility and drift drawn given the last."""
        cloud = States(*(np.concatenate([v, v[:, :, -1:]], axis=2) for v in past))
        cloud.values[:, :, -1], cloud.surprises[:, :, -1] = self.states.values[:, None, now], 0.0
        if self._parts.volatility:
            persistence, innovation = (self._values[k][:, None] for k in (PERSISTENCE, INNOVATION))
            level = cloud.log_variance[:, :, -1, 0]
            level += (persistence - 1) * (level - self._level)
            level += innovation * self._rng.standard_normal(level.shape)
        if now >= self._drifts_from:
            drift = cloud.drift[:, :, -1]
            scale = self._values["drift_scale"].reshape(len(drift), 1, -1)
            drift += scale * self._rng.standard_normal(drift.shape)
        return cloud

    def _drawn(self, mean: Floats, scale: Floats) -> Floats:
        factor, size = np.linalg.cholesky(self._covariance), self._covariance.shape[-1]
        standard = shocks.draw_standard(self._tails, mean.shape[1], size, self._rng)
        return mean + scale * (standard @ (factor.mT @ np.eye(size, mean.shape[2])))

    def _exact_density(self, rows: Integers, mean: Floats, scale: Floats) -> Floats:
        """Return it for rows whose quotes are all taken at their word."""
        factor, series = np.linalg.cholesky(self._covariance), self._covariance.shape[-1]
        scores = (
            (self._quotes.sample.values[rows] - mean)[..., :series]
            / scale
            @ np.linalg.inv(factor).mT
        )
        density = shocks.log_density((scores**2).sum(axis=-1), self._tails[:, None], series)
        sound = sum(
            np.log1p(-self._draws[k]).sum(axis=-1) for k in (STALE, SPIKE) if k in self._draws
        )
        volume = np.linalg.slogdet(factor)[1][:, None] + series * np.log(scale[..., 0])
        return density + sound - volume
