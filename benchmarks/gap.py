"""Speed of GapAR and Convergence: against plain PyMC, with an unknown date, and with length."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from timing import cpu_seconds, show

import tvecm_bayes as tb
from tvecm_bayes.core.summary import mixing

YEARS = 719
OPTIONS = {"random_seed": 1, "progressbar": False, "cores": 1}


def simulated(length: int, missing: float, gain: float = 0.0) -> pd.Series:
    """Return a gap as persistent as Froot, Kim and Rogoff's barley, with any move two thirds in."""
    rng = np.random.default_rng(0)
    noise = signal.lfilter([0.2], [1, -0.84], rng.standard_normal(length))
    path = signal.lfilter([0.2], [1, -0.8], np.arange(length) > 2 * length // 3)
    return pd.Series(np.where(rng.random(length) < missing, np.nan, noise + gain * path))


def least_effective_size(posterior: Any) -> float:
    names = ("persistence", "mean_gap", "shock_scale")
    return min(mixing(posterior[name].to_numpy())[0] for name in names)


def plain_pymc_rate(gap: pd.Series) -> float:
    """Return effective draws a CPU second of NUTS on the missing values, compilation left out."""
    import pymc as pm
    import pytensor.tensor as pt

    logging.getLogger("pymc").setLevel(logging.ERROR)
    holes, trees = np.flatnonzero(gap.isna()), []
    with pm.Model():
        root, mean = pm.Uniform("persistence", -1, 1), pm.Normal("mean_gap")
        scale = pm.HalfNormal("shock_scale")
        whole = pt.as_tensor(gap.fillna(0).to_numpy())[holes].set(
            pm.Flat("holes", shape=len(holes))
        )
        noise = whole - mean
        pm.Potential("ar", pm.logp(pm.Normal.dist(root * noise[:-1], scale), noise[1:]).sum())
        settings = {"step": pm.NUTS(), "chains": 2, "compute_convergence_checks": False, **OPTIONS}
        pm.sample(5, tune=5, **settings)
        overhead = cpu_seconds(lambda: pm.sample(5, tune=5, **settings), 1)
        seconds = cpu_seconds(lambda: trees.append(pm.sample(1000, tune=400, **settings)), 1)
    return least_effective_size(trees[0]["posterior"]) / (seconds - overhead)


def fit_seconds(model: Any, repeats: int = 3) -> float:
    return cpu_seconds(lambda: model.fit(**OPTIONS), repeats)


def main() -> None:
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    for missing in (0.3, 0.6):
        gap = simulated(YEARS, missing)
        size = least_effective_size(tb.GapAR(gap).fit(**OPTIONS).idata["posterior"])
        seconds, name = fit_seconds(tb.GapAR(gap)), f"GapAR, {missing:.0%} missing"
        show(f"{name}: 4,000 draws", seconds, "s")
        show(f"{name}: effective draws", size / seconds / 1000, "thousand a second")
        show(f"{name}: over plain PyMC", size / seconds / plain_pymc_rate(gap), "times", "above 1")

    times = {}
    for length in (156, YEARS, 10 * YEARS):
        gap, repeats = simulated(length, 0.3, gain=1.0), 1 if length > YEARS else 3
        models = tb.GapAR(gap), tb.Convergence(gap, start=2 * length // 3), tb.Convergence(gap)
        times[length] = _, known, unknown = [fit_seconds(model, repeats) for model in models]
        show(f"Convergence, {length:,} rows: known date", known, "s")
        show(f"Convergence, {length:,} rows: unknown over known", unknown / known, "times", "5")
    names = "GapAR", "Convergence, known date", "Convergence, unknown date"
    for name, short, long in zip(names, times[YEARS], times[10 * YEARS], strict=True):
        show(f"{name}: ten times the rows", long / short, "times", "about 10 or less")


if __name__ == "__main__":
    main()
