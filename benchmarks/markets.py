"""Many pairs against a loop over statsmodels, on two workers, and at ten times the size.

Usage: python benchmarks/markets.py [linear] [threshold] [cluster] [tenfold] [tenfold-bayesian]
Times are by the clock, so run it on an idle machine with at least two cores.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import cpu_seconds, peak_gigabytes, show

import tvecm_bayes as tb

# Ours, and the nearest that statsmodels has: 50 seasonal terms against 51, and 11 against 11.
SEASONS = {"weekly": (25, 52), "monthly": ("month", 12)}
CLASSICAL, BAYESIAN = {"method": "maximum_likelihood"}, {"errors": "normal"}

fit_pairs = partial(tb.fit_pairs, log=True, random_seed=1, progressbar=False)


def country(markets: int, weeks: int = 2600) -> pd.DataFrame:
    return tb.markets.simulate(
        markets, weeks, period="week", typical_half_life=7, random_seed=1
    ).prices


def seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    found = work(*arguments, **options)
    assert found is None or found.table["error"].isna().all()
    return time.perf_counter() - started


def statsmodels_loop(prices: pd.DataFrame, seasons: int) -> None:
    from statsmodels.tsa.vector_ar.vecm import VECM

    logs = np.log(prices.to_numpy())
    for pair in combinations(range(logs.shape[1]), 2):
        VECM(logs[:, pair], k_ar_diff=1, deterministic="co", seasons=seasons).fit()


def warm_up(prices: pd.DataFrame) -> None:
    statsmodels_loop(prices.iloc[:, :2], 12)
    for options in CLASSICAL, BAYESIAN:
        fit_pairs(prices.iloc[:, :2], **options)


def linear() -> None:
    warm_up(prices := country(40))
    for name, (ours, theirs) in SEASONS.items():
        loop = seconds(statsmodels_loop, prices, theirs)
        show(f"780 pairs, {name} seasons: statsmodels", loop, "s")
        classical = seconds(fit_pairs, prices, seasons=ours, cores=1, **CLASSICAL)
        show(
            f"  classical, one core ({classical:.2f} s)",
            loop / classical,
            "times faster",
            "3 or more",
        )
        bayesian = seconds(fit_pairs, prices, seasons=ours, **BAYESIAN)
        show(
            f"  Bayesian, all cores ({bayesian:.1f} s)",
            bayesian / loop,
            "times the loop",
            "5 or less",
        )


def threshold(count: int = 24) -> None:
    prices, taken = country(40), {}
    pairs = list(combinations(prices, 2))[:: 780 // count][:count]
    for workers in 1, 2:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            run = partial(fit_pairs, model=tb.TVECM, executor=pool, **BAYESIAN)
            run(prices[:300], pairs=pairs[: 2 * workers])  # the workers load their libraries
            taken[workers] = seconds(run, prices, pairs=pairs)
        show(f"{count} threshold fits on {workers} worker(s)", taken[workers], "s")
    show("  two workers against one", taken[1] / taken[2], "times faster", "1.7 or more")


def tenfold(name: str, options: dict[str, str]) -> None:
    warm_up(prices := country(126))
    with tempfile.TemporaryDirectory() as folder:
        run = partial(seconds, fit_pairs, prices, seasons="month", checkpoint=folder, **options)
        taken = cpu_seconds(run, repeats=1)
        size = (Path(folder) / "pairs.checkpoint").stat().st_size
    show(f"7,875 {name} pairs, monthly seasons, with a checkpoint", taken, "CPU s")
    show("  checkpoint", size / 1e6, "MB")
    show("  peak memory of the main process", peak_gigabytes(), "GB")


def cluster() -> None:
    """Find what a pair costs the main process and the scheduler, which no worker can take over."""
    from distributed import Client, LocalCluster

    warm_up(prices := country(25))
    private = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    private |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **private) as workers,
        Client(workers) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        run = partial(fit_pairs, executor=client, seasons="month", **BAYESIAN)
        run(prices.iloc[:, :4])
        started = time.process_time()
        show("300 Bayesian pairs on two Dask workers", seconds(run, prices, checkpoint=folder), "s")
        show("  main process and scheduler", (time.process_time() - started) / 0.3, "ms a pair")
        memory = client.run(lambda: __import__("psutil").Process().memory_info().rss)
        show("  memory of a worker", max(memory.values()) / 1e9, "GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (linear, threshold, cluster)}
    parts["tenfold"] = partial(tenfold, "classical", CLASSICAL)
    parts["tenfold-bayesian"] = partial(tenfold, "Bayesian", BAYESIAN)
    for name in sys.argv[1:] or parts:
        parts[name]()
