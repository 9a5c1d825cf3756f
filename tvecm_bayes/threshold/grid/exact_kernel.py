"""Compiled loops of the exact posterior."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import by_reference, compiled, inlined, inner, vector_exp, vector_log
from tvecm_bayes.threshold import conjugate
from tvecm_bayes.threshold.grid.cells import Block, within_tile
from tvecm_bayes.threshold.grid.lanes import (
    LANES,
    LAST,
    LEADING_INVERSE,
    PENULTIMATE,
    aligned_zeros,
    pivot_space,
    side_at,
    system_pivots,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.tables import Nodes, Packed

_LOWEST = np.iinfo(np.int64).min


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
    sides: Floats  # (side, row of ``side_at``, lane)


def new_sum(tables: Packed, dof: float, terms: int) -> Sum:
    size, (exponents, factors) = tables.size, aligned_zeros(2, terms, LANES)
    peak, total, fit, weight, bounds = aligned_zeros(5, LANES)
    found, lower, sides = pivot_space(size), np.zeros(size * (size + 1) // 2), tables.space(2)
    return Sum(size, dof, found, exponents, factors, peak, total, fit, weight, bounds, lower, sides)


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
def _log_fit_bound(space: Sum, term: int, mass: Floats, first: int, stop: int) -> float:
    """Return a bound, over some lanes, on the latest term's log likelihood plus ``mass``."""
    fit, factor, mass = space.fit[first:stop], space.factors[term, first:stop], mass[first:stop]
    highest, largest = _LOWEST, _LOWEST
    for lane in range(len(mass)):
        # A term that rounding has spoilt bounds nothing.
        value = fit[lane] + mass[lane] if fit[lane] > -np.inf else np.inf
        highest = max(highest, _ordered(int(np.float64(value).view(np.int64))))
        largest = max(largest, int(np.float64(factor[lane]).view(np.int64)))
    bound = np.int64(_ordered(highest)).view(np.float64)
    return float(bound + vector_log(np.int64(largest).view(np.float64)))


@inlined
def _ordered(bits: int) -> int:
    """Swap a float's bits with an integer of the same rank, whose maximum vectorises."""
    return bits ^ ~_LOWEST if bits < 0 else bits


@inlined
def _log_add(one: float, other: float) -> float:
    high, low = (one, other) if one > other else (other, one)
    return high + vector_log(1.0 + vector_exp(low - high))


@inner
def integrate_block(
    nodes: Nodes, upper_mass: Floats, heaviest: Floats, credit: float, space: Sum, block: Block
) -> None:
    """Sum each cell's posterior mass over the shrinkage nodes, and write its logarithm.

    ``upper_mass`` is the log prior mass by (tile, lane), and ``heaviest`` the largest upper weight
    by (tile, node). Each cell gets ``exp(credit)`` in place of the terms that are certain to lie
    under an even share of that. A larger scale can only lower the matrix, and with it |S| and
    |X'X|, so a pair of nodes bounds the fit at every lower pair.
    """
    widest_vectors()
    peak, total, bounds = space.peak, space.total, space.bounds
    lanes = len(peak)  # a constant here would be unrolled instead of vectorised
    floor = credit - np.log(len(space.exponents))
    for tile in block.tiles:
        mass, most = upper_mass[tile], heaviest[tile]
        for row, i in enumerate(block.splits):
            first, stop = within_tile(block, row, tile)
            begin, end, terms = first - tile * LANES, stop - tile * LANES, 0
            if begin >= end:
                continue
            for lane in range(lanes):
                peak[lane], bounds[lane] = -1e300, np.inf
            for a in range(nodes.lower.shape[1] - 1, -1, -1):
                bound, weight = np.inf, nodes.lower_weight[i, a]
                for b in range(len(most) - 1, -1, -1):
                    bound = min(bound, bounds[b])
                    if not bound + weight + most[b] < floor:
                        lower, upper = nodes.lower[i, a], nodes.upper[tile, b]
                        other = nodes.upper_weight[tile, b]
                        _add_term(space, terms, lanes, lower, upper, weight, other)
                        if floor > -np.inf:
                            bound = _log_fit_bound(space, terms, mass, begin, end)
                        terms += not bound + weight + most[b] < floor
                    bounds[b] = bound
            _add_up(space, terms, lanes)
            for lane in range(lanes):
                value = peak[lane] + vector_log(total[lane]) + mass[lane]
                peak[lane] = value if total[lane] > 0.0 else -np.inf
            if credit > -np.inf and nodes.lower_weight[i, 0] > -np.inf:
                for lane in range(lanes):
                    value = _log_add(peak[lane], credit)
                    peak[lane] = value if mass[lane] > -np.inf else -np.inf
            target, values = block.values[row, first - block.offset :], peak[begin:end]
            for lane in range(len(values)):
                target[lane] = values[lane]


@inner
def _weigh(determinant: Floats, weights: Floats) -> float:
    """Take the log determinant from each node's log weight. Return the largest."""
    largest = -np.inf
    for node in range(len(weights)):
        weights[node] -= np.log(determinant[node])
        largest = max(largest, weights[node])
    return largest


@inner
def _add_node(space: Sum, term: int, lanes: int, node: int, weight: float) -> None:
    """Add the term of one lower node in ``space.sides``, with the upper nodes as its lanes."""
    for entry in range(len(space.lower)):
        space.lower[entry] = space.sides[0, entry, node]
    _add_term(space, term, lanes, space.lower, space.sides[1], weight, space.weight)


@inner
def _count_above(weights: Floats, floor: float) -> int:
    """Return how many nodes are left once the last ones under ``floor`` go; at least one."""
    count = len(weights)
    while count > 1 and weights[count - 1] < floor:
        count -= 1
    return count


@inner
def integrate_cells(
    tables: Packed,
    cells: Integers,
    kappa: Floats,
    lower_weight: Floats,
    upper_weight: Floats,
    floor: Floats,
    uniform: Floats,
    space: Sum,
    results: Floats,
    drawn: Integers,
) -> None:
    """Integrate chosen cells, each on nodes of its own, and draw a pair of nodes for each.

    ``kappa`` is by (cell, side, lane), a lane a node. The last nodes are dropped where the fit at
    the very last shows that their terms lie under the cell's ``floor``. Write each cell's log
    likelihood and its drawn nodes.
    """
    sides, weight, peak, determinant = space.sides, space.weight, space.peak, len(space.lower)
    for cell in range(len(cells)):
        one, other, last = lower_weight[cell], upper_weight[cell], upper_weight.shape[1] - 1
        side_at(space.size, tables.lower[cells[cell, 0]], kappa[cell][:1], sides[0])
        side_at(space.size, tables.upper[cells[cell, 1]], kappa[cell][1:], sides[1])
        most_lower = _weigh(sides[0, determinant], one)
        most_upper = _weigh(sides[1, determinant], other)
        _add_node(space, 0, len(other), len(one) - 1, 0.0)
        least = floor[cell] - space.fit[last] - np.log(space.factors[0, last])
        least = least if least < np.inf else -np.inf
        terms = _count_above(one, least - most_upper)
        lanes = _count_above(other, least - most_lower)
        for b in range(lanes):
            weight[b], peak[b] = other[b], -1e300
        whole = (lanes + 7) // 8 * 8  # vectors, whose spare lanes are never read
        for a in range(terms):
            _add_node(space, a, whole, a, one[a])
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
