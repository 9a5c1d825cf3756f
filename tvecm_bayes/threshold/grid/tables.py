"""Each split's share of the normal equations, so that a pair of splits costs O(1) in the rows.

Let W be the cross-products of the shared regressors and the responses, with every row in the
middle regime. Moving rows to an outer regime, and integrating out that regime's own
coefficients under a N(0, kappa) prior, adds ``direct - sum_m outer[m] / (eigenvalues[m] +
1 / kappa)`` to W. This depends on one threshold alone. Matrices are packed lower triangles.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import by_reference
from tvecm_bayes.threshold.design import Design, Regression
from tvecm_bayes.threshold.equation import GAP, INTERCEPT
from tvecm_bayes.threshold.grid.cells import Cells
from tvecm_bayes.threshold.grid.lanes import LANES, aligned_zeros, into_tiles
from tvecm_bayes.threshold.layout import LOWER, UPPER, Layout


class Side(NamedTuple):
    """One outer regime's terms, by split."""

    direct: Floats  # (split, entry)
    outer: Floats  # (split, own parameter, entry)
    eigenvalues: Floats  # (split, own parameter)

    def at(self, kappa: Floats) -> tuple[Floats, Floats]:
        """Return the addition by (split, node, entry), and its log determinant."""
        scaled = kappa[..., None] * self.eigenvalues[:, None, :]
        added = self.direct[:, None, :] - (kappa[..., None] / (1 + scaled)) @ self.outer
        return added, np.log1p(scaled).sum(axis=-1)

    def packed(self, addition: Floats | float = 0.0) -> Floats:
        """Return a row for each split: ``direct``, then each eigenvalue and its ``outer``."""
        terms = np.concatenate([self.eigenvalues[..., None], self.outer], axis=-1)
        return np.hstack([self.direct + addition, terms.reshape(len(terms), terms[0].size)])

    def select(self, entries: Integers) -> "Side":
        """Keep some of the packed entries."""
        return Side(self.direct.take(entries, -1), self.outer.take(entries, -1), self.eigenvalues)

    def unpenalised(self) -> Floats:
        """Return the addition by (split, entry) for least squares, where kappa is infinite."""
        identified = self.eigenvalues > 1e-13 * self.eigenvalues.max(
            axis=1, keepdims=True, initial=0
        )
        inverse = identified / np.where(identified, self.eigenvalues, 1.0)
        return self.direct - (inverse[:, None, :] @ self.outer)[:, 0]


@by_reference
class Nodes(NamedTuple):
    """Each split's matrices at rising values of kappa. A lower plus an upper one is a cell's."""

    lower: Floats  # (split, node, entry)
    upper: Floats  # (tile, node, entry, lane)
    lower_weight: Floats  # (split, node): a log weight, less the log determinant of ``Side.at``
    upper_weight: Floats  # (tile, node, lane)


@by_reference
class Packed(NamedTuple):
    """The tables as ``side_at`` takes them, for values of kappa that differ from cell to cell."""

    lower: Floats  # (split, row)
    upper: Floats
    response_scale: float
    size: int

    def space(self, *shape: int) -> Floats:
        """Return an array of this shape, whose items are each an ``out`` for ``side_at``."""
        rows = self.size * (self.size + 1) // 2 + 1
        rows += max(self.lower.shape[1], self.upper.shape[1]) // rows
        return aligned_zeros(*shape, rows, LANES)


class Tables(NamedTuple):
    """The terms of W, scaled to a unit diagonal so that products of pivots stay in range."""

    whole: Floats  # (entry,)
    lower: Side
    upper: Side
    scale: Floats  # W's diagonal before scaling

    @property
    def size(self) -> int:
        return len(self.scale)

    def at(self, kappas: Sequence[Floats], weights: Sequence[Any] = (0.0, 0.0)) -> Nodes:
        """Take each side's kappas and log weights, by (split, node)."""
        (lower, below), (upper, above) = self.lower.at(kappas[0]), self.upper.at(kappas[1])
        lower += self.whole
        return Nodes(lower, into_tiles(upper), weights[0] - below, into_tiles(weights[1] - above))

    def unpenalised(self) -> tuple[Floats, Floats]:
        """Return the matrices of least squares, laid out as one node of ``Nodes``."""
        return self.whole + self.lower.unpenalised(), into_tiles(self.upper.unpenalised())

    def packed(self) -> Packed:
        return Packed(self.lower.packed(self.whole), self.upper.packed(), self.scale[-1], self.size)


