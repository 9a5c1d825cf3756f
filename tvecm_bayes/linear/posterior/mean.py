"""The linear model's side of ``parts.mean.Mean``, through which the parts' blocks see it."""

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.linear.design import as_slice
from tvecm_bayes.linear.posterior.conjugate import Conjugate
from tvecm_bayes.linear.posterior.latent import columns_by_price, draws_at_once
from tvecm_bayes.linear.priors import Priors
from tvecm_bayes.parts.blocks import StackedBlocks


class LinearMean(StackedBlocks):
    """``prices`` and ``offset`` are views of the chains' paths, by (chain, period, ...)."""

    def __init__(
        self, priors: Priors, conjugate: Conjugate, chains: int, rng: np.random.Generator
    ) -> None:
        design = self._design = priors.design
        parts, (periods, markets) = design.parts, design.prices.values.shape
        super().__init__(parts, priors.named, design.starting_prices, 1, chains, rng)
        self._conjugate, self._rows = conjugate, as_slice(design.rows)
        if draws_at_once(parts.quotes):
            for blocks in self.blocks:
                blocks.each["quotes"].steps = 0
        self.prices = self.means.path[:, :markets, :periods].mT
        self.offset = self.means.path[:, markets:, :periods].mT if parts.equilibrium else None
        # By (line of the path, lag, column): what a unit adds to a row's columns.
        self._columns = np.zeros((*self.means.effects.shape[2:], design.blocks[-1].stop))
        by_lag = columns_by_price(design).reshape(design.depth + 1, markets, -1)
        self._columns[:markets] = by_lag.swapaxes(0, 1)
        self._columns[markets:, 1, design.blocks[1]] = -np.eye(markets - 1)
        self.means.scale_prior[:, 0] = conjugate.prior_dimension

    def update(
        self, root: Floats, shocks: Floats, tails: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Update the parts, and rescale ``root``. Return the new shocks and rows' precisions."""
        means, rows, changes = self.means, self._rows, root[:, self._design.blocks[-1]]
        means.channels[..., rows], means.tails[:, 0] = shocks, tails
        if self._design.parts.quotes or self._design.parts.equilibrium:
            means.effects[:] = (self._columns @ root[:, None]).transpose(0, 3, 1, 2)
            means.factor[:] = np.linalg.inv(changes.mT)
        if self._design.parts.volatility:
            means.scale_prior[:, 1] = (self._conjugate.prior @ root * root).sum(axis=(1, 2))
            means.scale_prior[:, 3] = -2 * np.linalg.slogdet(changes)[1] / changes.shape[1]
        stretch = self.update_each(rng)[:, None, None]
        root /= stretch
        return means.channels[..., rows] / stretch, means.precision[:, rows].copy()

    def noise(self, sites: Integers) -> tuple[Floats, Floats] | None:
        """Return true prices less their noisy quotes, and their precision, by (chain, site)."""
        quotes, (period, market) = self._design.parts.quotes, sites.T
        if not quotes or quotes.faults != ("noisy",):
            return None
        noise = np.array([blocks.each["quotes"].noise for blocks in self.blocks])[:, market]
        precision = quotes.is_quoted[period, market] / (
            quotes.spread[period, market] ** 2 + noise**2
        )
        return np.nan_to_num(
            self.prices[:, period, market] - quotes.sample.values[period, market]
        ), precision
