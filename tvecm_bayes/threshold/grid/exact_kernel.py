"""Compiled loops of the exact posterior."""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inlined, inner, vector_exp, vector_log
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.threshold import conjugate
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING_INVERSE,
    PENULTIMATE,
    aligned_zeros,
    pivot_space,
    system_pivots,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.tables import Side, Tables
from tvecm_bayes.threshold.grid.vector_code import LANES


@by_reference
class Nodes(NamedTuple):
    """Each split's matrices at the shrinkage nodes, which rise, and their log weights."""

    lower: Floats  # (split, node, entry)
    lower_weight: Floats  # (split, node), with the split's prior mass
    upper: Floats  # (tile, node, entry, lane)
    upper_weight: Floats  # (tile, node, lane)
    upper_mass: Floats  # (tile, lane): the log prior mass
    heaviest: Floats  # (tile, node): the largest ``upper_weight`` of any lane


@by_reference
class Sum(NamedTuple):
    """Space for a sum of likelihoods, each held as ``factor * exp(exponent)``."""

    size: int
    dof: float
    found: Floats  # of ``pivots``
    exponents: Floats  # this and the next are by (term, lane)
    factors: Floats
    peak: Floats  # this and the next three are by lane
    total: Floats
    fit: Floats
    weight: Floats
    bounds: Floats  # by upper node
    lower: Floats  # (entry,)
    upper: Floats  # (entry, lane)


def new_sum(tables: Tables, dof: float, terms: int) -> Sum:
    entries = len(tables.whole)
    arrays: list[Any] = [*aligned_zeros(2, terms, LANES), *aligned_zeros(5, LANES)]
    arrays += [np.zeros(entries), aligned_zeros(entries, LANES)]
    return Sum(tables.size, dof, pivot_space(tables.size), *arrays)


@inner
def _add_term(
    space: Sum, term: int, lanes: int, lower: Floats, upper: Floats, one: float, other: Floats
) -> None:
    """Evaluate |S|^(-dof/2) / |X'X| at one lower matrix plus each lane's upper matrix.

    ``one`` and ``other`` are log weights. |X'X| varies little enough to enter as a factor, which
    saves a logarithm.
    """
    widest_vectors()
    found, fit, peak, power = space.found, space.fit, space.peak, -0.5 * space.dof
    system_pivots(space.size, lanes, lower, upper, 0.0, found)
    last, penultimate, inverse = found[LAST], found[PENULTIMATE], found[LEADING_INVERSE]
    exponent, factor = space.exponents[term], space.factors[term]
    for lane in range(lanes):
        residuals = penultimate[lane] * last[lane]
        value = power * vector_log(residuals)
        fit[lane] = value if (residuals > 0.0) & (inverse[lane] > 0.0) else -np.inf
    for lane in range(lanes):
        value = fit[lane] + one + other[lane]
        exponent[lane], factor[lane] = value, inverse[lane]
        peak[lane] = max(peak[lane], value)


@inner
def _add_up(space: Sum, terms: int, lanes: int) -> None:
    """Turn ``factors`` into the terms, relative to each lane's ``peak``, and sum them."""
    widest_vectors()
    peak, total = space.peak, space.total
    for lane in range(lanes):
        total[lane] = 0.0
    for term in range(terms):
        exponent, factor = space.exponents[term], space.factors[term]
        for lane in range(lanes):
            factor[lane] *= vector_exp(exponent[lane] - peak[lane])
            total[lane] += factor[lane]


@inner
def _log_fit_bound(space: Sum, term: int, mass: Floats) -> float:
    """Return a bound, over the lanes, on the latest term's log likelihood plus ``mass``."""
    highest, largest = -np.inf, 0.0
    for lane in range(len(mass)):
        if space.fit[lane] == -np.inf:  # rounding has spoilt it, so it bounds nothing
            return np.inf
        value, factor = space.fit[lane] + mass[lane], space.factors[term, lane]
        highest, largest = max(highest, value), max(largest, factor)
    return highest + vector_log(largest)


@inlined
def _log_add(one: float, other: float) -> float:
    high, low = (one, other) if one > other else (other, one)
    return high + vector_log(1.0 + vector_exp(low - high))


