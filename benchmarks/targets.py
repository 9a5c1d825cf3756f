"""The five speed targets, and the wait for a fit in a new process. Run it on an idle machine.

Usage: python benchmarks/targets.py [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from statistics import mean, median
from typing import Any

from timing import cpu_seconds, shared_table, show, yardstick

import tvecm_bayes as tb

SCRIPT = "import tvecm_bayes as tb; tb.{}(tb.datasets.brent_wti(), log=True).fit(random_seed=1)"


def new_process(model: str, cache: str) -> None:
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT.format(model)]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


def compiled_work(prices: Any) -> list[tuple[str, str, Callable[[], Any]]]:
    """Return labels, targets and work. Each includes constructing the model."""
    model, seeded = partial(tb.TVECM, prices), {"random_seed": 1, "progressbar": False}
    return [
        ("Exact posterior", "0.7", lambda: model(errors="normal").fit(**seeded)),
        ("Default Student-t fit", "4", lambda: model().fit(**seeded)),
        ("Empirical Bayes", "3", lambda: model().empirical_bayes(progressbar=False)),
    ]


def main(rounds: int) -> None:
    prices = shared_table("reference/sim_n1773.csv")
    for *_, work in compiled_work(prices[:100]):
        work()
    found: dict[tuple[str, str], list[tuple[float, float]]] = {}
    units = [yardstick.__wrapped__()]

    def measure(tasks: list[tuple[str, str, Callable[[], Any]]]) -> None:
        """Time a yardstick on either side, because a shared machine drifts."""
        times = [cpu_seconds(work, 1) for *_, work in tasks]
        units.append(yardstick.__wrapped__())
        for (label, target, _), seconds in zip(tasks, times, strict=True):
            found.setdefault((label, target), []).append((seconds, seconds / mean(units[-2:])))

    for _ in range(rounds):
        for model, target in ("TVECM", "20"), ("Arbitrage", "30"):
            with tempfile.TemporaryDirectory() as cache:
                run = partial(new_process, model, cache)
                measure([(f"First {model} fit", target, run), ("  the next " + model, "", run)])
        measure(compiled_work(prices))
    show("One yardstick", median(units), "seconds")
    for (label, target), pairs in found.items():
        seconds, ratio = map(median, zip(*pairs, strict=True))
        show(f"{label} ({seconds:.2f} s)", ratio, "yardsticks", target)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
