"""The REML log-likelihood of the paper's mixed model, bounded and maximised in a grid's cells.

A bound is far cheaper than the maximum. Giving each equation variances of its own can only raise
that, and an equation's own maximum is bounded from its values on a ladder of variances, by three
facts.

- At a maximum, dividing the variance of k coefficients by c costs at most k (c - 1 - log c) / 2,
  because the EM algorithm's objective lies under the log-likelihood and touches it there.
- Raising a variance from anywhere costs no more than the determinant grows.
- No variance fits better than least squares.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.compiler.jit import by_reference, inlined, inner, vector_log
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import FEWEST_TO_PRUNE, Block, Cells, within_tile
from tvecm_bayes.threshold.grid.lanes import (
    LANES,
    LAST,
    LEADING,
    PENULTIMATE,
    aligned_zeros,
    equation_pivots,
    pivot_space,
    widest_vectors,
)
from tvecm_bayes.threshold.grid.reml_kernel import Problem, maximise_block
from tvecm_bayes.threshold.grid.tables import Nodes, Tables, equation_tables
from tvecm_bayes.threshold.layout import LOWER, Layout

_RATIO, _RUNGS = 8.0, 8
_REPEATED = 1e-11  # a pivot this small belongs to a column that repeats earlier ones
_LOG_2 = 0.6931471805599453


@by_reference
class Ladder(NamedTuple):
    """One equation's tables at each rung and for least squares."""

    rungs: Nodes  # half of the weights is the most that a maximum near a rung adds to its value
    lower: Floats  # this and the next are from ``Tables.unpenalised``
    upper: Floats
    size: int
    dof: float


def build_ladder(tables: Tables, dof: float) -> Ladder:
    worst = np.log(_RATIO) / (1 - 1 / _RATIO)  # the c at which both neighbouring rungs cost alike
    loss, kappas, weights = worst - 1 - np.log(worst), [], []
    for side in tables.lower, tables.upper:
        strongest = side.eigenvalues.max(axis=1, initial=0.0)[:, None]
        # Raising a variance from zero to the first rung costs the same.
        rungs = np.expm1(loss) * _RATIO ** np.arange(_RUNGS)
        kappas.append(rungs / np.where(strongest > 0, strongest, 1.0))
        weights.append(side.eigenvalues.shape[1] * loss)
    return Ladder(tables.at(kappas, weights), *tables.unpenalised(), tables.size, dof)


@inner
def _add_bounds(ladder: Ladder, found: Floats, lanes: Floats, block: Block) -> None:
    """Add an equation's part of the bound, without constants."""
    widest_vectors()
    least, bound, power = lanes[0], lanes[1], -0.5 * ladder.dof
    for tile in block.tiles:
        for row, split in enumerate(block.splits):
            begin, end = within_tile(block, row, tile)
            if begin >= end:
                continue
            lower, upper = ladder.lower[split], ladder.upper[tile]
            equation_pivots(ladder.size, LANES, lower, upper, _REPEATED, found)
            for lane in range(len(bound)):
                least[lane] = found[LAST, lane]
                is_cell = begin <= tile * LANES + lane < end
                bound[lane] = -np.inf if is_cell and least[lane] > _REPEATED else np.inf
            _climb_ladder(ladder, split, tile, found, least, bound)
            for lane in range(len(bound)):
                bound[lane] += power * vector_log(max(least[lane], _REPEATED))
            for column in range(begin, end):
                block.values[row, column - block.offset] += bound[column % LANES]