@inner
def integrate_block(
    nodes: Nodes,
    rows: Integers,
    first: Integers,
    stop: Integers,
    credit: float,
    space: Sum,
    offset: int,
    out: Floats,
) -> None:
    """Sum each cell's posterior mass over the shrinkage nodes, and write its logarithm.

    Column c of ``out`` is upper split ``offset + c``. Each cell gets ``exp(credit)`` in place of
    the terms that are certain to lie under an even share of that. A larger scale can only lower
    the matrix, and with it |S| and |X'X|, so a pair of nodes bounds the fit at every lower pair.
    """
    widest_vectors()
    peak, total, bounds = space.peak, space.total, space.bounds
    lanes = len(peak)  # a constant here would be unrolled instead of vectorised
    floor = credit - np.log(len(space.exponents))
    for tile in range(offset // LANES, (offset + out.shape[1] - 1) // LANES + 1):
        mass, heaviest = nodes.upper_mass[tile], nodes.heaviest[tile]
        for row in range(len(rows)):
            i, terms = rows[row], 0
            if first[i] >= (tile + 1) * LANES or stop[i] <= tile * LANES:
                continue
            for lane in range(lanes):
                peak[lane], bounds[lane] = -1e300, np.inf
            for a in range(nodes.lower.shape[1] - 1, -1, -1):
                bound, weight = np.inf, nodes.lower_weight[i, a]
                for b in range(len(heaviest) - 1, -1, -1):
                    bound = min(bound, bounds[b])
                    if not bound + weight + heaviest[b] < floor:
                        lower, upper = nodes.lower[i, a], nodes.upper[tile, b]
                        other = nodes.upper_weight[tile, b]
                        _add_term(space, terms, lanes, lower, upper, weight, other)
                        if floor > -np.inf:
                            bound = _log_fit_bound(space, terms, mass)
                        terms += 1
                    bounds[b] = bound
            _add_up(space, terms, lanes)
            for lane in range(lanes):
                value = peak[lane] + vector_log(total[lane]) + mass[lane]
                peak[lane] = value if total[lane] > 0.0 else -np.inf
            if credit > -np.inf and nodes.lower_weight[i, 0] > -np.inf:
                for lane in range(lanes):
                    value = _log_add(peak[lane], credit)
                    peak[lane] = value if mass[lane] > -np.inf else -np.inf
            for lane in range(lanes):
                if first[i] <= tile * LANES + lane < stop[i]:
                    out[row, tile * LANES + lane - offset] = peak[lane]


@inner
def _reduce(side: Side, split: int, kappa: float, out: Floats) -> float:
    """Compute ``Side.at`` for one split and one kappa."""
    direct, determinant = side.direct[split], 1.0
    for entry in range(len(out)):
        out[entry] = direct[entry]
    for m in range(side.eigenvalues.shape[1]):
        inflation = 1.0 + kappa * side.eigenvalues[split, m]
        determinant *= inflation
        shrink, outer = kappa / inflation, side.outer[split, m]
        for entry in range(len(out)):
            out[entry] -= shrink * outer[entry]
    return np.log(determinant)


@inner
def integrate_cells(
    tables: Tables,
    cells: Integers,
    lower_kappa: Floats,
    lower_weight: Floats,
    upper_kappa: Floats,
    upper_weight: Floats,
    uniform: Floats,
    space: Sum,
    results: Floats,
    drawn: Integers,
) -> None:
    """Integrate chosen cells, each on nodes of its own, and draw a pair of nodes for each.

    At most ``LANES`` upper nodes fit. Write each cell's log likelihood and its drawn nodes.
    """
    lower, upper, weight, peak = space.lower, space.upper, space.weight, space.peak
    terms, lanes = lower_kappa.shape[1], upper_kappa.shape[1]
    for cell in range(len(cells)):
        for b in range(lanes):
            log_determinant = _reduce(tables.upper, cells[cell, 1], upper_kappa[cell, b], lower)
            weight[b], peak[b] = upper_weight[cell, b] - log_determinant, -1e300
            for entry in range(len(lower)):
                upper[entry, b] = lower[entry] + tables.whole[entry]
        whole = (lanes + 7) // 8 * 8  # vectors, whose spare lanes are never read
        for a in range(terms):
            log_determinant = _reduce(tables.lower, cells[cell, 0], lower_kappa[cell, a], lower)
            own = lower_weight[cell, a] - log_determinant
            _add_term(space, a, whole, lower, upper, own, weight)
        highest, total = -1e300, 0.0
        for b in range(lanes):
            highest = max(highest, peak[b])
        for b in range(whole):
            peak[b] = highest
        _add_up(space, terms, whole)
        for b in range(lanes):
            total += space.total[b]
        results[cell] = highest + np.log(total)
        remaining = uniform[cell] * total
        for a in range(terms):
            for b in range(lanes):
                drawn[cell, 0], drawn[cell, 1] = a, b
                remaining -= space.factors[a, b]
                if remaining <= 0.0:
                    break
            if remaining <= 0.0:
                break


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
    scores, weights, half = np.empty((2, size)), np.ones(3), np.empty(crosses.shape[-1])
    for k in range(count):
        conjugate.assemble(prior, crosses[k], weights, half, gram)
        if conjugate.factorise(prior, gram, shrinkage[k], factor):
            conjugate.draw(prior, factor, rows, rng, theta[k], noise[k], scores)
    return theta, noise
