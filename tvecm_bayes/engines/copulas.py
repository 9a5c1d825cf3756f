"""Proposals on the unit cube: Gaussian copulas with histograms for margins."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.compiler.jit import inner

_BINS = 10
_LEVELS = np.r_[0.0, 1e-3, 0.02, np.linspace(0, 1, _BINS + 1)[1:-1], 0.98, 1 - 1e-3, 1.0]
_DECILES = [0, *range(3, _BINS + 2), -1]
# What a fit shrinks towards counts as so many independent points. Without it a submodel that few
# chains visit gets a proposal as narrow as their paths, and loses them.
_PRIOR_WORTH = 6

type Pair = tuple[Floats, Floats]


def margins(points: Floats, independent: float) -> Floats:
    """Return histograms' knots and levels, by (knots or levels, coordinate, knot).

    ``independent`` is about how many of the points are; the rest are their relatives.
    """
    count, size = points.shape
    knots = np.sort(points, axis=0)[(_LEVELS[2:-2] * count).astype(int)].T
    # Tails reach beyond the outermost particles, by a share of the distance between them.
    reach = 0.3 * (knots[:, -1:] - knots[:, :1])
    low = np.maximum(knots[:, :1] - reach, 0.3 * knots[:, :1])
    high = np.minimum(knots[:, -1:] + reach, 1 - 0.3 * (1 - knots[:, -1:]))
    knots = np.hstack([np.zeros((size, 1)), low, knots, high, np.ones((size, 1))])
    # Copies of one particle would otherwise make a bin of no width.
    knots = (1 - 1e-4) * knots + 1e-4 * _LEVELS
    # Shrinking towards the uniform, as James and Stein do, keeps small modes within reach.
    distance = ((np.diff(knots[:, _DECILES]) * _BINS - 1) ** 2).mean(axis=1, keepdims=True)
    least = _PRIOR_WORTH / (_PRIOR_WORTH + independent)
    share = np.clip(_BINS / independent / (distance + 1e-9), least, 1)
    return np.array([knots, (1 - share) * _LEVELS + share * knots])


class Copulas(NamedTuple):
    """Densities on the cube, each the image of a standard normal. Fields are by copula."""

    pooled: Floats  # margins that many points have shaped
    own: Floats  # margins of the levels under those
    root: Floats  # of the correlation matrix
    inverse: Floats
    log_determinant: Floats

    @classmethod
    def fit(cls, points: Floats, free: Booleans, independent: float, pooled: Floats) -> Self:
        """Fit one. Coordinates that are not ``free`` stay uniform, as their posterior is."""
        first = np.zeros(len(points), int)
        pooled = np.where(free[:, None], pooled, _LEVELS)[None]
        levels = _interpolate(points, first, pooled)[0]
        own = np.where(free[:, None], margins(levels, independent), _LEVELS)[None]
        scores = _normal_scores(_interpolate(levels, first, own)[0])
        scores -= scores.mean(axis=0)
        scores *= free / (scores.std(axis=0) + 1e-12)
        correlation = scores.T @ scores / len(points)
        # Soft thresholding removes most of the correlations that are only noise.
        noise = 1.2 * (1 - correlation**2) / np.sqrt(independent)
        shrunk = np.sign(correlation) * np.maximum(np.abs(correlation) - noise, 0)
        shrunk *= independent / (independent + _PRIOR_WORTH)
        np.fill_diagonal(shrunk, 1.0)
        values, vectors = np.linalg.eigh(shrunk)
        values = np.sqrt(np.maximum(values, 0.03))
        root, inverse = vectors * values @ vectors.T, vectors / values @ vectors.T
        return cls(pooled, own, root[None], inverse[None], np.log(values).sum(keepdims=True))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def to_normal(self, points: Floats, chosen: Integers) -> Pair:
        """Return the points' normal coordinates and log densities, under the chosen copulas."""
        levels, first = _interpolate(points, chosen, self.pooled)
        levels, second = _interpolate(levels, chosen, self.own)
        scores = _normal_scores(levels)
        normal = _multiply(scores, chosen, self.inverse)
        return normal, first + second + self._log_dependence(normal, scores, chosen)

    def from_normal(self, normal: Floats, chosen: Integers) -> Pair:
        """Return points and their log densities."""
        scores = _multiply(normal, chosen, self.root)
        levels = special.ndtr(scores.clip(-7.9, 7.9))
        levels, second = _interpolate(levels, chosen, self.own, inverse=True)
        points, first = _interpolate(levels, chosen, self.pooled, inverse=True)
        return points, self._log_dependence(normal, scores, chosen) - first - second

    def _log_dependence(self, normal: Floats, scores: Floats, chosen: Integers) -> Floats:
        return 0.5 * (scores**2 - normal**2).sum(axis=1) - self.log_determinant[chosen]


def _normal_scores(levels: Floats) -> Floats:
    return special.ndtri(levels.clip(1e-15, 1 - 1e-15))


def _interpolate(points: Floats, chosen: Integers, maps: Floats, *, inverse: bool = False) -> Pair:
    """Map each coordinate piecewise linearly. Return the images and their log Jacobians."""
    found, log_slope = np.empty(points.shape), np.empty(len(points))
    # One memory layout, so that it compiles once.
    points, maps = np.ascontiguousarray(points), np.ascontiguousarray(maps)
    _map_points(points, chosen, maps, int(inverse), found, log_slope)
    return found, log_slope


@inner
def _map_points(
    points: Floats, chosen: Integers, maps: Floats, source: int, found: Floats, log_slope: Floats
) -> None:
    for i in range(len(points)):
        c, image, product = chosen[i], 1 - source, 1.0
        for j in range(points.shape[1]):
            k = 0
            for knot in range(1, maps.shape[3] - 1):
                k += maps[c, source, j, knot] <= points[i, j]
            left, level = maps[c, source, j, k], maps[c, image, j, k]
            slope = (maps[c, image, j, k + 1] - level) / (maps[c, source, j, k + 1] - left)
            found[i, j] = level + slope * (points[i, j] - left)
            product *= slope
        log_slope[i] = np.log(product)


def _multiply(vectors: Floats, chosen: Integers, matrices: Floats) -> Floats:
    found = np.empty(vectors.shape)
    _multiply_into(vectors, chosen, matrices, found)
    return found


@inner
def _multiply_into(vectors: Floats, chosen: Integers, matrices: Floats, found: Floats) -> None:
    for i in range(len(vectors)):
        for j in range(vectors.shape[1]):
            total = 0.0
            for k in range(vectors.shape[1]):
                total += matrices[chosen[i], j, k] * vectors[i, k]
            found[i, j] = total
