"""Kuiper, Pennings and Meulenberg: Table 1, the test's size and power, and the two markets.

Usage: python models/kuiper.py [--quick]

The paper's prices are not at hand, so its estimates serve as designs to simulate from. Oil prices
are added where ../shared/data lies beside the checkout.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tvecm_bayes as tb
from tvecm_bayes.linear.full_adjustment import FullAdjustmentTest

OIL = Path(__file__).resolve().parents[2] / "shared/data/tidy/oil_wti_spot_futures_daily.csv"
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday"]
EXAMPLE = tb.LinearProcess([-0.15, 0.30], covariance=[[3, 0.45], [0.45, 1]], markets=["y", "z"])
# Table 1, for z in y's model and then y in z's: computed, simulated mean, and 95% limits.
TABLE_1 = {
    1: [(0.450, 0.452, 0.306, 0.597), (0.150, 0.150, 0.102, 0.198)],
    2: [(0.825, 0.826, 0.701, 0.950), (0.303, 0.305, 0.258, 0.353)],
    3: [(0.977, 0.976, 0.873, 1.076), (0.417, 0.419, 0.372, 0.467)],
    4: [(1.028, 1.025, 0.939, 1.109), (0.503, 0.505, 0.458, 0.552)],
    5: [(1.041, 1.039, 0.965, 1.110), (0.569, 0.571, 0.526, 0.616)],
    6: [(1.042, 1.040, 0.975, 1.103), (0.621, 0.623, 0.580, 0.666)],
    7: [(1.039, 1.037, 0.979, 1.093), (0.662, 0.664, 0.623, 0.705)],
    8: [(1.036, 1.034, 0.982, 1.085), (0.696, 0.698, 0.659, 0.737)],
    9: [(1.032, 1.030, 0.982, 1.078), (0.724, 0.726, 0.688, 0.763)],
    10: [(1.029, 1.027, 0.982, 1.072), (0.747, 0.749, 0.713, 0.784)],
    15: [(1.018, 1.017, 0.980, 1.054), (0.823, 0.824, 0.792, 0.855)],
    20: [(1.013, 1.013, 0.979, 1.047), (0.864, 0.865, 0.835, 0.894)],
}


def samples(process: tb.LinearProcess, runs: int, rows: int) -> list[pd.DataFrame]:
    """A forecast from known parameters simulates all the paths at once."""
    known = process.as_fit(process.simulate(50, random_seed=0), draws=runs)
    paths = known.forecast(rows, random_seed=1).draws[0].to_numpy()
    return [pd.DataFrame(path, columns=process.markets) for path in paths]


def spot_and_futures(adjustment: list[float], follows: tuple[float, float]) -> tb.LinearProcess:
    """``follows`` is how far spot follows futures within a period, and then the reverse."""
    covariance = [[follows[0] / follows[1], follows[0]], [follows[0], 1]]
    return tb.LinearProcess(adjustment, covariance=covariance, markets=["spot", "futures"])


def table_1(runs: int) -> None:
    paths, rows, errors = samples(EXAMPLE, runs, 500 * max(TABLE_1)), {}, []
    computed = EXAMPLE.pass_through(TABLE_1).estimates["pass_through"]
    for step, printed in TABLE_1.items():
        tests = [
            tb.full_adjustment_test(path[::step][:500], lags=0, simulations=0) for path in paths
        ]
        shares = pd.DataFrame([test.summary()["pass_through"] for test in tests])
        for source, paper in zip("zy", printed, strict=True):
            values = shares[source]
            ours = (
                computed.loc[step, source].item(),
                values.mean(),
                *values.quantile([0.025, 0.975]),
            )
            rows[source, step] = np.column_stack([ours, paper]).ravel()
            error = values.std() * np.sqrt(1 / runs + 1 / 5000) * np.array([1, 2.67, 2.67])
            errors.append((np.abs(np.subtract(ours, paper))[1:] - 0.0005) / error)
    columns = pd.MultiIndex.from_product([["computed", "mean", "2.5%", "97.5%"], ["ours", "paper"]])
    table = pd.DataFrame(rows, columns).T.sort_index().rename_axis(["source", "step"])
    print(
        f"Table 1, from {runs:,} samples of 500 prices, a step apart\n{table.round(3).to_string()}"
    )
    print(f"The largest of 72 differences is {np.max(errors):.1f} Monte Carlo standard errors,")
    print("after allowing for rounding. The paper's means for y lie about 0.002 above its own")
    print("computed values at every longer step; ours do not.")
    print(
        "The paper gives no sample size. Its limits are those of 500 changes that do not overlap;"
    )
    print("overlapping changes from 500 periods give wider ones. Its covariance is garbled and its")
    print("eq. 14 is off by one; we use [[3, 0.45], [0.45, 1]].\n")


def bootstrapped(paths: list[pd.DataFrame], step: int) -> list[FullAdjustmentTest]:
    """Few simulations give an exact level, and a little less power than the default."""
    rng = np.random.default_rng(step)
    return [
        tb.full_adjustment_test(path, step=step, lags=0, simulations=39, random_seed=rng)
        for path in paths
    ]


def size_and_power(runs: int) -> None:
    """Futures are a random walk that spot follows in full, so the null holds at every step."""
    truth, table = spot_and_futures([-0.3, 0.0], (1.0, 0.625)), {}
    for rows in (73, 200):
        paths = samples(truth, runs, rows)
        for step in (1, 3, 6):
            tests = bootstrapped(paths, step)
            rejected = (
                np.array([test.summary()[["p_value", "joint_p_value"]] for test in tests]) <= 0.05
            )
            named = pd.Series([test.orthogonal for test in tests])
            table[rows, step] = {
                "size": rejected[:, 1, 0].mean(),
                "joint size": rejected[:, 1, 1].mean(),
                "power": rejected[:, 0, 0].mean(),
                "right market": (named == "futures").mean(),
                "wrong market": (named == "spot").mean(),
            }
    shown = pd.DataFrame(table).T.rename_axis(["rows", "step"]).round(3)
    print(f"Size and power at 5%, from {runs:,} samples\n{shown.to_string()}\n")


def two_markets(runs: int) -> None:
    designs = {  # eqs. 20 to 22, and the Tuesdays of Tables 4 and 5
        "Amsterdam potatoes (paper: spot)": spot_and_futures([-0.529, 0.092], (0.707, 0.971)),
        "Chicago corn (paper: futures)": spot_and_futures([-0.301, -0.125], (1.061, 0.683)),
    }
    named = {
        name: pd.Series([test.orthogonal for test in bootstrapped(samples(process, runs, 73), 1)])
        .fillna("neither")
        .value_counts(normalize=True)
        for name, process in designs.items()
    }
    print("The orthogonal market in samples of 73 weeks, simulated from the paper's estimates")
    print(pd.DataFrame(named).T.fillna(0).round(2).to_string(), "\n")


def oil_by_weekday(days: list[str]) -> None:
    daily = pd.read_csv(OIL, index_col=0, parse_dates=True)[["WTI_spot", "WTI_fut1"]]
    daily, table = daily.where(daily > 0), {}  # both prices were negative on 20 April 2020
    for day in days:
        weekly = daily[daily.index.day_name() == day]
        before = tb.linear.pretest(weekly, log=True, max_lags=4)
        ordinary, robust = (
            tb.full_adjustment_test(weekly, log=True, lags=before.lags, simulations=simulations)
            for simulations in (0, None)
        )
        shares = ordinary.summary()["pass_through"]
        table[day] = {
            "rank": before.rank,
            "spot follows": round(shares["WTI_fut1"], 3),
            "futures follow": round(shares["WTI_spot"], 3),
            "orthogonal, by the t law": ordinary.orthogonal,
            "by the bootstrap": robust.orthogonal,
        }
    print("WTI spot and nearest futures, 1986 to 2021: not the paper's data, and not corrected for")
    print("the basis. Heavy tails make the ordinary standard errors too small.")
    print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    count, days = (10, ["Tuesday"]) if "--quick" in sys.argv else (1000, WEEKDAYS)
    table_1(count)
    size_and_power(count // 2)
    two_markets(count // 2)
    if OIL.exists():
        oil_by_weekday(days)
