"""Brunt and Cannon's appendices: frequency, the constant, and the parts of the mean squared gap.

Usage: python models/brunt_cannon.py [--quick]

The London Gazette's prices are not at hand, so Table A8.1 serves as a design to simulate from.
Spanish wheat is added where ../shared/data lies beside the checkout.
"""

import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import tvecm_bayes as tb

SPAIN = Path(__file__).resolve().parents[2] / "shared/data/tidy/wheat_spain_monthly_1814_1883.csv"
WEEKS = pd.date_range("1770-11-03", periods=2600, freq="7D")
# Table A8.1: the median half-life in weeks, from weekly, monthly and annual prices.
TABLE_A8_1 = {"all pairs": (7.7, 10.4, 20.7), "adjacent pairs": (3.7, 6.4, 21.2)}


def counties(half_life: float, difference: float = 0.05) -> tb.LinearProcess:
    total = 1 - 0.5 ** (1 / half_life)
    covariance = np.array([[1.0, 0.35], [0.35, 1.4]]) * 0.02**2
    return tb.LinearProcess(
        [-0.6 * total, 0.4 * total], covariance=covariance, gap_constant=difference
    )


def half_life(prices: pd.DataFrame, **options: object) -> float:
    return tb.VECM(prices, lags=0, **options).maximum_likelihood().half_life


def frequency(runs: int) -> None:
    table = {}
    for pairs, printed in TABLE_A8_1.items():
        paths = [counties(printed[0]).simulate(WEEKS, random_seed=k) for k in range(runs)]
        table[pairs, "paper"] = printed
        for way in ("mean", "last"):
            table[pairs, {"mean": "averaged", "last": "sampled"}[way]] = [
                weeks
                * np.median(
                    [half_life(p.groupby(np.arange(2600) // weeks).agg(way)) for p in paths]
                )
                for weeks in (1, 4, 52)
            ]
    print(f"Median half-life in weeks, from {runs} pairs whose truth is the paper's weekly figure")
    print(pd.DataFrame(table, ["weekly", "monthly", "annual"]).T.round(1).to_string())
    print(
        "Averaging lengthens the half-life, as in the paper. Sampling does not (A7), until almost"
    )
    print("nothing of a gap is left after one step: annual figures are then mostly noise.\n")


def constant(runs: int) -> None:
    paths = [counties(7.7, 0.06).simulate(WEEKS, random_seed=k) for k in range(runs)]
    print("A4: median half-life where it is 7.7 weeks, and one price is 6% higher for good")
    for form in ("unrestricted", "restricted", "none"):
        print(f"  {form:<14}{np.median([half_life(p, constant=form) for p in paths]):5.1f}")
    print("The paper finds the first two alike, and the last too long by a factor of up to two.\n")


def decomposition(weeks: int) -> None:
    process = counties(7.7)
    found, prices = process.integration().estimates, process.simulate(weeks, random_seed=1)
    parts, total = found["decomposition"].to_series(), found["total_adjustment"].item()
    sizes, correlation = found["shock_size"].to_numpy(), found["shock_correlation"].item()
    # Eq. A6.6 as printed, solved for its fixed point.
    shocks = (sizes**2).sum() + 2 * correlation * sizes.prod()
    printed = (shocks + (total * found["mean_gap"].item()) ** 2) / (1 - (1 - total) ** 2)
    simulated = ((prices.iloc[:, 0] - prices.iloc[:, 1]) ** 2).mean()
    rows = {**parts, "their sum": parts.sum(), "simulated": simulated, "A6.6 as printed": printed}
    print("A6: the mean squared gap, in squared per cent")
    print((1e4 * pd.Series(rows)).round(1).to_string())
    print(
        "The printed equation adds the covariance, which subtracts, and leaves out the product of"
    )
    print("the mean gap and the drift.\n")


def spain(markets: int) -> None:
    wheat = pd.read_csv(SPAIN, index_col=0, parse_dates=True).dropna(axis=1).iloc[:, :markets]
    rows = []
    for pair in map(list, combinations(wheat, 2)):
        monthly = tb.VECM(wheat[pair], log=True, lags=0, seasons="month").maximum_likelihood()
        januaries = wheat.loc[wheat.index.month == 1, pair]
        annual = tb.VECM(januaries, log=True, lags=0).maximum_likelihood()
        correlations = {
            f"correlation, {name}": found.estimates["shock_correlation"].item()
            for name, found in [
                ("monthly", monthly.integration()),
                ("A7's forecast for Januaries", monthly.integration(step=12)),
                ("Januaries", annual.integration()),
            ]
        }
        lives = {
            "half-life, monthly": monthly.half_life,
            "half-life, Januaries": 12 * annual.half_life,
            "half-life, annual means": 12 * half_life(wheat[pair].resample("YS").mean(), log=True),
        }
        rows.append(lives | correlations)
    print(
        f"Spanish wheat, 1814-1883 (not the paper's data): medians of {len(rows)} pairs, in months"
    )
    print(pd.DataFrame(rows).median().round(2).to_string())


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    frequency(3 if quick else 100)
    constant(3 if quick else 100)
    decomposition(5000 if quick else 200_000)
    if SPAIN.exists():
        spain(3 if quick else 16)
