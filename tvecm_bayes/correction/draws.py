"""A fit's draws as a transition, and as completed prices."""

from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.correction.periods import Periods


class TransitionFit[M: Model](Fit[M]):
    """A fit whose model says how prices move from one period to the next."""

    @property
    def _periods(self) -> Periods:
        return self.model._design

    @cached_property
    def _transition(self) -> Any:
        """The ``Transition`` at every draw, chains pooled."""
        names = [name for name in self.model._REPORTED if name in self.idata["posterior"]]
        return self.model._transition({name: self._draws(name) for name in names})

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
        return pooled(self.idata["posterior"][name])

    def _spread_out(self, count: int) -> Integers:
        """Choose at most this many draws, evenly from all chains."""
        total = len(self._transition)
        return np.linspace(0, total - 1, min(count, total)).round().astype(np.int64)

    def _price_draws(self, draws: Integers, window: Integers | None = None) -> Floats:
        """Return prices on the model's scale by (draw, period, market), latent ones included."""
        table, missing = self._periods.prices, self._periods.missing
        window = np.arange(len(table.values)) if window is None else window
        prices = np.repeat(table.values[None, window], len(draws), axis=0)
        if (inside := np.isin(missing[:, 0], window)).any():
            latent = self._draws("missing_price")[:, inside][draws]
            period, market = missing[inside].T
            prices[:, window.searchsorted(period), market] = np.log(latent) if table.log else latent
        return prices
