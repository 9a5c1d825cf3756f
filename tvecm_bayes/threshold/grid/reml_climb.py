"""Climbs to peaks of the REML log-likelihood, many at a time in vector lanes."""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import inner, vector_exp, vector_log
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    PENULTIMATE,
    aligned_zeros,
    equation_pivots,
    pivot_space,
    side_at,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.reml_newton import OFFSETS, STENCIL, advance
from tvecm_bayes.threshold.grid.reml_problem import Equation, Problem
from tvecm_bayes.threshold.grid.vector_code import LANES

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
    rows = size * (size + 1) // 2 + 1
    rows += max(second.lower.shape[1], second.upper.shape[1]) // rows
    tables = [(each.upper.shape[1],) for each in (first, second)]
    shapes = [(), (3,), *tables, (2, 3), (3,), (1,), (2, 3, rows)]
    arrays: list[Any] = [aligned_zeros(*shape, LANES) for shape in shapes]
    arrays += [pivot_space(size), aligned_zeros(2, points, 2, LANES), aligned_zeros(points, LANES)]
    return Climbs(np.full(LANES, -1), np.zeros(LANES, np.int64), *arrays)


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
                done = advance(work.values, trial, lane, points, heights, task[lane])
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
    equation: Equation,
    split: int,
    upper: Floats,
    is_second: bool,
    work: Climbs,
    out: Floats,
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
