"""The trajectories' mass matrix: a scale for each coordinate, and a few stretched directions.

Both are geometric means of the draws' covariance and the inverse of their gradients' covariance,
which needs far fewer draws than either alone (Seyboldt's Fisher adaptation).
"""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.core.references import by_reference

_MOST_DIRECTIONS = 24
_RIDGE = 0.5
_NOTABLE = 2.0  # a factor on the variance


@by_reference
class Metric(NamedTuple):
    scales: Floats
    directions: Floats  # (direction, leading coordinate), orthonormal in units of the scales
    stretch: Floats  # each direction's factor, less 1


@inner
def stretch(metric: Metric, vector: Floats) -> None:
    for k in range(len(metric.stretch)):
        direction, along = metric.directions[k], 0.0
        for j in range(len(direction)):
            along += direction[j] * vector[j]
        along *= metric.stretch[k]
        for j in range(len(direction)):
            vector[j] += along * direction[j]


def diagonal(scales: Floats) -> Metric:
    return Metric(scales, np.zeros((0, 0)), np.zeros(0))


def balanced_scales(variances: Floats, gradients: Floats) -> Floats:
    """``gradients`` are mean squares. A chain that was stuck or drifting does limited harm."""
    conditional = 1 / np.sqrt(gradients + 1e-12)
    marginal = np.clip(np.sqrt(variances.clip(0)), conditional, 5 * conditional)
    return np.sqrt(marginal * conditional)


def with_directions(scales: Floats, positions: Floats, gradients: Floats) -> Metric:
    """Add the notable directions, from the leading coordinates by (draw, coordinate)."""
    unit = scales[: positions.shape[1]]
    both = (positions - positions.mean(axis=0)) / unit, gradients * unit
    basis = np.linalg.qr(np.vstack(both).T)[0]
    spread, curvature = (
        np.cov(each @ basis, rowvar=False) + _RIDGE * np.eye(basis.shape[1]) for each in both
    )
    root, inverse = _power(curvature, 0.5), _power(curvature, -0.5)
    sizes, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
    notable = np.abs(np.log(sizes))
    kept = np.argsort(-notable)[: min((notable > np.log(_NOTABLE)).sum(), _MOST_DIRECTIONS)]
    directions = np.ascontiguousarray((basis @ vectors[:, kept]).T)
    return Metric(scales, directions, np.sqrt(sizes[kept]) - 1)


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, vectors = np.linalg.eigh(matrix)
    return vectors * sizes**exponent @ vectors.T
