"""What an error-correction fit can say about shocks, the future and its own adequacy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.forecast import Forecast
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.correction import checks, responses
from tvecm_bayes.correction.draws import TransitionFit
from tvecm_bayes.correction.forecast import forecast
from tvecm_bayes.correction.predicting import PredictingFit
from tvecm_bayes.correction.predictive import predictive_group, simulated_paths
from tvecm_bayes.correction.transition import Transition
from tvecm_bayes.parts.quote_filter import PARTICLES, QuoteFilter


class AnalysedFit[M: Model](TransitionFit[M], PredictingFit[M]):
    """The methods that simulate or score with a fit's transition."""

    def forecast(
        self,
        steps: int = 12,
        *,
        exog: Any = None,
        switch_on: Any = None,
        thresholds_move_with: Any = None,
        equilibrium: Any = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate prices beyond the last date, one path for each posterior draw.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        exog, switch_on, thresholds_move_with, equilibrium : DataFrame, Series or array, optional
            Future values of the model's outside series. Values that the model was given beyond
            the prices' last date serve too. An error lists any that are lacking.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast
            Prices in the user's units.

        Examples
        --------
        >>> fit.forecast(6, random_seed=1).draws.shape
        (4, 1000, 6, 2)
        """
        given = {"exog": exog, "switch_on": switch_on, "thresholds_move_with": thresholds_move_with}
        given["equilibrium"] = equilibrium
        future = {name: values for name, values in given.items() if values is not None}
        return forecast(self, whole_number("steps", steps, 1), future, generator(random_seed))

    def predictive_check(
        self, group: str = "posterior", *, draws: int = 500, random_seed: Seed = None
    ) -> checks.PredictiveCheck:
        """Compare the gap's spread and persistence, and the changes' tails, with simulated ones.

        Parameters
        ----------
        group : {"posterior", "prior"}
            Where to draw the parameters from.
        draws : int
            How many histories to simulate.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        PredictiveCheck

        Examples
        --------
        >>> fit.predictive_check(draws=100, random_seed=1).draws.shape
        (100, 10)
        """
        periods, rng = self._periods, generator(random_seed)
        count = whole_number("draws", draws, 1)
        if one_of("group", group, ("posterior", "prior")) == "posterior":
            chosen = self._spread_out(count)
            own = {
                name: self._draws(name)[chosen]
                for name in periods.parts.priors()
                if name in self._pooled
            }
            paths = simulated_paths(periods, self._transition.take(chosen), own, rng)
        else:
            tree = self.model.prior_predictive(count, random_seed=rng)
            paths = pooled(tree["prior_predictive"]["price"])
            with np.errstate(divide="ignore"):
                paths = np.log(paths) if periods.prices.log else paths
        return checks.predictive_check(periods, paths, self._gap_weights(), self._gap_names, group)

    def prior_sensitivity(self) -> checks.PriorSensitivity:
        """Measure how far the estimates move when the priors are strengthened or weakened.

        This is the power-scaling of Kallioinen, Paananen, Bürkner and Vehtari, through ArviZ.

        Returns
        -------
        PriorSensitivity

        Examples
        --------
        >>> fit.prior_sensitivity().summary().index[0]
        'threshold[lower]'
        """
        return checks.prior_sensitivity(self)

    _impulse_response = responses.impulse_response

    def _log_density(
        self, design: Any, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        prices, transition, drivers = design.prices, self._transition, design.drivers
        if design is not self._periods:
            drivers = self._periods.drivers_over(prices.calendar.index, design.aligned)
            later = slice(len(self._periods.prices.values), None)
            outside = {name: values[later] for name, values in design.aligned.items()}
            inputs = self._parts.continued(self._pooled, prices.calendar.index[later], outside, rng)
            transition = replace(transition.driven_by(drivers), **inputs)
        rows, held = prices.calendar.index.get_indexer(dates), np.array(prices.markets) == given
        quotes, values = (
            design.parts.quotes_like(self._parts),
            np.empty((len(transition), len(rows))),
        )
        for part in transition.batches(PARTICLES * design.depth if quotes else len(rows)):
            batch = transition.take(part)
            if quotes:
                own = {name: self._draws(name)[part] for name in quotes.priors()}
                each = QuoteFilter(quotes, own, batch.covariance, batch.tails, rng)
                found = each.log_densities(design.rows, partial(_step, batch, drivers), held)
                values[part] = found[:, design.rows.searchsorted(rows)]
                continue
            shocks, scale = batch.residuals(prices.values[None], rows)
            values[part] = batch.log_density(shocks, scale)
            if given:
                margin = replace(batch, covariance=batch.covariance[:, held][:, :, held])
                values[part] -= margin.log_density(shocks[..., held], scale)
        return values - prices.values[rows][:, ~held].sum(axis=1) * prices.log

    def _predictions(self, rng: np.random.Generator) -> Floats:
        group = predictive_group(self._periods, self._transition, self._pooled, 1, rng)
        return pooled(group["price_change"])

    def _align_groups(self) -> None:
        """The number is the first gap's change.

        ``az.loo_pit`` takes every observed variable, so there ``price_change`` is a coordinate.
        """
        if not {"log_likelihood", "posterior_predictive"} <= set(self.idata.children):
            return
        weights = xr.DataArray(self._gap_weights()[0], dims="market")
        for name in "observed_data", "log_likelihood", "posterior_predictive", "prior_predictive":
            if name in self.idata:
                group = self.idata[name].to_dataset()
                change = group["price_change"].reset_coords(drop=True)
                change = change.dot(weights) if "market" in change.dims else change
                group = group.assign(gap_change=change).set_coords("price_change")
                is_drawn = name.endswith("predictive")
                self.idata[name] = group.reset_coords("price_change") if is_drawn else group

    def _gap_weights(self) -> Floats:
        return np.median(self._transition.feedback().gap_weights, axis=0)

    def _prior_values(self) -> dict[str, Floats]:
        names = ("covariance", "degrees_of_freedom", "slope", "shrinkage", *self._parts.priors())
        return {name: self._draws(name) for name in names if name in self.idata["posterior"]}


def _step(
    transition: Transition, drivers: Mapping[str, Floats], past: Floats, now: int
) -> tuple[Floats, Floats]:
    """Be a ``quote_filter.Step``. The particles lie end to end, as paths of one history."""
    draws, particles, depth, markets = past.shape
    periods = np.tile(np.arange(now - depth, now + 1), particles)
    rows = np.flatnonzero(periods == now)
    transition = transition.driven_by({k: v[periods] for k, v in drivers.items()}).at(periods)
    prices = np.concatenate([past, past[:, :, -1:]], axis=2).reshape(draws, -1, markets)
    change, regime = transition.expected_change(prices, rows)
    return past[:, :, -1] + change, transition.scale_in(regime, rows)
