"""The price's next change, given the past and the cost: whether it moves, and how far.

Student-t shocks would take its repeats for the rule and its moves for outliers. So it gets a hurdle
model: a logistic *hazard* decides whether it moves, and the usual equation how far.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from tvecm_bayes.analysis.transition import Feedback, Record, Transition, unrecorded
from tvecm_bayes.arrays import Booleans, Floats, Integers, Tensor
from tvecm_bayes.parts.shocks import covariance_prior

# A change counts as none within this share of a large one, and so many of them make a price sticky.
# The second pair is for repeats that a deflator or an exchange rate has blurred.
_REPEATS = ((0.005, 0.1), (0.05, 0.5))
_ROUNDING = 1e-9
_STEP_WIDTH, _LARGEST = 0.15, 4.0  # in usual sizes of the move that is due

HAZARD_TERMS = [
    "intercept",
    *(f"{kind} {when}" for kind in ("size", "sign", "value") for when in ("before", "now")),
]
IS_ODD = np.arange(len(HAZARD_TERMS)) > 2  # these terms tell rises from falls


def stillness(changes: Floats) -> tuple[float, bool]:
    """Return the largest change that counts as none, and whether such changes are many."""
    sizes = np.abs(changes)
    least, large = _ROUNDING * sizes.max(), np.quantile(sizes, 0.95)
    for width, share in _REPEATS:
        if (sizes <= (tolerance := max(width * large, least))).mean() >= share:
            return float(tolerance), True
    return float(least), False


@dataclass(frozen=True)
class Repricing:
    """The hazard depends on the move that is *due*, before and after the cost's latest change.

    That is a first estimate, from a robust regression of the moves. It keeps the hazard's
    posterior apart from the rest.
    """

    tolerance: float
    offset: Floats  # a first estimate of any movement in the margin, by period
    intercept: float
    price: float  # this and the next are coefficients of the last prices
    cost: float
    impact: float
    unit: float = 1.0

    @classmethod
    def estimated(cls, prices: Floats, rows: Integers, offset: Floats, tolerance: float) -> Self:
        (change, cost), last = (prices[rows] - prices[rows - 1]).T, prices[rows - 1]
        columns = np.c_[last[:, 0] - offset[rows - 1], last[:, 1], cost]
        centre, size, moved = columns.mean(axis=0), columns.std(axis=0), np.abs(change) > tolerance
        standard = np.c_[np.ones(len(rows)), (columns - centre) / size][moved]
        root = np.sqrt(covariance_prior(standard, change[moved, None])[1])
        level, *effects = np.linalg.lstsq(standard * root[:, None], change[moved] * root)[0]
        found = cls(tolerance, offset, level - (effects / size) @ centre, *(effects / size))
        due = found.due(prices, rows, rows) + found.impact * cost
        return replace(found, unit=np.quantile(np.abs(due), 0.7))

    def moved(self, changes: Floats) -> Booleans:
        return np.abs(changes) > self.tolerance

    def due(self, prices: Floats, rows: Integers, periods: Integers) -> Floats:
        """Return the move due before the cost changes. ``periods`` are in the fitted calendar."""
        price = prices[..., rows - 1, 0] - self.offset.take(periods - 1, mode="clip")
        return self.intercept + self.price * price + self.cost * prices[..., rows - 1, 1]

    def terms(self, due: Floats, cost_change: Any) -> Floats:
        """Return ``HAZARD_TERMS`` along a new last axis."""
        both = np.stack(np.broadcast_arrays(due, due + self.impact * cost_change), axis=-1)
        both = (both / self.unit).clip(-_LARGEST, _LARGEST)
        return np.concatenate(
            [np.ones_like(both[..., :1]), np.abs(both), np.tanh(both / _STEP_WIDTH), both], axis=-1
        )


def chance(terms: Floats, hazard: Tensor, xp: Any = np) -> Tensor:
    """Return the probability of a move by (..., row), from terms by (..., row, term)."""
    return (1 + xp.tanh((terms @ hazard[..., None])[..., 0] / 2)) / 2


DIRECTIONS = ["rise", "fall"]


@dataclass(frozen=True)
class Equation:
    """The *terms* have a coefficient for each direction, and the other *regressors* have one.

    The terms are the cost's changes from lag 0, the price's from lag 1, and the *shortfall*: the
    gap with its sign turned, so that every term is positive where it calls for a rise.
    """

    lags: int
    own_lags: int
    log: bool
    drivers: Mapping[str, Floats]  # by (..., period, column); the cost is in the user's units

    @property
    def depth(self) -> int:
        return max(self.lags, self.own_lags) + 1

    def changes(self, prices: Tensor, rows: Integers, xp: Any = np) -> Tensor:
        """Return all terms but the last by (..., row, term), from (..., period, market)."""
        cost = self.drivers["cost"][..., rows, 0]
        past = [prices[..., rows - lag, :] for lag in range(1, self.depth + 1)]
        lagged = [later - earlier for later, earlier in pairwise(past)]
        columns = [(xp.log(cost) if self.log else cost) - past[0][..., 1]]
        columns += [change[..., 1] for change in lagged[: self.lags]]
        columns += [change[..., 0] for change in lagged[: self.own_lags]]
        return xp.stack(xp.broadcast_arrays(*columns), axis=-1)

    def regressors(self, rows: Integers, xp: Any = np) -> Tensor:
        """Return the intercept and the extras by (..., row, regressor)."""
        extras = self.drivers["extras"][..., rows, :]
        return xp.concatenate([xp.ones((*extras.shape[:-1], 1)), extras], axis=-1)

    def expected(
        self,
        prices: Tensor,
        rows: Integers,
        values: Mapping[str, Tensor],
        xp: Any = np,
        record: Record = unrecorded,
    ) -> Tensor:
        """Return the price's mean change by (..., row). The regime is the gap's direction."""
        coefficients, changes = values["coefficients"], self.changes(prices, rows, xp)
        gap = record("lagged_gap", -shortfall(prices, rows, values))
        total = self.regressors(rows, xp) @ values["other_coefficients"][..., None]
        total = total + xp.maximum(changes, 0) @ coefficients[..., 0, :-1, None]
        total = total + xp.minimum(changes, 0) @ coefficients[..., 1, :-1, None]
        must_fall = record("active_regime", (gap >= 0).astype("int8"))
        speed = xp.where(must_fall, coefficients[..., 1, -1:], coefficients[..., 0, -1:])
        return record("mean_change", total[..., 0] - speed * gap)


def shortfall(prices: Floats, rows: Integers, values: Mapping[str, Tensor]) -> Tensor:
    """Return, by (..., row), how far the last price lay below its equilibrium."""
    price, cost = (prices[..., rows - 1, market] for market in (0, 1))
    found = values["slope"][..., None] * cost + values["margin"][..., None] - price
    return found if values.get("offset") is None else found + values["offset"][..., rows - 1, 0]


@dataclass(frozen=True, kw_only=True)
class PassThroughTransition(Transition):
    """The cost follows its driver and has no shock, so ``covariance`` is the price's alone.

    For a sticky price, the expected change and the density are those of a move.
    """

    equation: Equation
    coefficients: Floats  # (draw, direction, term)
    other_coefficients: Floats  # (draw, regressor)
    slope: Floats
    margin: Floats
    repricing: Repricing | None
    hazard: Floats | None  # (draw, term)

    @property
    def rows(self) -> Integers:
        return self.design.rows[self._is_move(self.design.rows)]

    def _is_move(self, rows: Integers) -> Booleans:
        price = self.design.prices.values[:, 0]
        return self.repricing.moved(price[rows] - price[rows - 1]) if self.repricing else rows >= 0

    def with_hazard(self, density: Floats, rows: Integers) -> Floats:
        """Turn the log density of a move into that of the hurdle model."""
        design = self.design
        moves = self.driven_by(design.drivers).move_probability(design.prices.values, rows)
        moves = moves.clip(1e-15, 1 - 1e-15)  # a logistic rounds to 0 or 1
        return np.where(self._is_move(rows), density + np.log(moves), np.log1p(-moves))

    def expected_change(self, prices: Floats, rows: Integers) -> tuple[Floats, Integers]:
        price = self.equation.expected(prices, rows, vars(self))
        cost = self.equation.changes(prices, rows)[..., 0]
        return np.stack(np.broadcast_arrays(price, cost), axis=-1), np.zeros(price.shape, np.int64)

    def move_probability(self, prices: Floats, rows: Integers) -> Floats:
        """Return a sticky price's chance of moving, by (draw, row)."""
        assert self.repricing
        periods = self.equation.drivers["time"][..., rows, 0].astype(np.int64)
        due = self.repricing.due(prices, rows, periods)
        cost = self.equation.changes(prices, rows)[..., 0]
        return chance(self.repricing.terms(due, cost), self.hazard)

    def feedback(self) -> Feedback:
        """Take each direction for a regime."""
        equation, count = self.equation, len(self)
        adjustment = np.zeros((count, 2, 2, 1))
        lagged = np.zeros((count, 2, 2, equation.depth - 1, 2))
        adjustment[:, :, 0, 0] = -self.coefficients[..., -1]
        lagged[:, :, 0, : equation.lags, 1] = self.coefficients[..., 1 : equation.lags + 1]
        lagged[:, :, 0, : equation.own_lags, 0] = self.coefficients[..., equation.lags + 1 : -1]
        weights = np.column_stack([np.ones(count), -self.slope])[:, None]
        return Feedback(weights, adjustment, lagged.reshape(count, 2, 2, -1))

    def driven_by(self, drivers: Mapping[str, Floats]) -> Self:
        return replace(self, equation=replace(self.equation, drivers=drivers))

    def draw_shocks(self, rng: np.random.Generator, periods: int) -> Floats:
        """For a sticky price, the cost's place holds the uniform number that decides a move."""
        shocks = super().draw_shocks(rng, periods) * [1.0, 0.0]
        if self.repricing:
            shocks[..., 1] = rng.random(shocks.shape[:-1])
        return shocks

    def change(self, prices: Floats, rows: Integers, shocks: Floats) -> Floats:
        found = super().change(prices, rows, shocks * [1.0, 0.0])
        if self.repricing:
            found[..., 0] *= shocks[..., 1] < self.move_probability(prices, rows)
        return found