@inner
def _climb_ladder(
    ladder: Ladder, split: int, tile: int, found: Floats, least: Floats, bound: Floats
) -> None:
    """Raise ``bound``, which is relative to the fit of least squares, to cover every variance."""
    widest_vectors()
    leading, penultimate, last = found[LEADING], found[PENULTIMATE], found[LAST]
    rungs, open_rungs = ladder.rungs, _RUNGS
    for b in range(_RUNGS):
        for a in range(open_rungs):
            lower, upper = rungs.lower[split, a], rungs.upper[tile, b]
            equation_pivots(ladder.size, LANES, lower, upper, 0.0, found)
            one, other = rungs.lower_weight[split, a], rungs.upper_weight[tile, b]
            # The top rung stands for all above it, with the fit of least squares.
            dof, hopeful = ladder.dof * (max(a, b) < _RUNGS - 1), 0
            for lane in range(len(bound)):
                determinant = leading[lane] * penultimate[lane]
                volume = 0.5 * (one + other[lane] - _under_log(determinant))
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


LEFT_OUT = 1e-4
_UNBOUNDED = 1e300
_NODE_SPACING = 0.7
_MAX_NODES = 20


class Optimum(NamedTuple):
    """One cell's maximum. ``kappa`` is a side's variance over an equation's, by those two."""

    log_likelihood: float
    kappa: Floats
    variance_ratio: float  # the first equation's over the second's


