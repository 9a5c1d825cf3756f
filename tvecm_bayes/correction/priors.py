"""Default priors that the error-correction models share, so that their evidence compares."""

from collections.abc import Mapping
from typing import Any

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.priors import Prior
from tvecm_bayes.core.robust import outlier_weights, second_moments

COEFFICIENTS = Prior("Normal", sigma=1.0)  # on whitened regressors, in units of the shocks
_LAGS_BESIDE_NOISE = 0.15  # a factor on their prior standard deviation


def regressor_moments(regressors: Floats, from_prices: int) -> Floats:
    """Return what whitens the regressors. The first ``from_prices`` can hold outliers."""
    return second_moments(regressors, outlier_weights(regressors[:, :from_prices]))


def slope_prior(estimate: float, first: Floats, second: Floats) -> Prior:
    return Prior("Normal", mu=estimate, sigma=0.5 * first.std() / second.std())


def with_lags_shrunk(moments: Floats, lags: slice, part_options: Mapping[str, Any]) -> Floats:
    """Tighten the prior on lagged changes where quotes are noisy.

    Smoother true prices with more noise fit almost as well as rougher ones with less. A wide prior
    has most of its volume on the smooth side, and would bias the speed down.
    """
    if "noisy" not in (part_options.get("quotes") or ()):
        return moments
    moments = moments.copy()
    moments[lags, lags] /= _LAGS_BESIDE_NOISE**2
    return moments
