"""What a gap model's fit shares with every other: responses, missing prices and scores."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core import kalman
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.correction.predicting import PredictingFit
from tvecm_bayes.correction.responses import ImpulseResponse
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.one_step import OneStep, autoregression_step, one_step
from tvecm_bayes.gap.parameters import filter_form
from tvecm_bayes.gap.updating import UpdatingGapFit
from tvecm_bayes.parts.equilibrium_options import split_setting
from tvecm_bayes.parts.quote_filter import QuoteFilter


class AnalysedGapFit[M: Model](UpdatingGapFit[M], PredictingFit[M]):
    """The methods that filter or simulate with a fit's noise."""

    _design: Design

    def missing_prices(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate each missing price, in the user's units, from the gap and the other price.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with the median and an interval. Where both prices are
            missing it is NaN, since a gap says nothing of their level; ``missing_values`` has
            the gap there.

        Examples
        --------
        >>> patchy = oil.assign(WTI=oil["WTI"].drop(oil.index[100:103]))
        >>> len(tb.GapAR(patchy, log=True).fit(random_seed=1).missing_prices())
        3
        """
        design, prices = self._design, self._design.prices
        quotes = prices.values[design.every]
        period, market = np.nonzero(np.isnan(quotes))
        values = self._draws["state"][:, period]
        if len(prices.markets) == 2:
            slope = np.reshape(self._draws.get("slope", self.model.slope), (-1, 1))
            first, second = quotes[period].T - design.anchor
            values = np.where(market, (first - values) / slope, values + slope * second)
            values += design.anchor
        found = np.full((3, len(period)), np.nan)
        if (told := ~np.isnan(values[0])).any():
            found[:, told] = interval(prices.in_user_units(values[:, told]), ci_prob)
        labels = [design.dates[period], np.array(prices.markets)[market]]
        index = pd.MultiIndex.from_arrays(labels, names=["time", "market"])
        return pd.DataFrame(found[[1, 0, 2]].T, index, ["median", *interval_columns(ci_prob)])

    @property
    def _draws(self) -> dict[str, Floats]:
        return self._pooled

    def _latent_draws(self) -> Iterator[tuple[Integers, Floats]]:
        yield from super()._latent_draws()
        if (holes := np.flatnonzero(~self._design.seen)).size:
            states = self._draws["state"][:, holes]
            yield np.c_[holes, 0 * holes], np.exp(states) if self._parts.sample.log else states

    @property
    def _step(self) -> str:
        stride, period = self._design.every.step, self._design.period
        return period if stride == 1 else f"{stride}-{period} step"

    def _unit_responses(self, found: dict[str, Floats], horizon: int) -> Floats:
        """Return what is left of a unit shock, by (draw, period of persistence, horizon)."""
        ar, ma = filter_form(self._design, found)
        onsets = np.zeros(len(ar), np.int64)
        each = [kalman.responses(own.copy(), ma, onsets, horizon + 1) for own in ar.swapaxes(0, 1)]
        return np.stack(each, axis=1)

    def _impulse_response(
        self,
        horizon: int,
        sizes: Floats,
        units: str,
        ordering: Sequence[str] | None,
        draws: Integers,
        paths: int,
        rng: np.random.Generator,
    ) -> ImpulseResponse:
        if ordering is not None:
            raise ValueError("A gap model has one shock, to the gap. Leave ordering out.")
        names = list(self._design.regime_names)
        found = {name: values[draws] for name, values in self._draws.items()}
        unit = self._unit_responses(found, horizon)
        if units == "scale":
            unit *= found["shock_scale"][:, None, None]
        coords = {"draw": np.arange(len(draws)), "period": names or [""], "shock": ["gap"]}
        coords |= {"size": sizes, "response": ["gap"], "horizon": np.arange(horizon + 1)}
        effects = unit[:, :, None, None, None] * sizes[:, None, None]
        labelled = xr.DataArray(effects, coords, name="effect")
        labelled = labelled if names else labelled.squeeze("period", drop=True)
        return ImpulseResponse(labelled, self._step, units, None, self._design.prices.log, 0)

    def _continued(self, design: Design, rng: np.random.Generator) -> dict[str, Floats]:
        """Return the draws, with the volatility and the offset over all of this design's dates."""
        later, given = slice(len(self._design.response), None), {}
        if (table := split_setting(design.part_options.get("equilibrium"))[1]) is not None:
            given["equilibrium"] = design.prices.align(table, "equilibrium")[design.every][later]
        return self._draws | self._parts.continued(self._draws, design.dates[later], given, rng)

    def _one_step(
        self, design: Design, found: dict[str, Floats], rng: np.random.Generator
    ) -> OneStep:
        if design.regime_names != self._design.regime_names:
            raise ValueError("Every period must begin before the holdout. Lower holdout.")
        return one_step(design, self._design, found, rng, found.get("volatility", 1.0) ** 2)

    def _log_density(
        self, design: Any, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        """A gap model is always of the first price given the second."""
        first = design.prices.values[design.every, 0][design.seen]
        found = self._continued(design, rng)
        density = self._one_step(design, found, rng).log_density()
        if quotes := design.parts.quotes_like(self._parts):
            rows = np.arange(np.flatnonzero(design.seen)[0] + design.order, len(design.seen))
            scale, tails = found["shock_scale"], found.get("degrees_of_freedom", np.inf)
            each = QuoteFilter(quotes, found, scale[:, None, None] ** 2, tails + 0 * scale, rng)
            filtered = each.log_densities(
                rows, autoregression_step(design, self._design, found), np.zeros(1, bool)
            )
            density[:, -design.seen[rows].sum() :] = filtered[:, design.seen[rows]]
        density -= first * design.prices.log
        return density[:, design.dates[design.seen].get_indexer(dates)]

    def _predictions(self, rng: np.random.Generator) -> Floats:
        design, ahead = self._design, self._one_step(self._design, self._draws, rng)
        if not (quotes := self._parts.quotes):
            return design.response[design.seen] - ahead.errors + ahead.draw_errors(rng)
        true = self._draws["state"][:, design.seen] - ahead.errors + ahead.draw_errors(rng)
        before = np.r_[design.response[design.seen][0], design.response[design.seen][:-1]]
        return quotes.recorded(true[..., None], self._draws, rng, before[:, None])[..., 0]

    def _prior_values(self) -> dict[str, Floats]:
        design, found = self._design, dict(self._draws)
        ar = found["ar"].reshape(len(found["ar"]), -1, design.order)[:, 0]
        found["short_run"] = arma.short_run(ar)
        if design.ma_order:
            found["moving_average"] = -arma.to_partials(-found["ma"])
        if "mean_lag" in design.shape_sizes:  # of the path alone, without delay or numerator
            found["mean_lag"] = found["delta"] / (1 - found["delta"])
        if design.constant:  # its prior is at the regressors' means
            constant, *others = design.terms
            shifts = (found[k].reshape(len(ar), -1) * design.terms[k].centre for k in others)
            found[constant] = (
                found[design.constant] + design.anchor + sum(s.sum(axis=1) for s in shifts)
            )
        return found
