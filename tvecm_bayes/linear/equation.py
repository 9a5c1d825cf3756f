"""The next period, given the past: one definition for the graph, estimators and simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from tvecm_bayes.analysis.transition import Feedback, Record, Transition, each_draw, unrecorded
from tvecm_bayes.arrays import Floats, Integers, Tensor


@dataclass(frozen=True)
class Dynamics:
    """What enters each period's equation, apart from parameters.

    The terms are the gaps, the intercept, the lagged changes and the extras. Methods take NumPy
    arrays, or PyTensor variables with ``xp=pytensor.tensor``. Prices have the axes
    (..., period, market); slopes and constants have (..., gap).
    """

    markets: int
    reference: int
    lags: int
    extras: Floats  # (period, term): outside regressors, trend and seasons
    offset: Tensor | None = None  # (..., period, gap): how far the equilibrium has moved

    @cached_property
    def others(self) -> Integers:
        """The market that each gap sets against the reference."""
        return np.flatnonzero(np.arange(self.markets) != self.reference)

    @property
    def rank(self) -> int:
        """The number of gaps, which is also the intercept's position among the terms."""
        return self.markets - 1

    @property
    def lag_terms(self) -> slice:
        return slice(self.markets, self.markets * (1 + self.lags))

    @property
    def extra_terms(self) -> slice:
        return slice(self.lag_terms.stop, None)

    def gap_weights(self, slope: Tensor) -> Tensor:
        """Return the cointegrating vectors by (..., gap, market)."""
        unit = np.eye(self.markets)
        return unit[self.others] - slope[..., None] * unit[self.reference]

    def gaps(self, prices: Tensor, slope: Tensor, constant: Tensor) -> Tensor:
        """Return the gaps by (..., period, gap)."""
        against = slope[..., None, :] * prices[..., self.reference, None]
        return prices[..., self.others] - against - constant[..., None, :]

    def regressors(
        self,
        prices: Tensor,
        rows: Integers,
        slope: Tensor,
        constant: Tensor,
        xp: Any = np,
        record: Record = unrecorded,
    ) -> Tensor:
        """Return regressors by (..., row, term)."""
        gaps = self.gaps(prices[..., rows - 1, :], slope, constant)
        if self.offset is not None:
            gaps = gaps - self.offset[..., rows - 1, :]
        gaps = record("lagged_gap", gaps)
        ones = xp.ones_like(gaps[..., :1])
        changes = [
            ones * (prices[..., rows - lag, :] - prices[..., rows - lag - 1, :])
            for lag in range(1, self.lags + 1)
        ]
        return xp.concatenate([gaps, ones, *changes, ones * self.extras[..., rows, :]], axis=-1)


@dataclass(frozen=True, kw_only=True)
class LinearTransition(Transition):
    """The transition at posterior draws, at estimates or at known parameters."""

    dynamics: Dynamics
    coefficients: Floats  # (draw, market, term)
    slope: Floats  # (draw, gap), like the constant
    gap_constant: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "dynamics", replace(self.dynamics, offset=self.offset))

    @property
    def adjustment(self) -> Floats:
        """By (draw, market, gap)."""
        return self.coefficients[..., : self.dynamics.rank]

    def expected_change(self, prices: Floats, rows: Integers) -> tuple[Floats, Integers]:
        regressors = self.dynamics.regressors(prices, rows, self.slope, self.gap_constant)
        return regressors @ self.coefficients.mT, self.regime(prices, rows)

    def regime(self, prices: Floats, rows: Integers) -> Integers:
        return np.zeros((len(self), len(rows)), dtype=np.int64)

    def feedback(self) -> Feedback:
        lagged = self.coefficients[:, None, :, self.dynamics.lag_terms]
        return Feedback(self.dynamics.gap_weights(self.slope), self.adjustment[:, None], lagged)

    def driven_by(self, drivers: Mapping[str, Floats]) -> Self:
        return replace(self, dynamics=replace(self.dynamics, extras=drivers["extras"]))


def linear_transition(
    dynamics: Dynamics, values: Mapping[str, Floats], fixed: Mapping[str, Any]
) -> LinearTransition:
    """Take reported variables by (draw, ...), and for those that are not drawn ``fixed`` values."""
    drawn = partial(each_draw, values, fixed)
    return LinearTransition(
        dynamics=dynamics,
        coefficients=values["coefficients"],
        slope=drawn("slope", 1.0, dynamics.rank),
        gap_constant=drawn("gap_constant", 0.0, dynamics.rank),
        covariance=values["covariance"],
        tails=drawn("degrees_of_freedom", np.inf),
    )
