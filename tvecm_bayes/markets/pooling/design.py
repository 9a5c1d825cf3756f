"""The first stage's estimates, as the pooling model's data."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import positions
from tvecm_bayes.markets.measures.covariates import matched
from tvecm_bayes.markets.recipe import BAYESIAN, Recipe
from tvecm_bayes.markets.result import PairFits

# Each measure's first-stage column, on a scale where its error is close to normal.
OBSERVED = {"half_life": "decay", "band_width": "band_width"}
_FEWEST_PAIRS = 3
_VARIANCE_FLOOR = 3.0  # over the periods: a random walk's speed is uncertain too


class Design:
    """The usable pairs: each has an estimate, its standard deviation and its covariates."""

    def __init__(self, pairs: PairFits, measure: str, covariates: Any, window: Any) -> None:
        table, column = pairs._in_window(window), OBSERVED[measure]
        if column not in table:
            remedy = "Fit tb.TVECM with three regimes." if measure == "band_width" else ""
            raise DataError(f"No pair has a {measure} to pool. {remedy or 'See their error.'}")
        data = matched(table, covariates)
        is_fitted = table["error"].isna() & np.isfinite(table[column])
        is_usable = is_fitted & np.isfinite(table[f"{column}_sd"]) & (table[f"{column}_sd"] > 0)
        if is_usable.sum() < _FEWEST_PAIRS:
            raise DataError(
                f"Pooling needs {_FEWEST_PAIRS} pairs whose {measure} has a standard deviation, "
                f"and there are {is_usable.sum()}. Fit more pairs, with method='fit'."
            )
        self.table, data = table[is_usable].reset_index(drop=True), data[is_usable]
        self.measure, self.period, self.left_out = measure, pairs.period, int((~is_usable).sum())
        self.observed, self.error = (self.table[c].to_numpy() for c in (column, f"{column}_sd"))
        names = list(zip(self.table["first"], self.table["second"], strict=True))
        self.labels = [" | ".join(pair) for pair in names]
        self.all_markets = [
            pairs._plan.geography.markets[k] for k in np.unique(pairs._plan.columns)
        ]
        used = {market for pair in names for market in pair}
        self.markets = [market for market in self.all_markets if market in used]
        self.ends = positions(names, self.markets)
        for row, k in np.argwhere(data.isna()):
            raise DataError(f"{data.columns[k]} has no value for {self.labels[row]}. Supply it.")
        for name in data.columns[data.nunique() < 2]:
            raise DataError(f"The covariate {name!r} is the same for all pairs. Leave it out.")
        self.covariates, self.scales = list(data.columns), data.std().to_numpy()
        self.scores = ((data - data.mean()) / self.scales).to_numpy()

        plan, overlap = pairs._plan, self.table["overlap"].to_numpy()
        _, start, stop = plan.windows[pairs._window_position(window)]
        quotes = plan.prices.iloc[start:stop].count()[self.markets].to_numpy()
        # Two gaps that share a market correlate at about 1/2, and their speeds' errors at the
        # square of that, as far as they cover the same periods. A threshold rests on a few rows.
        self._loadings = 0.5 * np.sqrt(overlap / quotes[self.ends]) * (measure == "half_life")
        self._periods, self._terms = overlap, _deterministic_terms(plan.recipe)

    def expected(self, logs: Tensor, xp: Any = np) -> Tensor:
        """Return the first stage's expected estimates, given the logs of the true values.

        In a short series a gap seems to close faster than it does, and no number of pairs would
        average that away. The bias is Kendall's, for an autoregression with a mean or a trend.
        """
        if self.measure == "band_width":
            return xp.exp(logs)
        kept = xp.exp(-np.log(2) * xp.exp(-logs))
        if self._terms is None:
            return 1 - kept
        return 1 - kept + (self._terms + (2 + self._terms) * kept) / self._periods

    def spread(self, expected: Tensor, xp: Any = np) -> Tensor:
        """Return the first stage's standard deviations, restated for these expected estimates.

        An estimated decay and its standard deviation err together. Left so, the shared errors
        would seem to explain the fast pairs, and every half-life would come out far too long.
        """
        if self.measure == "band_width":
            return self.error

        def variance(decay: Tensor) -> Tensor:
            return decay * (2 - decay) + _VARIANCE_FLOOR / self._periods

        return self.error * xp.sqrt(variance(expected) / variance(self.observed.clip(0)))

    def by_market(self, values: Floats) -> Any:
        """Spread values by (end, pair) over a sparse matrix by (pair, market)."""
        rows = np.tile(np.arange(len(self.labels)), 2)
        return sparse.csr_array((values.ravel(), (rows, self.ends.ravel())))

    @cached_property
    def own_variance(self) -> Floats:
        return 1 - (self._loadings**2).sum(axis=0)

    def log_density(self, observed: Tensor, expected: Tensor, pt: Any) -> Tensor:
        """Return the estimates' joint normal density. Woodbury's identity keeps it cheap."""
        shared = self.by_market(self._loadings / np.sqrt(self.own_variance))
        inner = (shared.T @ shared).toarray()
        factor = np.linalg.cholesky(inner + np.eye(len(inner)))
        spread = self.spread(expected, pt)
        scores = (observed - expected) / spread
        weighted = (self._loadings / self.own_variance * scores).ravel()
        by_market = pt.zeros(len(inner))[self.ends.ravel()].inc(weighted)
        squares = pt.sum(scores**2 / self.own_variance)
        squares -= pt.sum(pt.dot(np.linalg.inv(factor), by_market) ** 2)
        constant = np.log(2 * np.pi * self.own_variance).sum() / 2 + np.log(factor.diagonal()).sum()
        return -squares / 2 - pt.sum(pt.log(spread)) - constant

    def draw(self, expected: Floats, rng: Any = None, size: Any = None) -> Floats:
        """Simulate the first stage, with the pair on the last axis."""
        shape = expected.shape if size is None else (*size, len(self.labels))
        by_market = rng.standard_normal((*shape[:-1], len(self.markets)))
        scores = (by_market[..., self.ends] * self._loadings).sum(axis=-2)
        scores += np.sqrt(self.own_variance) * rng.standard_normal(shape)
        return expected + self.spread(expected) * scores

    @cached_property
    def rough(self) -> tuple[Floats, Floats]:
        """Crude logs of the measure, and their errors. They set scales, and are never reported."""
        value = np.maximum(self.observed, self.error)
        if self.measure == "band_width":
            return np.log(value), self.error / value
        rate = -np.log1p(-value.clip(max=0.95))
        return np.log(np.log(2) / rate), self.error * np.exp(rate) / rate

    def counts(self) -> pd.Series:
        """How many usable pairs each market has."""
        counts = pd.Series(np.bincount(self.ends.ravel()), self.markets)
        return counts.reindex(pd.Index(self.all_markets, name="market"), fill_value=0)


def _deterministic_terms(recipe: Recipe) -> int | None:
    """Count a constant and a trend. A gap model's posterior integrates them out without bias."""
    options = recipe.options
    if "lags" in options:
        return (options.get("constant") != "none") + options["trend"]
    return None if recipe.method == BAYESIAN else len(options.get("trend", "c").strip("n"))
