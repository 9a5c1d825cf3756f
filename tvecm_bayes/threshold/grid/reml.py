"""The REML log-likelihood of the paper's mixed model, maximised in the cells of a grid."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import FEWEST_TO_PRUNE, Cells
from tvecm_bayes.threshold.grid.lanes import into_tiles
from tvecm_bayes.threshold.grid.reml_bound import Ladder, add_bounds, build_ladder
from tvecm_bayes.threshold.grid.reml_kernel import maximise_block
from tvecm_bayes.threshold.grid.reml_problem import Equation, Problem, Scan
from tvecm_bayes.threshold.grid.tables import Tables, equation_tables
from tvecm_bayes.threshold.grid.vector_code import LANES
from tvecm_bayes.threshold.layout import LOWER, Layout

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
        scans = _scan(one, kappas, 1.0), _scan(two, kappas, np.exp(log_ratio))
        equations = _equation(one), _equation(two)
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

    def bounds(self, block: tuple[slice, slice]) -> Floats:
        """Return an upper bound on the log-likelihood over a block, with -inf outside the grid."""
        rows, columns = block
        first, stop = self.cells.first[rows], self.cells.stop[rows]
        at = np.arange(columns.start, columns.stop)
        found = np.where((at >= first[:, None]) & (at < stop[:, None]), self._bound_offset, -np.inf)
        for ladder in self._ladders:
            add_bounds(ladder, rows.start, first, stop, columns.start, found)
        return found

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

    def _maximise(self, block: tuple[slice, slice], wanted: Booleans) -> tuple[Floats, Floats]:
        rows, columns = block
        values = np.full((rows.stop - rows.start, columns.stop - columns.start), -np.inf)
        where = rows.start, self.cells.first[rows], self.cells.stop[rows], wanted, columns.start
        return values, maximise_block(self._problem, *where, values)


def _linear_residuals(tables: Tables) -> float:
    whole = np.zeros((len(tables.scale),) * 2)
    whole[np.tril_indices(len(whole))] = tables.whole
    return float(np.linalg.cholesky(whole)[-1, -1] ** 2 * tables.scale[-1])


def _equation(tables: Tables) -> Equation:
    lower, upper = tables.lower.packed(tables.whole), tables.upper.packed()
    return Equation(lower, upper, float(tables.scale[-1]), tables.size)


def _scan(tables: Tables, kappas: list[Floats], ratio: float) -> Scan:
    lower, lower_determinant = tables.lower.at(kappas[0] * ratio)
    upper, upper_determinant = tables.upper.at(kappas[1] * ratio)
    lower += tables.whole
    return Scan(lower, lower_determinant, into_tiles(upper), into_tiles(upper_determinant))
