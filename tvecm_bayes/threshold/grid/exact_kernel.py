"""Compiled loops of the exact posterior."""

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inner, vector_exp, vector_log
from tvecm_bayes.threshold import conjugate
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    LEADING_INVERSE,
    PENULTIMATE,
    PIVOT_ROWS,
    Size,
    aligned_zeros,
    pivots,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.tables import Side, Tables
from tvecm_bayes.threshold.grid.vector_code import LANES


@inner
def _lane_log_marginals(
    size: Size, lower: Floats, upper: Floats, dof: float, found: Floats, out: Floats
) -> None:
    """Evaluate -log|X'X| - dof/2 log|S| at one lower matrix plus each lane's upper matrix."""
    widest_vectors()
    pivots(size, lower, upper, 0.0, found)
    for lane in range(len(out)):
        regressors, residuals = found[LEADING, lane], found[PENULTIMATE, lane] * found[LAST, lane]
        value = -vector_log(regressors) - 0.5 * dof * vector_log(residuals)
        out[lane] = value if min(regressors, residuals) > 0.0 else -np.inf


@compiled
def integrate_block(
    lower: Floats,
    lower_weight: Floats,
    upper: Floats,
    upper_weight: Floats,
    first: Integers,
    stop: Integers,
    size: Size,
    dof: float,
    offset: int,
    out: Floats,
) -> None:
    """Sum each cell's likelihood over the shrinkage nodes, and write its logarithm.

    ``lower`` has the axes (split, node, entry) and ``upper`` (tile, node, entry, lane). Column c
    of ``out`` is upper split ``offset + c``.
    """
    widest_vectors()
    lanes = upper.shape[3]  # a constant here would be unrolled instead of vectorised
    nodes = lower.shape[1]
    found = aligned_zeros(nodes * PIVOT_ROWS * lanes).reshape(nodes, PIVOT_ROWS, lanes)
    exponents = aligned_zeros(nodes * lanes).reshape(nodes, lanes)
    sums = aligned_zeros(3 * lanes).reshape(3, lanes)
    peak, total = sums[0], sums[1]
    for tile in range(offset // LANES, (offset + out.shape[1] - 1) // LANES + 1):
        for i in range(len(lower)):
            start, end = max(first[i], tile * LANES), min(stop[i], (tile + 1) * LANES)
            if start >= end:
                continue
            for lane in range(lanes):
                peak[lane], total[lane] = -1e300, 0.0
            for b in range(upper.shape[1]):  # outermost, so that its matrices stay in the cache
                for a in range(nodes):
                    pivots(size, lower[i, a], upper[tile, b], 0.0, found[a])
                _add_nodes(found, lower_weight[i], upper_weight[tile, b], dof, exponents, sums)
            for lane in range(lanes):
                value = peak[lane] + vector_log(total[lane])
                peak[lane] = value if total[lane] > 0.0 else -np.inf
            for j in range(start, end):
                out[i, j - offset] = peak[j % LANES]


@inner
def _add_nodes(
    found: Floats,
    lower_weight: Floats,
    upper_weight: Floats,
    dof: float,
    exponents: Floats,
    sums: Floats,
) -> None:
    """Add likelihoods to a running sum, held as ``exp(peak) * total``.

    |X'X| varies little enough to enter as a factor, which saves a logarithm.
    """
    widest_vectors()
    peak, total, top = sums[0], sums[1], sums[2]
    for lane in range(len(top)):
        top[lane] = peak[lane]
    for node in range(len(found)):
        exponent, last, penultimate = exponents[node], found[node, LAST], found[node, PENULTIMATE]
        weight = lower_weight[node]
        for lane in range(len(top)):
            residuals = penultimate[lane] * last[lane]
            value = weight + upper_weight[lane] - 0.5 * dof * vector_log(residuals)
            value = value if residuals > 0.0 else -np.inf
            exponent[lane], top[lane] = value, max(top[lane], value)
    for lane in range(len(top)):
        total[lane] *= vector_exp(peak[lane] - top[lane])
        peak[lane] = top[lane]
    for node in range(len(found)):
        exponent, factor = exponents[node], found[node, LEADING_INVERSE]
        for lane in range(len(top)):
            total[lane] += factor[lane] * vector_exp(exponent[lane] - top[lane])


@inner
def _reduce(side: Side, split: int, kappa: float, out: Floats) -> float:
    """Compute ``Side.at`` for one split and one kappa."""
    for entry in range(len(out)):
        out[entry] = side.direct[split, entry]
    determinant = 1.0
    for m in range(side.eigenvalues.shape[1]):
        inflation = 1.0 + kappa * side.eigenvalues[split, m]
        determinant *= inflation
        for entry in range(len(out)):
            out[entry] -= kappa / inflation * side.outer[split, m, entry]
    return np.log(determinant)


@compiled
def integrate_cells(
    tables: Tables,
    size: Size,
    dof: float,
    cells: Integers,
    lower_kappa: Floats,
    lower_weight: Floats,
    upper_kappa: Floats,
    upper_weight: Floats,
    uniform: Floats,
) -> tuple[Floats, Integers]:
    """Integrate chosen cells, each on nodes of its own, and draw a pair of nodes for each.

    At most ``LANES`` upper nodes fit. Return each cell's log likelihood and its drawn nodes.
    """
    entries, found = len(tables.whole), np.empty((PIVOT_ROWS, LANES))
    lower_nodes, upper_nodes = lower_kappa.shape[1], upper_kappa.shape[1]
    lower, upper, weight = np.empty(entries), np.zeros((entries, LANES)), np.empty(LANES)
    values = np.empty((lower_nodes, -(-upper_nodes // 8) * 8))
    results, drawn = np.empty(len(cells)), np.zeros((len(cells), 2), dtype=np.int64)
    for cell in range(len(cells)):
        for b in range(upper_nodes):
            log_determinant = _reduce(tables.upper, cells[cell, 1], upper_kappa[cell, b], lower)
            weight[b] = upper_weight[cell, b] - log_determinant
            for entry in range(entries):
                upper[entry, b] = lower[entry] + tables.whole[entry]
        peak = -1e300
        for a in range(lower_nodes):
            log_determinant = _reduce(tables.lower, cells[cell, 0], lower_kappa[cell, a], lower)
            _lane_log_marginals(size, lower, upper, dof, found, values[a])
            for b in range(upper_nodes):
                values[a, b] += lower_weight[cell, a] - log_determinant + weight[b]
                peak = max(peak, values[a, b])
        total = 0.0
        for a in range(lower_nodes):
            for b in range(upper_nodes):
                values[a, b] = vector_exp(values[a, b] - peak)
                total += values[a, b]
        results[cell] = peak + np.log(total)
        remaining = uniform[cell] * total
        for node in range(lower_nodes * upper_nodes):
            drawn[cell, 0], drawn[cell, 1] = divmod(node, upper_nodes)
            remaining -= values[drawn[cell, 0], drawn[cell, 1]]
            if remaining <= 0.0:
                break
    return results, drawn


@compiled
def draw_parameters(
    prior: conjugate.Conjugate,
    crosses: Floats,
    shrinkage: Floats,
    rows: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw ``theta`` and ``noise`` once for each set of regime cross-products."""
    count, size = len(crosses), len(prior.scales)
    theta, noise = np.zeros((count, 2, size)), np.full((count, 3), np.nan)
    gram, factor = np.empty((size + 2, size + 2)), np.empty((size + 2, size + 2))
    scores, weights = np.empty((2, size)), np.ones(3)
    for k in range(count):
        conjugate.assemble(prior, crosses[k], weights, gram)
        if conjugate.factorise(prior, gram, shrinkage[k], factor):
            conjugate.draw(prior, factor, rows, rng, theta[k], noise[k], scores)
    return theta, noise
