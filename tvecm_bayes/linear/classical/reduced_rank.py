"""Johansen's reduced-rank regression, from cross-products with any leading axes."""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats


class Canonical(NamedTuple):
    """The canonical correlations of price changes with levels, largest first."""

    eigenvalues: Floats  # the squared correlations
    vectors: Floats  # (level, eigenvalue)
    log_determinant: Any  # of the changes' own cross-products

    def log_determinant_at(self, rank: int) -> Any:
        """Return the log determinant of the residuals' cross-products with this many gaps."""
        return self.log_determinant + np.log1p(-self.eigenvalues[..., :rank]).sum(axis=-1)


def remainder(cross: Floats, count: int) -> Floats:
    """Return the later columns' cross-products, after regressing them on the first ``count``."""
    factor = np.linalg.cholesky(cross)[..., count:, count:]
    return factor @ factor.mT


def canonical(cross: Floats, changes: int, exogenous: int | None = None) -> Canonical:
    """Take the cross-products of levels and, in the last columns, this many changes.

    The change at ``exogenous`` does not respond to the levels, so the rest is conditional on it.
    """
    levels = cross.shape[-1] - changes
    marginal: Any = 0.0
    if exogenous is not None:
        order = [levels + exogenous, *np.delete(np.arange(levels + changes), levels + exogenous)]
        marginal = np.log(cross[..., order[0], order[0]])
        cross = remainder(cross[..., order, :][..., order], 1)
    left, right = (
        np.linalg.inv(np.linalg.cholesky(block))
        for block in (cross[..., :levels, :levels], cross[..., levels:, levels:])
    )
    vectors, correlations, _ = np.linalg.svd(left @ cross[..., :levels, levels:] @ right.mT, False)
    own = marginal - 2 * np.log(np.linalg.diagonal(right)).sum(axis=-1)
    return Canonical(correlations**2, left.mT @ vectors, own)


def least_squares(cross: Floats, short_run: int, size: int, exogenous: int | None) -> Floats:
    """Return effects by (regressor, market). The gaps follow the short-run terms."""
    effects = np.linalg.solve(cross[:size, :size], cross[:size, size:])
    if exogenous is None:
        return effects
    # What the exogenous market's equation loses, the others lose as far as their shocks go with it.
    residual = cross[size:, size:] - cross[size:, :size] @ effects
    lost = effects[:, exogenous].copy()
    lost[:short_run] -= np.linalg.solve(
        cross[:short_run, :short_run], cross[:short_run, size + exogenous]
    )
    return effects - np.outer(lost, residual[exogenous] / residual[exogenous, exogenous])
