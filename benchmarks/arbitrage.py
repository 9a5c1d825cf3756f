"""Speed and memory of ``tb.Arbitrage``. Run it on an idle machine.

Usage: python benchmarks/arbitrage.py
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from statistics import mean

from timing import cpu_seconds, peak_gigabytes, show, yardstick

import tvecm_bayes as tb

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "models"))
from simulators.gaps import simulate

CASES = [("to centre", "clean"), ("linear", "clean"), ("wall", "several")]


def fit(truth: str, fault: str, rows: int) -> float:
    """Return the CPU seconds of a default fit, with constructing the model."""
    prices = simulate(truth, fault, 1, rows)[0].reset_index(drop=True)
    return cpu_seconds(lambda: tb.Arbitrage(prices).fit(random_seed=1, progressbar=False), 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    fit(*CASES[0], rows=40)  # compiles
    for truth, fault in CASES:
        timed = partial(fit, truth, fault)
        before, unit, long, after = timed(300), yardstick.__wrapped__(), timed(3000), timed(300)
        short = mean([before, after])
        show(f"{truth}, {fault}: 300 rows", short / unit, "yardsticks", "at most 8")
        show("  3,000 rows", long / short, "times as long", "at most 12")
    show("Peak memory", peak_gigabytes(), "GB", "under 1")
