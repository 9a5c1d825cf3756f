"""What the fits of the error-correction models share."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis import responses, updating
from tvecm_bayes.analysis.filtering import quote_densities
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.analysis.newer import carried_parts
from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.analysis.transition import Transition
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.checks import price_statistics
from tvecm_bayes.core.diagnostics import Check, residual_checks
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.engines.model import SampledModel
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts import fit as latent
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.shocks import PRECISION, standard_precision

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_FOR_RESIDUALS = 200


class CorrectionFit[M: SampledModel[Any]](Fit[M]):
    """A fit of ``TVECM``, ``VECM`` or ``PassThrough``."""

    _AUTOCORRELATION: ClassVar[str]  # the advice where shocks are autocorrelated
    _SCORES_ALL = True

    true_prices = latent.true_prices
    suspect_quotes = latent.suspect_quotes
    plot_quotes = latent.plot_quotes
    plot_volatility = latent.plot_volatility
    plot_equilibrium = latent.plot_equilibrium
    fitted = updating.fitted
    log_score = updating.log_score
    with_prices = updating.with_prices

    def missing_prices(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate the posterior of each missing price, in the user's units.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with the median and an interval. The draws are
            ``idata.posterior["missing_price"]``.

        Examples
        --------
        >>> patchy = oil[:120].drop(oil.index[100:103])
        >>> len(tb.TVECM(patchy, log=True, errors="normal").fit(random_seed=1).missing_prices())
        6
        """
        prices, (period, market) = self._design.prices, self._design.missing.T
        index = pd.MultiIndex.from_arrays(
            [prices.calendar.index[period], np.array(prices.markets)[market]],
            names=["time", "market"],
        )
        found = interval(self._pooled["missing_price"], ci_prob) if len(index) else np.empty((3, 0))
        return pd.DataFrame(found[[1, 0, 2]].T, index, ["median", *interval_columns(ci_prob)])

    def residuals(self) -> pd.DataFrame:
        """Return each price change less its posterior mean, over any regime's scale and volatility.

        Returns
        -------
        pandas.DataFrame
            A row a period; NaN where a price or a lag is missing.

        Examples
        --------
        >>> int(fit.residuals().count().max())
        391
        """
        return self._mean_residuals(self._spread_out(_DRAWS_FOR_RESIDUALS))

    def plot_prices(self, ax: Any = None) -> "Figure":
        """Plot the prices, and the posterior of any that are missing."""
        from tvecm_bayes.plots.prices import plot_prices

        return plot_prices(self._design.prices, self.missing_prices(), ax)

    _responses = responses.simulated_responses

    def _law(self, design: Periods, draws: Values) -> Transition:
        return self._estimate.model._plain_transition(draws).on(design, draws)

    @cached_property
    def _transition(self) -> Any:
        """The law on the fit's own design, at every draw."""
        return self._law(self._design, self._pooled)

    @property
    def _regime_names(self) -> list[str]:
        """Empty for a linear model."""
        return []

    @property
    def _gap_names(self) -> list[str]:
        """One for each row of ``Feedback.gap_weights``."""
        return ["gap"]

    def _gap_weights(self) -> Floats:
        return np.median(self._transition.feedback().gap_weights, axis=0)

    def _ahead(self, draws: Integers, rng: np.random.Generator) -> Ahead:
        return updating.filtered(self, draws, rng)

    def _carried_design(self, design: Periods) -> Periods:
        if design.extra_terms != self._design.extra_terms:
            raise DataError(
                f"These prices have the terms {design.extra_terms}, and the fit has "
                f"{self._design.extra_terms}. Pass prices that cover the same seasons, or fit them."
            )
        carried = copy(design)
        carried.parts = carried_parts(self._design.parts, design.parts)
        return carried

    @property
    def _counts_from_first_date(self) -> bool:
        arguments = self.model._arguments
        in_time = isinstance(arguments.get("thresholds_move_with"), str)
        return bool(arguments.get("trend") or in_time or self._design.moves_equilibrium)

    def _log_density(
        self, design: Any, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        prices = design.prices
        law = self._transition if design is self._design else self._continued(design, rng)
        rows, is_held = prices.calendar.index.get_indexer(dates), np.array(prices.markets) == given
        held, values = np.flatnonzero(is_held), np.empty((len(law), len(rows)))
        if quotes := design.parts.quotes_like(self._design.parts):
            values = quote_densities(law, quotes, held, rng)[:, rows]
        else:
            for part in law.batches(len(rows)):
                batch = law.take(part)
                shocks, scale = batch.residuals(prices.values[None], rows)
                values[part] = batch.log_density(shocks, scale)
                if given:
                    values[part] -= batch.log_density(shocks, scale, held)
        return values - prices.values[rows][:, ~is_held].sum(axis=1) * prices.log

    def _continued(self, design: Periods, rng: np.random.Generator) -> Transition:
        """Return the law on prices that run on past the fitted ones, with its paths simulated."""
        own, dates, longer = self._design, design.prices.calendar.index, copy(design)
        longer.drivers = own.drivers_over(dates, design.aligned)
        later = slice(len(own.prices.values), None)
        outside = {name: values[later] for name, values in design.aligned.items()}
        inputs = own.parts.continued(self._pooled, dates[later], outside, rng)
        return replace(self._transition.driven_by(longer.drivers), design=longer, **inputs)

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return self._transition.predicted_changes(rng)

    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        return self._transition.take(draws).histories(rng)

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        prices, rows = self._design.prices, self._design.observed_rows
        gaps = dict(zip(self._gap_names, self._gap_weights(), strict=True))
        return price_statistics(prices.values, paths, rows, prices.markets, gaps)

    def _align_groups(self) -> None:
        """The number is the first gap's change, and ArviZ's checks take no other beside it."""
        is_wanted = {"log_likelihood", "posterior_predictive"} <= set(self._tree.children)
        if not is_wanted or "market" not in self._observed.dims:
            return
        weights = xr.DataArray(self._gap_weights()[0], dims="market")
        for name in "observed_data", "log_likelihood", "posterior_predictive", "prior_predictive":
            if name in self._tree and "price_change" in self._tree[name]:
                change = self._tree[name]["price_change"].reset_coords(drop=True)
                if name == "posterior_predictive":
                    self._tree["predictions"] = change.to_dataset()
                change = change.dot(weights) if "market" in change.dims else change
                self._tree[name] = xr.Dataset({"gap_change": change})

    @abstractmethod
    def _sampled_values(self) -> dict[str, Floats]:
        """Undo what the family reports: return by draw the values that its priors are on."""

    def _scaled_priors(self) -> list[str]:
        """Name the priors that power-scaling acts on."""
        return list(self.model.priors)

    def _undeclared_variables(self, sampled: Values) -> dict[str, Floats]:
        """Return by draw the family's free variables that are no ``Parameter``."""
        return {}

    def _prior_values(self) -> dict[str, Floats]:
        values = self._pooled | self._sampled_values()
        return {name: values[name] for name in self._scaled_priors() if name in values}

    def _free_variables(self) -> dict[str, xr.DataArray]:
        if self.model._lacks_graph:
            return {}
        priors, sampled = self.model._priors, self._pooled | self._sampled_values()
        found = self._undeclared_variables(sampled)
        if "covariance" in priors.named:
            found[PRECISION] = standard_precision(sampled["covariance"], priors.covariance.scale)
        return latent.free_variables(self, sampled, found)

    def _mean_residuals(self, draws: Integers) -> pd.DataFrame:
        prices, rows = self._design.prices, self._design.observed_rows
        transition, values = self._transition.take(draws), np.full(prices.values.shape, np.nan)
        values[rows] = 0.0
        for part in transition.batches(len(rows)):
            batch = transition.take(part)
            values[rows] += batch.residuals(batch.observed_state(), rows)[0].sum(0) / len(draws)
        return pd.DataFrame(values, prices.calendar.index, prices.markets)

    def _evidence_checks(self) -> Iterable[Check]:
        return latent.evidence_checks(self)

    def _model_checks(self) -> Iterator[Check]:
        transition, markets = self._transition, self._design.prices.markets
        covariance, tails = transition.covariance.mean(axis=0), float(np.median(transition.tails))
        # The mean of latent prices is smoother than any draw of them, so those take one draw.
        draws = self._spread_out(1 if "true_price" in self._pooled else _DRAWS_FOR_RESIDUALS)
        shocks, advice = (
            self._mean_residuals(draws).to_numpy(),
            latent.advice(self, self._AUTOCORRELATION),
        )
        yield from residual_checks(shocks, covariance, tails, markets, advice)
        changes = self._design.observed_data()["price_change"].to_numpy()
        weights = transition.feedback().gap_weights[0]
        gaps = transition.take(draws[:1]).state_at()[0] @ weights.T
        yield from latent.model_checks(
            self, changes, gaps - (0 if transition.offset is None else transition.offset[0])
        )
