"""Compiled maximisation of the REML log-likelihood (Greb et al., eq. 7) in every cell.

The likelihood can have several peaks, so each cell is scanned on a grid of the sides' variances,
and Newton's method climbs from the best peaks.
"""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.compiled import inner, vector_log
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    PENULTIMATE,
    aligned_zeros,
    equation_pivots,
    pivot_space,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.reml_climb import Climbs, climb, new_climbs
from tvecm_bayes.threshold.grid.reml_problem import Problem
from tvecm_bayes.threshold.grid.vector_code import LANES

_STARTS = 3  # peaks climbed in a cell
_RIVAL = 1.5  # how far below the best a peak of the scan may lie


@by_reference
class _Search(NamedTuple):
    """Space for the cells of one lower split."""

    surface: Floats  # (lower node, upper node, lane), with a border
    peaks: Floats  # the same, with -inf off its local maxima
    first: Floats  # this and the next are each equation's ``pivots``
    second: Floats
    lanes: Floats  # four rows to work in
    points: Floats  # this and the next two are by climb
    columns: Integers
    heights: Floats
    optima: Floats  # by column


def maximise_block(
    problem: Problem,
    start: int,
    first: Integers,
    stop: Integers,
    wanted: Booleans,
    offset: int,
    out: Floats,
) -> Floats:
    """Write the maximum of lower splits from ``start`` on. Return the last row's optima.

    ``wanted`` is by (row, tile).
    """
    climbs = _STARTS * out.shape[1]
    nodes = problem.lower_nodes.shape[1] + 2, problem.upper_nodes.shape[1] + 2
    search = _Search(
        aligned_zeros(*nodes, LANES),
        aligned_zeros(*nodes, LANES),
        pivot_space(problem.first.size),
        pivot_space(problem.second.size),
        aligned_zeros(4, LANES),
        np.empty((climbs, 3)),
        np.empty(climbs, np.int64),
        np.empty(climbs),
        np.zeros((out.shape[1], 3)),
    )
    search.surface[:] = -np.inf
    _maximise(problem, start, first, stop, wanted, offset, search, new_climbs(problem), out)
    return search.optima


