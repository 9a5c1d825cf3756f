"""García-Hiernaux and Guerrero, Convergence and Cointegration.

The paper's data are not at hand, so its Tables 2 and 4 serve as designs to simulate from.

Usage: python models/garcia_hiernaux_guerrero.py [--quick]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tvecm_bayes as tb

YEARS, START = pd.Index(range(1720, 1876)), 1847
TABLE_4 = pd.DataFrame(
    {
        "Arnhem": (0.46, 0.074, 0.79, -0.32, 0.234, 0.11),
        "Vienna": (0.56, 0.13, 0.77, -0.70, 0.247, 0.13),
        "Strasbourg": (0.70, 0.13, 0.66, -0.39, 0.207, 0.15),
        "Pennsylvania": (0.54, 0.086, 0.82, -0.43, 0.189, 0.08),
    },
    ["phi", "omega", "delta", "mu", "sigma", "gain_error"],
)


def simulated(rng: np.random.Generator) -> pd.DataFrame:
    """Return log prices: London as in Table 2, and each gap as in Table 4, panel A."""

    def noise(ar: list[float], ma: list[float], scale: float) -> np.ndarray:
        return lfilter([1, *ma], [1, *ar], rng.normal(0, scale, len(YEARS) + 100))[100:]

    prices = {"London": noise([-0.63, 0.26], [-0.78], 0.166).cumsum()}
    for market, row in TABLE_4.items():
        path = lfilter([row.omega], [1, -row.delta], YEARS > START)
        prices[market] = prices["London"] + row.mu + path + noise([-row.phi], [], row.sigma)
    return pd.DataFrame(prices, YEARS)


def one_run(prices: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    settings = {"chains": 1, "random_seed": rng, "progressbar": False}
    model = tb.Convergence(prices, start=START)
    likelihood, fit = model.maximum_likelihood().summary(), model.fit(500, **settings)
    start = model.replace(start=None).fit(500, **settings).summary("start", ci_prob=0.89).iloc[0]
    verdicts = [
        model.classify(check_transition=check, lags=lags, simulations=99, random_seed=rng)
        for check, lags in ((True, None), (False, None), (False, 6))
    ]
    ours, literal, long_lags = ((v.strength, v.kind) == ("strong", "catching-up") for v in verdicts)
    found = {}
    for name in ("gain", "long_run_gap", "mean_lag", "persistence"):
        found[f"{name}, likelihood"] = likelihood.loc[name, "estimate"]
        found[f"{name}, posterior"] = fit.summary(name)["median"].item()
    return found | {
        "gain, its error": likelihood.loc["gain", "standard_error"],
        "start, inferred": start["median"],
        "start, width of 89% interval": start["eti89_ub"] - start["eti89_lb"],
        "share: interval covers the start": start["eti89_lb"] <= START <= start["eti89_ub"],
        "share: strong catching-up by classify()": ours,
        "share: by the letter of Table 1": literal,
        "share: by the letter, with 6 lags": long_lags,
        "share: its posterior probability": fit.class_probabilities()["strong catching-up"],
    }


def recovery(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    tables, columns = [simulated(rng) for _ in range(runs)], {}
    for market, row in TABLE_4.items():
        found = pd.DataFrame(
            [one_run(table[[market, "London"]], rng) for table in tables], dtype=float
        )
        gain = row.omega / (1 - row.delta)
        paper = {
            "gain, paper": gain,
            "gain, its error in the paper": row.gain_error,
            "long_run_gap, paper": row.mu + gain,
            "mean_lag, paper": row.delta / (1 - row.delta),
            "persistence, paper": row.phi,
        }
        centres = found.median().mask(found.columns.str.startswith("share"), found.mean())
        columns[market] = pd.concat([centres, pd.Series(paper)]).sort_index()
    return pd.DataFrame(columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)  # short chains suffice for medians
    quick, rng = "--quick" in sys.argv, np.random.default_rng(1)
    runs, simulations = (1, 19) if quick else (15, 99)
    print(f"Tables 4 and 5: medians and shares over {runs} series simulated at their estimates")
    print(recovery(runs, rng).to_string(float_format="{:.2f}".format))
    print(
        "\nThe paper's rows follow from its omega and delta; for Strasbourg it prints a mean lag\n"
        "of 4.0. The simulated null takes the move for a noisy walk, so the first test seldom\n"
        "rejects, and the letter of Table 1 does about as well as classify(). Over the 28 years\n"
        "after the start, the likeliest path can be a straight line."
    )
    prices = simulated(rng)
    print("\nTable 2 on one simulated London. The paper has 0.63, -0.26, ma -0.78, scale 0.166,")
    print("Shin-Fuller 0.0 and over-differencing 23.0, from 197 years.")
    checks = tb.gap.integration_checks(prices["London"], simulations=simulations, random_seed=rng)
    print(checks.T.round(3))
    system = tb.gap.triangular_system(
        prices.iloc[:, :3] if quick else prices,
        numeraire="London",
        start=START,
        slope="estimate",
        numeraire_order=2,
        numeraire_ma_order=1,
        simulations=simulations,
        random_seed=rng,
    )
    print("\nThe triangular system on those simulated prices. The paper's joint ratio is 1.5.")
    print(*system.findings(), sep="\n")
    print(system.summary().loc[["slope", "long_run_gap"]].round(2))
    print("True slopes are 1. The nearer London's ma is to -1, the less it wanders to reveal them.")
