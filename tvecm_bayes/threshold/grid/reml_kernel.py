"""Compiled maximisation of the REML log-likelihood (Greb et al., eq. 7) in every cell.

With the first equation's variance profiled out, three numbers are left: a point
(u_lower, u_upper, log_ratio). A side's variance over the first equation's is
``unit * sinh(u)**2``, which makes a variance of zero an ordinary point, and ``log_ratio`` is the
log of the first equation's variance over the second's.

The likelihood can have several peaks, so each cell is scanned on a grid of the sides' variances,
and Newton's method climbs from the best peaks.
"""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.compiler.jit import by_reference, inner, vector_exp, vector_log
from tvecm_bayes.threshold.grid.cells import Block, within_tile
from tvecm_bayes.threshold.grid.lanes import (
    LANES,
    LAST,
    LEADING,
    PENULTIMATE,
    aligned_zeros,
    equation_pivots,
    pivot_space,
    side_at,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.tables import Nodes, Packed


@by_reference
class Problem(NamedTuple):
    """Everything that the search needs."""

    first: Packed
    second: Packed
    first_scan: Nodes
    second_scan: Nodes
    lower_unit: Floats
    upper_unit: Floats
    lower_nodes: Floats  # (split, node): values of u
    upper_nodes: Floats
    log_ratio: float  # of the linear model
    dof: Floats  # each equation's rows less its fixed effects
    constant: float


_STEP = 2e-3  # of the finite differences
_CONVERGED = 1e-7  # predicted gain in log-likelihood
_FLAT = 1e-4
# Offsets of (u_lower, u_upper, log_ratio). The first six leave the ratio alone.
STENCIL = np.array(
    [
        *([0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [0, 2, 0], [1, 1, 0]),
        *([0, 0, 1], [0, 0, 2], [1, 0, 1], [0, 1, 1]),
    ]
)
OFFSETS = (0.0, _STEP, -_STEP)


@inner
def _newton_step(
    values: Floats, trial: Floats, lane: int, points: Floats, heights: Floats, task: int
) -> bool:
    """Take a Newton step, or retreat from one that went downhill. Return whether that is all."""
    f = values[:, lane]
    if not f[0] > heights[task]:
        distance = 0.0
        for axis in range(3):
            distance += abs(trial[axis, lane] - points[task, axis])
            trial[axis, lane] = 0.3 * trial[axis, lane] + 0.7 * points[task, axis]
        return distance < 1e-4
    heights[task] = f[0]
    for axis in range(3):
        points[task, axis] = trial[axis, lane]

    half, square = 0.5 / _STEP, 1 / _STEP**2
    g0, g1, g2 = (f[1] - f[2]) * half, (f[3] - f[4]) * half, (f[6] - f[7]) * half
    h00, h11 = (2 * f[0] - f[1] - f[2]) * square, (2 * f[0] - f[3] - f[4]) * square
    h22 = max((2 * f[0] - f[6] - f[7]) * square, _FLAT)
    h01 = (f[1] + f[3] - f[5] - f[0]) * square
    h02, h12 = (f[1] + f[6] - f[8] - f[0]) * square, (f[3] + f[6] - f[9] - f[0]) * square
    # Eliminate the ratio, along which the likelihood is always sharply curved.
    g0, g1 = g0 - h02 / h22 * g2, g1 - h12 / h22 * g2
    h00, h01, h11 = h00 - h02 * h02 / h22, h01 - h02 * h12 / h22, h11 - h12 * h12 / h22
    # The rest is solved along its principal axes, where a saddle is plain to see.
    radius = np.sqrt(0.25 * (h00 - h11) ** 2 + h01 * h01)
    strong, weak = 0.5 * (h00 + h11) + radius, 0.5 * (h00 + h11) - radius
    x, y = (strong - h11, h01) if h00 >= h11 else (h01, strong - h00)
    length = np.sqrt(x * x + y * y)
    x, y = (x / length, y / length) if length > 0 else (1.0, 0.0)
    along, across = x * g0 + y * g1, x * g1 - y * g0
    step_along, step_across = _step(along, strong), _step(across, weak)
    d0, d1 = x * step_along - y * step_across, y * step_along + x * step_across
    d2 = min(max((g2 - h02 * d0 - h12 * d1) / h22, -1.0), 1.0)
    gain = 0.5 * (along * step_along + across * step_across + g2 * g2 / h22)
    if not np.isfinite(gain):
        return True
    trial[0, lane], trial[1, lane] = trial[0, lane] + d0, trial[1, lane] + d1
    trial[2, lane] += d2
    if gain < _CONVERGED and weak > -_FLAT:
        heights[task] += gain
        if abs(d0) + abs(d1) < 0.1:
            for axis in range(3):
                points[task, axis] = trial[axis, lane]
        return True
    return False


@inner
def _step(slope: float, curvature: float) -> float:
    if curvature < -_FLAT:
        return 0.4 if slope >= 0 else -0.4
    return min(max(slope / max(curvature, _FLAT), -0.7), 0.7)


_MAX_ITERATIONS = 50


@by_reference
class Climbs(NamedTuple):
    """Space for the climbs in progress. The last axis is the lane."""

    task: Integers
    iterations: Integers
    unit: Floats
    trial: Floats  # (axis of a point,)
    first: Floats  # this and the next hold an equation's table at the lane's upper split
    second: Floats
    kappa: Floats  # (side, offset of u)
    ratio: Floats  # (offset,)
    variance: Floats  # (1,)
    parts: Floats  # (side, offset of u, row of ``side_at``)
    found: Floats  # (row of ``pivots``,)
    terms: Floats  # (equation, point of the stencil, determinant or residuals)
    values: Floats  # (point of the stencil,)


def new_climbs(problem: Problem) -> Climbs:
    first, second = problem.first, problem.second
    size, points = second.size, len(STENCIL)  # the second equation is never the smaller
    return Climbs(
        task=np.full(LANES, -1),
        iterations=np.zeros(LANES, np.int64),
        unit=aligned_zeros(LANES),
        trial=aligned_zeros(3, LANES),
        first=aligned_zeros(first.upper.shape[1], LANES),
        second=aligned_zeros(second.upper.shape[1], LANES),
        kappa=aligned_zeros(2, 3, LANES),
        ratio=aligned_zeros(3, LANES),
        variance=aligned_zeros(1, LANES),
        parts=second.space(2, 3),
        found=pivot_space(size),
        terms=aligned_zeros(2, points, 2, LANES),
        values=aligned_zeros(points, LANES),
    )


@inner
def climb(
    problem: Problem, split: int, points: Floats, columns: Integers, work: Climbs, heights: Floats
) -> None:
    """Move each point to its peak and write the heights. A lane takes a new task when done."""
    task, iterations, trial, waiting = work.task, work.iterations, work.trial, 0
    while True:
        active = 0
        for lane in range(len(task)):
            if task[lane] < 0 and waiting < len(points):
                task[lane], iterations[lane], j = waiting, 0, columns[waiting]
                _gather(problem.first.upper[j], lane, work.first)
                _gather(problem.second.upper[j], lane, work.second)
                work.unit[lane], heights[waiting] = problem.upper_unit[j], -np.inf
                for axis in range(3):
                    trial[axis, lane] = points[waiting, axis]
                waiting += 1
            active += task[lane] >= 0
        if not active:
            return
        _variances(trial, problem.lower_unit[split], work.unit, work.kappa, work.ratio)
        _terms(problem.first, split, work.first, False, work, work.terms[0])
        _terms(problem.second, split, work.second, True, work, work.terms[1])
        _likelihoods(problem, trial[2], work.ratio, work.terms, work.values)
        for lane in range(len(task)):
            if task[lane] >= 0:
                iterations[lane] += 1
                done = _newton_step(work.values, trial, lane, points, heights, task[lane])
                if done or iterations[lane] == _MAX_ITERATIONS:
                    task[lane] = -1


@inner
def _gather(table: Floats, lane: int, out: Floats) -> None:
    for row in range(len(table)):
        out[row, lane] = table[row]


@inner
def _variances(
    trial: Floats, lower_unit: float, unit: Floats, kappa: Floats, ratio: Floats
) -> None:
    widest_vectors()
    for k in range(3):
        step = OFFSETS[k]
        for lane in range(len(unit)):
            lower, upper = vector_exp(trial[0, lane] + step), vector_exp(trial[1, lane] + step)
            kappa[0, k, lane] = 0.25 * lower_unit * (lower - 1 / lower) ** 2
            kappa[1, k, lane] = 0.25 * unit[lane] * (upper - 1 / upper) ** 2
        for lane in range(len(unit)):
            ratio[k, lane] = vector_exp(trial[2, lane] + step)


@inner
def _terms(
    equation: Packed, split: int, upper: Floats, is_second: bool, work: Climbs, out: Floats
) -> None:
    """Write one equation's log determinant and residual sum of squares at each stencil point."""
    widest_vectors()
    lanes, size = out.shape[2], equation.size
    determinant = size * (size + 1) // 2
    variance, parts, found = work.variance, work.parts, work.found
    for r in range(3 if is_second else 1):
        for side in range(2):
            for u in range(3 - r):  # the offsets that the stencil pairs with this ratio
                for lane in range(lanes):
                    ratio = work.ratio[r, lane] if is_second else 1.0
                    variance[0, lane] = work.kappa[side, u, lane] * ratio
                if side:
                    side_at(size, upper, variance, parts[1, u])
                else:
                    side_at(size, equation.lower[split], variance, parts[0, u])
        for point in range(len(STENCIL)):
            if STENCIL[point, 2] != r:
                continue
            below, above = parts[0, STENCIL[point, 0]], parts[1, STENCIL[point, 1]]
            equation_pivots(size, LANES, below, above, 0.0, found)
            for lane in range(lanes):
                product = below[determinant, lane] * above[determinant, lane]
                product *= found[LEADING, lane] * found[PENULTIMATE, lane]
                out[point, 0, lane] = vector_log(product) if product > 0 else np.inf
            for lane in range(lanes):
                out[point, 1, lane] = found[LAST, lane] * equation.response_scale


@inner
def _likelihoods(
    problem: Problem, log_ratio: Floats, ratio: Floats, terms: Floats, out: Floats
) -> None:
    widest_vectors()
    dof, second_dof = problem.dof[0] + problem.dof[1], problem.dof[1]
    for point in range(10):
        r = STENCIL[point, 2]
        # The first equation does not depend on the ratio.
        one, two = terms[0, (0, 1, 2, 3, 4, 5, 0, 0, 1, 3)[point]], terms[1, point]
        ratios, offset, constant = ratio[r], OFFSETS[r], problem.constant
        for lane in range(len(log_ratio)):
            squares = one[1, lane] + ratios[lane] * two[1, lane]
            value = one[0, lane] + two[0, lane] + dof * vector_log(squares)
            value -= second_dof * (log_ratio[lane] + offset)
            out[point, lane] = constant - 0.5 * value if squares > 0 else -np.inf


_RIVAL = 1.5  # how far below the best a peak of the scan may lie


@by_reference
class _Search(NamedTuple):
    """Space for the cells of one lower split."""

    surface: Floats  # (lower node, upper node, lane), with a border
    first: Floats  # this and the next are each equation's ``pivots``
    second: Floats
    lanes: Floats  # three rows to work in
    best: Floats  # by lane: the surface's highest value
    points: Floats  # this and the next two are by climb
    columns: Integers
    heights: Floats
    optima: Floats  # by column


def maximise_block(problem: Problem, wanted: Booleans, block: Block) -> Floats:
    """Write each cell's maximum, in the wanted (row, tile). Return the last row's optima."""
    cells = block.values.shape[1]
    climbs = cells * problem.lower_nodes.shape[1] * problem.upper_nodes.shape[1]  # at the very most
    nodes = problem.lower_nodes.shape[1] + 2, problem.upper_nodes.shape[1] + 2
    search = _Search(
        surface=aligned_zeros(*nodes, LANES),
        first=pivot_space(problem.first.size),
        second=pivot_space(problem.second.size),
        lanes=aligned_zeros(3, LANES),
        best=aligned_zeros(LANES),
        points=np.empty((climbs, 3)),
        columns=np.empty(climbs, np.int64),
        heights=np.empty(climbs),
        optima=np.zeros((cells, 3)),
    )
    search.surface[:] = -np.inf
    _maximise(problem, wanted, search, new_climbs(problem), block)
    return search.optima


@inner
def _maximise(
    problem: Problem, wanted: Booleans, search: _Search, climbs: Climbs, block: Block
) -> None:
    points, columns, heights = search.points, search.columns, search.heights
    for row, split in enumerate(block.splits):
        count = 0
        for tile in block.tiles:
            first, stop = within_tile(block, row, tile)
            if first < stop and wanted[row, tile]:
                reach = _scan(problem, split, tile, search)
                count = _add_peaks(problem, split, (first, stop), reach, search, count)
        climb(problem, split, points[:count], columns, climbs, heights)
        for task in range(count):
            column = columns[task] - block.offset
            if heights[task] > block.values[row, column]:
                block.values[row, column] = heights[task]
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
    volume, fit, best_fit, best = search.lanes[0], search.lanes[1], search.lanes[2], search.best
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
    lower = one.lower_weight[split, a] + two.lower_weight[split, a]
    upper_one, upper_two = one.upper_weight[tile, b], two.upper_weight[tile, b]
    dof_one, dof_two = problem.dof[0], problem.dof[1]
    for lane in range(len(fit)):
        fixed = left[LEADING, lane] * left[PENULTIMATE, lane]
        volume[lane] = fixed * right[LEADING, lane] * right[PENULTIMATE, lane]
    for lane in range(len(fit)):
        first, second = left[LAST, lane], right[LAST, lane]
        value = -0.5 * dof_two * vector_log(first * second)
        fit[lane] = value if (first > 0) & (second > 0) & (volume[lane] > 0) else -np.inf
    for lane in range(len(fit)):
        value = lower + upper_one[lane] + upper_two[lane] - vector_log(volume[lane])
        # What rounding has spoilt must bound nothing.
        volume[lane] = 0.5 * value if fit[lane] > -np.inf else 1e300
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
    """Queue a climb from each local maximum of the scan that rivals the best."""
    surface, points, best = search.surface, search.points, search.best
    for a in range(1, reach[0] + 1):
        for b in range(1, reach[1] + 1):
            for j in range(span[0], span[1]):
                lane = j & (LANES - 1)
                value = surface[a, b, lane]
                if not value > best[lane] - _RIVAL:
                    continue
                # Strictly above on one side, so that a level ridge counts once.
                is_peak = (value > surface[a - 1, b, lane]) & (value >= surface[a + 1, b, lane])
                is_peak &= (value > surface[a, b - 1, lane]) & (value >= surface[a, b + 1, lane])
                if is_peak:
                    points[count, 0] = problem.lower_nodes[split, a - 1]
                    points[count, 1] = problem.upper_nodes[j, b - 1]
                    points[count, 2], search.columns[count] = problem.log_ratio, j
                    count += 1
    return count
