"""Small markets with a known cost, and priors that leave little to sample."""

import numpy as np
import pandas as pd

import tvecm_bayes as tb

QUIET = {"progressbar": False}
CONSTANT = {"steps": 0, "drift": 0, "season": 0}
KNOWN = {
    "inside_memory": 0.6,
    "inside_scale": 25.0,
    "parity_persistence": 0.3,
    "noise_memory": 0.0,
    "outside_chance": 0.02,
    "outside_persistence": 0.5,
    "outside_memory": 0.5,
    "outside_scale": 20.0,
    "wild_share": 0.01,
}


def markets(cost=30.0, reverse=None, *, rows=96, mean=0.0, noise=1.0, seed=0):
    """Return prices, and flows to Inland. Trade clips the gap that they would have alone."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2000", periods=rows, freq="MS")
    apart = mean + 2 * pd.Series(rng.normal(0, 35, rows), dates).ewm(alpha=0.4).mean()
    gap = apart.clip(-(cost if reverse is None else reverse), cost)
    port = 600 + rng.normal(0, 20, rows).cumsum()
    prices = pd.DataFrame({"Inland": port + gap + rng.normal(0, noise, rows), "Port": port})
    return prices, (apart - gap).rename("flows")


def quick_fit(prices, *, priors=None, allowances=None, **options):
    """Fit a cost that moves only as ``allowances`` say, with the other dynamics known."""
    model = tb.TradeCost(
        prices,
        log=False,
        allowances=CONSTANT | (allowances or {}),
        priors=KNOWN | (priors or {}),
        **options,
    )
    return model.fit(100, chains=2, random_seed=1, cores=1, **QUIET)