class CrossProducts:
    """Cross-products of the rows below and above each split."""

    def __init__(self, rows: Regression, cells: Cells, weights: Floats | None = None) -> None:
        columns = rows.columns if weights is None else rows.columns * np.sqrt(weights)[:, None]
        ordered = columns[np.argsort(rows.switch, kind="stable")]
        products = ordered[:, :, None] * ordered[:, None, :]
        nothing = np.zeros_like(products[:1])
        # Summed from each end, not by subtraction, to keep small regimes accurate.
        below = np.concatenate([nothing, products]).cumsum(axis=0)
        above = np.concatenate([nothing, products[::-1]]).cumsum(axis=0)[::-1]
        self.whole = below[-1].copy()
        self.lower = below[cells.lower.rows_below]
        self.upper = above[cells.upper.rows_below]


def build_tables(
    crosses: CrossProducts,
    maps: Floats,
    block: Integers,
    *,
    knots: tuple[Floats, Floats] | None = None,
    prior: Floats | None = None,
) -> Tables:
    """Tabulate for ``maps`` from ``Layout.with_responses``, whose parameters are in ``block``.

    ``knots`` gives each split's threshold for a continuous band. ``prior`` is added to W.
    """
    owner = np.r_[block, np.full(maps.shape[2] - len(block), -1)]
    shared = np.flatnonzero((owner != LOWER) & (owner != UPPER))
    middle = maps[1][:, shared]
    whole = middle.T @ crosses.whole @ middle + (0.0 if prior is None else prior)
    scale = np.diag(whole).copy()
    scale[scale <= 0] = 1.0  # parameters that both outer regimes share, and the middle lacks
    unit = 1 / np.sqrt(scale)
    middle = middle * unit
    packed = np.tril_indices(len(shared))

    def side(cross: Floats, regime: int, own: int, knot: Floats | None) -> Side:
        outer_map = np.hstack([maps[regime][:, owner == own], maps[regime][:, shared] * unit])
        if knot is not None:
            outer_map = np.repeat(outer_map[None], len(knot), axis=0)
            outer_map[:, INTERCEPT] -= knot[:, None] * outer_map[:, GAP]
        gram = _transformed(cross, outer_map)
        count = int((owner == own).sum())
        direct = gram[:, count:, count:] - _transformed(cross, middle)
        eigenvalues, vectors = np.linalg.eigh(gram[:, :count, :count])
        loadings = vectors.mT @ gram[:, :count, count:]
        return Side(
            np.ascontiguousarray(direct[:, packed[0], packed[1]]),
            loadings.take(packed[0], -1) * loadings.take(packed[1], -1),
            np.maximum(eigenvalues, 0.0),
        )

    lower_knot, upper_knot = knots or (None, None)
    return Tables(
        (whole * np.outer(unit, unit))[packed],
        side(crosses.lower, 0, LOWER, lower_knot),
        side(crosses.upper, 2, UPPER, upper_knot),
        scale,
    )


def _transformed(cross: Floats, maps: Floats) -> Floats:
    """Return maps' cross maps for each split: as one large product, if they share the map."""
    if maps.ndim == 3:
        return maps.mT @ cross @ maps
    half = (cross.reshape(-1, len(maps)) @ maps).reshape(len(cross), *maps.shape)
    size = maps.shape[1]
    return (half.mT.reshape(-1, len(maps)) @ maps).reshape(len(cross), size, size)


def equation_tables(
    design: Design, layout: Layout, rows: Regression, cells: Cells, knots: tuple[Floats, Floats]
) -> list[Tables]:
    """Tabulate each equation alone, in ``Design.market_order``."""
    crosses = CrossProducts(rows, cells)
    used_knots = knots if design.dynamics.continuous else None
    maps = layout.with_responses(design.market_order)
    both = build_tables(crosses, maps, layout.block, knots=used_knots)
    tables = [_one_response(both, 0), _one_response(both, 1)]
    if layout.exogenous_size < layout.size:
        used = layout.used_by(0)
        maps = maps[:, :, np.r_[used, True, False]]
        tables[0] = build_tables(crosses, maps, layout.block[used], knots=used_knots)
    return tables


def _one_response(tables: Tables, response: int) -> Tables:
    other = len(tables.scale) - 1 - response
    rows, columns = np.tril_indices(len(tables.scale))
    kept = np.flatnonzero((rows != other) & (columns != other))
    sides = tables.lower.select(kept), tables.upper.select(kept)
    return Tables(tables.whole[kept], *sides, np.delete(tables.scale, other))
