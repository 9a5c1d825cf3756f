"""Find where the posterior has mass, and build the proposals that jump there."""

from dataclasses import replace

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import build_cells
from tvecm_bayes.threshold.grid.exact import ExactPosterior
from tvecm_bayes.threshold.layout import build_layout
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler.proposals import Proposals, Prospects
from tvecm_bayes.threshold.sampler.state import (
    CONSTANT,
    SCALE,
    SHRINKAGE,
    SLOPE,
    SLOTS,
    LocationPrior,
    State,
)

MEMBERS = 512
_WIDE_MEMBERS = 48  # as wide as the prior, so that no region is out of reach
_GRID_MEMBERS = 64
SURVEY_MEMBERS = 64
_POWERS = (1.0, 1.0, 0.4, 0.15)  # flattened copies keep modes that the grid underrates
_ISOLATED_ROWS = 12


class Pool:
    """Candidate locations from a coarse grid of a simpler model, to be joined by warm-up draws."""

    def __init__(
        self, design: Design, priors: Priors, prior: LocationPrior, rng: np.random.Generator
    ) -> None:
        self._design, self._priors, self._prior = design, priors, prior
        # Outliers weighed down stand in for Student-t errors; left alone, they show the modes
        # in which a regime explains them.
        weightings = [priors.row_weights] * (design.options.errors == "student") + [None]
        found = [
            self._from_grid(weights, MEMBERS // len(weightings), rng) for weights in weightings
        ]
        self.centres, self._widths = (np.concatenate(x) for x in zip(*found, strict=True))

    def proposals(
        self, trace: State, anchor: Floats, rng: np.random.Generator, found: Prospects | None
    ) -> Proposals:
        """Mix the grid's candidates with draws by (chain, draw) and a survey's finds, if any."""
        prior, free = self._prior, self._prior.free
        draws = State(*(np.concatenate(array) for array in trace))
        available, reach = len(draws.location), prior.spread
        count = MEMBERS - _WIDE_MEMBERS - _GRID_MEMBERS if available else 0
        chosen = rng.choice(MEMBERS, MEMBERS - _WIDE_MEMBERS - count, replace=False)
        count -= len(found.location) if found else 0
        drawn = rng.choice(available, count, replace=available < count)
        theta, noise = draws.theta[drawn], draws.noise[drawn]
        parts = [(self.centres[chosen], self._widths[chosen]), self._wide(rng)]
        if available:
            locations = draws.location[drawn]
            bandwidths = _bandwidths(locations, prior.spread, rng)
            parts.insert(0, (locations, bandwidths))
            reach = np.clip(3 * locations.std(axis=0), prior.spread / 100, prior.spread * 2)
        if found:
            own = np.tile(np.median(bandwidths, axis=0), (len(found.location), 1))
            own[:, :SLOPE], own[:, SHRINKAGE:SCALE] = 0.6 * found.width[:, None], 0.4
            parts.insert(1, (found.location, own))
            theta, noise = np.r_[theta, found.theta], np.r_[noise, found.noise]
        centres, widths = (np.concatenate(x).T.copy() for x in zip(*parts, strict=True))
        precisions = np.ones_like(widths)
        precisions[free] = 1 / widths[free]
        groups = _groups(prior)
        relative = precisions * prior.spread[:, None]
        heights = np.array([relative[group].prod(axis=0) for group in groups])
        starts = theta, noise, anchor
        sites = _sites_by_need(trace.latent)
        return Proposals(
            centres, precisions, groups, heights, *_walks(prior, reach), *starts, sites
        )

    def _from_grid(
        self, weights: Floats | None, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        design, priors, prior = self._design, self._priors, self._prior
        simpler = replace(design.options, equal_outer=False, weakly_exogenous=None)
        moments = np.array(priors.named["regressor_moments"])
        priors = replace(priors, layout=build_layout(simpler, len(design.terms), moments))
        cells = build_cells(design.reference.switch, priors.threshold, _cuts(design, priors))
        with Workers(1) as workers:
            grid = ExactPosterior(design, priors, cells, workers, weights)
            each = count // len(_POWERS)
            chosen = np.vstack([grid.propose(rng.random(each), power)[0] for power in _POWERS])
            _, shrinkage = grid.refine(chosen, rng.random((count, 2)), rng.random(count))
        centres = np.tile(prior.centre, (count, 1))
        centres[:, [SLOPE, CONSTANT]] = design.slope, design.constant
        widths = np.tile(prior.spread / 30, (count, 1))
        sides = [(cells.lower, chosen[:, 0]), (cells.upper, chosen[:, 1])][simpler.symmetric :]
        drawn = cells.draw_within(rng, *chosen.T)
        for slot in prior.free[prior.free < SLOPE]:
            side, split = sides[slot % 2]
            centres[:, slot] = drawn[:, slot % 2]
            widths[:, slot] = 0.6 * (side.right - side.left)[split]
        for slot in prior.free[(prior.free >= SHRINKAGE) & (prior.free < SCALE)]:
            centres[:, slot], widths[:, slot] = np.log(shrinkage[:, slot - SHRINKAGE]), 0.6
        widths[:, SCALE:] = prior.spread[SCALE:] / 2
        return centres, widths

    def _wide(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        prior = self._prior
        centres = np.tile(prior.centre, (_WIDE_MEMBERS, 1))
        widths = np.tile(prior.spread * 1.3, (_WIDE_MEMBERS, 1))
        ends = np.stack([self._priors.threshold.draw(rng, _WIDE_MEMBERS) for _ in range(2)])
        for slot in prior.free[prior.free < SLOPE]:
            centres[:, slot], widths[:, slot] = ends[slot // 2, :, slot % 2], prior.spread[slot] / 3
        return centres, widths


def _cuts(design: Design, priors: Priors) -> Floats:
    """Cut evenly by rows and by distance, and on both sides of extreme rows and outliers."""
    switch = design.reference.switch
    distinct = np.unique(switch)
    low, high = priors.threshold.edges[[0, -1]]
    inside = np.flatnonzero((distinct >= low) & (distinct <= high))
    count = 80 if design.options.errors == "student" else 300
    outliers = distinct.searchsorted(switch[np.argsort(priors.row_weights)[:_ISOLATED_ROWS]])
    chosen = np.r_[
        inside[:: len(inside) // count + 1],
        inside[:_ISOLATED_ROWS],
        inside[-_ISOLATED_ROWS:],
        (outliers[:, None] + [-1, 0, 1]).ravel().clip(0, len(distinct) - 1),
    ]
    return np.r_[distinct[chosen], np.linspace(low, high, 25)]


def _bandwidths(draws: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
    """Reach a share of the other draws in each slot, so that narrow modes get narrow kernels."""
    widths, count = np.zeros_like(draws), len(draws)
    threshold_share = rng.choice([0.04, 0.12, 0.3], count)
    for slot in np.flatnonzero(spread):
        distances = np.sort(np.abs(draws[:, slot, None] - draws[:, slot]), axis=1)
        share = threshold_share if slot < SLOPE else np.full(count, 0.35)
        widths[:, slot] = distances[np.arange(count), (share * count).astype(int)]
    return np.maximum(widths, 1e-6 * spread)


def _sites_by_need(latent: Floats) -> Integers:
    """List a missing price more often the more slowly it has moved."""
    repeats = np.ones(latent.shape[2], dtype=np.int64)
    if latent.shape[1] > 20:
        moved = (np.diff(latent, axis=1) ** 2).mean(axis=(0, 1))
        repeats = (2 * latent.var(axis=(0, 1)) / np.maximum(moved, 1e-300)).clip(1, 12).astype(int)
    return np.repeat(np.arange(len(repeats)), repeats)


def _groups(prior: LocationPrior) -> Booleans:
    """Everything together, which comes first, and with two thresholds each side alone."""
    is_free, slots = prior.spread > 0, np.arange(SLOTS)
    groups = [is_free, is_free]
    if len(prior.bounds) == 2:
        is_sided = is_free & ~np.isin(slots, [SLOPE, CONSTANT])
        groups += [is_sided & (slots % 2 == side) for side in range(2)]
    if is_free[[SLOPE, CONSTANT]].any():
        groups.append(is_free & (slots < SHRINKAGE))
    return np.array(groups)


def _walks(prior: LocationPrior, reach: Floats) -> tuple[Floats, Floats]:
    """Each slot alone, and each threshold's two ends together."""
    steps, free = np.diag(reach), prior.free
    together = [steps[slot] + steps[slot - 2] for slot in free if slot in (2, 3)]
    walks = np.array([*steps[free[free < SHRINKAGE]], *together])
    return walks, steps[free[free >= SHRINKAGE]]
