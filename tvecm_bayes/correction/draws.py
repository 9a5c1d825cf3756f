"""A fit's draws as a transition, and as completed prices."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.model import Model
from tvecm_bayes.correction.filtering import FilteringFit
from tvecm_bayes.correction.law import carried_periods, law
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.quotes import LATENT
from tvecm_bayes.parts.state_filter import Law


class TransitionFit[M: Model](FilteringFit[M]):
    """A fit whose model says how prices move from one period to the next."""

    @property
    def _periods(self) -> Periods:
        return self._design

    @cached_property
    def _transition(self) -> Any:
        """The ``Transition`` at every draw, chains pooled."""
        if self._origin is None:
            return self.model._transition(self._pooled)
        plain = self._origin.model._plain_transition(self._pooled)
        return replace(plain.driven_by(self._periods.drivers), **self._parts.inputs(self._pooled))

    @property
    def _regime_names(self) -> list[str]:
        """Empty for a linear model."""
        return []

    @property
    def _gap_names(self) -> list[str]:
        """One for each row of ``Feedback.gap_weights``."""
        return ["gap"]

    @property
    def _chains(self) -> int:
        return self.idata["posterior"].sizes["chain"]

    def _draws(self, name: str) -> Floats:
        return self._pooled[name]

    def _spread_out(self, count: int) -> Integers:
        """Choose at most this many draws, evenly from all chains."""
        total = len(self._transition)
        return np.linspace(0, total - 1, min(count, total)).round().astype(np.int64)

    def _price_draws(self, draws: Integers, window: Integers | None = None) -> Floats:
        """Return prices on the model's scale by (draw, period, market), latent ones included."""
        prices, quotes = self._periods.prices.values[None], self._periods.parts.quotes
        if quotes:
            latent = {name: self._draws(name)[draws] for name in LATENT if name in self._pooled}
            prices = quotes.true_values(latent, window)
        elif window is not None:
            prices = prices[:, window]
        return prices if len(prices) == len(draws) else np.repeat(prices, len(draws), axis=0)

    def _law(self, design: Periods, draws: Values) -> Law:
        inputs = design.parts.equilibrium.inputs(draws) if design.parts.equilibrium else {}
        return law(design, replace(self._estimate.model._plain_transition(draws), **inputs))

    def _true_series(self, draws: Integers) -> Floats:
        return self._price_draws(draws)

    def _carried_design(self, design: Periods) -> Periods:
        return carried_periods(self._periods, design)

    @property
    def _counts_from_first_date(self) -> bool:
        arguments = self.model._arguments
        in_time = isinstance(arguments.get("thresholds_move_with"), str)
        return bool(arguments.get("trend") or in_time or self._periods.moves_equilibrium)

    @property
    def _scored_markets(self) -> slice:
        return slice(None)
