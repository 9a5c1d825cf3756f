"""Default priors that the error-correction models share, so that their evidence compares."""

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.priors import Prior
from tvecm_bayes.core.robust import outlier_weights, second_moments

COEFFICIENTS = Prior("Normal", sigma=1.0)  # on whitened regressors, in units of the shocks


def regressor_moments(regressors: Floats, from_prices: int) -> Floats:
    """Return what whitens the regressors. The first ``from_prices`` can hold outliers."""
    return second_moments(regressors, outlier_weights(regressors[:, :from_prices]))


def slope_prior(estimate: float, first: Floats, second: Floats) -> Prior:
    return Prior("Normal", mu=estimate, sigma=0.5 * first.std() / second.std())
