"""Compiled maximisation of the REML log-likelihood (Greb et al., eq. 7) in every cell.

With the first equation's variance profiled out, three numbers are left: a point
(u_lower, u_upper, log_ratio). A side's variance over the first equation's is
``unit * sinh(u)**2``, which makes a variance of zero an ordinary point, and ``log_ratio`` is the
log of the first equation's variance over the second's. The likelihood can have several peaks,
so each cell is scanned on a grid of u, and Newton's method climbs from the best peaks.
"""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inner, vector_exp, vector_log
from tvecm_bayes.threshold.grid.lanes import LANES, LAST, LEADING, PENULTIMATE, Size, pivots
from tvecm_bayes.threshold.grid.tables import Side, Tables

_STARTS = 3  # peaks climbed in a cell
_RIVAL = 1.5  # how far below the best a peak of the scan may lie
_STEP = 2e-3  # of the finite differences
_CONVERGED = 1e-7  # predicted gain in log-likelihood
_FLAT = 1e-4
_MAX_ITERATIONS = 50
# Offsets of (u_lower, u_upper, log_ratio). The first six leave the ratio alone.
_STENCIL = np.array(
    [
        *([0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [0, 2, 0], [1, 1, 0]),
        *([0, 0, 1], [0, 0, 2], [1, 0, 1], [0, 1, 1]),
    ]
)
_OFFSETS = (0.0, _STEP, -_STEP)


class Scan(NamedTuple):
    """One equation's tables at the nodes of the scan."""

    lower: Floats  # (split, node, entry), with the whole added
    lower_determinant: Floats  # (split, node)
    upper: Floats  # (tile, node, entry, lane)
    upper_determinant: Floats  # (tile, node, lane)


class Problem(NamedTuple):
    """Everything that the search needs."""

    equations: tuple[Tables, Tables]
    scans: tuple[Scan, Scan]
    lower_unit: Floats
    upper_unit: Floats
    lower_nodes: Floats  # (split, node): values of u
    upper_nodes: Floats
    log_ratio: float  # of the linear model
    dof: Floats  # each equation's rows less its fixed effects
    constant: float


class _Lanes(NamedTuple):
    """One equation's upper tables, gathered for the climbs in progress, and work space."""

    direct: Floats
    outer: Floats
    eigenvalues: Floats
    lower_parts: Floats  # (offset of u, offset of the ratio, entry, lane)
    upper_parts: Floats
    determinants: Floats  # (side, offset of u, offset of the ratio, lane)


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
    found, work = np.empty((2, 3, lanes)), np.empty((2, lanes))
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
        values = _climb(problem, sizes, start + row, points[:count], columns)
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
    one, two = problem.scans
    dof_one, dof_two = problem.dof[0], problem.dof[1]
    for a in range(one.lower.shape[1]):
        lower = one.lower_determinant[split, a] + two.lower_determinant[split, a]
        for b in range(one.upper.shape[1]):
            pivots(sizes[0], one.lower[split, a], one.upper[tile, b], 0.0, found[0])
            pivots(sizes[1], two.lower[split, a], two.upper[tile, b], 0.0, found[1])
            target = out[a + 1, b + 1]
            upper_one, upper_two = one.upper_determinant[tile, b], two.upper_determinant[tile, b]
            for lane in range(len(target)):
                fixed = found[0, LEADING, lane] * found[0, PENULTIMATE, lane]
                fixed *= found[1, LEADING, lane] * found[1, PENULTIMATE, lane]
                first, second = found[0, LAST, lane], found[1, LAST, lane]
                value = lower + upper_one[lane] + upper_two[lane] + vector_log(fixed)
                value += dof_one * vector_log(first) + dof_two * vector_log(second)
                target[lane] = -0.5 * value if min(fixed, min(first, second)) > 0 else -np.inf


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


@compiled
def _new_lanes(tables: Tables, lanes: int) -> _Lanes:
    own, entries = tables.upper.outer.shape[1:]
    return _Lanes(
        np.zeros((entries, lanes)),
        np.zeros((own, entries, lanes)),
        np.zeros((own, lanes)),
        np.empty((3, 3, entries, lanes)),
        np.empty((3, 3, entries, lanes)),
        np.empty((2, 3, 3, lanes)),
    )


@compiled
def _climb(
    problem: Problem, sizes: tuple[Size, Size], split: int, points: Floats, columns: Integers
) -> Floats:
    """Move each point to its peak and return the heights. A lane takes a new task when done."""
    lanes = problem.scans[0].upper.shape[3]
    one, two = _new_lanes(problem.equations[0], lanes), _new_lanes(problem.equations[1], lanes)
    task, iterations = np.full(lanes, -1), np.zeros(lanes, np.int64)
    trial, unit = np.ones((3, lanes)), np.ones(lanes)
    kappa, ratio = np.empty((2, 3, lanes)), np.empty((3, lanes))
    terms, values = np.empty((2, 10, 2, lanes)), np.empty((10, lanes))
    heights = np.full(len(points), -np.inf)
    matrix = np.empty((max(len(one.direct), len(two.direct)), lanes))
    scratch, waiting = np.empty((3, lanes)), 0
    while True:
        active = 0
        for lane in range(lanes):
            if task[lane] < 0 and waiting < len(points):
                task[lane], iterations[lane], j = waiting, 0, columns[waiting]
                _gather(problem.equations[0].upper, j, lane, one)
                _gather(problem.equations[1].upper, j, lane, two)
                unit[lane] = problem.upper_unit[j]
                for axis in range(3):
                    trial[axis, lane] = points[waiting, axis]
                waiting += 1
            active += task[lane] >= 0
        if not active:
            return heights
        _variances(trial, problem.lower_unit[split], unit, kappa, ratio)
        _terms(
            problem.equations[0],
            sizes[0],
            split,
            one,
            kappa,
            ratio,
            False,
            matrix,
            scratch,
            terms[0],
        )
        _terms(
            problem.equations[1],
            sizes[1],
            split,
            two,
            kappa,
            ratio,
            True,
            matrix,
            scratch,
            terms[1],
        )
        _likelihoods(problem, trial[2], ratio, terms, values)
        for lane in range(lanes):
            if task[lane] >= 0:
                iterations[lane] += 1
                done = _advance(values, trial, lane, points, heights, task[lane])
                if done or iterations[lane] == _MAX_ITERATIONS:
                    task[lane] = -1


@inner
def _gather(side: Side, split: int, lane: int, out: _Lanes) -> None:
    for entry in range(len(out.direct)):
        out.direct[entry, lane] = side.direct[split, entry]
    for m in range(len(out.outer)):
        out.eigenvalues[m, lane] = side.eigenvalues[split, m]
        for entry in range(len(out.direct)):
            out.outer[m, entry, lane] = side.outer[split, m, entry]


@inner
def _variances(
    trial: Floats, lower_unit: float, unit: Floats, kappa: Floats, ratio: Floats
) -> None:
    for k in range(3):
        step = _OFFSETS[k]
        for lane in range(len(unit)):
            lower, upper = vector_exp(trial[0, lane] + step), vector_exp(trial[1, lane] + step)
            kappa[0, k, lane] = 0.25 * lower_unit * (lower - 1 / lower) ** 2
            kappa[1, k, lane] = 0.25 * unit[lane] * (upper - 1 / upper) ** 2
        for lane in range(len(unit)):
            ratio[k, lane] = vector_exp(trial[2, lane] + step)


@inner
def _terms(
    tables: Tables,
    size: Size,
    split: int,
    work: _Lanes,
    kappa: Floats,
    ratio: Floats,
    is_second: bool,
    matrix: Floats,
    found: Floats,
    out: Floats,
) -> None:
    """Write one equation's log determinant and residual sum of squares at each stencil point."""
    lanes, lower, shrink, variance = matrix.shape[1], tables.lower, found[0], found[1]
    for u, r in ((0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (1, 1)):
        if r and not is_second:
            break
        for side in range(2):
            part = work.upper_parts[u, r] if side else work.lower_parts[u, r]
            determinant = work.determinants[side, u, r]
            for lane in range(lanes):
                variance[lane] = kappa[side, u, lane] * (ratio[r, lane] if is_second else 1.0)
                determinant[lane] = 1.0
            for entry in range(len(part)):
                for lane in range(lanes):
                    part[entry, lane] = (
                        work.direct[entry, lane] if side else lower.direct[split, entry]
                    )
            for m in range(len(work.outer) if side else lower.outer.shape[1]):
                for lane in range(lanes):
                    value = work.eigenvalues[m, lane] if side else lower.eigenvalues[split, m]
                    determinant[lane] *= 1.0 + variance[lane] * value
                    shrink[lane] = variance[lane] / (1.0 + variance[lane] * value)
                if side:
                    for entry in range(len(part)):
                        for lane in range(lanes):
                            part[entry, lane] -= shrink[lane] * work.outer[m, entry, lane]
                else:
                    for entry in range(len(part)):
                        value = lower.outer[split, m, entry]
                        for lane in range(lanes):
                            part[entry, lane] -= shrink[lane] * value
    for point in range(10 if is_second else 6):
        a, b, r = _STENCIL[point, 0], _STENCIL[point, 1], _STENCIL[point, 2]
        below, above = work.lower_parts[a, r], work.upper_parts[b, r]
        for entry in range(len(below)):
            for lane in range(lanes):
                matrix[entry, lane] = below[entry, lane] + above[entry, lane]
        pivots(size, tables.whole, matrix, 0.0, found)
        for lane in range(lanes):
            product = work.determinants[0, a, r, lane] * work.determinants[1, b, r, lane]
            product *= found[LEADING, lane] * found[PENULTIMATE, lane]
            out[point, 0, lane] = vector_log(product) if product > 0 else np.inf
            out[point, 1, lane] = found[LAST, lane] * tables.scale[-1]


@inner
def _likelihoods(
    problem: Problem, log_ratio: Floats, ratio: Floats, terms: Floats, out: Floats
) -> None:
    dof, second_dof = problem.dof[0] + problem.dof[1], problem.dof[1]
    for point in range(10):
        r = _STENCIL[point, 2]
        # The first equation does not depend on the ratio.
        one, two = terms[0, (0, 1, 2, 3, 4, 5, 0, 0, 1, 3)[point]], terms[1, point]
        for lane in range(len(log_ratio)):
            squares = one[1, lane] + ratio[r, lane] * two[1, lane]
            value = one[0, lane] + two[0, lane] + dof * vector_log(squares)
            value -= second_dof * (log_ratio[lane] + _OFFSETS[r])
            out[point, lane] = problem.constant - 0.5 * value if squares > 0 else -np.inf


@inner
def _advance(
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
