"""Paths that share their random shocks, so that they differ only by how they began."""

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.correction.transition import Transition


class Experiment:
    """For each draw, several paths that begin at the rows ``origins``, by (draw, path).

    Outside series, the volatility and the equilibrium follow their record from each origin, and
    keep their last value where it ends.
    """

    def __init__(
        self,
        periods: Periods,
        transition: Transition,
        origins: Integers,
        horizon: int,
        rng: np.random.Generator,
    ) -> None:
        (draws, paths), self._depth = origins.shape, periods.depth
        length = self._depth + horizon + 1
        dates = origins[..., None] + np.arange(-self._depth, horizon + 1)
        dates = dates.clip(max=len(periods.prices.values) - 1).reshape(draws, -1)
        drivers = {
            name: (pd.DataFrame(v).ffill().to_numpy() if np.isnan(v).any() else v)[dates]
            for name, v in periods.drivers.items()
        }
        self._transition = transition.driven_by(drivers).at(dates)
        self._rows = np.arange(self._depth, length)[:, None] + length * np.arange(paths)
        shocks = transition.draw_shocks(rng, self._rows.size)
        self._shocks = shocks.reshape(draws, *self._rows.shape, -1)
        self._prices = np.empty((draws, paths, length, shocks.shape[-1]))

    def run(self, past: Floats, impulse: Floats | float = 0.0) -> Floats:
        """Return prices by (draw, path, step, market), in a buffer that the next run reuses.

        ``past`` is by (draw, path, period, market). ``impulse`` is added in the first step.
        """
        prices = self._prices
        end_to_end = prices.reshape(len(prices), -1, prices.shape[-1])
        prices[:, :, : self._depth] = past
        self._transition.advance(end_to_end, self._rows[:1], self._shocks[:, :1])
        prices[:, :, self._depth] += impulse
        self._transition.advance(end_to_end, self._rows[1:], self._shocks[:, 1:])
        return prices[:, :, self._depth :]


def rows_with_a_past(periods: Periods) -> Integers:
    """Return the rows all of whose earlier prices, as far as any lag reaches, are at hand."""
    known = ~np.isnan(periods.prices.values)
    known[*periods.missing.T] = True
    past = periods.rows[:, None] - np.arange(1, periods.depth + 1)
    return periods.rows[known[past].all(axis=(1, 2))]
