"""Is there a band? Three methods on the same series, where there is none and where there is one.

Usage: python models/false_bands.py [--quick] [simulated] [known]
The simulator shares no code with the library. The known bands need ../shared beside the checkout.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tvecm_bayes as tb

sys.path.insert(0, str(Path(__file__).parent))
from simulators.gaps import FAULTS, simulate

KNOWN = Path(__file__).resolve().parents[2] / "shared/data/known"
FIRST_SEED = 100  # the tests use lower ones
# How many series there are of each truth and fault.
RUNS = {("linear", fault): 16 for fault in FAULTS}
RUNS |= {("unrelated", "clean"): 16, ("unrelated", "several"): 16}
for band, count in {"to centre": 6, "to edge": 3, "wall": 1}.items():
    RUNS |= {(band, fault): count for fault in FAULTS} | {(band, "clean"): 16}
QUICK = [("linear", "shift"), ("linear", "spikes"), ("unrelated", "clean"), ("to centre", "clean")]
LEVELS = [0.055, 0.5, 0.945]
METHODS = ["Arbitrage", "TVECM factor", "TVECM words", "Hansen-Seo"]
# Each file's known half-width in basis points, and the stride that gives about 1,000 rows.
FILES = {
    "aave_pool030_binance_5min": (30, 1),
    "aave_pool030_binance_hourly": (30, 1),
    "eth_pool005_binance_1min": (5, 1),
    "hkd_usd_daily": (64, 5),
    "eth_pool100_binance_hourly": (100, 1),
    "eth_pool030_pool005_daily": (25, 1),
    "sp500_futures_spot_1min": (np.nan, 1),
    "beds_vietnam_china_monthly": (np.nan, 1),
}


def judge(truth: str, fault: str, seed: int) -> dict[str, Any]:
    """Short chains suffice for averages, and leave Arbitrage's probabilities as precise."""
    prices, width = simulate(truth, fault, seed)
    quiet = {"random_seed": seed, "progressbar": False, "cores": 1}
    fit = tb.Arbitrage(prices).fit(100, **quiet)
    paper = tb.TVECM(prices).fit(200, chains=2, tune=200, thin=1, **quiet)
    low, median, high = np.quantile(fit.given("band").idata["posterior"]["band_width"], LEVELS)
    test = tb.hansen_seo_test(prices, simulations=199, random_seed=seed, progressbar=False)
    return {
        "truth": truth,
        "fault": fault,
        "Arbitrage": fit.verdict == "band",
        "TVECM factor": paper.log_bayes_factor > np.log(10),
        "TVECM words": any(text.startswith("The band") for text in paper.findings()),
        "Hansen-Seo": test.p_value <= 0.05,
        "undecided": fit.verdict == "undecided",
        "covered": low <= width <= high,
        "width error": abs(median / width - 1),
    }


def cases() -> Iterator[tuple[str, str, int]]:
    for run in range(max(RUNS.values())):
        yield from ((*case, FIRST_SEED + run) for case, count in RUNS.items() if run < count)


def show(results: pd.DataFrame) -> None:
    def shares(title: str, table: pd.DataFrame, by: Any, columns: list[str]) -> None:
        groups = table.groupby(by, sort=False)
        found = groups[columns].mean().assign(series=1.0 * groups.size())
        found.loc["all" if found.index.nlevels == 1 else ("all", "all"), :] = [
            *table[columns].mean(),
            len(table),
        ]
        print(f"{title}\n{found.to_string(float_format='%.3f', sparsify=False)}\n")

    is_null = results["truth"].isin(["linear", "unrelated"])
    bands, columns = results[~is_null], [*METHODS, "undecided"]
    shares(
        "No band: the share in which one is declared", results[is_null], ["truth", "fault"], columns
    )
    columns = [*columns, "covered", "width error"]
    quality = bands["fault"].where(bands["fault"] == "clean", "faulty")
    shares("A band: the share in which it is found", bands, ["truth", quality], columns)
    shares("The same, by fault", bands, "fault", columns)


def power_with_hindsight(runs: int = 4000) -> float:
    """Return how often a true "to edge" band, with no unknowns, beats a fitted line ten to one."""
    shocks = np.random.default_rng(0).normal(size=(360, runs))
    gap = np.zeros(shocks.shape)
    for t in range(1, len(gap)):
        gap[t] = gap[t - 1] - 0.5 * (gap[t - 1] - gap[t - 1].clip(-2.75, 2.75)) + shocks[t]
    before, after = (each - each.mean(axis=0) for each in (gap[60:-1], gap[61:]))
    residuals = after - before * (before * after).sum(axis=0) / (before**2).sum(axis=0)
    ratio = (residuals**2).sum(axis=0) / (shocks[61:] ** 2).sum(axis=0)
    return float((len(after) / 2 * np.log(ratio) > np.log(10)).mean())


def known_bands() -> pd.DataFrame:
    """Fit the first 1,000 rows of each file with the defaults. Edges are in basis points."""
    rows = {}
    for name, (edge, stride) in FILES.items():
        prices = pd.read_csv(KNOWN / f"{name}.csv", index_col=0)[::stride][:1000]
        if is_in_logs := name.startswith("sp500"):
            prices = prices[["log_futures_less_carry", "log_spot"]]
        if prices.shape[1] == 1:
            prices = prices.assign(parity=7.8)
        model = tb.Arbitrage(prices.to_numpy(), log=not is_in_logs)
        fit = model.fit(random_seed=1, progressbar=False)
        lower, upper = 1e4 * fit.given("band").summary("threshold")["median"]
        rows[name] = len(prices), fit.verdict, fit.probabilities["band"], edge, lower, upper
    columns = ["rows", "verdict", "probability", "known", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)
    quick = "--quick" in sys.argv
    parts = {"simulated", "known"} & set(sys.argv) or {"simulated", "known"}
    if "simulated" in parts:
        chosen = [(*case, FIRST_SEED) for case in QUICK] if quick else cases()
        show(pd.DataFrame([judge(*case) for case in chosen]))
        print(
            f"With its parameters known, a band to the edge wins in {power_with_hindsight():.0%}."
        )
    if "known" in parts and not quick:
        print(known_bands().to_string(float_format="%.2f") if KNOWN.is_dir() else "No ../shared.")
