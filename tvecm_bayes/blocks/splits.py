"""Sum over, and draw from, all the ways to split sorted rows among regimes, in linear time.

``density`` is each row's log density, by (regime, row), and ``order`` sorts the rows. Positions in
it beyond the last row are alike in every regime. Cell ``j`` lies just before sorted row ``j``, so
n rows have n + 1 cells, and ``mass`` is each threshold's log prior mass, by (threshold, cell).
``least[0]`` is the fewest rows that a regime may hold. If it is zero, r thresholds can share a
cell, where they are in order once in r! times.

The regimes are a chain that only moves up. A backward pass finds its posterior transitions, and a
forward pass follows them. Nothing is subtracted, so a density of -inf or -1e300 in one regime
leaves the others' sums exact.
"""

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from tvecm_bayes.blocks.kernel import Kernel

type Floats = NDArray[np.float64]

# Without reference counts, a function that allocates nothing compiles and runs sooner.
_inner = register_jitable(_nrt=False)
_LOWEST = -1e308  # finite, so that -inf less it is not NaN


@_inner
def _exp(x: float) -> float:
    return 0.0 if x < -60 else 1.0 if x == 0 else math.exp(x)


@_inner
def _trailing_sums(values: Floats, span: int, sums: Floats) -> None:
    """Sum the ``span`` values up to each: the head of one block and the tail of the one before."""
    n, head, tail = len(values), 0.0, 0.0
    for j in range(n):
        head = values[j] + (head if span > 1 and j % span else 0.0)
        sums[j] = head if span else 0.0
    for j in range(n - 1 if span > 1 else 0, 0, -1):
        tail = values[j] + (tail if (j + 1) % span else 0.0)
        if j % span and j + span <= n:
            sums[j + span - 1] += tail


@_inner
def _transitions(
    density: Floats, mass: Floats, least: int, order: Floats, moves: Floats, work: Floats
) -> float:
    """Fill ``moves`` by (k, last, j), and return the log of the sum over all splits.

    Once regime k has its fewest rows and reaches cell j, that is the chance that thresholds k to
    ``last`` lie there. One beyond the last threshold stands for staying in the regime.
    """
    count, n = len(mass), len(order)
    rows, sums, shared, tops, scales = work[0], work[1], work[2], work[3], work[4]
    rest = work[5:]  # by (k, j): the log weight of the rows from j on, if regime k starts there
    for k in range(count, -1, -1):
        span, beyond = least if least or not k else 1, k + 1 if least and k < count else count
        for j in range(n + 1):  # sorted here, since PyTensor's indexing takes seconds to compile
            rows[j] = density[k, int(order[j])] if j < n and order[j] < density.shape[1] else 0.0
            shared[j], tops[j], scales[j], rest[k, j] = 0.0, _LOWEST, 0.0, -np.inf
        for last in range(k, beyond):
            move, after, orders = moves[k, last], rest[last + 1], math.log(last - k + 1)
            for j in range(n + 1):
                shared[j] += mass[last, j] - orders
                move[j] = shared[j] + after[j]
                tops[j] = move[j] if move[j] > tops[j] else tops[j]

        # From cell j on the weight is scale * exp(top), where top is that of the best split.
        _trailing_sums(rows, span, sums)
        stay, top, scale = moves[k, count], 0.0 if k == count else -np.inf, 1.0
        for j in range(n, -1, -1):
            kept = top + rows[j]
            top = kept if kept > tops[j] else tops[j]
            stay[j] = scale = scale * _exp(kept - top)
            for last in range(k, beyond):
                moves[k, last, j] = _exp(moves[k, last, j] - top)
                scale += moves[k, last, j]
            scales[j] = scale
            if j >= span and (k or j == span):
                rest[k, j - span] = sums[j - 1] + top + (0.0 if scale == 1 else math.log(scale))
        for last in range(k, count + 1 if k < count else 0):
            move = moves[k, last]
            for j in range(n + 1):
                move[j] /= scales[j] + 1e-300
        if k == count and not least:
            rest[k, n] = 0.0
    return rest[0, 0]


def _sum_splits(density: Floats, mass: Floats, least: Floats, order: Floats) -> tuple[Floats, ...]:
    """Return the log of the sum, and each row's and each threshold's posterior probabilities."""
    (count, cells), fewest = mass.shape, int(least[0])
    moves, work = np.zeros((count + 1, count + 1, cells)), np.zeros((count + 6, cells))
    total, in_regime, in_cell = np.zeros(1), np.zeros(density.shape), np.zeros(mass.shape)
    total[0] = _transitions(density, mass, fewest, order, moves, work)

    starts = np.zeros((count + 1, cells))  # the chance that a regime starts at a row
    starts[0, 0] = 1.0
    flows, leaving, sums = work[0], work[1], work[2]
    for k in range(count + 1):
        span, flow = fewest if fewest or not k else 1, 0.0
        start, stay = starts[k], moves[k, count]
        _trailing_sums(start, span, sums)
        for j in range(cells):
            flows[j], leaving[j] = flow + (start[j - span] if j >= span else 0.0), 0.0
            flow = flows[j] * stay[j] if flows[j] > 1e-200 else 0.0  # subnormals are slow
            if j < cells - 1 and order[j] < density.shape[1]:
                in_regime[k, int(order[j])] = flow + sums[j]
        for last in range(count - 1, k - 1, -1):
            move, following, own = moves[k, last], starts[last + 1], in_cell[last]
            for j in range(cells):
                following[j] += flows[j] * move[j]
                leaving[j] += flows[j] * move[j]
                own[j] += leaving[j]
    return total, in_regime, in_cell


def _draw_cells(
    density: Floats, mass: Floats, least: Floats, order: Floats, uniforms: Floats
) -> tuple[Floats]:
    """Return each threshold's cell, drawn from the lowest up, or -1 if no split is possible."""
    (count, cells), fewest = mass.shape, int(least[0])
    moves, work = np.zeros((count + 1, count + 1, cells)), np.zeros((count + 6, cells))
    is_possible = _transitions(density, mass, fewest, order, moves, work) > -np.inf
    chosen, k, start = np.full(count, -1.0), 0, fewest
    while is_possible and k < count:
        flow, left, cell, highest = 1.0, uniforms[k], start, k
        for j in range(start, cells):
            for last in range(k, count):
                if left >= 0 and flow * moves[k, last, j] > 0:
                    left, cell, highest = left - flow * moves[k, last, j], j, last
            flow *= moves[k, count, j]
        for last in range(k, highest + 1):
            chosen[last] = cell
        k, start = highest + 1, cell + max(fewest, 1)
    return (chosen,)


sum_splits = Kernel(_sum_splits, (1, 2, 2), has_gradient=True)
draw_cells = Kernel(_draw_cells, (1,))