@inner
def _maximise(
    problem: Problem,
    start: int,
    first: Integers,
    stop: Integers,
    wanted: Booleans,
    offset: int,
    search: _Search,
    climbs: Climbs,
    out: Floats,
) -> None:
    points, columns, heights = search.points, search.columns, search.heights
    for row in range(len(first)):
        count = 0
        for tile in range(first[row] // LANES, (stop[row] - 1) // LANES + 1):
            if not wanted[row, tile]:
                continue
            reach = _scan(problem, start + row, tile, search)
            span = max(first[row], tile * LANES), min(stop[row], (tile + 1) * LANES)
            count = _add_peaks(problem, start + row, span, reach, search, count)
        climb(problem, start + row, points[:count], columns, climbs, heights)
        for task in range(count):
            column = columns[task] - offset
            if heights[task] > out[row, column]:
                out[row, column] = heights[task]
                for axis in range(3):
                    search.optima[column, axis] = points[task, axis]


@inner
def _scan(problem: Problem, split: int, tile: int, search: _Search) -> tuple[int, int]:
    """Evaluate the likelihood at the pairs of nodes that may rival the best. Return their reach.

    As either variance rises, the determinants grow and the residuals shrink. So one pair's
    determinants, with the last pair's residuals, bound the likelihood at all higher pairs.
    """
    widest_vectors()
    rows, columns = problem.lower_nodes.shape[1], problem.upper_nodes.shape[1]
    volume, fit, best_fit, best = search.lanes[0], search.lanes[1], search.lanes[2], search.lanes[3]
    _evaluate(problem, split, tile, rows - 1, columns - 1, search, volume, best_fit)
    for lane in range(len(best)):
        best[lane] = -np.inf
        best_fit[lane] = best_fit[lane] if best_fit[lane] > -np.inf else np.inf
    height, width, open_rows = 0, 0, rows
    for b in range(columns):  # outermost, so that its matrices stay in the cache
        for a in range(rows):
            target = search.surface[a + 1, b + 1]
            if a >= open_rows:
                for lane in range(len(target)):
                    target[lane] = -np.inf
                continue
            _evaluate(problem, split, tile, a, b, search, volume, fit)
            hopeless = 0
            for lane in range(len(target)):
                target[lane] = value = volume[lane] + fit[lane]
                best[lane] = max(best[lane], value)
                hopeless += volume[lane] + best_fit[lane] < best[lane] - _RIVAL
            if hopeless == len(target):
                open_rows = a
            else:
                height, width = max(height, a + 1), b + 1
    return height, width


@inner
def _evaluate(
    problem: Problem,
    split: int,
    tile: int,
    a: int,
    b: int,
    search: _Search,
    volume: Floats,
    fit: Floats,
) -> None:
    """Write the determinants' and the residuals' parts of the log-likelihood at a pair of nodes."""
    widest_vectors()
    one, two, left, right = problem.first_scan, problem.second_scan, search.first, search.second
    equation_pivots(problem.first.size, LANES, one.lower[split, a], one.upper[tile, b], 0.0, left)
    equation_pivots(problem.second.size, LANES, two.lower[split, a], two.upper[tile, b], 0.0, right)
    lower = one.lower_determinant[split, a] + two.lower_determinant[split, a]
    upper_one, upper_two = one.upper_determinant[tile, b], two.upper_determinant[tile, b]
    dof_one, dof_two = problem.dof[0], problem.dof[1]
    for lane in range(len(fit)):
        fixed = left[LEADING, lane] * left[PENULTIMATE, lane]
        volume[lane] = fixed * right[LEADING, lane] * right[PENULTIMATE, lane]
    for lane in range(len(fit)):
        first, second = left[LAST, lane], right[LAST, lane]
        value = -0.5 * dof_two * vector_log(first * second)
        fit[lane] = value if (first > 0) & (second > 0) & (volume[lane] > 0) else -np.inf
    for lane in range(len(fit)):
        value = lower + upper_one[lane] + upper_two[lane] + vector_log(volume[lane])
        # What rounding has spoilt must bound nothing.
        volume[lane] = -0.5 * value if fit[lane] > -np.inf else 1e300
    if dof_one != dof_two:
        for lane in range(len(fit)):
            fit[lane] -= 0.5 * (dof_one - dof_two) * vector_log(max(left[LAST, lane], 1e-300))


@inner
def _add_peaks(
    problem: Problem,
    split: int,
    span: tuple[int, int],
    reach: tuple[int, int],
    search: _Search,
    count: int,
) -> int:
    """Queue a climb from each of the highest local maxima of the scan."""
    widest_vectors()
    surface, points, columns = search.surface, search.points, search.columns
    best, where = search.lanes[0], search.lanes[1]
    ceiling, highest = search.lanes[2], search.lanes[3]
    cols, peaks = surface.shape[1] - 1, search.peaks
    for a in range(1, reach[0] + 1):
        for b in range(1, reach[1] + 1):
            for lane in range(len(best)):
                value = surface[a, b, lane]
                is_peak = (value >= surface[a - 1, b, lane]) & (value >= surface[a + 1, b, lane])
                is_peak &= (value >= surface[a, b - 1, lane]) & (value >= surface[a, b + 1, lane])
                peaks[a, b, lane] = value if is_peak else -np.inf
    for lane in range(len(best)):
        ceiling[lane] = np.inf
    for attempt in range(_STARTS):
        for lane in range(len(best)):
            best[lane], where[lane] = -np.inf, -1.0
        for a in range(1, reach[0] + 1):
            for b in range(1, reach[1] + 1):
                here, position = peaks[a, b], float(a * cols + b)
                # As arithmetic, since a conditional store is slow.
                for lane in range(len(best)):
                    value = here[lane]
                    value = value if value < ceiling[lane] else -np.inf
                    where[lane] += (value > best[lane]) * (position - where[lane])
                    best[lane] = max(best[lane], value)
        before = count
        for j in range(span[0], span[1]):
            lane = j % LANES
            if attempt == 0:
                highest[lane] = best[lane]
            ceiling[lane] = best[lane]
            if where[lane] >= 0 and best[lane] > highest[lane] - _RIVAL:
                a, b = divmod(int(where[lane]), cols)
                points[count, 0] = problem.lower_nodes[split, a - 1]
                points[count, 1] = problem.upper_nodes[j, b - 1]
                points[count, 2], columns[count] = problem.log_ratio, j
                count += 1
        if count == before:
            break
    return count
