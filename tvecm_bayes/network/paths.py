"""Simulated prices: from the prior, beyond the last date, and with and without a shock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.network import equation
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.equation import Values
from tvecm_bayes.parts.shocks import TAILS


class State(NamedTuple):
    """A period, with all that the next one depends on. Arrays are by (..., draw) and market."""

    prices: Floats
    deviation: Floats  # from the common price and the market's level
    move: Floats  # the deviation's last change
    common_shock: Floats

    def shocked(self, change: Floats) -> "State":
        return State(
            self.prices + change, self.deviation + change, self.move + change, self.common_shock
        )


def states(design: Design, values: Values, periods: Integers) -> State:
    """Return the posterior draws of these periods, by (period, draw)."""
    before = (periods - 1).clip(0)
    window, shock = np.union1d(periods, before), values["common_shock"]
    prices = design.parts.quotes.true_values(values, window)
    common = design.outline[0][0] + shock.cumsum(axis=1)[:, window, None]
    deviation = (prices - values["level"][:, None] - common).swapaxes(0, 1)
    now, last = window.searchsorted(periods), window.searchsorted(before)
    prices = np.broadcast_to(prices.swapaxes(0, 1), deviation.shape)
    return State(prices[now], deviation[now], deviation[now] - deviation[last], shock.T[periods])


def first_state(design: Design, values: Values, rng: np.random.Generator) -> State:
    """Start from the first period's quotes, and from the prior where it has none."""
    (centre, scale), level = design.first_row, values["level"]
    drawn = centre + scale * rng.standard_t(values[TAILS][:, None], level.shape)
    prices = np.where(design.is_quoted[0], design.prices.values[0], drawn)
    return State(prices, prices - level - design.outline[0][0], 0 * prices, np.zeros(len(level)))


def simulate(
    design: Design, values: Values, state: State, waves: Floats, rng: np.random.Generator
) -> Iterator[State]:
    """Yield a state for each of ``waves``, which are by (step, ..., wave)."""
    tails = values[TAILS]
    for wave in waves:
        shock = equation.expected_common_shock(values, state.common_shock, wave)
        shock = shock + values["common_scale"] * rng.standard_t(tails, state.common_shock.shape)
        last = state.deviation
        change = equation.expected_change(design, values, (last, last), state.move, shock, wave)
        change += equation.correlated(design, values, rng.standard_t(tails[:, None], last.shape))
        move = change - shock[..., None]
        yield (state := State(state.prices + change, last + move, move, shock))


def local_shocks(design: Design, values: Values, periods: Integers) -> Floats:
    """Return the standard local shocks of these periods, by (period, draw, market)."""
    last, now = states(design, values, periods - 1), states(design, values, periods)
    waves = design.waves(design.prices.calendar.index[periods]).to_numpy()[:, None]
    expected = equation.expected_change(
        design, values, (last.deviation, last.deviation), last.move, now.common_shock, waves
    )
    return (now.prices - last.prices - expected) / values["local_scale"]
