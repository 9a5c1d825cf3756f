"""Does pooling beat separate fits on short series? A simulation with known answers.

This goes beyond Brunt and Cannon, so there is no figure of theirs to set beside it. Neither design
is drawn from the pooling model: both simulate prices, and run the first stage on them.

    python models/pooling.py [--quick] [--only half_life|band_width]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import tvecm_bayes as tb

FIRST_STAGE = {"lags": 0, "errors": "normal", "cores": 1, "progressbar": False}


def half_lives(seed: int, markets: int) -> tuple[tb.markets.Pooling, pd.Series]:
    """All pairs of a country with five years of monthly prices."""
    country = tb.markets.simulate(markets, 60, random_seed=seed)
    pairs = tb.fit_pairs(country.prices, log=True, random_seed=seed, **FIRST_STAGE)
    return tb.markets.Pooling(pairs), country.half_lives.stack().dropna()


def band_widths(seed: int, markets: int) -> tuple[tb.markets.Pooling, pd.Series]:
    """A tree of trade routes, over 120 periods. A route's band widens with its length."""
    rng, periods = np.random.default_rng(seed), 120
    prices, routes = {"M0": np.cumsum(rng.normal(0, 1, periods))}, []
    for k in range(1, 2 * markets):
        source, length = f"M{rng.integers(k)}", rng.uniform(50, 400)
        width = 2 * np.exp(length / 400 + rng.normal(0, 0.15))
        gap = np.zeros(periods)
        for now in range(1, periods):
            kept = 1.0 if abs(gap[now - 1]) <= width / 2 else 0.4
            gap[now] = kept * gap[now - 1] + rng.normal()
        prices[f"M{k}"] = prices[source] + gap
        routes.append({"first": f"M{k}", "second": source, "length": length, "width": width})
    table = pd.DataFrame(routes)
    options = {"model": tb.TVECM, "band_contains": 0.0, "pairs": table, "random_seed": seed}
    pairs = tb.fit_pairs(pd.DataFrame(prices), **options, **FIRST_STAGE)
    lengths = table.drop(columns="width")
    model = tb.markets.Pooling(pairs, measure="band_width", covariates=lengths)
    return model, table.set_index(["first", "second"])["width"]


def scores(estimates: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Score logs by (pair, [estimate, lower end, upper end]). Medians allow infinite errors."""
    error, low, high = (estimates - truth[:, None]).T
    return {
        "median error": np.median(error),
        "median size of error": np.median(np.abs(error)),
        "90th percentile of size": np.quantile(np.abs(error).clip(max=99), 0.9),
        "coverage": np.mean((low <= 0) & (high >= 0)),
        "median interval width": np.median(high - low),
    }


def replicate(model: tb.markets.Pooling, truth: pd.Series, seed: int, draws: int) -> pd.DataFrame:
    fit = model.fit(draws, tune=draws // 2, chains=1, random_seed=seed, progressbar=False)
    pooled, columns = fit.pairs(), [model.measure + end for end in ("", "_lb", "_ub")]
    separate = model.pairs.table.set_index(["first", "second"]).loc[pooled.index, columns]
    logs = np.log(truth.loc[pooled.index].to_numpy())
    rows = {
        "separate": scores(np.log(separate.to_numpy()), logs),
        "pooled": scores(np.log(pooled.to_numpy()[:, :3]), logs),
    }
    if model.measure == "half_life":
        # A market's true isolation is its least-squares effect on the true log half-lives.
        means = np.log(truth).groupby(level=0).mean()
        effects = (means - means.mean()) * (len(means) - 1) / (len(means) - 2)
        found = fit.isolation().loc[effects.index].to_numpy()[:, :3]
        rows["isolation score"] = scores(found, effects.to_numpy())
    return pd.DataFrame(rows)


def main() -> None:
    designs = {"half_life": (half_lives, 12), "band_width": (band_widths, 6)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one small country, one measure")
    parser.add_argument("--only", choices=designs)
    given = parser.parse_args()
    # One short chain is enough for medians and averages over many countries.
    warnings.simplefilter("ignore", tb.SamplingWarning)
    markets, draws = (6, 200) if given.quick else (14, 800)
    for name in [given.only] if given.only else list(designs)[: 1 if given.quick else None]:
        design, count = designs[name]
        seeds = range(1 if given.quick else count)
        tables = [replicate(*design(seed, markets), seed, draws) for seed in seeds]
        errors = pd.DataFrame([table.loc["median size of error"] for table in tables])
        print(f"\nLog {name}, averaged over {len(tables)} countries. Intervals are of 89%.")
        print((sum(tables) / len(tables)).round(2).to_string())
        print(f"Pooling had the smaller errors in {(errors['pooled'] < errors['separate']).sum()}.")
    print(
        "\nSeparate half-lives are too short, because a short series hides slow adjustment. Pooling"
        "\nallows for that, but errors that all pairs share do not average out."
    )


if __name__ == "__main__":
    main()
