"""Climbs to peaks of the REML log-likelihood, many at a time in vector lanes."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inner, vector_exp, vector_log
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    PENULTIMATE,
    PIVOT_ROWS,
    Size,
    aligned_zeros,
    pivots,
    side_at,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.reml_newton import OFFSETS, STENCIL, advance
from tvecm_bayes.threshold.grid.reml_problem import Equation, Problem
from tvecm_bayes.threshold.grid.vector_code import LINE

_MAX_ITERATIONS = 50


class _Work(NamedTuple):
    """Space for the climbs in progress. The last axis is the lane."""

    kappa: Floats  # (side, offset of u)
    ratio: Floats  # (offset,)
    variance: Floats  # (1,)
    parts: Floats  # (side, offset of u, row of ``side_at``)
    found: Floats  # (row of ``pivots``,)


@compiled
def climb(
    problem: Problem, sizes: tuple[Size, Size], split: int, points: Floats, columns: Integers
) -> Floats:
    """Move each point to its peak and return the heights. A lane takes a new task when done."""
    lanes = problem.scans[0].upper.shape[3]
    one, two = problem.equations
    upper_one, upper_two = _gathered(one, lanes), _gathered(two, lanes)
    work = _new_work(max(len(sizes[0]), len(sizes[1])), lanes)
    task, iterations = np.full(lanes, -1), np.zeros(lanes, np.int64)
    trial, unit = np.ones((3, lanes)), np.ones(lanes)
    terms, values = np.empty((2, 10, 2, lanes)), np.empty((10, lanes))
    heights, waiting = np.full(len(points), -np.inf), 0
    while True:
        active = 0
        for lane in range(lanes):
            if task[lane] < 0 and waiting < len(points):
                task[lane], iterations[lane], j = waiting, 0, columns[waiting]
                _gather(one.upper[j], lane, upper_one)
                _gather(two.upper[j], lane, upper_two)
                unit[lane] = problem.upper_unit[j]
                for axis in range(3):
                    trial[axis, lane] = points[waiting, axis]
                waiting += 1
            active += task[lane] >= 0
        if not active:
            return heights
        _variances(trial, problem.lower_unit[split], unit, work.kappa, work.ratio)
        _terms(one, sizes[0], split, upper_one, False, work, terms[0])
        _terms(two, sizes[1], split, upper_two, True, work, terms[1])
        _likelihoods(problem, trial[2], work.ratio, terms, values)
        for lane in range(lanes):
            if task[lane] >= 0:
                iterations[lane] += 1
                done = advance(values, trial, lane, points, heights, task[lane])
                if done or iterations[lane] == _MAX_ITERATIONS:
                    task[lane] = -1


@compiled
def _new_work(size: int, lanes: int) -> _Work:
    rows = size * (size + 1) // 2 + 1
    return _Work(
        np.empty((2, 3, lanes)),
        np.empty((3, lanes)),
        aligned_zeros(lanes).reshape(1, lanes),
        aligned_zeros(6 * rows * lanes).reshape(2, 3, rows, lanes),
        aligned_zeros(PIVOT_ROWS * lanes).reshape(PIVOT_ROWS, lanes),
    )


@compiled
def _gathered(equation: Equation, lanes: int) -> Floats:
    """Return room for one upper split's table in each lane."""
    rows = equation.upper.shape[1]
    return aligned_zeros(rows * lanes).reshape(lanes // LINE, rows, LINE)


@inner
def _gather(table: Floats, lane: int, out: Floats) -> None:
    target = out[lane // LINE, :, lane % LINE]
    for row in range(len(table)):
        target[row] = table[row]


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
    equation: Equation,
    size: Size,
    split: int,
    upper: Floats,
    is_second: bool,
    work: _Work,
    out: Floats,
) -> None:
    """Write one equation's log determinant and residual sum of squares at each stencil point."""
    widest_vectors()
    lanes, determinant = out.shape[2], len(size) * (len(size) + 1) // 2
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
            pivots(size, below, above, 0.0, found)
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
        for lane in range(len(log_ratio)):
            squares = one[1, lane] + ratio[r, lane] * two[1, lane]
            value = one[0, lane] + two[0, lane] + dof * vector_log(squares)
            value -= second_dof * (log_ratio[lane] + OFFSETS[r])
            out[point, lane] = problem.constant - 0.5 * value if squares > 0 else -np.inf
