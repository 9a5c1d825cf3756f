"""What an error-correction fit can say about shocks, the future and its own adequacy."""

from dataclasses import replace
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


class AnalysedFit[M: Model](TransitionFit[M], PredictingFit[M]):
    """The methods that simulate or score with a fit's transition."""

    def forecast(
        self,
        steps: int = 12,
        *,
        exog: Any = None,
        switch_on: Any = None,
        thresholds_move_with: Any = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate prices beyond the last date, one path for each posterior draw.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        exog, switch_on, thresholds_move_with : DataFrame, Series or array_like, optional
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
            paths = simulated_paths(periods, self._transition.take(self._spread_out(count)), rng)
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
        prices, transition = design.prices, self._transition
        if design is not self._periods:
            drivers = self._periods.drivers_over(prices.calendar.index, design.aligned)
            transition = transition.driven_by(drivers)
        rows, held = prices.calendar.index.get_indexer(dates), np.array(prices.markets) == given
        values = np.empty((len(transition), len(rows)))
        for part in transition.batches(len(rows)):
            batch = transition.take(part)
            shocks, scale = batch.residuals(prices.values[None], rows)
            values[part] = batch.log_density(shocks, scale)
            if given:
                margin = replace(batch, covariance=batch.covariance[:, held][:, :, held])
                values[part] -= margin.log_density(shocks[..., held], scale)
        return values - prices.values[rows][:, ~held].sum(axis=1) * prices.log

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return pooled(predictive_group(self._periods, self._transition, 1, rng)["price_change"])

    def _align_groups(self) -> None:
        """The number is the first gap's change. ``price_change`` stays, as a coordinate."""
        if not {"log_likelihood", "posterior_predictive"} <= set(self.idata.children):
            return
        weights = xr.DataArray(self._gap_weights()[0], dims="market")
        for name in "observed_data", "log_likelihood", "posterior_predictive", "prior_predictive":
            if name in self.idata:
                group = self.idata[name].to_dataset()
                change = group["price_change"].reset_coords(drop=True)
                change = change.dot(weights) if "market" in change.dims else change
                self.idata[name] = group.assign(gap_change=change).set_coords("price_change")

    def _gap_weights(self) -> Floats:
        return np.median(self._transition.feedback().gap_weights, axis=0)

    def _prior_values(self) -> dict[str, Floats]:
        names = ("covariance", "degrees_of_freedom", "slope", "shrinkage")
        return {name: self._draws(name) for name in names if name in self.idata["posterior"]}
