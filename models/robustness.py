"""What Student-t errors and latent missing prices gain, where adjustment jumps at the band's edge.

Usage: python models/robustness.py [--quick]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import tvecm_bayes as tb

ROWS, TRUTH = 400, np.array([-2.0, 3.0])
ADJUSTMENT = [[-0.35, 0.15], [0, 0], [-0.2, 0.3]]


def study(tails: float, holes: float, models: dict[str, dict], runs: int) -> pd.DataFrame:
    process = tb.ThresholdProcess(
        TRUTH, ADJUSTMENT, covariance=[[1, 0.4], [0.4, 0.6]], degrees_of_freedom=tails
    )
    rows = []
    for run in range(runs):
        rng = np.random.default_rng(run)
        prices = process.simulate(ROWS, random_seed=rng).mask(rng.random((ROWS, 2)) < holes)
        for name, options in models.items():
            fit = tb.TVECM(prices, **options).fit(400, random_seed=rng, progressbar=False)
            table = fit.summary("threshold", ci_prob=0.89, ci_kind="eti")
            median, low, high = table[["median", "eti89_lb", "eti89_ub"]].to_numpy().T
            error, covered = np.abs(median - TRUTH), (low <= TRUTH) & (high >= TRUTH)
            rows.append((name, *np.mean([error**2, error, covered, high - low], axis=1)))
    columns = ["model", "mse", "mean error", "89% coverage", "width"]
    return pd.DataFrame(rows, columns=columns).groupby("model", sort=False).mean().round(3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)  # short chains suffice for averages
    runs = 1 if "--quick" in sys.argv else 100
    print(f"Student-t(2.5) shocks, {runs} runs of {ROWS} rows, both thresholds")
    print(study(2.5, 0.0, {name: {"errors": name} for name in ("student", "normal")}, runs))
    print("\nStudent-t(5) shocks, 20% of prices missing")
    print(study(5.0, 0.2, {name: {"missing": name} for name in ("latent", "drop")}, runs))
