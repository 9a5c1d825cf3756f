"""Draws of the missing prices, all at once.

Given the parameters and the rows' weights the shocks are linear in the prices, so the missing ones
are jointly normal. Two of them interact only if one row holds both, so the precision is banded.
"""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.design import Design


class LatentPrices:
    """The prices that a row holds are numbered by lag, from 0, and within a lag by market."""

    def __init__(self, design: Design) -> None:
        self.sites = design.missing[np.lexsort(design.missing.T[::-1])]
        markets, (period, market) = len(design.markets), self.sites.T
        lags, count = np.arange(design.depth + 1), len(period)
        row_of = np.full(len(design.prices.values) + design.depth, -1)
        row_of[design.rows] = np.arange(len(design.rows))
        rows = row_of[period[:, None] + lags]
        # By (missing price, lag): the row that holds the price at that lag, and under which number.
        self._rows, self._is_held = rows.clip(0), rows >= 0
        self._numbers = lags * markets + market[:, None]
        # By (missing price, distance, lag): the number, in that same row, of a later missing price.
        reach = period.searchsorted(period + design.depth, side="right") - np.arange(count)
        later = np.arange(count)[:, None] + np.arange(reach.max())
        apart = (period[later.clip(max=count - 1)] - period[:, None])[..., None]
        shared = (later < count)[..., None] & (apart <= lags)
        partner = (lags - apart) * markets + market[later.clip(max=count - 1), None]
        held_prices = markets * len(lags)
        self._pairs = np.where(
            shared, self._numbers[:, None] * held_prices + partner, held_prices**2
        )
        self._columns = columns_by_price(design)

    def draw_moves(
        self, root: Floats, shocks: Floats, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return what to add to each chain's missing prices. Shocks are (chain, equation, row)."""
        chains, effects = len(root), self._columns @ root  # on the shocks, by (chain, price, ...)
        held = weights[:, self._rows] * self._is_held
        gradient = np.einsum(
            "cml,cmle,ceml->cm", held, effects[:, self._numbers], shocks[..., self._rows]
        )
        products = np.column_stack([(effects @ effects.mT).reshape(chains, -1), np.zeros(chains)])
        band = (products[:, self._pairs] @ held[..., None]).reshape(gradient.size, -1)
        # The chains lie end to end in one system; the band is zero where they meet.
        factor = cholesky_banded(band.T, lower=True, check_finite=False)
        whitened = dtbtrs(factor, -gradient.ravel(), uplo="L")[0]
        whitened += rng.standard_normal(whitened.shape)
        return np.reshape(dtbtrs(factor, whitened, uplo="L", trans="T")[0], gradient.shape)


def columns_by_price(design: Design) -> Floats:
    """Return, by (price, column), what a unit of each price adds to a row's columns."""
    markets, depth = len(design.markets), design.depth
    held_prices = markets * (depth + 1)
    prices = np.eye(held_prices + 1, held_prices).reshape(-1, depth + 1, markets)[:, ::-1]
    out = np.zeros((held_prices + 1, design.blocks[-1].stop, 1))
    columns = design.columns(prices, np.array([depth]), out)[..., 0]
    return columns[:-1] - columns[-1]
