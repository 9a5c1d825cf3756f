"""The prior on the thresholds: a range, an order and a piecewise-constant density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.priors import Prior, checked_prior, hyperpriors, pymc_variable
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.design import Options

_BINS = 256
_NEGLIGIBLE = 30.0  # log density below the peak at which a stated prior is cut off


@dataclass(frozen=True)
class ThresholdPrior:
    """Free thresholds are independent, given that they are in order and within ``bounds``.

    Symmetric thresholds have one free value, the upper one.
    """

    bounds: Floats  # (free threshold, lowest and highest)
    edges: Floats  # equally spaced, across all bounds
    log_density: Floats  # (free threshold, bin), up to a constant
    symmetric: bool

    @property
    def size(self) -> int:
        return len(self.bounds)

    def log_density_at(self, which: int, values: Floats) -> Floats:
        bins = np.clip(self.edges.searchsorted(values, "right") - 1, 0, len(self.edges) - 2)
        return self.log_density[which, bins]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return free thresholds by (draw, free threshold)."""
        edges, mass = self._masses()
        chosen = np.unravel_index(
            rng.choice(mass.size, count, p=mass.ravel() / mass.sum()), mass.shape
        )
        cells = np.column_stack(chosen)
        return np.sort(rng.uniform(edges[cells], edges[cells + 1]), axis=1)

    def log_normaliser(self) -> float:
        """Return the logarithm of the density's integral."""
        return float(np.log(self._masses()[1].sum()))

    def bins(self) -> tuple[Floats, Floats]:
        """Return edges with the bounds among them, and masses by (free threshold, bin)."""
        edges = np.unique(np.r_[self.edges, self.bounds.ravel()])
        middles = (edges[1:] + edges[:-1]) / 2
        masses = [
            np.diff(edges) * np.exp(self.log_density_at(k, middles)) * (middles > a) * (middles < b)
            for k, (a, b) in enumerate(self.bounds)
        ]
        return edges, np.array(masses)

    def _masses(self) -> tuple[Floats, Floats]:
        edges, masses = self.bins()
        if self.size == 1:
            return edges, masses[0]
        joint = np.outer(*masses)
        return edges, np.triu(joint) - np.diag(np.diag(joint)) / 2


def checked_threshold_prior(label: str, prior: Any) -> Prior:
    if hyperpriors("", checked_prior(label, prior)):
        raise ValueError(
            f"{label} cannot hold another prior. For such thresholds, use tb.blocks.Threshold."
        )
    return prior


def threshold_prior(options: Options, low: float, high: float, prior: Any = None) -> ThresholdPrior:
    """Apply the options and the user's prior to the default range from ``low`` to ``high``."""
    size = 1 if options.symmetric else options.regimes - 1
    if prior is not None and prior.distribution == "Uniform":
        ends = prior.parameters
        if ends.keys() == {"lower", "upper"} and not any(map(np.ndim, ends.values())):
            low, high, prior = float(ends["lower"]), float(ends["upper"]), None
    if options.symmetric:
        low, high = 0.0, max(abs(low), abs(high))
    edges, log_density = np.array([low, high]), np.zeros((size, 1))
    if prior is not None:
        edges, log_density = _tabulate(prior, low, high, size)
    bounds = np.tile(edges[[0, -1]], (size, 1))
    inside = options.band_contains
    if inside is not None and not options.symmetric:
        if not edges[0] < inside < edges[-1]:
            raise DataError(
                f"band_contains={inside:g} leaves no admissible split: thresholds range from "
                f"{edges[0]:.4g} to {edges[-1]:.4g}. Choose a value in between, or leave it out."
            )
        bounds[0, 1] = bounds[1, 0] = inside
    result = ThresholdPrior(bounds, edges, log_density, options.symmetric)
    with np.errstate(divide="ignore"):
        if not np.isfinite(result.log_normaliser()):
            raise DataError(f"{prior!r} allows no admissible split. Give the lower one first.")
    return result


def _tabulate(prior: Prior, low: float, high: float, size: int) -> tuple[Floats, Floats]:
    """Evaluate the density on equal bins, over the part of the range where it has mass."""
    import pymc as pm
    import pytensor.tensor as pt

    if any(np.shape(value) not in ((), (size,)) for value in prior.parameters.values()):
        raise ValueError(
            f"Each parameter of {prior!r} needs one value, or {size}: one a threshold."
        )
    points = pt.vector()
    density = pm.logp(pymc_variable(prior, shape=size), points[:, None] * np.ones(size))

    def at_middles(edges: Floats) -> Floats:
        return density.eval({points: (edges[1:] + edges[:-1]) / 2}, mode="FAST_COMPILE").T

    edges = np.linspace(low, high, 16 * _BINS + 1)
    table = at_middles(edges)
    if not np.isfinite(table.max(axis=1)).all():
        raise DataError(
            f"{prior!r} has no mass from {low:.4g} to {high:.4g}, where the thresholds can lie. "
            "State it in the gap's units."
        )
    kept = np.flatnonzero((table > table.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0))
    edges = np.linspace(edges[kept[0]], edges[kept[-1] + 1], _BINS + 1)
    table = at_middles(edges)
    return edges, np.ascontiguousarray(table - table.max(axis=1, keepdims=True))
