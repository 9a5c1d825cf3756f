"""Measures of scale that one wild price cannot stretch."""

import numpy as np

from tvecm_bayes.arrays import Floats


def outlier_weights(values: Floats) -> Floats:
    """Weigh rows so that none counts for more than a few standard deviations.

    These are Huber's weights on the Mahalanobis distance, so they do not depend on units.
    The iterations are few on purpose: run to the end, they collapse onto repeated values.
    """
    columns = np.ascontiguousarray(values.T)  # sums along a short last axis are slow
    spread = columns.std(axis=1)
    standard = columns[spread > 0] / spread[spread > 0, None]
    cap = 9.0 + 2.0 * len(standard)
    weights = np.ones(len(values))
    for _ in range(5):
        centred = standard - (standard @ weights / weights.sum())[:, None]
        precision = np.linalg.pinv(second_moments(centred.T, weights), hermitian=True)
        distance = np.einsum("kr,kr->r", precision @ centred, centred)
        weights = cap / np.maximum(distance, cap)
    return weights


def second_moments(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each row's outer product."""
    return (values.T * weights) @ values / weights.sum()


def range_without_outliers(values: Floats) -> tuple[float, float]:
    """Return the range of the values within three interquartile ranges of the quartiles."""
    first, third = np.quantile(values, [0.25, 0.75])
    kept = values[np.abs(values - (first + third) / 2) <= 3.5 * (third - first)]
    if np.ptp(kept) == 0:  # most values are tied, so the quartiles say nothing of the spread
        kept = values
    return float(kept.min()), float(kept.max())
