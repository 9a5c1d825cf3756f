"""The grid: between two neighbouring values of the switching variable, nothing changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import by_reference, inlined
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.grid.lanes import LANES
from tvecm_bayes.threshold.threshold_prior import ThresholdPrior

MAX_SPLITS = 20_000
FEWEST_TO_PRUNE = 200_000  # cells
_BLOCK_CELLS = 60_000


@dataclass(frozen=True)
class Splits:
    """Intervals for one threshold, within each of which the rows divide alike."""

    left: Floats
    right: Floats
    rows_below: Integers
    log_mass: Floats  # of the prior, up to a constant

    def __len__(self) -> int:
        return len(self.left)

    @property
    def middle(self) -> Floats:
        return (self.left + self.right) / 2


@by_reference
class Block(NamedTuple):
    """Some of the cells, as compiled code visits them: a tile of upper splits at a time."""

    splits: Integers  # by row: the lower split; and, in the next two, the span of its upper ones
    first: Integers
    stop: Integers
    tiles: Integers
    offset: int
    values: Floats  # (row, upper split less ``offset``)


@inlined
def within_tile(block: Block, row: int, tile: int) -> tuple[int, int]:
    """Return the span of a row's upper splits in one tile. It may be empty."""
    return max(block.first[row], tile * LANES), min(block.stop[row], (tile + 1) * LANES)


@dataclass(frozen=True)
class Cells:
    """Pairs of splits: lower split i goes with the upper splits from ``first[i]`` to ``stop[i]``.

    With one threshold there is a single upper split, above every row.
    """

    lower: Splits
    upper: Splits
    first: Integers
    stop: Integers
    kind: str  # "ordered", "rectangle", "symmetric" or "single"

    @property
    def count(self) -> int:
        return int(np.maximum(self.stop - self.first, 0).sum())

    @cached_property
    def blocks(self) -> list[tuple[slice, slice]]:
        """Cover the cells with rectangles, each a fair task for one thread."""
        height = 64 if self.kind == "symmetric" else max(4, _BLOCK_CELLS // len(self.upper))
        height = min(height, 256)
        blocks = []
        for start in range(0, len(self.lower), height):
            rows = slice(start, min(start + height, len(self.lower)))
            used = self.first[rows] < self.stop[rows]
            if used.any():
                span = int(self.first[rows][used].min()), int(self.stop[rows][used].max())
                blocks.append((rows, slice(*span)))
        return blocks

    def block(self, rows: Any, columns: slice, fill: float, in_cells: float | None = None) -> Block:
        """Return a block whose values start as ``fill``, or as ``in_cells`` where there is one."""
        splits, first, stop = np.r_[rows], self.first[rows], self.stop[rows]
        tiles = np.arange(columns.start // LANES, (columns.stop - 1) // LANES + 1)
        values = np.full((len(splits), columns.stop - columns.start), fill)
        if in_cells is not None:
            at = np.r_[columns]
            values[(at >= first[:, None]) & (at < stop[:, None])] = in_cells
        return Block(splits, first, stop, tiles, columns.start, values)

    def log_mass(self, rows: slice, columns: slice) -> Floats:
        """Return a block's log prior mass."""
        mass = self.lower.log_mass[rows, None] + self.upper.log_mass[columns]
        self.halve_shared(mass, rows, columns)
        return mass

    def halve_shared(self, log_mass: Floats, rows: slice, columns: slice) -> None:
        """Where both thresholds share a split, only half of the cell has them in order."""
        if self.kind == "ordered":
            shared = np.arange(max(rows.start, columns.start), min(rows.stop, columns.stop))
            log_mass[shared - rows.start, shared - columns.start] -= np.log(2)

    def draw_within(self, rng: np.random.Generator, lower: Integers, upper: Integers) -> Floats:
        """Draw the free thresholds uniformly within the given cells."""
        pairs = {"symmetric": [(self.upper, upper)], "single": [(self.lower, lower)]}.get(
            self.kind, [(self.lower, lower), (self.upper, upper)]
        )
        return np.sort([rng.uniform(side.left[k], side.right[k]) for side, k in pairs], axis=0).T


def build_cells(switch: Floats, prior: ThresholdPrior, cuts: Floats | None = None) -> Cells:
    """Cut the prior's range at every value of the switching variable, or at ``cuts``."""
    ordered = np.sort(switch)
    cuts = ordered if cuts is None else cuts
    cuts = np.unique(np.r_[np.abs(cuts) if prior.symmetric else cuts, prior.edges])

    def splits(which: int, closed: bool = False) -> Splits:
        low, high = prior.bounds[which]
        left: Floats = np.r_[
            low, cuts[(cuts > low) & ((cuts <= high) if closed else (cuts < high))]
        ]
        right = np.r_[left[1:], high]
        with np.errstate(divide="ignore"):
            log_mass = np.log(right - left) + prior.log_density_at(which, (left + right) / 2)
        return Splits(left, right, ordered.searchsorted(left, side="right"), log_mass)

    if prior.symmetric:
        upper = splits(0)
        below = ordered.searchsorted(-upper.middle, side="right")
        lower = Splits(-upper.right, -upper.left, below, np.zeros(len(upper)))
        return Cells(lower, upper, np.arange(len(upper)), np.arange(len(upper)) + 1, "symmetric")
    if prior.size == 1:
        lower, upper, kind = splits(0), splits_at(ordered, [np.inf]), "single"
    elif prior.bounds[0, 1] <= prior.bounds[1, 0]:
        # A threshold on the contained value itself has no mass, but least squares may choose it.
        lower, upper, kind = splits(0, closed=True), splits(1), "rectangle"
    else:
        lower, upper, kind = splits(0), splits(1), "ordered"
    first = np.arange(len(lower)) if kind == "ordered" else np.zeros(len(lower), dtype=np.int64)
    return Cells(lower, upper, first, np.full(len(lower), len(upper)), kind)


def splits_at(ordered_switch: Floats, thresholds: list[float]) -> Splits:
    """Return splits of no width at given thresholds."""
    at = np.array(thresholds)
    return Splits(at, at, ordered_switch.searchsorted(at, side="right"), np.zeros(len(at)))


def single_cell(switch: Floats, thresholds: Floats) -> Cells:
    """Return the grid that holds only these thresholds."""
    lower, upper = (splits_at(np.sort(switch), [value]) for value in [*thresholds, np.inf][:2])
    return Cells(lower, upper, np.array([0]), np.array([1]), "rectangle")


def check_grid_size(switch: Floats, regimes: int, terms: int, alternative: str) -> None:
    """Refuse a grid that would take many minutes or over 2 GB."""
    limit = min(MAX_SPLITS * (1 if regimes == 3 else 10), 6_000_000 // (terms + 2) ** 3 * 2)
    distinct = np.unique(switch).size
    if distinct > limit:
        raise DataError(
            f"The switching variable takes {distinct:,} distinct values, and with {terms} "
            f"regressors a complete grid is limited to {limit:,}. {alternative}"
        )
