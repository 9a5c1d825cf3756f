"""The threshold model's next period: its equation, its law at draws, and its compiled loop.

Functions take NumPy arrays, or PyTensor variables with ``xp=pytensor.tensor``. Prices have the
axes (..., period, market), and ``rows`` are the periods to explain.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from tvecm_bayes.analysis.transition import (
    OVERFLOW,
    Feedback,
    Record,
    Transition,
    each_draw,
    unrecorded,
)
from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.compiler.jit import by_reference, compiled, inlined
from tvecm_bayes.errors import DataError

if TYPE_CHECKING:
    from tvecm_bayes.threshold.design import Options

GAP, INTERCEPT = 0, 1  # positions among the regressors; lagged changes and the rest follow


@dataclass(frozen=True)
class Dynamics:
    """What enters each period's equation, apart from parameters."""

    lags: int
    switch_on: str
    delay: int
    continuous: bool
    extras: Floats  # (..., period, term): outside regressors, trend and seasons
    outside: Floats | None = None  # the series to switch on
    covariate: Floats | None = None  # the series that thresholds move with, less its centre
    covariate_centre: float | None = None
    offset: Tensor | None = None  # (..., period, 1): how far the equilibrium has moved

    def shifted(self, offset: Tensor | None) -> "Dynamics":
        return replace(self, offset=offset)

    def driven_by(self, drivers: Mapping[str, Floats]) -> "Dynamics":
        """Take the series from a mapping such as ``Periods.drivers``."""
        outside = drivers["switch_on"][..., 0] if "switch_on" in drivers else None
        centre = self.covariate_centre
        covariate = None if centre is None else _covariate(drivers) - centre
        return replace(self, extras=drivers["extras"], outside=outside, covariate=covariate)

    def gap(self, prices: Tensor, periods: Integers, slope: Tensor, constant: Tensor) -> Tensor:
        gap = prices[..., periods, 0] - slope * prices[..., periods, 1] - constant
        return gap if self.offset is None else gap - self.offset[..., periods, 0]

    def switch(self, prices: Tensor, rows: Integers, slope: Tensor, constant: Tensor) -> Tensor:
        """Return the value that is compared with the thresholds."""
        if self.outside is not None:
            return self.outside[..., rows - self.delay]
        level = self.gap(prices, rows - self.delay, slope, constant)
        if self.switch_on == "gap":
            return level
        return level - self.gap(prices, rows - self.delay - 1, slope, constant)

    def thresholds(self, rows: Integers, level: Tensor, movement: Tensor | None) -> Tensor:
        """Return thresholds by (..., row, boundary); ``level`` holds where the covariate is 0."""
        if self.covariate is None or movement is None:
            return level[..., None, :]
        shift = self.covariate[..., rows - self.delay, None] * movement[..., None, :]
        return level[..., None, :] + shift

    def regressors(self, prices: Tensor, rows: Integers, gap: Tensor, xp: Any = np) -> Tensor:
        """Return regressors by (..., row, term), given each row's lagged gap."""
        ones = xp.ones_like(gap)[..., None]
        changes = [
            ones * (prices[..., rows - lag, :] - prices[..., rows - lag - 1, :])
            for lag in range(1, self.lags + 1)
        ]
        return xp.concatenate(
            [gap[..., None], ones, *changes, ones * self.extras[..., rows, :]], axis=-1
        )

    def expected_change(
        self,
        prices: Tensor,
        rows: Integers,
        thresholds: Tensor,
        coefficients: Tensor,
        slope: Tensor,
        constant: Tensor,
        xp: Any = np,
        record: Record = unrecorded,
    ) -> tuple[Tensor, Tensor]:
        """Return the mean change by (..., row, market), and the regime by (..., row).

        ``thresholds`` come from the method of that name; ``coefficients`` have the axes
        (..., regime, market, term).
        """
        gap = switch = record("lagged_gap", self.gap(prices, rows - 1, slope, constant))
        if (self.switch_on, self.delay) != ("gap", 1):
            switch = self.switch(prices, rows, slope, constant)
        regime = record("active_regime", regime_of(switch, thresholds))
        if self.continuous:
            gap = gap - xp.clip(gap, thresholds[..., 0], thresholds[..., -1])
        by_regime = self.regressors(prices, rows, gap, xp)[..., None, :, :] @ coefficients.mT
        regimes = xp.arange(coefficients.shape[-3])[:, None]
        is_chosen = xp.abs(regime[..., None, :] - regimes) < 1  # == compares graphs, not values
        return record("mean_change", (by_regime * is_chosen[..., None]).sum(axis=-3)), regime


