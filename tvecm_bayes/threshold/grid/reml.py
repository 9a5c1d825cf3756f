"""The REML log-likelihood of the paper's mixed model, maximised in every cell of a grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import Cells
from tvecm_bayes.threshold.grid.lanes import into_tiles
from tvecm_bayes.threshold.grid.reml_kernel import maximise_block
from tvecm_bayes.threshold.grid.reml_problem import Equation, Problem, Scan
from tvecm_bayes.threshold.grid.tables import Tables, equation_tables
from tvecm_bayes.threshold.layout import LOWER, Layout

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

    def blocks(self, workers: Workers) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield the log-likelihood over each block of cells, with -inf outside the grid."""
        blocks = self.cells.blocks
        workers.stage("Estimating variances", len(blocks))
        for block, (values, _) in zip(blocks, workers.map(self._maximise, blocks), strict=True):
            yield *block, values

    def optimum(self) -> Optimum:
        """Return the maximum of a grid that holds one cell."""
        values, points = self._maximise((slice(0, 1), slice(0, 1)))
        units = np.r_[self._problem.lower_unit, self._problem.upper_unit]
        ratio = float(np.exp(points[0, 2]))
        kappa = np.outer([1.0, ratio], units * np.sinh(points[0, :2]) ** 2)
        return Optimum(float(values[0, 0]), kappa, ratio)

    def _maximise(self, block: tuple[slice, slice]) -> tuple[Floats, Floats]:
        rows, columns = block
        values = np.full((rows.stop - rows.start, columns.stop - columns.start), -np.inf)
        first, stop = self.cells.first[rows], self.cells.stop[rows]
        return values, maximise_block(self._problem, rows.start, first, stop, columns.start, values)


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
