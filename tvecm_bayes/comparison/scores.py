"""One model's score on given dates, as a log density of prices in the user's units."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.fit import Fit, labelled
from tvecm_bayes.errors import SamplingWarning, WeakEvidenceWarning

type AnyFit = Fit[Any]
type Density = Callable[[AnyFit, pd.Index], Floats]  # at a fit's draws, by (draw, date)


class Score(NamedTuple):
    """``values`` has one entry a date, or one in all for a marginal likelihood."""

    values: Floats
    unreliable_dates: int = 0


def quiet_fit(model: Any, **settings: Any) -> AnyFit:
    """Fit without the warning of weak evidence, which a comparison is there to weigh."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WeakEvidenceWarning)
        return model.fit(**settings)


def marginal_likelihood(fit: AnyFit, dates: pd.Index) -> Score:
    periods, value = fit.model._design, fit.log_marginal_likelihood
    rows = periods.prices.calendar.index.get_indexer(dates)
    if len(rows) < len(periods.rows):
        restricted = fit.model._with(fit.model._priors.on(periods.restricted(rows)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SamplingWarning)  # its one draw is not used
            again = quiet_fit(restricted, draws=1, chains=1, random_seed=0, progressbar=False)
        value = again.log_marginal_likelihood
    return Score(np.array([value - periods.prices.values[rows].sum() * periods.prices.log]))


def leave_one_out(fit: AnyFit, dates: pd.Index, density: Density) -> Score:
    from arviz_stats import loo

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # counted below
        found = loo(_tree(fit, density(fit, dates)), pointwise=True)
    return Score(found.elpd_i.to_numpy(), int((found.pareto_k > found.good_k).sum()))


def leave_future_out(
    fit: AnyFit, dates: pd.Index, density: Density, first: int, rng: np.random.Generator
) -> Score:
    """Score each date from the ``first`` on, with a fit to the prices before it alone."""
    from arviz_stats import SamplingWrapper, lfo_cv

    prices = next(iter(fit.model._tables().values()))
    sizes = fit._tree["posterior"].sizes
    settings = {"draws": sizes["draw"], "chains": sizes["chain"], "progressbar": False}

    class Refitter(SamplingWrapper):
        def sel_observations(self, idx: Integers) -> tuple[Any, Integers]:
            return prices[prices.index < dates[idx[0]]], idx

        def sample(self, modified_observed_data: pd.DataFrame) -> xr.DataTree:
            model = fit.model._on_part_of(modified_observed_data)
            earlier = quiet_fit(model, random_seed=rng, **settings)
            return _tree(earlier, density(earlier, dates[first:]))

        def get_inference_data(self, fitted_model: xr.DataTree) -> xr.DataTree:
            return fitted_model

        def log_likelihood__i(self, excluded_obs: Integers, idata__i: Any) -> xr.DataArray:
            return idata__i["log_likelihood"]["prices"].isel(time=excluded_obs - first)

    found = lfo_cv(_tree(fit, density(fit, dates)), Refitter(fit.model), first, 1, pointwise=True)
    return Score(found.elpd_i.to_numpy())


def _tree(fit: AnyFit, density: Floats) -> xr.DataTree:
    """ArviZ averages the posterior's effective sizes, which infinite half-lives would spoil."""
    posterior = fit._kept()["posterior"].to_dataset()
    scale = posterior[["covariance" if "covariance" in posterior else "shock_scale"]]
    values = density.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    likelihood = labelled({"prices": values}, {"prices": ["time"]}, {})
    return xr.DataTree.from_dict({"posterior": scale, "log_likelihood": likelihood})