class RemlSurface:
    """Eq. 7 of Greb et al., with the variances estimated afresh in each cell."""

    def __init__(self, design: Design, layout: Layout, cells: Cells) -> None:
        self.cells = cells
        knots = cells.lower.middle, cells.upper.middle
        one, two = equation_tables(design, layout, design.reference, cells, knots)
        dof = len(design.complete_rows) + 1.0 - np.array([len(one.scale), len(two.scale)])
        log_ratio = float(np.log(_linear_residuals(one) / _linear_residuals(two) * dof[1] / dof[0]))
        constant = dof.sum() * (np.log(2 * np.pi / dof.sum()) + 1)
        constant += np.log(one.scale[:-1]).sum() + np.log(two.scale[:-1]).sum()

        # The scan runs from where a difference is lost in noise along its best-measured
        # direction, to where it is ten shocks in size along the worst-measured one.
        switching = design.reference.regressors @ layout.maps[0][:, layout.block == LOWER]
        weakest = np.linalg.svd(switching, compute_uv=False)[-1] ** 2 / len(switching)
        largest_kappa = 100 / weakest * max(1.0, np.exp(-log_ratio))
        units, nodes = [], []
        for side in (two.lower, two.upper):
            strongest = side.eigenvalues.max(axis=1, initial=0.0)
            units.append(min(1.0, np.exp(-log_ratio)) / np.maximum(strongest, weakest / 100))
            reach = np.arcsinh(np.sqrt(largest_kappa / units[-1]))
            count = min(int(np.ceil(reach.max() / _NODE_SPACING)), _MAX_NODES)
            count = count if strongest.any() else 1
            nodes.append(reach[:, None] / count * (np.arange(count) + 0.5))
        kappas = [unit[:, None] * np.sinh(u) ** 2 for unit, u in zip(units, nodes, strict=True)]
        scans = one.at(kappas), two.at([kappa * np.exp(log_ratio) for kappa in kappas])
        equations = one.packed(), two.packed()
        sides = units[0], units[1], nodes[0], nodes[1]
        self._problem = Problem(*equations, *scans, *sides, log_ratio, dof, -constant / 2)
        self._tables = one, two
        scales = np.array([one.scale[-1], two.scale[-1]]) * dof.sum() / dof
        self._bound_offset = -(constant + dof @ np.log(scales)) / 2

    def blocks(self, workers: Workers) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield the log-likelihood over blocks of cells, each cell at most once and else -inf.

        A large grid leaves out cells that bounds show to hold under ``LEFT_OUT`` of the posterior
        in all, and none of them the highest likelihood.
        """
        cells = self.cells
        if cells.count < FEWEST_TO_PRUNE:
            shape = len(cells.lower), -(-len(cells.upper) // LANES)
            yield from self._blocks(workers, np.ones(shape, dtype=bool))
            return
        heights, masses = self._tile_bounds(workers)
        order = np.argsort(masses, axis=None)
        lighter = np.empty_like(masses)  # each tile's bound plus all smaller ones
        lighter.flat[order] = np.logaddexp.accumulate(masses.flat[order])
        # The tiles with most of the bound give a total, which shows how many more are needed.
        leading = lighter > lighter[lighter < _UNBOUNDED].max(initial=-np.inf) + np.log(LEFT_OUT)
        total = highest = -np.inf
        for rows, columns, values in self._blocks(workers, leading):
            found = np.isfinite(values)
            mass = values[found] + cells.log_mass(rows, columns)[found]
            total, highest = np.logaddexp(total, logsumexp(mass)), max(highest, values.max())
            yield rows, columns, values
        needed = (lighter > total + np.log(LEFT_OUT)) | (heights > highest)
        yield from self._blocks(workers, needed & ~leading)

    def bounds(self, where: tuple[slice, slice]) -> Floats:
        """Return an upper bound on the log-likelihood over a block, with -inf outside the grid."""
        block = self.cells.block(*where, -np.inf, in_cells=self._bound_offset)
        for ladder in self._ladders:
            _add_bounds(ladder, pivot_space(ladder.size), aligned_zeros(2, LANES), block)
        return block.values

    def optimum(self) -> Optimum:
        """Return the maximum of a grid that holds one cell."""
        values, points = self._maximise((slice(0, 1), slice(0, 1)), np.ones((1, 1), dtype=bool))
        units = np.r_[self._problem.lower_unit, self._problem.upper_unit]
        ratio = float(np.exp(points[0, 2]))
        kappa = np.outer([1.0, ratio], units * np.sinh(points[0, :2]) ** 2)
        return Optimum(float(values[0, 0]), kappa, ratio)

    @cached_property
    def _ladders(self) -> list[Ladder]:
        return [build_ladder(*each) for each in zip(self._tables, self._problem.dof, strict=True)]

    def _tile_bounds(self, workers: Workers) -> tuple[Floats, Floats]:
        """Bound the highest log-likelihood and the log posterior mass, by (lower split, tile)."""
        cells, _ = self.cells, self._ladders
        heights, masses = np.full((2, len(cells.lower), -(-len(cells.upper) // LANES)), -np.inf)

        def task(block: tuple[slice, slice]) -> None:
            rows, columns = block
            tiles = slice(columns.start // LANES, (columns.stop - 1) // LANES + 1)
            starts = np.maximum(np.arange(tiles.start, tiles.stop) * LANES - columns.start, 0)
            bounds = self.bounds(block)
            heights[rows, tiles] = np.maximum.reduceat(bounds, starts, axis=1)
            bounds = np.minimum(bounds, _UNBOUNDED) + cells.log_mass(rows, columns)
            tops = np.maximum(np.maximum.reduceat(bounds, starts, axis=1), -_UNBOUNDED)
            bounds -= np.repeat(tops, np.diff(starts, append=bounds.shape[1]), axis=1)
            with np.errstate(divide="ignore"):
                masses[rows, tiles] = tops + np.log(np.add.reduceat(np.exp(bounds), starts, axis=1))

        workers.stage("Bounding the likelihood", len(cells.blocks))
        list(workers.map(task, cells.blocks))
        return heights, masses

    def _blocks(self, workers: Workers, wanted: Booleans) -> Iterator[tuple[slice, slice, Floats]]:
        blocks = [block for block in self.cells.blocks if wanted[block[0]].any()]
        workers.stage("Estimating variances", len(blocks))
        found = workers.map(lambda block: self._maximise(block, wanted[block[0]])[0], blocks)
        for block, values in zip(blocks, found, strict=True):
            yield *block, values

    def _maximise(self, where: tuple[slice, slice], wanted: Booleans) -> tuple[Floats, Floats]:
        block = self.cells.block(*where, -np.inf)
        return block.values, maximise_block(self._problem, wanted, block)


def _linear_residuals(tables: Tables) -> float:
    whole = np.zeros((len(tables.scale),) * 2)
    whole[np.tril_indices(len(whole))] = tables.whole
    return float(np.linalg.cholesky(whole)[-1, -1] ** 2 * tables.scale[-1])
