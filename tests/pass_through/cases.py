"""Chains of prices, and short fits of them."""

import numpy as np

from models.simulators.chains import ROCKETS, simulate


def rockets(rows=300, seed=1, kind="heavy tails"):
    return simulate(rows, seed, kind, ROCKETS)


def with_outside_series(rows):
    """Return prices with a hole, and options that bring in an outside series far from 0."""
    prices = rockets(rows)
    heat = 290 + np.sin(np.arange(rows) / 3) + 0 * prices["shop"].rename("heat")
    prices.iloc[rows // 2, 0] = np.nan
    return prices, {"exog": heat, "lags": 1, "own_lags": 2}
