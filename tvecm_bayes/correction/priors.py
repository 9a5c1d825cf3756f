"""Default priors that the error-correction models share, so that their evidence compares."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import positive_definite
from tvecm_bayes.core.priors import Prior
from tvecm_bayes.core.robust import outlier_weights, second_moments

COEFFICIENTS = Prior("Normal", sigma=1.0)  # on whitened regressors, in units of the shocks
DEGREES_OF_FREEDOM = Prior("Gamma", alpha=2.0, beta=0.1)


def covariance_prior(regressors: Floats, responses: Floats) -> tuple[Prior, Floats]:
    """Return a weak prior centred on a robust linear fit, and that fit's row weights."""
    cross, weights = regressors.T @ regressors, np.ones(len(responses))
    unit = np.sqrt(cross.diagonal())[:, None]
    for _ in range(3):
        lighter = regressors[weights < 1]  # few rows, so correct the cross-products for them
        weighted = cross - (lighter.T * (1 - weights[weights < 1])) @ lighter
        right = regressors.T @ (responses * weights[:, None])
        effects = np.linalg.lstsq(weighted / unit / unit.T, right / unit)[0] / unit
        residuals = responses - regressors @ effects
        weights = outlier_weights(residuals)
    scale = second_moments(residuals, weights)
    return Prior("InverseWishart", nu=len(scale) + 2, scale=scale), weights


def regressor_moments(regressors: Floats, from_prices: int) -> Floats:
    """Return what whitens the regressors. The first ``from_prices`` can hold outliers."""
    return second_moments(regressors, outlier_weights(regressors[:, :from_prices]))


def slope_prior(estimate: float, first: Floats, second: Floats) -> Prior:
    return Prior("Normal", mu=estimate, sigma=0.5 * first.std() / second.std())


def check_covariance_prior(prior: Prior, size: int) -> None:
    nu = prior.parameters.get("nu")
    is_valid = prior.distribution == "InverseWishart" and set(prior.parameters) == {"nu", "scale"}
    if not is_valid or not isinstance(nu, int | float) or nu < size or nu % 1:
        raise ValueError(
            "The prior 'covariance' must be tb.Prior('InverseWishart', nu=..., scale=...), with a "
            f"whole nu of at least {size} and a {size} by {size} scale, not {prior!r}."
        )
    positive_definite("The prior 'covariance'", prior.parameters["scale"], size)
