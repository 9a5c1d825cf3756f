"""Greb et al., Table 1, and designs in which the data say more about the thresholds.

Usage: python models/greb.py [--quick] [paper] [lopsided] [jump] [steep-jump] [lopsided-jump]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import tvecm_bayes as tb

ROWS, LEVEL = 200, 0.89
ENDS = np.array([(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2])
PAPER = {
    "profile, least trim": (16.31, 17.57),
    "profile, 15% trim": (14.86, 17.21),
    "profile, 20% trim": (15.40, 16.24),
    "empirical Bayes": (4.71, 3.73),
}
# Thresholds, each side's speed, and whether the pull jumps at the band's edge or starts from zero.
DESIGNS = {
    "paper": ((-4, 4), (0.25, 0.25), False),
    "lopsided": ((-1, 2), (0.7, 0.05), False),
    "jump": ((-4, 4), (0.25, 0.25), True),
    "steep-jump": ((-4, 4), (0.5, 0.5), True),
    "lopsided-jump": ((-2, 3), (0.5, 0.5), True),
}


def process(thresholds: tuple, speeds: tuple, jumps: bool) -> tb.ThresholdProcess:
    lower, upper = np.multiply(speeds, thresholds) * (not jumps)
    return tb.ThresholdProcess(
        thresholds,
        [[-speeds[0], 0], [0, 0], [-speeds[1], 0]],
        intercept=[[lower, 0], [0, 0], [upper, 0]],
        lag_coefficients=np.multiply.outer([1, 0, 1], [[0.2, 0.2], [0, 0]]),
    )


def estimates(prices: pd.DataFrame, seed: int) -> dict[str, np.ndarray]:
    """Return each estimator's lower end, point and upper end, by threshold."""
    model, found = tb.TVECM(prices, errors="normal"), {}
    for name, trim in zip(PAPER, (0, 0.15, 0.2), strict=False):
        result = model.profile_likelihood(trim, trim_regimes="outer", progressbar=False)
        # Hansen's (2000) likelihood-ratio set, as the usual interval for a profile.
        ratio = 2 * result.counts.sum() * (result.profile["ssr"] / result.ssr - 1)
        kept = result.profile[ratio <= -2 * np.log(1 - np.sqrt(LEVEL))].groupby("boundary")
        found[name] = np.array(
            [kept["threshold"].min(), result.thresholds, kept["threshold"].max()]
        )
    found["empirical Bayes"] = model.empirical_bayes(progressbar=False).quantile(ENDS)
    fit = model.fit(250, random_seed=seed, progressbar=False)
    found["fit"] = np.quantile(fit.idata["posterior"]["threshold"], ENDS, axis=(0, 1))
    low, high = model.priors["threshold"].parameters.values()
    found["prior alone"] = low + (high - low) * np.c_[1 - np.sqrt(1 - ENDS), np.sqrt(ENDS)]
    return found


def study(design: str, runs: int) -> pd.DataFrame:
    truth, source = DESIGNS[design][0], process(*DESIGNS[design])
    found = [estimates(source.simulate(ROWS, random_seed=run), run) for run in range(runs)]
    rows = {}
    for name in found[0]:
        low, point, high = np.stack([run[name] for run in found], axis=1)
        rows[name] = [*((point - truth) ** 2).mean(0), *((low <= truth) & (truth <= high)).mean(0)]
    columns = pd.MultiIndex.from_product([["mse", "coverage"], ["lower", "upper"]])
    table = pd.DataFrame(rows, columns).T
    if design == "paper":
        table[[("paper's mse", "lower"), ("paper's mse", "upper")]] = pd.DataFrame(PAPER).T
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    runs = 2 if "--quick" in sys.argv else 300
    for design in [name for name in DESIGNS if name in sys.argv] or DESIGNS:
        truth = DESIGNS[design][0]
        print(f"\n{design}: thresholds {truth}, {runs} runs of {ROWS} rows, {LEVEL:.0%} intervals")
        print(study(design, runs).round(2).to_string(na_rep=""))
    print(
        "\nThe paper's figures come from other random series, so expect differences of a tenth."
        "\nIts design rewards ignoring the data: the prior's own median beats every estimator."
    )
