"""A test of autocorrelation that changing volatility does not mislead."""

import numpy as np
from scipy import stats

from tvecm_bayes.arrays import Floats


def robust_ljung_box(values: Floats, lags: int, fitted: int = 0) -> float:
    """Return the p-value. NaN is a hole, and ``fitted`` counts the ARMA's coefficients.

    Each lag's sum of products is scaled by its variance under random signs. Ljung and Box take one
    variance for all periods, and so read a turbulent spell as autocorrelation.
    """
    centred = np.nan_to_num(values - np.nanmean(values))
    products = [centred[k:] * centred[:-k] for k in range(1, lags + 1)]
    squares = [each.sum() ** 2 / (each @ each) for each in products if each.any()]
    return float(stats.chi2.sf(sum(squares), max(len(squares) - fitted, 1)))
