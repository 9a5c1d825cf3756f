"""Froot, Kim and Rogoff, The Law of One Price Over 700 Years.

The paper's data are not at hand. Its Table 4 serves as a design to simulate from, and its other
tables are shown on English and Dutch wheat from another source, where ../shared holds it.

Usage: python models/froot_kim_rogoff.py [--quick]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tvecm_bayes as tb

WHEAT = Path(__file__).resolve().parents[2] / "shared/data/tidy/wheat_dutch_london_1596_1855.csv"
YEARS = pd.Index(range(1273, 1992))
PERIODS = {"1900-72": (1900, 1972), "1973-91": (1973, 1991)}
# Table 4, with standard errors: every fifth year; annual; and the change in each period.
TABLE_4 = {
    "barley": [(0.672, 0.065), (0.839, 0.022), (-0.097, 0.091), (-0.035, 0.221)],
    "butter": [(0.761, 0.068), (0.894, 0.024), (0.032, 0.060), (-0.136, 0.081)],
    "wheat": [(0.628, 0.071), (0.784, 0.027), (0.048, 0.075), (-0.118, 0.228)],
}
ROWS = ["every fifth year", "annual", *(f"change in {name}" for name in PERIODS)]
# From the notes to Tables 5 and 6, for the years that the wheat prices cover.
EVENTS = {
    "wars": [(1572, 1609), (1642, 1649), (1652, 1654), (1665, 1667), (1672, 1674), (1702, 1713)],
    "plagues": [(1597, 1605), 1617, (1624, 1632), (1655, 1656), (1664, 1666)],
}
EVENTS["wars"] += [(1780, 1784), (1793, 1802), (1803, 1815)]


def simulated(good: str, rng: np.random.Generator, missing: float = 0.3) -> pd.Series:
    base, *changes = (estimate for estimate, _ in TABLE_4[good][1:])
    roots = base + tb.gap.event_dummies(YEARS, PERIODS).to_numpy() @ changes
    gap = [0.2 * rng.standard_normal() / np.sqrt(1 - base**2)]
    for root in roots[1:]:
        gap.append(root * gap[-1] + 0.2 * rng.standard_normal())
    return pd.Series(gap, YEARS).mask(rng.random(len(YEARS)) < missing)


def table_4(good: str, runs: int, rng: np.random.Generator) -> pd.DataFrame:
    found = []
    for _ in range(runs):
        model = tb.GapAR(simulated(good, rng), trend="n", periods=PERIODS)
        fifth = model.replace(periods=None, every=5).maximum_likelihood().summary()
        annual = model.maximum_likelihood().summary()
        posterior = model.fit(500, chains=1, random_seed=rng, progressbar=False).summary()
        names = ["persistence[other]", *(f"persistence_change[{name}]" for name in PERIODS)]
        classical = np.vstack([fifth.loc["persistence"], annual.loc[names]])
        found.append(np.c_[classical, [np.nan, *posterior.loc[names, "median"]]])
    columns = ["paper", "its error", "likelihood", "its error ", "posterior"]
    return pd.DataFrame(np.c_[TABLE_4[good], np.median(found, axis=0)], ROWS, columns)


def real_wheat(simulations: int) -> None:
    prices = np.log(pd.read_csv(WHEAT, index_col=0))
    towns = ["Utrecht", "Dordrecht", "Zaltbommel", "Kampen"]
    gaps = prices[towns].rsub(prices["London_Mitchell"], axis=0)
    centuries = {"1600-99": (1600, 1699), "1700-99": (1700, 1799)}
    trends = tb.gap.trend_table(100 * gaps, periods=centuries, events=EVENTS)
    about_zero = tb.gap.volatility_table(gaps, periods=centuries)
    conditional = tb.gap.volatility_table(
        gaps, periods=centuries, about="regression", events=EVENTS
    )
    print("\nLondon against four Dutch towns, 1596-1855. These are not the paper's data.")
    for name, table, paper in [
        ("Table 1, times 100", trends, "0.29 and -0.01"),
        ("Table 2", about_zero, "0.24 and 0.21"),
        ("Table 3", conditional, "0.20 and 0.18"),
    ]:
        print(f"\n{name}. For wheat in these two centuries the paper has {paper}.\n{table}")
    gap = gaps["Utrecht"].rename("log London - log Utrecht")
    print(
        f"\n{tb.gap.dickey_fuller(gap, lags=2, trend='ct', simulations=simulations, random_seed=1)}"
    )
    print(f"\n{tb.GapAR(gap, trend='n').fit(random_seed=1, progressbar=False)}")
    print(
        "\nThe paper's wheat has persistence 0.784, a half-life of 2.8 years. Its 719 years hold\n"
        "swings of a century or two, which raise persistence about a fixed mean. That may be why\n"
        "these 223 years, as volatile as the paper's, give less."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)  # short chains suffice for medians
    quick, rng = "--quick" in sys.argv, np.random.default_rng(1)
    runs = 1 if quick else 50
    print(f"Table 4: medians over {runs} series simulated at its annual estimates, 30% missing")
    table = pd.concat({good: table_4(good, runs, rng) for good in TABLE_4})
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))
    print(
        "\nAn AR(1) makes the five-year coefficient the annual one to the fifth power: 0.42, 0.57 "
        "and 0.30.\nThe paper's are far higher, so its series are more persistent than an AR(1), "
        "as it says.\nStandard errors differ with the pattern of holes, and with the shocks' size "
        "in each period."
    )
    if WHEAT.exists():
        real_wheat(99 if quick else 1999)
