"""The network's speed against fits of every pair, its growth, and a month's update.

python benchmarks/network.py [--only uganda|growth|update] [--pairs N]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from timing import SHARED, cpu_seconds, peak_gigabytes, shared_table, show

import tvecm_bayes as tb

sys.path.append(str(Path(__file__).resolve().parents[1] / "models"))
from simulators.countries import simulate

UGANDA = "data/tidy/wfp_uganda_beans_retail"


def command(folder: Path, *words: object) -> float:
    """Return the CPU seconds from file to report."""
    line = [sys.executable, "-m", "tvecm_bayes", *words, SHARED / f"{UGANDA}.csv", "--log"]
    line += ["--coordinates", SHARED / f"{UGANDA}_markets.csv"]
    line += ["--out", tempfile.mkdtemp(dir=folder)]
    return cpu_seconds(lambda: subprocess.run(list(map(str, line)), check=True), 1)


def uganda(sample: int | None) -> None:
    pairs = pd.DataFrame(combinations(shared_table(f"{UGANDA}.csv").columns[1:], 2))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def some(count: int) -> float:
            chosen = pairs.sample(count, random_state=0).set_axis(["first", "second"], axis=1)
            chosen.to_csv(folder / "pairs.csv", index=False)
            return command(folder, "pairs", "--pairs", folder / "pairs.csv")

        some(3)  # compiles
        start, count = some(3), sample or len(pairs)
        separate = start + (some(count) - start) * (len(pairs) - 3) / (count - 3)
        joint = command(folder, "network")
    show("tvecm network on Uganda", joint, "CPU seconds")
    show(f"tvecm pairs, scaled from {count} of {len(pairs)} pairs", separate, "CPU seconds")
    show("the first over the second", joint / separate, "", "at most 0.25")


def growth() -> None:
    """One chain warms up in full. For memory, its few draws are repeated to the default number."""
    each = []
    for markets, periods in (25, 50), (100, 100), (400, 200):
        country = simulate(0, "band", markets, periods)
        model = tb.Network(country.prices, log=True, coordinates=country.coordinates)
        start = time.process_time()
        fit = model.fit(20, chains=1, random_seed=1)
        each.append((time.process_time() - start) / (len(country.routes) * periods))
        name = f"{markets} markets by {periods} months, verdict {fit.verdict}"
        show(name, 1e3 * each[-1], "ms a route and month")
    show("the largest over the smallest", each[-1] / each[0], "", "at most about 1")
    error = (fit.trade_costs()["median"] / country.routes["cost"] - 1).abs().median()
    show("its median error in a route's cost", error, "")
    draws = {k: np.tile(v, (4, 25, *[1] * (v.ndim - 1))) for k, v in fit._pooled.items()}
    groups = {"evidence": fit.idata["evidence"].to_dataset()}
    full = model._assembled(model._labelled(draws), fit.idata["posterior"].attrs, groups)
    with tempfile.TemporaryDirectory() as folder:
        full.save(Path(folder) / "fit.nc"), full.report(Path(folder) / "report.html")
    full.missing_prices(), full.forecast(6)
    show("peak memory with 2,000 draws, their file and report", peak_gigabytes(), "GB", "under 4")


def update() -> None:
    country = simulate(0)
    model = tb.Network(country.prices[:-1], log=True, coordinates=country.coordinates)
    model.fit(2, tune=5).with_prices(country.prices)  # compiles
    start = time.process_time()
    fit = model.fit(random_seed=1)
    whole, month = time.process_time() - start, cpu_seconds(lambda: fit.with_prices(country.prices))
    show("a fit of 16 markets by 71 months", whole, "CPU seconds")
    show("one more month, over that", month / whole, "", "under 0.1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["uganda", "growth", "update"])
    parser.add_argument("--pairs", type=int, help="time this many random pairs, and scale up")
    given = parser.parse_args()
    for category in tb.SamplingWarning, tb.WeakEvidenceWarning:
        warnings.simplefilter("ignore", category)
    tb.Network(tb.markets.simulate(3, 20, random_seed=1).prices).fit(2, tune=5)  # compiles
    if given.only in (None, "uganda"):
        uganda(given.pairs)
    if given.only in (None, "growth"):
        growth()
    if given.only in (None, "update"):
        update()
