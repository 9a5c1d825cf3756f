"""Countries whose trade costs are known. Nothing here uses the library's own equations."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import tvecm_bayes as tb

_BURN_IN = 50
KINDS = ("band", "linear", "uneven", "national", "faulty")


class Country(NamedTuple):
    prices: pd.DataFrame
    true_prices: pd.DataFrame
    coordinates: pd.DataFrame
    routes: pd.DataFrame  # first, second, border and cost


def simulate(
    seed: int, kind: str = "band", markets: int = 16, periods: int = 72, missing: float = 0.3
) -> Country:
    """Simulate monthly prices, of which a share is missing at random.

    Under "band" a route costs 4% and 4% more for each 100 km, or half as much again across the
    border, and moves each end by a fifth of any excess. The other kinds have no band:

    - linear: every route moves each end by 8% of its gap;
    - uneven: routes differ in that speed, and markets in the size of their shocks;
    - national: markets return to a national price, and there are no routes;
    - faulty: linear, with 2% of quotes wild and 15% copied from the month before.
    """
    rng, names = np.random.default_rng(seed), [f"M{k + 1:03}" for k in range(markets)]
    side = 150 * np.sqrt(markets)
    places = pd.DataFrame(rng.uniform(0, side, (markets, 2)), names, ["x", "y"])
    routes = pd.DataFrame(tb.markets.neighbours(places), columns=["first", "second"])
    first, second = (places.index.get_indexer(routes[end]) for end in routes)
    length = np.hypot(*(places.to_numpy()[first] - places.to_numpy()[second]).T)
    is_west = (places["x"] < places["x"].median()).to_numpy()
    routes["border"] = (is_west[first] != is_west[second]).astype(float)
    cost = (0.04 + 0.0004 * length) * (1 + routes["border"].to_numpy() / 2)
    cost *= rng.lognormal(0, 0.15, len(cost)) * (kind == "band")
    speed, size, home = np.full(len(cost), 0.2 if kind == "band" else 0.08), 0.04, 0.0
    if kind == "uneven":
        speed, size = speed * rng.lognormal(0, 0.5, len(cost)), rng.lognormal(-3.2, 0.4, markets)
    if kind == "national":
        speed, home = 0 * speed, rng.uniform(0.1, 0.5, markets)
    local = np.zeros((_BURN_IN + periods, markets))
    for now in range(1, len(local)):
        gap = local[now - 1, first] - local[now - 1, second]
        flow = speed * np.sign(gap) * np.maximum(np.abs(gap) - cost, 0)
        traded = np.bincount(second, flow, markets) - np.bincount(first, flow, markets)
        local[now] = (1 - home) * local[now - 1] + traded + size * rng.standard_t(5, markets)
    common = np.cumsum(0.04 * rng.standard_t(5, periods))
    logs = local[_BURN_IN:] + common[:, None] + rng.normal(0, 0.1, markets)
    dates = pd.date_range("2015-01-01", periods=periods, freq="MS", name="time")
    true = pd.DataFrame(100 * np.exp(logs), dates, names)
    quotes = true
    if kind == "faulty":
        wild = (rng.random(true.shape) < 0.02) * rng.choice([-1, 1], true.shape)
        quotes = true * np.exp(wild * rng.uniform(0.3, 0.9, true.shape))
        quotes = quotes.mask(rng.random(true.shape) < 0.15).ffill()
    quotes = quotes.mask(rng.random(true.shape) < missing)
    return Country(quotes, true, places, routes.assign(cost=cost))
