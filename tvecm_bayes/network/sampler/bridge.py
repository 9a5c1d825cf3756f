"""The Bayes factor of bands against linear adjustment, by warp bridge sampling.

Both explanations have the same coordinates: those that one does not use follow their prior there.
An affine map carries one posterior roughly onto the other (Meng and Schilling, 2002), and each draw
gives the log ratio of the two densities at the matched points.
"""

import numpy as np
from scipy import optimize, special

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.summary import mixing
from tvecm_bayes.network.sampler import state

# These always differ, and move together.
_CORE = (
    state.BAND_COST,
    state.DISTANCE_SHARE,
    state.COST_SPREAD,
    state.PULL,
    state.COMMON_PULL,
    state.MOMENTUM,
    state.SHOCK_SCALE,
    state.TAILS,
)
# Any other coordinate is mapped only if it differs by more than a short run's error.
_SHIFT, _STRETCH = 0.5, 1.5


class Warp:
    """The map of the leading coordinates. ``visited`` holds the linear draws, then the band's."""

    def __init__(self, problem: state.Problem, visited: list[Floats]) -> None:
        self._positive = np.flatnonzero(problem.family == state.HALF_NORMAL)
        points = [self._free(each) for each in visited]
        centres, scales = (
            np.array([f(each, axis=0) for each in points]) for f in (np.mean, np.std)
        )
        scales = scales.clip(1e-6)
        differs = np.abs(centres[1] - centres[0]) > _SHIFT * scales.min(axis=0)
        differs |= scales.max(axis=0) > _STRETCH * scales.min(axis=0)
        self._core = np.array(_CORE)
        differs[self._core] = False
        self._other, self._centres, self._scales = np.flatnonzero(differs), centres, scales
        self._roots = [
            np.linalg.cholesky(
                np.cov(each[:, self._core].T) + np.diag(0.01 * scale[self._core] ** 2)
            )
            for each, scale in zip(points, scales, strict=True)
        ]

    def across(self, point: Floats, origin: float, goal: float) -> tuple[Floats, float]:
        """Carry a point between two places on the way from 0 to 1. Return it, and the Jacobian."""
        core, other = self._core, self._other
        centres, scales, roots = (
            [(1 - place) * ends[0] + place * ends[1] for place in (origin, goal)]
            for ends in (self._centres, self._scales, self._roots)
        )
        start = self._free(point)
        end, centred, ratios = start.copy(), start - centres[0], (scales[1] / scales[0])[other]
        end[other] = centres[1][other] + ratios * centred[other]
        end[core] = centres[1][core] + roots[1] @ np.linalg.solve(roots[0], centred[core])
        jacobian = np.log(ratios).sum() + np.log(roots[1].diagonal() / roots[0].diagonal()).sum()
        jacobian += (end - start)[self._positive].sum()
        end[self._positive] = np.exp(end[self._positive].clip(max=50))
        return end, float(jacobian)

    def _free(self, points: Floats) -> Floats:
        found = points.copy()
        found[..., self._positive] = np.log(found[..., self._positive] + 1e-300)
        return found


def log_bayes_factor(linear: Floats, band: Floats) -> tuple[float, float]:
    """Return Meng and Wong's estimate and its error.

    Each argument holds the log ratio of the band's density to the linear one, by (chain, draw), at
    the draws of that explanation.
    """
    linear, band = np.clip(linear, -1e6, 1e6), np.clip(band, -1e6, 1e6)
    sizes = [np.nan_to_num(mixing(each)[0], nan=1.0) for each in (linear, band)]
    tilt = np.log(sizes[1] / sizes[0])

    def log_weights(estimate: float) -> list[Floats]:
        return [
            special.log_expit(linear - estimate + tilt),
            special.log_expit(estimate - band - tilt),
        ]

    def imbalance(estimate: float) -> float:
        there, back = (special.logsumexp(w) - np.log(w.size) for w in log_weights(estimate))
        return float(there - back - tilt)

    both = np.r_[linear.ravel(), band.ravel()]
    estimate = float(optimize.brentq(imbalance, both.min() - 50, both.max() + 50))
    weights = [np.exp(each - each.max()) for each in log_weights(estimate)]
    variance = sum(w.var() / w.mean() ** 2 / size for w, size in zip(weights, sizes, strict=True))
    # Where the two sets of ratios do not overlap, the answer may lie anywhere between them.
    return estimate, float(np.sqrt(variance) + max(band.min() - linear.max(), 0) / 4)
