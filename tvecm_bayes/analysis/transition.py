"""The law of an error-correction model: prices change by a mean that their past decides."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tvecm_bayes.analysis.law import Law, States
from tvecm_bayes.arrays import Booleans, Floats, Integers, Tensor
from tvecm_bayes.parts.part import Values

OVERFLOW = 1e100
# The steps of an equation that its graph names, with their dimensions.
NODES = {
    "lagged_gap": ("time", "gap"),
    "active_regime": ("time",),
    "mean_change": ("time", "market"),
}
type Record = Callable[[str, Tensor], Tensor]


def unrecorded(name: str, value: Tensor) -> Tensor:
    return value


class Feedback(NamedTuple):
    """The coefficients that carry a shock forward."""

    gap_weights: Floats  # (draw, gap, market)
    adjustment: Floats  # (draw, regime, market, gap)
    lagged: Floats  # (draw, regime, market, term): every market's first lag, then the second...

    def largest_root(self) -> Floats:
        """Return, by (draw, regime), the modulus that decides whether gaps and changes die out."""
        change = np.concatenate([self.adjustment, self.lagged], axis=-1)
        (markets, size), gaps = change.shape[-2:], self.adjustment.shape[-1]
        companion = np.broadcast_to(
            np.eye(size, k=-markets), (*change.shape[:2], size, size)
        ).copy()
        companion[..., :gaps, :] = np.eye(gaps, size) + self.gap_weights[:, None] @ change
        if size > gaps:
            companion[..., gaps : gaps + markets, :] = change
        return np.abs(np.linalg.eigvals(companion)).max(axis=-1)

    def is_explosive(self) -> Booleans:
        """Mark the draws in which an outermost regime, left to itself, would explode."""
        return (self.largest_root()[:, [0, -1]] > 1 + 1e-9).any(axis=1)


@dataclass(frozen=True, kw_only=True)
class Transition(Law):
    """Its design is a ``Periods``. Prices are by (draw, period, market)."""

    @property
    def shock_factors(self) -> Floats:
        """What multiplies the shocks, by (draw, regime)."""
        return np.ones((len(self), 1))

    @abstractmethod
    def expected_change(self, prices: Floats, rows: Integers) -> tuple[Floats, Integers]:
        """Return the mean change by (draw, row, market), and the regime by (draw, row)."""

    @abstractmethod
    def feedback(self) -> Feedback:
        """Return how past prices act on the next change."""

    @abstractmethod
    def driven_by(self, drivers: Mapping[str, Floats]) -> Self:
        """Return this transition with other values for ``Periods.drivers``.

        Each is by (period, column), or by (draw, period, column), after which no draws are taken.
        """

    def on(self, design: Any, draws: Values) -> Self:
        """Return this equation on a sample, with the paths that its parts have in these draws."""
        inputs = design.parts.inputs(draws)
        return replace(self.driven_by(design.drivers), design=design, draws=draws, **inputs)

    @property
    def rows(self) -> Integers:
        return self.design.rows

    @property
    def depth(self) -> int:
        return self.design.depth

    def state_at(self, periods: Integers | None = None) -> Floats:
        prices, quotes = self.design.prices.values[None], self.design.parts.quotes
        if quotes:
            prices = quotes.true_values(self.draws, periods)
        elif periods is not None:
            prices = prices[:, periods]
        return prices if len(prices) == len(self) else np.repeat(prices, len(self), axis=0)

    def step(self, states: States, now: Integers) -> tuple[Floats, Floats]:
        # The paths lie end to end, as one history.
        draws, paths, length, markets = states.values.shape
        dates = (now[:, None] + np.arange(1 - length, 1)).ravel()
        rows = length * np.arange(1, paths + 1) - 1
        law = self.driven_by({k: v[dates] for k, v in self.design.drivers.items()}).at(dates)
        if law.offset is not None and states.drift.size:
            law = replace(law, offset=law.offset + states.drift.reshape(law.offset.shape))
        change, regime = law.expected_change(states.values.reshape(draws, -1, markets), rows)
        return states.values[:, :, -2] + change, law.scale_in(regime, rows)

    def simulate(self, rng: np.random.Generator) -> Floats:
        paths, rows = np.repeat(self.design.prices.values[None], len(self), 0), self.design.rows
        self.advance(paths, rows, self.draw_shocks(rng, len(rows)))
        return paths

    def predicted_changes(self, rng: np.random.Generator) -> Floats:
        """Draw the quotes' changes in the observed rows, each one period ahead of the past."""
        rows, quoted = self.design.observed_rows, self.design.prices.values
        changes, before = np.empty((len(self), len(rows), quoted.shape[1])), quoted[rows - 1]
        for part in self.batches(len(rows)):
            batch = self.take(part)
            prices = batch.observed_state()
            changes[part] = batch.change(prices, rows, batch.draw_shocks(rng, len(rows)))
            if "quotes" in self.design.parts.features():
                true = prices[:, rows - 1] + changes[part]
                changes[part] = batch.observe(true, rng, before) - before
        return changes

    def observed_state(self) -> Floats:
        """Do ``state_at`` for the observed rows, with one copy where all draws share it."""
        return self.state_at() if "true_price" in self.draws else self.design.prices.values[None]

    def regime(self, prices: Floats, rows: Integers) -> Integers:
        """Return the regime by (draw, row)."""
        return self.expected_change(prices, rows)[1]

    def regime_counts(self) -> tuple[Integers, Integers]:
        """Count the draws in each regime by (row, regime), and the rows by (draw, regime)."""
        rows, regimes = self.design.rows, np.arange(self.shock_factors.shape[1])
        by_row, by_draw = np.zeros((len(rows), len(regimes)), np.int64), []
        for part in self.batches(len(rows)):
            batch = self.take(part)
            is_in = batch.regime(batch.state_at(), rows) == regimes[:, None, None]
            by_row += is_in.sum(axis=1).T
            by_draw.append(is_in.sum(axis=2).T)
        return by_row, np.concatenate(by_draw)

    def scale_in(self, regime: Integers, rows: Integers) -> Floats:
        """Return the shocks' scale by (draw, row, 1)."""
        scale = np.take_along_axis(self.shock_factors, regime, axis=1)
        return (scale if self.volatility is None else scale * self.volatility[:, rows])[..., None]

    def change(self, prices: Floats, rows: Integers, shocks: Floats) -> Floats:
        """Return the changes by (draw, row, market) that follow from ``draw_shocks``."""
        mean, regime = self.expected_change(prices, rows)
        return mean + self.scale_in(regime, rows) * shocks

    def advance(self, prices: Floats, rows: Integers, shocks: Floats) -> None:
        """Write these rows' prices in turn. An explosive path stops at ``OVERFLOW``.

        Rows by (step, path), with shocks by (draw, step, path, market), advance several paths
        that lie end to end in ``prices``.
        """
        if rows.ndim == 1:
            rows, shocks = rows[:, None], shocks[:, :, None]
        for step, now in enumerate(rows):
            change = self.change(prices, now, shocks[:, step])
            prices[:, now] = np.clip(prices[:, now - 1] + change, -OVERFLOW, OVERFLOW)

    def residuals(self, prices: Floats, rows: Integers) -> tuple[Floats, Floats]:
        """Return shocks by (draw, row, market), over ``scale_in``, and that scale."""
        mean, regime = self.expected_change(prices, rows)
        scale = self.scale_in(regime, rows)
        return (prices[:, rows] - prices[:, rows - 1] - mean) / scale, scale


def each_draw(
    values: Mapping[str, Floats], fixed: Mapping[str, Any], name: str, default: float, *shape: int
) -> Floats:
    """Return a variable by draw: from ``values`` if it is drawn, or else as it is ``fixed``."""
    count = len(values["coefficients"])
    given = values[name].reshape(count, *shape) if name in values else fixed.get(name, default)
    return np.broadcast_to(given, (count, *shape))
