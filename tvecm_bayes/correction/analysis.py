"""What an error-correction fit can say about shocks, the future and its own adequacy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import one_of, shaped, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.forecast import Forecast
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.correction import checks, groups, responses
from tvecm_bayes.correction.draws import TransitionFit
from tvecm_bayes.correction.forecast import forecast
from tvecm_bayes.correction.predictive import predictive_group, simulated_paths


class AnalysedFit[M: Model](TransitionFit[M]):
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

    def impulse_response(
        self,
        horizon: int = 20,
        *,
        sizes: Any = (-2.0, -1.0, 1.0, 2.0),
        units: str = "scale",
        ordering: Sequence[str] | None = None,
        draws: int = 200,
        paths: int = 50,
        random_seed: Seed = None,
    ) -> responses.ImpulseResponse:
        """Trace a shock to each market through both prices and the gap, letting regimes switch.

        A response is the mean difference between futures with and without the shock. They begin
        at the data's own dates in each regime, and share all other shocks.

        Parameters
        ----------
        horizon : int
            The last period after the shock.
        sizes : float or sequence of floats
            The shocks' sizes; negative for a fall.
        units : {"scale", "price"}
            Whether a size counts the market's error scale (its standard deviation, under normal
            errors), or is a change in price: with ``log=True``, 0.1 is about 10%.
        ordering : list of str, optional
            Orthogonalise the shocks, so that a market moves at once only those after it. By
            default the others move as their correlation implies (Pesaran and Shin).
        draws : int
            How many posterior draws to use.
        paths : int
            Futures for each draw and regime. Too few add simulation noise to the intervals.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        ImpulseResponse

        Examples
        --------
        >>> fit.impulse_response(12, sizes=0.1, units="price", random_seed=1).draws.dims
        ('draw', 'regime', 'shock', 'size', 'response', 'horizon')
        """
        return responses.impulse_response(
            self,
            whole_number("horizon", horizon, 1),
            np.unique(shaped("sizes", sizes, (max(np.size(sizes), 1),))),
            one_of("units", units, ("scale", "price")),
            ordering,
            self._spread_out(whole_number("draws", draws, 1)),
            whole_number("paths", paths, 1),
            generator(random_seed),
        )

    def add_groups(self, *names: str, random_seed: Seed = None) -> xr.DataTree:
        """Add to ``idata`` the groups that ArviZ's comparisons and checks need.

        Parameters
        ----------
        *names : {"log_likelihood", "log_prior", "posterior_predictive", "prior"}
            The default is the first three. ``"prior"`` brings ``prior_predictive`` with it. Each
            holds numbers for every draw and date, so a long series takes much memory.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            ``idata`` itself.

        Examples
        --------
        >>> import arviz as az
        >>> exact = tb.TVECM(oil, log=True, errors="normal").fit(random_seed=1)
        >>> int(az.loo(exact.add_groups("log_likelihood")).n_data_points)
        391
        """
        wanted = {one_of("A group", name, groups.GROUPS) for name in names or groups.GROUPS[:3]}
        rng, made = generator(random_seed), {}
        if "log_likelihood" in wanted:
            made["log_likelihood"] = self._log_likelihood()
        if "log_prior" in wanted:
            made["log_prior"] = self._log_prior()
        if "posterior_predictive" in wanted:
            simulated = predictive_group(self._periods, self._transition, self._chains, rng)
            made["posterior_predictive"] = simulated
        if "prior" in wanted:
            tree = self.model.prior_predictive(random_seed=rng)
            made["prior"] = tree["prior"].to_dataset()
            # ArviZ's plots want only what observed_data holds.
            made["prior_predictive"] = tree["prior_predictive"].to_dataset().drop_dims("date")
        for name, group in made.items():
            self.idata[name] = xr.DataTree(group)
        return self.idata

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
        weights = np.median(self._transition.feedback().gap_weights, axis=0)
        return checks.predictive_check(periods, paths, weights, self._gap_names, group)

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

    def _log_likelihood(self) -> xr.Dataset:
        periods = self._periods
        return groups.row_log_likelihood(
            periods, self._transition, periods.observed_rows, self._chains
        )

    def _log_prior(self) -> xr.Dataset:
        if self.engine == "known":
            raise ValueError("Known parameters have no prior. Use a fit from model.fit().")
        return groups.log_prior(self.model.priors, self._prior_values(), self._chains)

    def _prior_values(self) -> dict[str, Floats]:
        """Return, by a prior's name and by draw, the values that the prior is a density of."""
        names = ("covariance", "degrees_of_freedom", "slope", "shrinkage")
        return {name: self._draws(name) for name in names if name in self.idata["posterior"]}
