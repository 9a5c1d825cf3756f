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
    """A *slot* is a market at a lag, from 0: one of the prices that a row holds."""

    def __init__(self, design: Design) -> None:
        markets, (period, market) = len(design.markets), design.missing.T
        lags, count = np.arange(design.depth + 1), len(period)
        row_of = np.full(len(design.prices.values) + design.depth, -1)
        row_of[design.rows] = np.arange(len(design.rows))
        rows = row_of[period[:, None] + lags]
        # By (missing price, lag): the row that holds the price at that lag, and in which slot.
        self._rows, self._is_held = rows.clip(0), rows >= 0
        self._slots = lags * markets + market[:, None]
        # By (missing price, distance, lag): the slot, in that same row, of a later missing price.
        reach = period.searchsorted(period + design.depth, side="right") - np.arange(count)
        later = np.arange(count)[:, None] + np.arange(reach.max())
        apart = (period[later.clip(max=count - 1)] - period[:, None])[..., None]
        shared = (later < count)[..., None] & (apart <= lags)
        partner = (lags - apart) * markets + market[later.clip(max=count - 1), None]
        slots = markets * len(lags)
        self._pairs = np.where(shared, self._slots[:, None] * slots + partner, slots**2)
        self._columns = _columns_by_slot(design)

    def draw_moves(
        self, root: Floats, shocks: Floats, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return what to add to each chain's missing prices. Shocks are (chain, equation, row)."""
        chains, effects = len(root), self._columns @ root  # on the shocks, by (chain, slot, ...)
        held = weights[:, self._rows] * self._is_held
        gradient = np.einsum(
            "cml,cmle,ceml->cm", held, effects[:, self._slots], shocks[..., self._rows]
        )
        products = np.column_stack([(effects @ effects.mT).reshape(chains, -1), np.zeros(chains)])
        band = (products[:, self._pairs] @ held[..., None]).reshape(gradient.size, -1)
        # The chains lie end to end in one system; the band is zero where they meet.
        factor = cholesky_banded(band.T, lower=True, check_finite=False)
        whitened = dtbtrs(factor, -gradient.ravel(), uplo="L")[0]
        whitened += rng.standard_normal(whitened.shape)
        return np.reshape(dtbtrs(factor, whitened, uplo="L", trans="T")[0], gradient.shape)


def _columns_by_slot(design: Design) -> Floats:
    """Return, by (slot, column), what a unit of each price adds to a row's columns."""
    markets, depth = len(design.markets), design.depth
    slots = markets * (depth + 1)
    prices = np.eye(slots + 1, slots).reshape(-1, depth + 1, markets)[:, ::-1]
    out = np.zeros((slots + 1, design.blocks[-1].stop, 1))
    columns = design.columns(prices, np.array([depth]), out)[..., 0]
    return columns[:-1] - columns[-1]
