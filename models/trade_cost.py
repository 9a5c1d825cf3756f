"""What does trade cost? Markets in spatial equilibrium, and real prices whose cost is known.

Usage: python models/trade_cost.py [--quick] [--alone] [--runs=N] [PART ...]
The parts are simulated, faults, linear, gold, cable, corn, maize, kenya and placebos. TradeCost
stands beside a rolling quantile of the gap, the classical parity bounds model and, unless --alone,
Arbitrage. The simulator shares no code with the library. Real prices need ../shared.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tvecm_bayes as tb

sys.path.insert(0, str(Path(__file__).parent))
from simulators import gaps, real_pairs
from simulators.trade import simulate

KNOWN = real_pairs.DATA / "known"
FIRST_SEED = 1000  # the model was developed on lower ones
INTERVAL = ["eti89_lb", "eti89_ub"]
QUIET = {"progressbar": False, "cores": 1}


class Case(NamedTuple):
    cost: str
    one_way: bool | None = None  # None: in every second pair of seeds
    fault: str = "clean"
    given: str = ""  # what the model is told, beside the importer of one-way trade


CASES = {
    "two-way": Case("constant", one_way=False),
    "one-way": Case("constant", one_way=True),
    "step": Case("step"),
    "unseen fuel": Case("fuel"),
    "season": Case("season"),
    "given fuel": Case("fuel", given="fuel"),
}
FAULTS = {
    "uneven": Case("uneven", one_way=False),
    "missing": Case("constant", fault="missing"),
    "wild": Case("constant", fault="wild"),
    "congested": Case("constant", fault="congested"),
    "with flows": Case("constant", fault="congested", given="flows"),
    "idle fuel": Case("constant", given="fuel"),
    "no trade": Case("prohibitive", one_way=False),
}


def fitted(prices: pd.DataFrame, **options: Any) -> Any:
    """Few draws suffice for medians, and the sampler's tempering is that of a default fit."""
    return tb.TradeCost(prices, **options).fit(250, chains=2, random_seed=1, **QUIET)


