"""The linear model's side of ``parts.mean.Mean``, through which the parts' blocks see it."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.design import as_slice
from tvecm_bayes.linear.posterior.conjugate import Conjugate
from tvecm_bayes.linear.posterior.latent import columns_by_price
from tvecm_bayes.linear.posterior.rounds import Regression, alternate
from tvecm_bayes.linear.priors import Priors
from tvecm_bayes.parts.blocks import StackedBlocks, TypedGenerator

# Compiled rounds in a sweep: so many for each latent quote in a row, within these limits.
_ROUNDS_A_SITE, _ROUNDS = 8, (2, 8)


class LinearMean(StackedBlocks):
    """``prices`` and ``offset`` are views of the chains' paths, by (chain, period, ...)."""

    def __init__(
        self, priors: Priors, conjugate: Conjugate, chains: int, rng: np.random.Generator
    ) -> None:
        design = self._design = priors.design
        parts, (periods, markets) = design.parts, design.prices.values.shape
        super().__init__(parts, priors.named, design.starting_prices, 1, chains, rng)
        self._conjugate, self._rows = conjugate, as_slice(design.rows)
        self.rounds = 0
        if quotes := parts.quotes:
            for blocks in self.blocks:  # the sampler draws missing prices itself
                blocks.each["quotes"].makes_steps = bool(quotes.faults)
            if quotes.is_widespread:
                share = len(quotes.quoted_sites) / len(design.rows)
                self.rounds = int(np.clip(_ROUNDS_A_SITE * share + 1, *_ROUNDS))
        self.prices = self.means.path[:, :markets, :periods].mT
        self.offset = self.means.path[:, markets:, :periods].mT if parts.equilibrium else None
        # By (line of the path, lag, column): what a unit adds to a row's columns.
        self._columns = np.zeros((*self.means.effects.shape[2:], design.blocks[-1].stop))
        by_lag = columns_by_price(design).reshape(design.depth + 1, markets, -1)
        self._columns[:markets] = by_lag.swapaxes(0, 1)
        self._columns[markets:, 1, design.blocks[1]] = -np.eye(markets - 1)
        self.means.scale_prior[:, 0] = conjugate.prior_dimension
        if self.rounds:
            self._lay_out_rounds(priors, chains)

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

    def alternate(
        self, offsets: Floats, weights: Floats, tails: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Run the compiled rounds. Return the rows' new weights, and the new tails."""
        if offsets.size:
            self._select(offsets)
        means, rng = self.means, TypedGenerator(rng.bit_generator)
        means.weights[:, self._rows], means.tails[:, 0] = weights, tails
        for blocks, regression in zip(self.blocks, self._regressions, strict=True):
            alternate(blocks.mean, blocks.each["quotes"].sites, regression, self.rounds, rng)
        return means.weights[:, self._rows].copy(), means.tails[:, 0].copy()

    def _lay_out_rounds(self, priors: Priors, chains: int) -> None:
        design, (own, dof) = self._design, self._conjugate.equations
        size, length = own[-1] + 1, self.means.weights.shape[1]
        self._known = np.zeros((design.blocks[-1].stop, length))
        self._known[:, self._rows] = design.columns(np.zeros(self.prices.shape[1:]), design.rows)
        shapes = (size, length), (*self._columns.shape[:2], size), (size, size)
        self._selected = [np.zeros((chains, *shape)) for shape in shapes]
        self._select(np.zeros((chains, *priors.offsets[0].shape)))
        tails = np.array(priors.tails if isinstance(priors.tails, list) else [0, 0], float)
        # The chains take turns, so they share the working space.
        shared: tuple[Any, ...] = own, dof + len(design.rows), tails, np.zeros((size, length))
        shared += tuple(np.zeros((3, size, size)))
        each = zip(*self._selected, strict=True)
        self._regressions = [Regression._make((*arrays, *shared)) for arrays in each]

    def _select(self, offsets: Floats) -> None:
        selection, (known, by_path, prior) = self._conjugate.triangular(offsets), self._selected
        np.matmul(selection.mT, self._known, out=known)
        np.matmul(self._columns, selection[:, None], out=by_path)
        np.matmul(selection.mT @ self._conjugate.prior, selection, out=prior)
