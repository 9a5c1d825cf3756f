"""The groups that ArviZ's comparisons and checks read, computed from a fit's draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.priors import Prior, pymc_variable
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.correction.transition import Transition

GROUPS = ("log_likelihood", "log_prior", "posterior_predictive", "prior")


def row_log_likelihood(
    periods: Periods, transition: Transition, rows: Integers, chains: int
) -> xr.Dataset:
    """Return the density of each of these complete rows, given the rows before it."""
    values = np.empty((len(transition), len(rows)))
    for part in transition.batches(len(rows)):
        batch = transition.take(part)
        values[part] = batch.log_density(*batch.residuals(periods.prices.values[None], rows))
    arrays = {"price_change": values.reshape(chains, -1, len(rows))}
    return labelled(arrays, {"price_change": ["time"]}, periods.by_row(rows))


def log_prior(priors: Mapping[str, Any], values: Mapping[str, Floats], chains: int) -> xr.Dataset:
    """Return each named prior's log density at ``values``, which are by (draw, ...)."""
    densities = {
        name: _log_density(prior, values[name]).reshape(chains, -1)
        for name, prior in priors.items()
        if isinstance(prior, Prior) and name in values
    }
    return labelled(densities, dict.fromkeys(densities, ()), {})


def _log_density(prior: Prior, values: Floats) -> Floats:
    if prior.distribution == "InverseWishart":
        from scipy.stats import invwishart

        law = invwishart(prior.parameters["nu"], prior.parameters["scale"])
        return np.atleast_1d(law.logpdf(np.moveaxis(values, 0, -1)))
    import pymc as pm

    density = pm.logp(pymc_variable(prior), values).eval(mode="FAST_COMPILE")
    return density.reshape(len(values), -1).sum(axis=1)