def regime_of(switch: Tensor, thresholds: Tensor) -> Tensor:
    """Number the regimes from 0. A value on a threshold belongs to the regime below it."""
    if isinstance(thresholds, np.ndarray) and isinstance(switch, np.ndarray):
        # NumPy is slow to sum over so short an axis.
        return sum(switch > each for each in np.moveaxis(thresholds, -1, 0))
    return (switch[..., None] > thresholds).sum(axis=-1)


def build_dynamics(options: "Options", drivers: Mapping[str, Floats]) -> Dynamics:
    for name in ("switch_on", "thresholds_move_with"):
        if name in drivers and drivers[name].shape[1] != 1:
            raise DataError(f"{name} must be one series, not a table. Select one column.")
    centre = None
    if options.thresholds_move:
        covariate = _covariate(drivers)
        if np.unique(covariate[~np.isnan(covariate)]).size < 2:
            raise DataError("thresholds_move_with is constant, so it moves nothing. Leave it out.")
        centre = float(np.nanmean(covariate))
    plain = options.lags, options.switch_on, options.delay, options.band == "continuous"
    return Dynamics(*plain, drivers["extras"], covariate_centre=centre).driven_by(drivers)


def _covariate(drivers: Mapping[str, Floats]) -> Floats:
    return drivers.get("thresholds_move_with", drivers["time"])[..., 0]


@by_reference
class CentredGap(NamedTuple):
    """The gap that is sampled: ``scale * (first - slope * second) + offset - constant``.

    It turns about the second price's mean, which keeps the slope apart from its level. At the
    power one half it is measured midway between the two prices' units, so that swapping the
    markets only mirrors and rescales it.
    """

    slope: float  # the design's first estimate
    pivot: float
    level: float  # of ``first - slope * second``, at which scaling leaves the gap as it is
    centre: float  # the slope at which the scale is 1
    power: float

    def scale(self, slope: Tensor) -> Tensor:
        return (self.centre / slope) ** self.power if self.power else 1.0 + 0.0 * slope

    def offset(self, slope: Tensor) -> Tensor:
        scale = self.scale(slope)
        return scale * (slope - self.slope) * self.pivot + (1 - scale) * self.level

    def shift(self, slope: Tensor, constant: float | str) -> Tensor:
        """Return how far this gap lies above the user's scaled one: 0 with a free constant."""
        if isinstance(constant, str):
            return 0.0 * slope
        return self.offset(slope) + (self.scale(slope) - 1) * constant


@dataclass(frozen=True, kw_only=True)
class ThresholdTransition(Transition):
    """The arrays are the posterior's variables of the same names."""

    dynamics: Dynamics
    threshold: Floats
    threshold_slope: Floats
    coefficients: Floats
    slope: Floats  # (draw, 1), like the constant
    gap_constant: Floats
    regime_scale: Floats  # (draw, regime)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dynamics", replace(self.dynamics, offset=self.offset))

    @property
    def shock_factors(self) -> Floats:
        return self.regime_scale

    def thresholds(self, rows: Integers) -> Floats:
        """Return thresholds by (draw, row, boundary); fixed ones have a single row."""
        return self.dynamics.thresholds(rows, self.threshold, self.threshold_slope)

    def switch(self, prices: Floats, rows: Integers) -> Floats:
        values = self.dynamics.switch(prices, rows, self.slope, self.gap_constant)
        return np.broadcast_to(values, (len(self), len(rows)))

    def regime(self, prices: Floats, rows: Integers) -> Integers:
        return regime_of(self.switch(prices, rows), self.thresholds(rows))

    def advance(self, prices: Floats, rows: Integers, shocks: Floats) -> None:
        if rows.ndim == 1:
            rows, shocks = rows[:, None], shocks[:, :, None]
        if self.volatility is not None:
            shocks = shocks * self.volatility[:, rows, None]
        dynamics = self.dynamics
        offset = np.empty((len(self), 0)) if self.offset is None else self.offset[..., 0]
        extras = dynamics.extras if dynamics.extras.ndim == 3 else dynamics.extras[None]
        series = [
            np.empty((len(extras), 0)) if values is None else np.atleast_2d(values)
            for values in (dynamics.outside, dynamics.covariate)
        ]
        parameters = [getattr(self, name) for name in Rules._fields[:-4]] + [offset]
        # One memory layout, so that it compiles once.
        rules = Rules(
            *(np.require(array, float, ["C", "W"]) for array in (*parameters, extras, *series))
        )
        options = dynamics.lags, dynamics.delay, dynamics.switch_on == "momentum"
        rows, shocks = np.require(rows, np.int64, ["C", "W"]), np.require(shocks, float, ["C", "W"])
        advance(rules, *options, dynamics.continuous, prices, rows, shocks)

    def feedback(self) -> Feedback:
        weights = np.stack([np.ones_like(self.slope), -self.slope], axis=-1)
        lagged = self.coefficients[..., 2 : 2 + 2 * self.dynamics.lags]
        return Feedback(weights, self.coefficients[..., [GAP]], lagged)

    def driven_by(self, drivers: Mapping[str, Floats]) -> Self:
        return replace(self, dynamics=self.dynamics.driven_by(drivers))

    def expected_change(self, prices: Floats, rows: Integers) -> tuple[Floats, Integers]:
        return self.dynamics.expected_change(
            prices, rows, self.thresholds(rows), self.coefficients, self.slope, self.gap_constant
        )


