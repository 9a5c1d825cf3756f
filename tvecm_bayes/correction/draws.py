"""A fit's draws as a transition, and as completed prices."""

from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.model import Model
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.parts.fit import PartsFit
from tvecm_bayes.parts.quotes import LATENT


class TransitionFit[M: Model](PartsFit[M]):
    """A fit whose model says how prices move from one period to the next."""

    @property
    def _periods(self) -> Periods:
        return self.model._design

    @cached_property
    def _transition(self) -> Any:
        """The ``Transition`` at every draw, chains pooled."""
        return self.model._transition(self._pooled)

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