def rolling_quantile(gap: pd.Series, window: int = 36) -> pd.Series:
    return gap.abs().rolling(window, center=True, min_periods=window // 4).quantile(0.8)


def band_edges(prices: pd.DataFrame, *, log: bool = False) -> pd.Series:
    """Return the edges of Arbitrage's band, whatever its verdict, as costs to each market."""
    fit = tb.Arbitrage(prices, log=log).fit(100, random_seed=1, **QUIET)
    edges = fit.given("band").summary("threshold")["median"]
    costs = [edges["threshold[upper]"], -edges["threshold[lower]"]]
    return pd.Series(costs, prices.columns, name=fit.verdict)


def judge(case: Case, seed: int, *, alone: bool) -> dict[str, float]:
    """Score every cost that is stated, and the rivals in the directions that goods often take."""
    one_way = bool(seed // 2 % 2) if case.one_way is None else case.one_way
    trade = simulate(case.cost, seed, one_way=one_way, fault=case.fault)
    told = {"fuel": {"cost_moves_with": trade.fuel}, "flows": {"flows": trade.flows}}
    importer = "Inland" if one_way else None
    fit = fitted(trade.prices, log=False, importer=importer, **told.get(case.given, {}))
    truth = trade.costs.rename_axis(columns="to").stack()
    costs = fit.trade_costs().assign(truth=truth).dropna(subset="median")
    shares = {"Inland": (trade.shipped > 0).mean(), "Port": (trade.shipped < 0).mean()}
    traded = [market for market, share in shares.items() if share >= 0.1]
    stated, changes = fit.directions()["stated"], fit.cost_changes()
    moves = fit.allowances()["posterior"].reindex(["steps", "drift", "season", "fuel"])
    found = {
        "stated": stated[traded].mean() if traded else stated.any(),
        "error": (costs["median"] / costs["truth"] - 1).abs().mean(),
        "covered": costs["truth"].between(*(costs[end] for end in INTERVAL)).mean(),
        "changes": len(changes) > 0 or (moves > 0.5).any(),
    }
    if trade.changed is not None:
        found["dated"] = ((changes["date"] - trade.changed).abs().dt.days <= 185).any()
    if case.cost == "prohibitive":
        return found
    regime = fit.regime_probabilities().idxmax(axis=1) if case.fault != "missing" else None
    found["regimes"] = np.nan if regime is None else (regime == trade.regime).mean()

    def error(estimate: Any, axis: int) -> float:
        ratios = trade.costs.rdiv(estimate, axis=axis)[traded]
        return (ratios - 1).abs().clip(upper=1).mean(axis=None)

    found["quantile"] = error(rolling_quantile(trade.prices["Inland"] - trade.prices["Port"]), 0)
    found["classical"] = error(fit.model.maximum_likelihood().cost, 0)
    return found if alone else found | {"Arbitrage": error(band_edges(trade.prices), 1)}


def simulated(cases: dict[str, Case], runs: int, *, alone: bool) -> None:
    """Errors are shares of the cost. ``changes`` is how often any movement of it is found."""
    found = pd.DataFrame(
        {"case": name} | judge(case, FIRST_SEED + run, alone=alone)
        for run in range(runs)
        for name, case in cases.items()
    )
    table = found.set_index("case").astype(float).groupby("case", sort=False).mean()
    print(f"Means of {runs} series each\n{table.to_string(float_format='%.3f')}\n")


def is_stated_without_a_bound(seed: int) -> bool:
    """A fifth of any gap closes each month. The seeds take the faults of real prices in turn."""
    prices, _ = gaps.simulate("linear", gaps.FAULTS[seed % len(gaps.FAULTS)], seed, rows=240)
    return bool(fitted(prices, log=False).directions()["stated"].any())


def known(name: str) -> pd.DataFrame:
    return pd.read_csv(KNOWN / f"{name}.csv", index_col=0, parse_dates=True)


def rivals(fit: Any, prices: pd.DataFrame, to: str, *, alone: bool) -> pd.DataFrame:
    """Return each method's cost to one market, by time and in the gap's units."""
    values = np.log(prices) if fit.model.log else prices
    paths = {
        "TradeCost": fit.trade_costs().xs(to, level="to")["median"],
        "quantile": rolling_quantile(values.diff(axis=1).iloc[:, -1]),
        "classical": fit.model.maximum_likelihood().cost,
    }
    if not alone:
        edges = band_edges(prices, log=fit.model.log)
        paths[f"Arbitrage ({edges.name})"] = edges[to]
    return pd.DataFrame(paths)


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"{title}\n{table.to_string(float_format='%.3f')}\n")


def gold(*, alone: bool) -> None:
    """Every fifth trading day follows no calendar, so the rows are numbered."""
    days = known("gold_india_london_duty_daily").loc["2015":][::5].reset_index()
    prices, options = days[["india", "london"]], {"log": True, "importer": "india"}
    fit = fitted(prices, **options)
    points = 100 * np.expm1(rivals(fit, prices, "india", alone=alone))
    show(
        "Gold: mean distance from the duty, in points",
        points.sub(days["duty_pct"], axis=0).abs().mean(),
    )
    changes = fit.cost_changes()
    changes = changes.assign(date=days["date"].to_numpy()[changes["date"].astype(int)])
    show("Its steps", changes[["date", "size", "probability"]])
    steps = days.loc[days["duty_pct"].diff().abs() > 0, "date"]
    late = {step: (changes["date"] - step).abs().min().days for step in steps}
    show("Days from the first row of each new duty to the nearest step", pd.Series(late))
    told = fitted(prices, cost_moves_with=np.log1p(days["duty_pct"] / 100), **options)
    show("Told the duty", told.summary("cost_effect")[["median", *INTERVAL]])


def cable(*, alone: bool) -> None:
    hours = known("power_norned_hourly").loc["2019"]
    prices = hours[["netherlands", "norway"]].where(lambda price: price > 0)
    fit = fitted(prices, log=True, accept="jumps", flows=hours["flow_from_norway_mw"])
    found = 1e4 * rivals(fit, prices, "netherlands", alone=True).mean()
    show("The cable, whose loss is 325 bp: the mean cost to the Netherlands", found)
    show("By direction", fit.directions())
    show("Regimes, known to be 0.14, 0.18 and 0.69", fit.regime_probabilities().mean())
    if not alone:
        edges = band_edges(prices, log=True)
        show(f"Arbitrage ({edges.name})", 1e4 * edges)


def corn(*, alone: bool) -> None:
    weeks = known("corn_gulf_illinois_barge_weekly").asfreq("W-FRI")
    freight = weeks["barge_st_louis"]
    prices = weeks[["gulf", "illinois"]].mask(freight.isna(), axis=0)
    fit = fitted(prices, log=False, importer="gulf", cost_moves_with=freight)
    paths = rivals(fit, prices, "gulf", alone=alone)[freight.notna()]
    table = {
        "mean cost": paths.mean(),
        "above freight": paths.gt(freight.dropna(), axis=0).mean(),
        "correlation": paths.loc[:, paths.nunique() > 1].corrwith(freight),
    }
    show("Corn, in dollars a bushel", pd.DataFrame(table))
    show("The effect of freight", fit.summary("cost_effect")[["median", *INTERVAL]])


def maize(*, alone: bool) -> None:
    weeks = known("maize_south_africa_gulf_flows_weekly").loc["2019":].asfreq("W-FRI")
    prices = weeks[["south_africa", "us_gulf"]]
    flows = weeks["sea_imports_t"] - weeks["sea_exports_t"]
    for title, series in ("South African maize", None), ("With its flows", flows):
        fit = fitted(prices, log=False, flows=series)
        costs = fit.trade_costs()[["median", "at_least"]].groupby("to").mean()
        show(f"{title}: linked at {fit.link_probability:.2f}", fit.directions().join(costs))
    print(f"Rolling quantile: {rolling_quantile(prices.diff(axis=1).iloc[:, -1]).mean():.1f}")
    if not alone:
        edges = band_edges(prices)
        show(f"Arbitrage ({edges.name})", edges)


def judge_pair(prices: pd.DataFrame, *, alone: bool) -> dict[str, Any]:
    fit = fitted(prices, log=True)
    found = {
        "linked": fit.link_probability,
        "stated": fit.directions()["stated"].any(),
        "cost": fit.trade_costs()["median"].mean(),
        "at parity": fit.regime_probabilities()["parity"].mean(),
        "quantile": rolling_quantile(np.log(prices["first"] / prices["second"])).mean(),
    }
    return found if alone else found | {"Arbitrage": band_edges(prices, log=True).name}


def kenyan_pairs() -> Iterator[tuple[str, pd.DataFrame]]:
    markets = real_pairs.read(real_pairs.COUNTRIES[0]).columns
    return (pair for pair in real_pairs.neighbours() if set(pair[0].split(" / ")) <= set(markets))


def kenya(*, alone: bool) -> None:
    rows = {name: judge_pair(prices, alone=alone) for name, prices in kenyan_pairs()}
    show("Kenyan maize, in logarithms", pd.DataFrame.from_dict(rows, orient="index"))


def placebos(*, alone: bool) -> None:
    """The other half was used to design the model. The two simple methods always give a cost."""
    pairs = list(real_pairs.placebos())[1::2]
    found = pd.DataFrame([judge_pair(prices, alone=alone) for _, prices in pairs])
    print(f"A cost is stated for {found['stated'].sum()} of {len(found)} placebos.")
    if not alone:
        print(f"Arbitrage finds a band in {(found['Arbitrage'] == 'band').sum()}.")


REAL = {part.__name__: part for part in (gold, cable, corn, maize, kenya, placebos)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
    warnings.simplefilter("ignore", tb.SamplingWarning)
    quick = "--quick" in sys.argv
    alone = quick or "--alone" in sys.argv
    runs = next((int(word[7:]) for word in sys.argv if word.startswith("--runs=")), 20)
    every = ["simulated", "faults", "linear", *REAL]
    parts = ["simulated"] if quick else [part for part in every if part in sys.argv] or every
    if "simulated" in parts:
        cases = {"step": CASES["step"]} if quick else CASES
        simulated(cases, 1 if quick else runs, alone=alone)
    if "faults" in parts:
        simulated(FAULTS, runs, alone=alone)
    if "linear" in parts:
        stated = sum(is_stated_without_a_bound(FIRST_SEED + run) for run in range(runs))
        print(f"Under linear adjustment a cost is stated for {stated} of {runs} series.\n")
    for part in filter(REAL.__contains__, parts):
        if not KNOWN.is_dir():
            sys.exit("Skipped the real prices, which need ../shared.")
        REAL[part](alone=alone)
