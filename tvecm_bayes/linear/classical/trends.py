"""Prices with a given number of common trends, for the tests of rank and of adjustment."""

from functools import cached_property

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.noise import Dynamics, Noise


class Trends:
    """Combinations of the prices, by (market, combination), the most nearly stationary first.

    A trend is regressed on the gaps and the later trends, and what is left has its own noise.
    A regressor's effect is simulated only where it is plain: one estimated from noise would
    cumulate to a trend that the prices do not have.
    """

    def __init__(self, design: Design, weights: Floats) -> None:
        self._design, self._weights = design, weights
        self._series = (design.prices.values @ weights).T

    def dynamics(self, k: int, rank: int = 0) -> Dynamics:
        """Return the noise of a combination that wanders, where the first ``rank`` do not."""
        return self._dynamics(k, *self._series[:rank], *self._series[k + 1 :])

    def gap(self, k: int) -> Noise:
        """Return the noise of one that does not. Regressed on a trend, it could take that up."""
        return self._dynamics(k).stationary

    def _dynamics(self, k: int, *others: Floats) -> Dynamics:
        series, regressors = self._series[k], [self._drifts[k], self._shifts[k], *others]
        return Dynamics(series, ~np.isnan(series), regressors, self._design.stretches)

    def simulate(self, noises: list[Noise], count: int, rng: np.random.Generator) -> Floats:
        """Return prices by (sample, period, market), up to a linear map and a constant."""
        signs = wild.signs(rng, count, self._series.shape[1])
        series = [
            noise.simulate(signs) + noise.integrated * noise.coefficients[0] * drift
            for noise, drift in zip(noises, self._drifts, strict=True)
        ]
        prices = np.stack(series, axis=-1) @ np.linalg.inv(self._weights)
        if self._design.options.constant == NO_CONSTANT:
            return prices
        return prices - prices[:, :1] + np.nanmean(self._design.prices.values, axis=0)

    @cached_property
    def _terms(self) -> Floats:
        """The intercept, if any, and the other regressors, by (period, term)."""
        extras = self._design.extras
        known = np.where(np.isnan(extras), extras[self._design.complete_rows].mean(axis=0), extras)
        return np.c_[np.ones((len(extras), int(self._design.options.has_intercept))), known]

    @cached_property
    def _drifts(self) -> Floats:
        """The cumulated effect of the terms that move the changes."""
        design = self._design
        terms = self._terms[:, self._matter(design.blocks[0].stop)]
        changes = design.complete[design.blocks[-1]].T @ self._weights
        return (terms @ np.linalg.lstsq(terms[design.complete_rows], changes)[0]).cumsum(axis=0).T

    @cached_property
    def _shifts(self) -> Floats:
        """The effect of the terms that would move a closing gap's level."""
        design, rows = self._design, self._design.complete_rows
        matter = self._matter(design.blocks[2].stop)
        matter[: design.options.has_intercept] = False
        terms = self._terms[:, matter] - self._terms[rows][:, matter].mean(axis=0)
        return (terms @ np.linalg.lstsq(terms[rows], self._series.T[rows])[0]).T

    def _matter(self, size: int) -> Booleans:
        """Mark the terms that BIC keeps, in a regression on the design's first columns."""
        design, cross = self._design, self._design.cross_products
        changes, rows = design.blocks[-1], len(design.complete_rows)
        inverse = np.linalg.inv(cross[:size, :size])
        effects = inverse @ cross[:size, changes]
        covariance = (cross[changes, changes] - cross[changes, :size] @ effects) / (rows - size)
        wald = (effects @ np.linalg.inv(covariance) * effects).sum(axis=1) / inverse.diagonal()
        last, first = design.blocks[0].stop, int(design.options.has_intercept)
        own = np.r_[:first, last - design.extras.shape[1] : last]
        return wald[own] > len(covariance) * np.log(rows)
