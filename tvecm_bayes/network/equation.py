"""The network's law of motion, for the graph, and simulated from any state.

Parameters are by (..., own dims), and prices by (..., market).
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.network.design import Design
from tvecm_bayes.parts.shocks import TAILS

type Values = Mapping[str, Tensor]

# All that prices depend on, besides their own past.
PARAMETERS = (
    "trade_cost",
    "route_pull",
    "common_pull",
    "openness",
    "momentum",
    "season",
    "level",
    "loading",
    "local_scale",
    "neighbour_correlation",
    "common_shock",
    TAILS,
)


def pull(design: Design, values: Values, own: Tensor, others: Tensor, xp: Any = np) -> Tensor:
    """Return each market's pull, from deviations from the common price and the market's level.

    ``others`` are the deviations that a market sees in its neighbours: usually ``own``.
    """
    ends = design.routes.ends
    gaps, cost = own[..., None] - others[..., ends.neighbour], values["trade_cost"][..., ends.route]
    excess = xp.maximum(gaps - cost, 0) + xp.minimum(gaps + cost, 0)
    by_routes = (values["route_pull"][..., ends.route] * ends.used * excess).sum(axis=-1)
    return -values["openness"] * (by_routes + values["common_pull"][..., None] * own)


def expected_change(
    design: Design,
    values: Values,
    deviations: tuple[Tensor, Tensor],
    last_move: Tensor,
    common_shock: Tensor,
    waves: Floats,
    xp: Any = np,
) -> Tensor:
    """Return the change in prices before local shocks.

    ``deviations`` are the last period's, as ``pull`` takes them, and ``last_move`` is their change.
    """
    change = pull(design, values, *deviations, xp) + values["momentum"][..., None] * last_move
    if design.harmonics:
        change = change + (waves[..., None] * values["season"]).sum(axis=-2)
    return change + values["loading"] * common_shock[..., None]


def expected_common_shock(values: Values, last: Tensor, waves: Floats) -> Tensor:
    drift = values["common_drift"]
    return values["common_persistence"] * last + drift[..., 0] + (drift[..., 1:] * waves).sum(-1)


def given_neighbours(values: Values, count: Floats) -> tuple[Tensor, Tensor]:
    """Return a local shock's weight on each of ``count`` neighbours' shocks, and its scale.

    This is the directed acyclic graph autoregression of Datta, Banerjee, Hodges and Gao (2019).
    """
    correlation = values["neighbour_correlation"][..., None]
    divisor = 1 + (count - 1) * correlation**2
    return correlation / divisor, ((1 - correlation**2) / divisor) ** 0.5


def given_earlier(design: Design, values: Values, local: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean and scale of standard local shocks, given those of earlier neighbours."""
    weight, scale = given_neighbours(values, design.earlier.sum(axis=1))
    return weight * (local[..., design.routes.ends.neighbour] * design.earlier).sum(axis=-1), scale


def correlated(design: Design, values: Values, independent: Floats) -> Floats:
    """Turn independent standard shocks into local ones."""
    weight, scale = given_neighbours(values, design.earlier.sum(axis=1))
    shocks, neighbour = independent * scale, design.routes.ends.neighbour
    for market in design.order:
        earlier = shocks[..., neighbour[market]] @ design.earlier[market]
        shocks[..., market] += weight[..., market] * earlier
    return shocks * values["local_scale"]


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
    common = design.first_common + shock.cumsum(axis=1)[:, window, None]
    deviation = (prices - values["level"][:, None] - common).swapaxes(0, 1)
    now, last = window.searchsorted(periods), window.searchsorted(before)
    prices = np.broadcast_to(prices.swapaxes(0, 1), deviation.shape)
    return State(prices[now], deviation[now], deviation[now] - deviation[last], shock.T[periods])


def first_state(design: Design, values: Values, rng: np.random.Generator) -> State:
    """Start from the first period's quotes, and from the prior where it has none."""
    (centre, scale), level = design.first_row, values["level"]
    drawn = centre + scale * rng.standard_t(values[TAILS][:, None], level.shape)
    prices = np.where(design.is_quoted[0], design.prices.values[0], drawn)
    return State(prices, prices - level - design.first_common, 0 * prices, np.zeros(len(level)))


def simulate(
    design: Design, values: Values, state: State, waves: Floats, rng: np.random.Generator
) -> Iterator[State]:
    """Yield a state for each of ``waves``, which are by (step, ..., wave)."""
    tails = values[TAILS]
    for wave in waves:
        shock = expected_common_shock(values, state.common_shock, wave)
        shock = shock + values["common_scale"] * rng.standard_t(tails, state.common_shock.shape)
        last = state.deviation
        change = expected_change(design, values, (last, last), state.move, shock, wave)
        change += correlated(design, values, rng.standard_t(tails[:, None], last.shape))
        move = change - shock[..., None]
        yield (state := State(state.prices + change, last + move, move, shock))


def local_shocks(design: Design, values: Values, periods: Integers) -> Floats:
    """Return the standard local shocks of these periods, by (period, draw, market)."""
    last, now = states(design, values, periods - 1), states(design, values, periods)
    waves = design.waves(design.prices.calendar.index[periods]).to_numpy()[:, None]
    expected = expected_change(
        design, values, (last.deviation, last.deviation), last.move, now.common_shock, waves
    )
    return (now.prices - last.prices - expected) / values["local_scale"]
