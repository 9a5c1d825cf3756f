"""Does one model of a whole country find its bands, its trade costs and its missing prices?

    python models/network.py [--quick] [--only verdicts|pairs|holes|forecasts]

The first two parts simulate 16 markets and 72 months, with 30% missing. The last two hide real
prices, and need the data in ../shared.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from simulators.countries import KINDS, Country, simulate

import tvecm_bayes as tb

DATA = Path(__file__).resolve().parents[2] / "shared/data/tidy"
REAL = {
    "Uganda": "wfp_uganda_beans_retail",
    "Kenya": "wfp_kenya_maize_wholesale",
    "Spain": "wheat_spain_monthly_1814_1883",
}
# Enough for medians, and for averages over many fits.
SHORT: dict[str, Any] = {"draws": 150, "chains": 2, "cores": 1, "progressbar": False}


def fitted(country: Country, seed: int) -> Any:
    borders = country.routes[["first", "second", "border"]]
    model = tb.Network(
        country.prices, log=True, coordinates=country.coordinates, covariates=borders
    )
    return model.fit(**SHORT, random_seed=seed)


def covered(table: pd.DataFrame, truth: Any) -> float:
    return float(((table["eti89_lb"] <= truth) & (truth <= table["eti89_ub"])).mean())


def verdicts(quick: bool) -> None:
    print(
        "\nShares of the verdicts, of costs and of missing prices covered, and of markets alerted"
    )
    rows = {}
    for kind in KINDS[:2] if quick else KINDS:
        scores = []
        for seed in range(1 if quick else 20 if kind in KINDS[:2] else 8):
            country = simulate(seed, kind)
            fit = fitted(country, seed)
            holes, costs, truth = fit.missing_prices(), fit.trade_costs(), country.routes["cost"]
            score = {name: fit.verdict == name for name in ("band", "undecided", "linear")}
            score["prices"] = covered(holes, country.true_prices.stack()[holes.index])
            score["alerts"] = len(fit.alerts()) / len(fit.alerts(0))
            if kind == "band":
                score["costs"] = covered(costs, truth)
                score["cost error"] = (costs["median"] / truth - 1).abs().median()
            scores.append(score)
        rows[kind] = pd.DataFrame(scores).mean()
    table = pd.DataFrame(rows).T[rows["band"].index]  # rows that differ would sort the columns
    print(table.to_string(float_format="{:.3f}".format), flush=True)


def pairs(quick: bool) -> None:
    """A pair is told that it has a band, which the network is not."""
    errors = []
    for seed in range(1 if quick else 20):
        country = simulate(seed, "band")
        joint = fitted(country, seed).trade_costs()["median"]
        for k, route in country.routes.iloc[: 1 if quick else None].iterrows():
            model = tb.Arbitrage(country.prices[[route["first"], route["second"]]], log=True)
            alone = model.fit(**SHORT, random_seed=seed).given("band").summary("band_width")
            errors.append(np.array([joint[k], alone["median"].item() / 2]) / route["cost"] - 1)
    network, separate = np.median(np.abs(errors), axis=0)
    print(f"\nMedian error of {len(errors)} routes' costs, by network and by pair")
    print(f"error {network:.3f} {separate:.3f}", flush=True)


def real(name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    places = DATA / f"{REAL[name]}_markets.csv"
    prices = pd.read_csv(DATA / f"{REAL[name]}.csv", index_col=0, parse_dates=True)
    return prices, {"log": True, "coordinates": pd.read_csv(places) if places.exists() else None}


def hidden_runs(prices: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Mark separate runs of three quotes, a tenth in all."""
    known, hidden = prices.notna().to_numpy(), np.zeros(prices.shape, bool)
    while hidden.sum() < known.sum() / 10:
        first, market = rng.integers(1, len(known) - 3), rng.integers(known.shape[1])
        if (
            known[first : first + 3, market].all()
            and not hidden[first - 1 : first + 4, market].any()
        ):
            hidden[first : first + 3, market] = True
    return hidden


def analyst(prices: pd.DataFrame) -> np.ndarray:
    """Fill the log prices by interpolating each market's deviation from the common price."""
    logs, level = np.log(prices), 0.0
    for _ in range(50):
        common = (logs - level).mean(axis=1)
        level = logs.sub(common, axis=0).mean()
    common = common.interpolate(limit_direction="both")
    deviations = logs.sub(common, axis=0).interpolate(limit_direction="both")
    return deviations.add(common, axis=0).to_numpy()


def holes(quick: bool) -> None:
    print("\nHidden runs: mean absolute log error of the analyst and the network, ratio, coverage")
    for name in ["Kenya"] if quick else REAL:
        (prices, options), scores = real(name), []
        for seed in range(1 if quick else {"Kenya": 8, "Uganda": 3, "Spain": 1}[name]):
            hidden = hidden_runs(prices, np.random.default_rng(seed))
            fit = tb.Network(prices.mask(hidden), **options).fit(
                **SHORT, tune=120, random_seed=seed
            )
            found, truth = fit.true_prices()[hidden.ravel()], prices.to_numpy()[hidden]
            guesses = analyst(prices.mask(hidden))[hidden], np.log(found["median"])
            scores.append([*np.abs(guesses - np.log(truth)).mean(axis=1), covered(found, truth)])
        plain, ours, coverage = np.mean(scores, axis=0)
        print(f"{name} {plain:.4f} {ours:.4f} {ours / plain:.3f} {coverage:.3f}", flush=True)


def forecasts(quick: bool) -> None:
    """Refit on the six years before each origin. The random walk repeats the last quote."""
    print("\nForecasts: error over the random walk's, and coverage, at 1, 3 and 6 months")
    for name in ["Kenya"] if quick else REAL:
        (prices, options), scores = real(name), []
        recorded = np.flatnonzero(prices.count(axis=1) >= 0.6 * prices.count(axis=1).max())
        recorded = recorded[(recorded >= max(recorded[0] + 12, 72)) & (recorded < len(prices) - 6)]
        count = 1 if quick else {"Kenya": 16, "Uganda": 4, "Spain": 8}[name]
        for origin in recorded[np.linspace(0, len(recorded) - 1, count).astype(int)]:
            past = prices.iloc[origin - 71 : origin + 1]
            past = past.loc[:, past.count() > 0]
            fit = tb.Network(past, **options).fit(**SHORT, tune=100, random_seed=1)
            table = fit.forecast(6, random_seed=1).summary()
            later = prices[past.columns].iloc[origin + 1 : origin + 7].to_numpy().ravel()
            table = table.assign(later=later, last=np.tile(past.iloc[-1], 6))
            scores.append(table.assign(step=np.arange(1, 7).repeat(past.shape[1])).dropna())
        cells = []
        for _, each in pd.concat(scores).query("step in (1, 3, 6)").groupby("step"):
            errors = np.log(each[["median", "last"]].div(each["later"], axis=0)).abs().mean()
            cells += [errors["median"] / errors["last"], covered(each, each["later"])]
        print(name, *(f"{cell:.2f}" for cell in cells), flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (verdicts, pairs, holes, forecasts)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one fit of each kind")
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    for category in tb.SamplingWarning, tb.WeakEvidenceWarning:
        warnings.simplefilter("ignore", category)
    for name in [given.only] if given.only else parts:
        if name in ("holes", "forecasts") and not DATA.is_dir():
            print(f"Skipped {name}: it needs the prices in ../shared.")
        else:
            parts[name](given.quick)


if __name__ == "__main__":
    main()
