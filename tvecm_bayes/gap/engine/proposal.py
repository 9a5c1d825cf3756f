"""A proposal that learns the posterior's shape from weighted points.

It works on normal scores, whose prior is standard normal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from tvecm_bayes.arrays import Floats

_TAILS = 8.0
_DEFENSIVE = 0.1  # the weight of the components that return to the prior
_MOST_COMPONENTS = 8


@dataclass(frozen=True)
class Proposal:
    """A mixture of Student-t distributions."""

    weights: Floats
    means: Floats
    roots: Floats

    @classmethod
    def prior(cls, size: int) -> Self:
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Fit weighted points, and keep a way back to the prior in each coordinate and in all."""
        kept = weights > 1e-4 * weights.mean()
        points, weights, size = points[kept], weights[kept] / weights[kept].sum(), points.shape[1]
        effective = 1 / (weights**2).sum()
        centre = weights @ points
        overall = ((points - centre).T * weights) @ (points - centre) + 1e-14 * np.eye(size)
        count = int(np.clip(effective / (10 * size + 2 * size**2), 1, _MOST_COMPONENTS))
        seeds = points[rng.choice(len(points), count, replace=False, p=weights)]
        found = cls(np.full(count, 1 / count), seeds, np.linalg.cholesky([overall / 2] * count))
        for _ in range(1 if count == 1 else 15):
            found = found._improved(points, weights * effective, np.diag(np.diag(overall)))
        frees = np.vstack([np.eye(size), np.ones(size)])
        wide = [overall * np.outer(1 - free, 1 - free) + np.diag(free) for free in frees]
        return cls(
            np.r_[(1 - _DEFENSIVE) * found.weights, np.full(size + 1, _DEFENSIVE / (size + 1))],
            np.vstack([found.means, centre * (1 - frees)]),
            np.concatenate([found.roots, np.linalg.cholesky(wide)]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps /= np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        for k, root in enumerate(self.roots):
            steps[chosen == k] = self.means[k] + steps[chosen == k] @ root.T
        return steps

    def prior_ratio(self, points: Floats) -> Floats:
        """Return the log of the prior's density over this one, up to a constant."""
        total = np.full(len(points), -np.inf)
        for distance, height in zip(*self._distances(points), strict=True):
            power = (_TAILS + points.shape[1]) / 2
            total = np.logaddexp(total, height - power * np.log1p(distance / _TAILS))
        return -0.5 * (points**2).sum(axis=1) - total

    def _distances(self, points: Floats) -> tuple[Floats, Floats]:
        """Return squared distances by (component, point), and the components' log heights."""
        pairs = zip(self.means, np.linalg.inv(self.roots), strict=True)
        distances = [((inverse @ (points - mean).T) ** 2).sum(axis=0) for mean, inverse in pairs]
        widths = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.array(distances), np.log(self.weights) - widths

    def _improved(self, points: Floats, weights: Floats, floor: Floats) -> Self:
        """Take one EM step. ``floor`` counts for a fraction of a point, so that none collapses."""
        distances, heights = self._distances(points)
        shares = special.softmax(heights[:, None] - distances / 2, axis=0) * weights + 1e-12
        totals = shares.sum(axis=1)
        means = shares @ points / totals[:, None]
        spreads = [
            (((points - mean).T * share) @ (points - mean) + 0.2 * floor) / (total + 0.2)
            for mean, share, total in zip(means, shares, totals, strict=True)
        ]
        return type(self)(totals / totals.sum(), means, np.linalg.cholesky(spreads))


def tempered(log_weights: Floats, least: float) -> tuple[Floats, bool]:
    """Return weights, flattened until they are worth ``least`` points, and whether they were."""
    finite = np.maximum(log_weights - log_weights.max(), -1e12)

    def surplus(log_power: float) -> float:
        weights = np.exp(np.exp(log_power) * finite)
        return float(weights.sum() ** 2 / (weights**2).sum() - least)

    if surplus(0.0) >= 0:
        return special.softmax(finite), False
    power = np.exp(optimize.brentq(surplus, -40.0, 0.0, xtol=1e-2))
    return special.softmax(power * finite), True
