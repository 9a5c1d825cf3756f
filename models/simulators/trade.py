"""Two markets in spatial equilibrium, with a known cost of trade. Nothing here uses the library.

Each market has the price that it would have alone, and linear excess demand around it. Where those
prices differ by more than the cost, goods flow until the gap equals the cost or the route is full.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

MARKETS = ["Inland", "Port"]
COSTS = ("constant", "uneven", "step", "fuel", "season", "prohibitive")
FAULTS = ("clean", "missing", "wild", "congested")
_BURN_IN = 60
_USUAL_COST = 45.0
_INLAND_SHARE = 0.7  # of the gap that trade closes: the inland market is the thinner


class Trade(NamedTuple):
    prices: pd.DataFrame
    costs: pd.DataFrame  # by the market that goods go to
    regime: pd.Series  # "parity", "inside" or "outside"
    shipped: pd.Series  # positive towards Inland
    flows: pd.Series  # the same as recorded: late, rounded and at times wrong
    fuel: pd.Series  # under "fuel", a unit of it adds 0.25 to the cost
    changed: pd.Timestamp | None  # the first month after a step


def simulate(
    cost: str, seed: int, *, one_way: bool = False, fault: str = "clean", rows: int = 240
) -> Trade:
    """Simulate monthly prices near 500, each quoted with an error of 1.5.

    With ``one_way`` Inland is dearer alone, and imports in about three months of five. Otherwise
    goods go each way in about one month of five. The cost is 45 both ways, but for:

    - uneven: it is 30 towards Port;
    - step: in the middle of the span, a road halves it (even seeds) or a duty adds half (odd);
    - fuel: 25 of it follows a wandering price of fuel;
    - season: it is 40% higher in the four months of the rains;
    - prohibitive: it is so high that goods never move.

    The faults are:

    - missing: 15% of each market's quotes, and a whole year of Inland's;
    - wild: 2% of quotes are wrong by 15% to 60%;
    - congested: for spells of about four months, a tenth of the time, little can be carried.
    """
    rng = np.random.default_rng([seed, COSTS.index(cost), one_way])
    dates = pd.date_range("1995-01-01", periods=rows, freq="MS", name="time")
    local = _autoregression(rng, rows, 0.9, 16.0, columns=2)
    shared = _autoregression(rng, rows, 0.95, 10.0)
    alone = np.array([560.0 if one_way else 500.0, 500.0]) + local + shared
    fuel = 100 * np.exp(_autoregression(rng, rows, 0.98, 0.06)[:, 0])
    start = int(rng.uniform(0.3, 0.7) * rows)
    multiple = {
        "step": np.where(np.arange(rows) < start, 1.0, 1.5 if seed % 2 else 0.5),
        "fuel": (20 + 0.25 * fuel) / _USUAL_COST,
        "season": np.where(dates.month.isin([3, 4, 5, 6]), 1.4, 1.0),
        "prohibitive": np.full(rows, 100.0),
    }
    to_inland = _USUAL_COST * multiple.get(cost, np.ones(rows))
    to_port = to_inland * (2 / 3 if cost == "uneven" else 1)

    # Goods are counted in units that close the gap by one.
    apart = alone[:, 0] - alone[:, 1]
    wanted = apart - apart.clip(-to_port, to_inland)
    is_congested = _spells(rng, rows, share=0.1, length=4) & (fault == "congested")
    shipped = np.where(is_congested, wanted.clip(-3, 3), wanted)
    regime = np.select([wanted == 0, shipped == wanted], ["inside", "parity"], "outside")
    prices = alone + np.outer(shipped, [-_INLAND_SHARE, 1 - _INLAND_SHARE])
    quotes = prices + 1.5 * rng.standard_normal(prices.shape)
    flows = _recorded(rng, shipped)
    if fault == "wild":
        errors = rng.choice([-1, 1], quotes.shape) * rng.uniform(0.15, 0.6, quotes.shape)
        quotes *= 1 + errors * (rng.random(quotes.shape) < 0.02)
    if fault == "missing":
        quotes[rng.random(quotes.shape) < 0.15] = np.nan
        quotes[start : start + 12, 0] = np.nan
    return Trade(
        prices=pd.DataFrame(quotes, dates, MARKETS),
        costs=pd.DataFrame({"Inland": to_inland, "Port": to_port}, dates),
        regime=pd.Series(regime, dates, name="regime"),
        shipped=pd.Series(shipped, dates, name="shipped"),
        flows=pd.Series(flows, dates, name="flows"),
        fuel=pd.Series(fuel, dates, name="fuel"),
        changed=dates[start] if cost == "step" else None,
    )


def _autoregression(
    rng: np.random.Generator, rows: int, persistence: float, scale: float, columns: int = 1
) -> np.ndarray:
    values = scale * rng.standard_normal((_BURN_IN + rows, columns))
    for t in range(1, len(values)):
        values[t] += persistence * values[t - 1]
    return values[_BURN_IN:]


def _spells(rng: np.random.Generator, rows: int, share: float, length: float) -> np.ndarray:
    is_on = rng.random(rows) < share
    for t, chance in enumerate(rng.random(rows - 1), start=1):
        is_on[t] = chance < (1 - 1 / length if is_on[t - 1] else share / (1 - share) / length)
    return is_on


def _recorded(rng: np.random.Generator, shipped: np.ndarray) -> np.ndarray:
    """A fifth of cargoes arrive a month late, a tenth go unrecorded, and 3% of months err."""
    is_late, is_seen = rng.random(len(shipped)) < 0.2, rng.random(len(shipped)) > 0.1
    seen = shipped * is_seen * rng.lognormal(0, 0.3, len(shipped))
    flows = np.where(is_late, 0.0, seen)
    flows[1:] += (seen * is_late)[:-1]
    return np.round(flows + rng.normal(0, 3, len(flows)) * (rng.random(len(flows)) < 0.03))
