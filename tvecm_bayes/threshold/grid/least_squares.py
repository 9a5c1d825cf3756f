"""The sum of squared residuals at every admissible pair of splits."""

from dataclasses import dataclass, replace

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import inner
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.design import Design, Regression
from tvecm_bayes.threshold.grid.cells import Block, Cells, within_tile
from tvecm_bayes.threshold.grid.lanes import LANES, LAST, equation_pivots, pivot_space
from tvecm_bayes.threshold.grid.tables import equation_tables
from tvecm_bayes.threshold.layout import Layout

_COLLINEAR = 1e-14  # of a column's sum of squares over all rows


@dataclass(frozen=True)
class Profile:
    """The least sum of squares at each split of one threshold, over all splits of the other."""

    curves: dict[str, tuple[Floats, Floats]]  # by boundary: its candidates, and their sums
    thresholds: Floats
    ssr: float


def trimmed(cells: Cells, rows: int, outer: int, middle: int) -> Cells:
    """Keep the cells that leave this many rows in each outer regime and in the middle."""
    below, upper = cells.lower.rows_below, cells.upper.rows_below
    if cells.kind == "single":
        admissible = (below >= outer) & (rows - below >= outer)
    elif cells.kind == "symmetric":
        admissible = (below >= outer) & (upper - below >= middle) & (rows - upper >= outer)
    else:
        admissible = below >= outer
        first = np.maximum(cells.first, upper.searchsorted(below + middle))
        stop = np.minimum(cells.stop, upper.searchsorted(rows - outer, side="right"))
        cells = replace(cells, first=first, stop=stop)
    return replace(cells, stop=np.where(admissible, cells.stop, cells.first))


def search(
    design: Design, layout: Layout, rows: Regression, cells: Cells, workers: Workers
) -> Profile:
    """Visit every cell. A threshold is reported as the highest value in the regime below it."""
    is_symmetric = cells.kind == "symmetric"
    lower_at, upper_at = (s.middle if is_symmetric else s.left for s in (cells.lower, cells.upper))
    tables = equation_tables(design, layout, rows, cells, (lower_at, upper_at))
    equations = [(each.size, *each.unpenalised(), each.scale[-1]) for each in tables]

    def task(where: tuple[slice, slice]) -> tuple[Floats, Integers, Floats]:
        block = cells.block(*where, np.inf, in_cells=0.0)
        for size, lower, upper, scale in equations:
            _add_residuals(size, lower, upper, scale, pivot_space(size), block)
        return block.values.min(axis=1), block.values.argmin(axis=1), block.values.min(axis=0)

    lower_ssr, upper_ssr = np.full(len(lower_at), np.inf), np.full(len(upper_at), np.inf)
    partner = np.zeros(len(lower_at), dtype=np.int64)
    blocks = cells.blocks
    for (part, columns), found in zip(blocks, workers.map(task, blocks), strict=True):
        lower_ssr[part], partner[part] = found[0], found[1] + columns.start
        upper_ssr[columns] = np.minimum(upper_ssr[columns], found[2])
    best = int(lower_ssr.argmin())
    thresholds = np.array([lower_at[best], upper_at[partner[best]]])[: design.options.regimes - 1]
    curves = (lower_at, lower_ssr), (upper_at, upper_ssr)
    named = dict(zip(design.options.boundary_names, curves, strict=False))
    return Profile(named, thresholds, float(lower_ssr[best]))


@inner
def _add_residuals(
    size: int, lower: Floats, upper: Floats, scale: float, found: Floats, block: Block
) -> None:
    for tile in block.tiles:
        for row, split in enumerate(block.splits):
            start, end = within_tile(block, row, tile)
            if start < end:
                equation_pivots(size, LANES, lower[split], upper[tile], _COLLINEAR, found)
                target = block.values[row, start - block.offset : end - block.offset]
                source = found[LAST, start - tile * LANES :]
                for lane in range(len(target)):
                    target[lane] += scale * source[lane]
