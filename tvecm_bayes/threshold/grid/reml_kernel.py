"""Compiled maximisation of the REML log-likelihood (Greb et al., eq. 7) in every cell.

The likelihood can have several peaks, so each cell is scanned on a grid of the sides' variances,
and Newton's method climbs from the best peaks.
"""

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inner, vector_log
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    PENULTIMATE,
    PIVOT_ROWS,
    Size,
    aligned_zeros,
    pivots,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.reml_climb import climb
from tvecm_bayes.threshold.grid.reml_problem import Problem
from tvecm_bayes.threshold.grid.vector_code import LANES

_STARTS = 3  # peaks climbed in a cell
_RIVAL = 1.5  # how far below the best a peak of the scan may lie


@compiled
def maximise_block(
    problem: Problem,
    sizes: tuple[Size, Size],
    start: int,
    first: Integers,
    stop: Integers,
    offset: int,
    out: Floats,
) -> Floats:
    """Write the maximum of lower splits from ``start`` on. Return the last row's optima."""
    lanes = problem.scans[0].upper.shape[3]
    nodes = problem.lower_nodes.shape[1], problem.upper_nodes.shape[1]
    surface = np.full((nodes[0] + 2, nodes[1] + 2, lanes), -np.inf)
    found = aligned_zeros(2 * PIVOT_ROWS * lanes).reshape(2, PIVOT_ROWS, lanes)
    work = np.empty((2, lanes))
    points, columns = (
        np.empty((_STARTS * out.shape[1], 3)),
        np.empty(_STARTS * out.shape[1], np.int64),
    )
    optima = np.zeros((out.shape[1], 3))
    for row in range(len(first)):
        count = 0
        for tile in range(first[row] // LANES, (stop[row] - 1) // LANES + 1):
            _scan(problem, sizes, start + row, tile, found, surface)
            span = max(first[row], tile * LANES), min(stop[row], (tile + 1) * LANES)
            count = _add_peaks(problem, surface, start + row, span, work, points, columns, count)
        values = climb(problem, sizes, start + row, points[:count], columns)
        for task in range(count):
            column = columns[task] - offset
            if values[task] > out[row, column]:
                out[row, column] = values[task]
                for axis in range(3):
                    optima[column, axis] = points[task, axis]
    return optima


@inner
def _scan(
    problem: Problem, sizes: tuple[Size, Size], split: int, tile: int, found: Floats, out: Floats
) -> None:
    """Evaluate the likelihood, up to a constant, at every pair of nodes."""
    widest_vectors()
    one, two = problem.scans
    dof_one, dof_two = problem.dof[0], problem.dof[1]
    for b in range(one.upper.shape[1]):  # outermost, so that its matrices stay in the cache
        for a in range(one.lower.shape[1]):
            lower = one.lower_determinant[split, a] + two.lower_determinant[split, a]
            pivots(sizes[0], one.lower[split, a], one.upper[tile, b], 0.0, found[0])
            pivots(sizes[1], two.lower[split, a], two.upper[tile, b], 0.0, found[1])
            target = out[a + 1, b + 1]
            upper_one, upper_two = one.upper_determinant[tile, b], two.upper_determinant[tile, b]
            for lane in range(len(target)):
                fixed = found[0, LEADING, lane] * found[0, PENULTIMATE, lane]
                fixed *= found[1, LEADING, lane] * found[1, PENULTIMATE, lane]
                first, second = found[0, LAST, lane], found[1, LAST, lane]
                value = lower + upper_one[lane] + upper_two[lane] + vector_log(fixed)
                value += dof_two * vector_log(first * second)
                target[lane] = -0.5 * value if min(fixed, min(first, second)) > 0 else -np.inf
            if dof_one != dof_two:
                for lane in range(len(target)):
                    first = max(found[0, LAST, lane], 1e-300)
                    target[lane] -= 0.5 * (dof_one - dof_two) * vector_log(first)


@inner
def _add_peaks(
    problem: Problem,
    surface: Floats,
    split: int,
    span: tuple[int, int],
    work: Floats,
    points: Floats,
    columns: Integers,
    count: int,
) -> int:
    """Queue a climb from each of the highest local maxima of the scan. The surface is used up."""
    widest_vectors()
    rows, cols = surface.shape[0] - 1, surface.shape[1] - 1
    best, where = work[0], work[1]
    floor = -np.inf
    for attempt in range(_STARTS):
        for lane in range(len(best)):
            best[lane], where[lane] = floor, -1.0
        for a in range(1, rows):
            for b in range(1, cols):
                here, position = surface[a, b], float(a * cols + b)
                for lane in range(len(best)):
                    value = here[lane]
                    rival = max(
                        max(surface[a - 1, b, lane], surface[a + 1, b, lane]),
                        max(surface[a, b - 1, lane], surface[a, b + 1, lane]),
                    )
                    is_new = (value >= rival) & (value > best[lane])
                    is_new &= (attempt == 0) | (value < surface[0, 0, lane])
                    best[lane] = value if is_new else best[lane]
                    where[lane] = position if is_new else where[lane]
        before = count
        for j in range(span[0], span[1]):
            lane = j % LANES
            # The unused corners remember each lane's highest peak and the last one taken.
            if attempt == 0:
                surface[0, cols, lane] = best[lane]
            surface[0, 0, lane] = best[lane]
            if where[lane] >= 0 and best[lane] > surface[0, cols, lane] - _RIVAL:
                a, b = divmod(int(where[lane]), cols)
                points[count, 0] = problem.lower_nodes[split, a - 1]
                points[count, 1] = problem.upper_nodes[j, b - 1]
                points[count, 2], columns[count] = problem.log_ratio, j
                count += 1
        if count == before:
            break
    return count
