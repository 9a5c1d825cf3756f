"""One model's score on given dates, as a log density of prices in the user's units."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.correction.fit import CorrectionFit
from tvecm_bayes.correction.groups import row_log_likelihood
from tvecm_bayes.errors import SamplingWarning, WeakEvidenceWarning

type AnyFit = CorrectionFit[Any]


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
    rows, value = _rows(fit, dates), fit.log_marginal_likelihood
    if len(rows) < len(fit._periods.rows):
        restricted = object.__new__(type(fit.model))
        vars(restricted).update(vars(fit.model), _design=fit._periods.restricted(rows))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SamplingWarning)  # its one draw is not used
            again = quiet_fit(restricted, draws=1, chains=1, random_seed=0, progressbar=False)
        value = again.log_marginal_likelihood
    assert value is not None
    return Score(np.array([value + _jacobian(fit, rows).sum()]))


def leave_one_out(fit: AnyFit, dates: pd.Index) -> Score:
    from arviz_stats import loo

    rows = _rows(fit, dates)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # counted below
        found = loo(_tree(fit, rows), pointwise=True)
    unreliable = int((found.pareto_k > found.good_k).sum())
    return Score(found.elpd_i.to_numpy() + _jacobian(fit, rows), unreliable)


def leave_future_out(fit: AnyFit, dates: pd.Index, first: int, rng: np.random.Generator) -> Score:
    """Score each date from the ``first`` on, with a fit to the prices before it alone."""
    from arviz_stats import SamplingWrapper, lfo_cv

    rows, periods, sizes = _rows(fit, dates), fit._periods, fit.idata["posterior"].sizes
    settings = {"draws": sizes["draw"], "chains": sizes["chain"], "progressbar": False}

    class Refitter(SamplingWrapper):
        def sel_observations(self, idx: Integers) -> tuple[Any, Integers]:
            prices = fit.model.prices
            return prices[prices.index < dates[idx[0]]], rows[idx]

        def sample(self, modified_observed_data: pd.DataFrame) -> AnyFit:
            earlier = fit.model.replace(prices=modified_observed_data)
            self.latest = quiet_fit(earlier, random_seed=rng, **settings)
            return self.latest

        def get_inference_data(self, fitted_model: AnyFit) -> xr.DataTree:
            return _with_mixing_variable(fitted_model, {})

        def log_likelihood__i(self, excluded_obs: Integers, idata__i: Any) -> xr.DataArray:
            earlier = self.latest._periods
            drivers = earlier.drivers_over(periods.prices.calendar.index, periods.aligned)
            transition = self.latest._transition.driven_by(drivers)
            found = row_log_likelihood(periods, transition, excluded_obs, sizes["chain"])
            return found["price_change"]

    found = lfo_cv(_tree(fit, rows), Refitter(fit.model), first, 1, pointwise=True)
    return Score(found.elpd_i.to_numpy() + _jacobian(fit, rows[first:]))


def known_parameters(fit: AnyFit, dates: pd.Index) -> Score:
    """Nothing was estimated, so the likelihood itself is the predictive density."""
    rows = _rows(fit, dates)
    density = row_log_likelihood(fit._periods, fit._transition.take(slice(1)), rows, 1)
    return Score(density["price_change"].to_numpy().ravel() + _jacobian(fit, rows))


def _rows(fit: AnyFit, dates: pd.Index) -> Integers:
    return fit._periods.prices.calendar.index.get_indexer(dates)


def _jacobian(fit: AnyFit, rows: Integers) -> Floats:
    prices = fit._periods.prices
    return -prices.values[rows].sum(axis=1) * prices.log


def _tree(fit: AnyFit, rows: Integers) -> xr.DataTree:
    density = row_log_likelihood(fit._periods, fit._transition, rows, fit._chains)
    return _with_mixing_variable(fit, {"log_likelihood": density})


def _with_mixing_variable(fit: AnyFit, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """ArviZ averages the posterior's effective sizes, which infinite half-lives would spoil."""
    posterior = fit.idata["posterior"].to_dataset()[["covariance"]]
    return xr.DataTree.from_dict({"posterior": posterior, **groups})
