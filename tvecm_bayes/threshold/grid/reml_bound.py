"""An upper bound on each cell's maximum of the REML log-likelihood, far cheaper than the maximum.

Giving each equation variances of its own can only raise the maximum. An equation's own maximum is
then bounded from its values on a ladder of variances, by three facts.

- At a maximum, dividing the variance of k coefficients by c costs at most k (c - 1 - log c) / 2,
  because the EM algorithm's objective lies under the log-likelihood and touches it there.
- Raising a variance from anywhere costs no more than the determinant grows.
- No variance fits better than least squares.
"""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import inlined, inner, vector_log
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.threshold.grid.lanes import (
    LAST,
    LEADING,
    PENULTIMATE,
    aligned_zeros,
    equation_pivots,
    into_tiles,
    pivot_space,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.tables import Side, Tables
from tvecm_bayes.threshold.grid.vector_code import LANES

_RATIO, _RUNGS = 8.0, 8
_REPEATED = 1e-11  # a pivot this small belongs to a column that repeats earlier ones
_LOG_2 = 0.6931471805599453


@by_reference
class Ladder(NamedTuple):
    """One equation's tables at each rung, and last for least squares."""

    lower: Floats  # (split, rung, entry), with the whole added
    lower_weight: Floats  # (split, rung): the most that a maximum near the rung adds to its value
    upper: Floats  # (tile, rung, entry, lane)
    upper_weight: Floats  # (tile, rung, lane)
    size: int
    dof: float


def build_ladder(tables: Tables, dof: float) -> Ladder:
    (lower, lower_weight), (upper, upper_weight) = _rungs(tables.lower), _rungs(tables.upper)
    above = into_tiles(upper), into_tiles(upper_weight)
    return Ladder(lower + tables.whole, lower_weight, *above, tables.size, dof)


def _rungs(side: Side) -> tuple[Floats, Floats]:
    worst = np.log(_RATIO) / (1 - 1 / _RATIO)  # the c at which both neighbouring rungs cost alike
    loss = worst - 1 - np.log(worst)
    strongest = side.eigenvalues.max(axis=1, initial=0.0)[:, None]
    # Raising a variance from zero to the first rung costs the same.
    kappa = np.expm1(loss) * _RATIO ** np.arange(_RUNGS) / np.where(strongest > 0, strongest, 1.0)
    added, determinant = side.at(kappa)
    weight = (side.eigenvalues.shape[1] * loss - determinant) / 2
    return np.hstack([added, side.unpenalised()[:, None]]), weight


def add_bounds(
    ladder: Ladder, start: int, first: Integers, stop: Integers, offset: int, out: Floats
) -> None:
    """Add an equation's part of the bound, without constants, for lower splits from ``start``."""
    space = pivot_space(ladder.size), aligned_zeros(2, LANES)
    _add_bounds(ladder, start, first, stop, offset, *space, out)


@inner
def _add_bounds(
    ladder: Ladder,
    start: int,
    first: Integers,
    stop: Integers,
    offset: int,
    found: Floats,
    lanes: Floats,
    out: Floats,
) -> None:
    widest_vectors()
    least, bound, power = lanes[0], lanes[1], -0.5 * ladder.dof
    for tile in range(offset // LANES, (offset + out.shape[1] - 1) // LANES + 1):
        for row in range(len(first)):
            begin, end = max(first[row], tile * LANES), min(stop[row], (tile + 1) * LANES)
            if begin >= end:
                continue
            lower, upper = ladder.lower[start + row], ladder.upper[tile]
            equation_pivots(ladder.size, LANES, lower[_RUNGS], upper[_RUNGS], _REPEATED, found)
            for lane in range(len(bound)):
                least[lane] = found[LAST, lane]
                is_cell = begin <= tile * LANES + lane < end
                bound[lane] = -np.inf if is_cell and least[lane] > _REPEATED else np.inf
            _climb_ladder(ladder, start + row, tile, found, least, bound)
            for lane in range(len(bound)):
                bound[lane] += power * vector_log(max(least[lane], _REPEATED))
            for column in range(begin, end):
                out[row, column - offset] += bound[column % LANES]


@inner
def _climb_ladder(
    ladder: Ladder, split: int, tile: int, found: Floats, least: Floats, bound: Floats
) -> None:
    """Raise ``bound``, which is relative to the fit of least squares, to cover every variance."""
    widest_vectors()
    leading, penultimate, last = found[LEADING], found[PENULTIMATE], found[LAST]
    open_rungs = _RUNGS
    for b in range(_RUNGS):
        for a in range(open_rungs):
            lower, upper = ladder.lower[split, a], ladder.upper[tile, b]
            equation_pivots(ladder.size, LANES, lower, upper, 0.0, found)
            one, other = ladder.lower_weight[split, a], ladder.upper_weight[tile, b]
            # The top rung stands for all above it, with the fit of least squares.
            dof, hopeful = ladder.dof * (max(a, b) < _RUNGS - 1), 0
            for lane in range(len(bound)):
                determinant = leading[lane] * penultimate[lane]
                volume = one + other[lane] - 0.5 * _under_log(determinant)
                # log(x / y) is at least 2 (x - y) / (x + y).
                misfit = max(last[lane] - least[lane], 0.0) / (last[lane] + least[lane])
                is_sound = (determinant > 0.0) & (misfit >= 0.0)
                bound[lane] = max(bound[lane], volume - dof * misfit if is_sound else np.inf)
                hopeful += volume > bound[lane]
            if not hopeful:
                open_rungs = a
                break


@inlined
def _under_log(x: float) -> float:
    """Return the chord of log(x) between powers of two, which is at most 0.06 under it."""
    high_bits = np.int32(np.uint64(np.float64(x).view(np.int64)) >> np.uint64(32))
    return float((np.float64(high_bits) / 2**20 - 1023.0) * _LOG_2)
