"""A gap model as the filter of its states sees it, and on other prices."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.model import Model
from tvecm_bayes.correction.filtering import FilteringFit
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.inputs import discounted_leads
from tvecm_bayes.gap.parameters import dimensions, gap_from, gap_mean, pushes
from tvecm_bayes.parts.carried import carried_parts
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.state_filter import Ahead, Law, States


class UpdatingGapFit[M: Model](FilteringFit[M]):
    """The filtered series is the design's response: the gap, or under a free slope a price."""

    def _law(self, design: Design, draws: Values) -> Law:
        count, periods = len(draws["ar"]), len(design.response)
        mean = gap_mean(design, draws) + _second_price_part(design, draws)
        push = pushes(design, draws) + np.zeros((count, periods))
        ar = draws["ar"].reshape(count, -1, design.order)[..., ::-1]
        ma = draws.get("ma", np.empty((count, 0)))[:, None, ::-1]
        depth = max(design.order, design.ma_order)

        def step(states: States, now: Integers) -> tuple[Floats, Floats]:
            dates = now[:, None] + np.arange(-depth, 1)
            level = mean[:, dates] + states.drift[..., 0]
            noise = (states.values[..., 0] - level)[..., depth - design.order : -1]
            shocks = (states.surprises[..., 0] + push[:, dates])[..., depth - design.ma_order : -1]
            expected = level[..., -1] + push[:, now] + (shocks * ma).sum(axis=-1)
            expected += (noise * ar[:, design.regimes[now]]).sum(axis=-1)
            return expected[..., None], np.ones((*expected.shape, 1))

        runs = np.flatnonzero(np.convolve(design.seen, np.ones(depth), "valid") == depth)
        if not runs.size:
            raise DataError(f"Predictions need {depth} known gaps in a row to start from.")
        variance = draws["shock_scale"][:, None, None] ** 2
        tails = draws.get("degrees_of_freedom", np.full(count, np.inf))
        rows = np.arange(runs[0] + depth, periods)
        return Law(rows, depth, step, variance, tails, design.ma_order > 0)

    def _true_series(self, draws: Integers) -> Floats:
        found = {name: self._pooled[name][draws] for name in {"state", "slope"} & set(self._pooled)}
        return (found["state"] + _second_price_part(self._design, found))[..., None]

    def _own_states(self, design: Design, draws: Values, states: States) -> dict[str, Any]:
        found = {"state": states.values[..., 0] - _second_price_part(design, draws)}
        if design.ma_order:
            shocks = states.surprises[..., 0] + pushes(design, draws)
            found["last_shock"] = shocks[:, : -1 - design.ma_order : -1]
        return {name: (dimensions(design, name), values) for name, values in found.items()}

    def _ahead(self, draws: Integers, rng: np.random.Generator) -> Ahead:
        design, own = self._design, super()._ahead(draws, rng)
        prices, shape = design.prices.values, (len(draws), *design.prices.values.shape)
        second = np.zeros(len(design.response))
        if prices.shape[1] == 2:
            second = prices[design.every, 1] * (
                0.0 if "slope" in design.terms else self.model.slope
            )
        found = Ahead(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape[:2], np.nan))
        found.expected[:, design.every, 0] = own.expected[..., 0] + second
        found.simulated[:, design.every, 0] = own.simulated[..., 0] + second
        found.log_density[:, design.every] = own.log_density
        return found

    def _carried_design(self, design: Design) -> Design:
        fitted, terms = self._design, dict(design.terms)
        if "trend" in terms:
            start = fitted.terms["trend"].columns[0, 0] - terms["trend"].columns[0, 0]
            terms["trend"] = replace(terms["trend"], columns=terms["trend"].columns + start)
        if "slope" in terms:
            centre = terms["slope"].centre + design.anchor - fitted.anchor
            terms["slope"] = replace(terms["slope"], centre=centre)
            # The changes lose the fitted span's mean, which is minus the first of them.
            lagged = terms["pass_through"].columns
            start = fitted.terms["pass_through"].columns[0, 0] - lagged[0, 0]
            lagged = lagged + np.triu(np.full(lagged.shape, start))
            terms["pass_through"] = replace(terms["pass_through"], columns=lagged)
            if "leads" in terms:
                terms["leads"] = replace(terms["leads"], columns=discounted_leads(lagged[0]))
        regime = design.regime
        if design.regime_names != fitted.regime_names:  # later dates stay in the last period
            regime = fitted.regimes[np.arange(len(design.response)).clip(max=len(fitted.seen) - 1)]
        kept = {name: getattr(fitted, name) for name in ("anchor", "transition", "regime_names")}
        carried = replace(design, terms=terms, regime=regime, **kept)
        vars(carried)["parts"] = carried_parts(fitted.parts, carried.parts)
        return carried

    @property
    def _counts_from_first_date(self) -> bool:
        design = self._design
        is_dated = design.transition or design.regime_names or design.parts.equilibrium
        return bool(is_dated or "trend" in design.terms or design.every.step > 1)

    def _history(self) -> tuple[pd.DataFrame, bool]:
        return self._gap.to_frame(), False

    @property
    def _gap(self) -> pd.Series:
        """The observed gap; under an estimated slope, at the slope's posterior mean."""
        design = self._design
        values = design.response
        if "slope" in design.terms:
            values = self._pooled["state"].mean(axis=0)
        return pd.Series(np.where(design.seen, values, np.nan), design.dates, name=design.name)


def _second_price_part(design: Design, draws: Values) -> Any:
    """Return the response less the gap, by (draw, period)."""
    if "slope" not in design.terms:
        return 0.0
    return -gap_from(design, 0.0, {"slope": draws["slope"][:, None]})
