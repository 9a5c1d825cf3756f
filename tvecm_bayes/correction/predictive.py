"""Prices simulated from draws of the parameters."""

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.correction.transition import Transition

_DIMS = {"price_change": ("time", "market"), "price": ("date", "market")}


def simulated_paths(periods: Periods, transition: Transition, rng: np.random.Generator) -> Floats:
    """Return prices by (draw, period, market), with every row of the model simulated afresh."""
    paths = np.repeat(periods.prices.values[None], len(transition), axis=0)
    transition.advance(paths, periods.rows, transition.draw_shocks(rng, len(periods.rows)))
    return paths


def predictive_group(
    periods: Periods, transition: Transition, chains: int, rng: np.random.Generator
) -> xr.Dataset:
    """Return changes one period ahead of the observed past."""
    rows, prices = periods.observed_rows, periods.prices
    changes = np.empty((len(transition), len(rows), len(prices.markets)))
    for part in transition.batches(len(rows)):
        batch = transition.take(part)
        mean, regime = batch.expected_change(prices.values[None], rows)
        changes[part] = mean + batch.scale_in(regime) * batch.draw_shocks(rng, len(rows))
    values = {"price_change": changes.reshape(chains, -1, *changes.shape[1:])}
    return labelled(values, _DIMS, periods.by_row(rows))


def prior_tree(
    periods: Periods, prior: xr.Dataset, transition: Transition, rng: np.random.Generator
) -> xr.DataTree:
    """Return the prior's groups, with whole paths of prices beside the changes."""
    prices, changes = periods.prices, predictive_group(periods, transition, 1, rng)
    paths = prices.in_user_units(simulated_paths(periods, transition, rng))
    dates = {"date": prices.calendar.index.rename("date")}
    groups = {
        "prior": prior,
        "prior_predictive": changes.merge(labelled({"price": paths[None]}, _DIMS, dates)),
        "observed_data": periods.observed_data(),
    }
    return xr.DataTree.from_dict(groups)