def threshold_transition(
    dynamics: Dynamics, values: Mapping[str, Floats], fixed: Mapping[str, float]
) -> ThresholdTransition:
    """Take reported variables by (draw, ...), and for those that are not drawn ``fixed`` values."""
    drawn = partial(each_draw, values, fixed)
    regimes = values["coefficients"].shape[1]
    return ThresholdTransition(
        dynamics=dynamics,
        threshold=drawn("threshold", np.nan, regimes - 1),
        threshold_slope=drawn("threshold_slope", 0.0, regimes - 1),
        coefficients=values["coefficients"],
        slope=drawn("slope", 1.0, 1),
        gap_constant=drawn("gap_constant", 0.0, 1),
        covariance=values["covariance"],
        tails=drawn("degrees_of_freedom", np.inf),
        regime_scale=drawn("regime_scale", 1.0, regimes),
    )


class Rules(NamedTuple):
    """Parameters by draw, and outside series by (draw or 1, period, ...), empty where unused."""

    threshold: Floats
    threshold_slope: Floats
    coefficients: Floats
    slope: Floats
    gap_constant: Floats
    regime_scale: Floats
    offset: Floats
    extras: Floats
    outside: Floats
    covariate: Floats


@inlined
def _gap(prices: Floats, offset: Floats, period: int, slope: float, constant: float) -> float:
    return (
        prices[period, 0]
        - slope * prices[period, 1]
        - constant
        - (offset[period] if len(offset) else 0.0)
    )


@compiled
def advance(
    rules: Rules,
    lags: int,
    delay: int,
    momentum: bool,
    continuous: bool,
    all_prices: Floats,
    rows: Integers,
    shocks: Floats,
) -> None:
    """Do ``Transition.advance`` for rows by (step, path)."""
    for draw in range(len(all_prices)):
        prices, own = all_prices[draw], draw % len(rules.extras)
        extras, outside, covariate = rules.extras[own], rules.outside[own], rules.covariate[own]
        slope, constant = rules.slope[draw, 0], rules.gap_constant[draw, 0]
        level, movement = rules.threshold[draw], rules.threshold_slope[draw]
        coefficients, scales = rules.coefficients[draw], rules.regime_scale[draw]
        offset = rules.offset[draw]
        for step in range(rows.shape[0]):
            for path in range(rows.shape[1]):
                now = rows[step, path]
                gap = _gap(prices, offset, now - 1, slope, constant)
                if len(outside):
                    switch = outside[now - delay]
                else:
                    switch = _gap(prices, offset, now - delay, slope, constant)
                    if momentum:
                        switch -= _gap(prices, offset, now - delay - 1, slope, constant)
                moved = covariate[now - delay] if len(covariate) else 0.0
                lower, upper = level[0] + moved * movement[0], level[-1] + moved * movement[-1]
                regime = np.int64(switch > lower) + np.int64(len(level) == 2 and switch > upper)
                if continuous:
                    gap -= lower if gap < lower else upper if gap > upper else gap
                for market in range(2):
                    change = coefficients[regime, market, 0] * gap + coefficients[regime, market, 1]
                    for lag in range(1, lags + 1):
                        for other in range(2):
                            past = prices[now - lag, other] - prices[now - lag - 1, other]
                            change += coefficients[regime, market, 2 * lag + other] * past
                    for k in range(extras.shape[1]):
                        change += coefficients[regime, market, 2 + 2 * lags + k] * extras[now, k]
                    change += scales[regime] * shocks[draw, step, path, market]
                    price = prices[now - 1, market] + change
                    prices[now, market] = np.minimum(np.maximum(price, -OVERFLOW), OVERFLOW)
