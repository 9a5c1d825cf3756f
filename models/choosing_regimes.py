"""How often each way of choosing a model prefers three regimes, rightly and wrongly.

Usage: python models/choosing_regimes.py [--quick]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import tvecm_bayes as tb

ROWS = 200
TRUTHS = {"linear": [-0.15, 0.05], "band": [[-0.35, 0.15], [0, 0], [-0.2, 0.3]]}


def verdicts(prices: pd.DataFrame, errors: str, seed: int) -> dict[str, bool]:
    settings = {"random_seed": seed, "progressbar": False}
    linear, band = (
        kind(prices, errors=errors).fit(400, **settings) for kind in (tb.VECM, tb.TVECM)
    )
    table = tb.compare({"linear": linear, "band": band})
    return {
        "ranked first": table.index[0] == "band",
        "clearly better": table.loc["linear", "verdict"] == "clearly worse",
        "Bayes factor over 10": band.log_bayes_factor > np.log(10),
        "Hansen-Seo at 5%": tb.hansen_seo_test(prices, simulations=199, **settings).p_value <= 0.05,
    }


def study(truth: str, tails: float | None, errors: str, runs: int) -> pd.Series:
    process = tb.ThresholdProcess(
        [-2, 3],
        TRUTHS[truth],
        lag_coefficients=[[0.2, -0.1], [0.05, 0.15]],
        covariance=[[1, 0.4], [0.4, 0.6]],
        degrees_of_freedom=tails,
    )
    found = [verdicts(process.simulate(ROWS, random_seed=k), errors, k) for k in range(runs)]
    return pd.DataFrame(found).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)  # short chains suffice for averages
    runs = {"linear": 1, "band": 1} if "--quick" in sys.argv else {"linear": 100, "band": 30}
    cases = [(None, "normal"), (3, "student"), (3, "normal")]
    table = {
        (truth, f"t({tails})" if tails else "normal", errors): study(
            truth, tails, errors, runs[truth]
        )
        for truth in TRUTHS
        for tails, errors in cases
    }
    print(f"Share of runs of {ROWS} rows in which the band wins. Runs: {runs}")
    print(pd.DataFrame(table).T.rename_axis(["truth", "shocks", "errors="]).to_string())
