"""Missing prices as variables of a PyMC graph."""

import numpy as np
import pymc as pm

from tvecm_bayes.arrays import Floats, Integers, Tensor


def latent_prices(starting_prices: Floats, missing: Integers, covariance: Floats) -> Tensor:
    """The likelihood alone gives missing prices their density; this one only starts them."""
    centre = starting_prices[*missing.T]
    spread = np.sqrt(np.diag(covariance))[missing[:, 1]]
    latent = pm.Normal("latent_price", centre, spread, dims="missing")
    pm.Potential("latent_price_cancelled", -pm.logp(pm.Normal.dist(centre, spread), latent).sum())
    return latent
