"""Speed and memory of ``tb.TradeCost``. Run it on an idle machine.

Usage: python benchmarks/trade_cost.py
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from statistics import mean

from timing import cpu_seconds, peak_gigabytes, show, yardstick

import tvecm_bayes as tb

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "models"))
from simulators.trade import simulate

COSTS = ("step", "constant")


def fit(cost: str, rows: int) -> float:
    """Return the CPU seconds of a default fit, from constructing the model to the cost's path."""
    prices = simulate(cost, 1, rows=rows).prices

    def work() -> None:
        tb.TradeCost(prices, log=False).fit(random_seed=1, progressbar=False).trade_costs()

    return cpu_seconds(work, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    fit(COSTS[0], rows=40)  # compiles
    for cost in COSTS:
        timed = partial(fit, cost)
        before, unit, long, after = timed(300), yardstick.__wrapped__(), timed(3000), timed(300)
        short = mean([before, after])
        show(f"{cost}: 300 rows ({short:.1f} s)", short / unit, "yardsticks", "at most 20")
        show("  3,000 rows", long / short, "times as long", "at most 12")
    show("Peak memory", peak_gigabytes(), "GB", "under 1")
