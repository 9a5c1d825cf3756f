"""Johansen's reduced-rank regression, from cross-products."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats


class Canonical(NamedTuple):
    """The canonical correlations of price changes with levels, largest first."""

    eigenvalues: Floats  # the squared correlations
    vectors: Floats  # (level, eigenvalue)
    log_determinant: float  # of the changes' own cross-products

    def log_determinant_at(self, rank: int) -> float:
        """Return the log determinant of the residuals' cross-products with this many gaps."""
        return self.log_determinant + float(np.log1p(-self.eigenvalues[:rank]).sum())


def remainder(cross: Floats, count: int) -> Floats:
    """Return the later columns' cross-products, after regressing them on the first ``count``."""
    factor = np.linalg.cholesky(cross)[count:, count:]
    return factor @ factor.T


def canonical(cross: Floats, changes: int, exogenous: int | None = None) -> Canonical:
    """Take the cross-products of levels and, in the last columns, this many changes.

    The change at ``exogenous`` does not respond to the levels, so the rest is conditional on it.
    """
    levels, marginal = len(cross) - changes, 0.0
    if exogenous is not None:
        order = [levels + exogenous, *np.delete(np.arange(len(cross)), levels + exogenous)]
        marginal = np.log(cross[order[0], order[0]])
        cross = remainder(cross[np.ix_(order, order)], 1)
    left, right = (
        np.linalg.inv(np.linalg.cholesky(block))
        for block in (cross[:levels, :levels], cross[levels:, levels:])
    )
    vectors, correlations, _ = np.linalg.svd(left @ cross[:levels, levels:] @ right.T, False)
    own = float(marginal - 2 * np.log(right.diagonal()).sum())
    return Canonical(correlations**2, left.T @ vectors, own)
