"""From a pair's fit to its numbers in the table, under the labels of ``fit.summary()``."""

from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.summary import interval, mixing, scalar_draws
from tvecm_bayes.linear.measures.integration import shock_measures, tail_inflation
from tvecm_bayes.markets.recipe import Recipe

STATISTICS = ("", "_sd", "_lb", "_ub")
SHOCKS = ("mean_shock_size", "shock_correlation", "shock_ratio")
_REGIME_SHARES = ("parity_share", "inside_share", "outside_share")
# In the table's order.
MEASURES = (
    *("link_probability", "mean_cost", "cost_effect", *_REGIME_SHARES),
    *("probability", "half_life", "band_width", "widest_band", "threshold", "threshold_slope"),
    *("outside_half_life", "outside_adjustment", "gain", "initial_gap"),
    *("long_run_gap", "mean_lag", "start", "completion", "decay", "total_adjustment"),
    *("adjustment", "adjustment_share", "margin"),
    *("persistence", "mean_gap", "trend", "slope", "gap_constant", *SHOCKS),
    *("shock_scale", "degrees_of_freedom"),
)

type Estimates = dict[str, tuple[Any, Any]]  # by measure: the estimate and its standard error


def of_posterior(fit: Any, recipe: Recipe, markets: tuple[str, str]) -> dict[str, float]:
    posterior = fit._tree["posterior"].to_dataset()
    draws = _relabelled(scalar_draws(posterior, filter(posterior.__contains__, MEASURES)), markets)
    sampled = [values for name, values in draws.items() if "half_life" not in name]
    if recipe.model == "TVECM":
        shares = fit.regime_probabilities().mean().to_numpy()
        draws["total_adjustment"] = _outside(posterior["total_adjustment"].to_numpy(), shares)
        draws["half_life"] = half_life(draws["total_adjustment"])
    if "covariance" in posterior:
        tails = draws.get("degrees_of_freedom", np.inf)
        if recipe.options["errors"] == "student" and "degrees_of_freedom" not in draws:
            tails = fit.model.priors["degrees_of_freedom"]
        draws |= shock_measures(posterior["covariance"].to_numpy(), tail_inflation(tails))
    found = _statistics(draws, recipe)
    if recipe.model == "TVECM" and fit.log_bayes_factor is not None:
        found["log_bayes_factor"] = float(fit.log_bayes_factor)
    if fit.engine == "exact":
        return found | {"ess_bulk": float(sampled[0].size), "r_hat": np.nan}
    return found | _mixing(sampled)


def of_verdict(fit: Any, recipe: Recipe, markets: tuple[str, str]) -> dict[str, float]:
    """Give the gap's speed for every pair, and only such other estimates as the verdict allows."""
    chances, posterior = fit.probabilities, fit._tree["posterior"].to_dataset()
    shown = scalar_draws(posterior, fit._HEADLINE)
    # Unrelated prices fill their share of the draws, in which nothing closes.
    linear = posterior["total_adjustment"].to_numpy()
    place = np.linspace(0, 1, 2 * linear.size + 1)[1::2].reshape(linear.shape)
    total = np.where(place < 1 - chances["unrelated"], linear, 0.0)
    draws = _relabelled(shown, markets) if fit.verdict != "undecided" else {}
    draws |= {"total_adjustment": total, "half_life": half_life(total)}
    found = {f"probability[{name}]": float(chance) for name, chance in chances.items()}
    found |= {"widest_band": fit.widest_band} | _determined(draws, fit.given("band"), recipe)
    return found | _mixing(shown.values())


def of_costs(fit: Any, recipe: Recipe, markets: tuple[str, str]) -> dict[str, float]:
    """Give the cost to each market where it is stated, and their mean."""
    posterior = fit._tree["posterior"].to_dataset()
    found = {"link_probability": fit.link_probability} | _mixing(fit._monitored().values())
    if not fit.directions()["stated"].any():
        return found
    costs, sides = posterior["mean_cost"], dict(zip(markets, ("first", "second"), strict=True))
    draws = scalar_draws(
        posterior, filter(posterior.__contains__, ("cost_effect", *_REGIME_SHARES))
    )
    draws |= {
        f"mean_cost[to {sides[to]}]": costs.sel(to=to).to_numpy() for to in costs["to"].values
    }
    return found | _statistics(draws | {"mean_cost": costs.mean("to").to_numpy()}, recipe)


def _determined(draws: dict[str, Floats], band: Any, recipe: Recipe) -> dict[str, float]:
    """Leave out a width that rests on the prior, or lacks an edge. Pooling needs finite ones."""
    extent, widths = band._extent, draws.pop("band_width", None)
    if not (extent.is_open or extent.is_narrowed):
        draws = {name: each for name, each in draws.items() if stem(name) != "threshold"}
    found = _statistics(draws, recipe)
    if widths is not None and extent.has_width:
        found |= _statistics({"band_width": widths[np.isfinite(widths)]}, recipe)
    return found


def _statistics(draws: dict[str, Floats], recipe: Recipe) -> dict[str, float]:
    if "half_life" in draws:
        draws = draws | {"decay": _decay(draws["half_life"], _speed(draws))}
    values = np.stack([each.ravel() for each in draws.values()])
    low, median, high = interval(values.T, recipe.ci_prob, recipe.ci_kind)
    infinite = np.isinf(values)
    spread = np.where(infinite.any(axis=1), np.inf, np.where(infinite, 0, values).std(axis=1))
    found = {
        name + suffix: float(statistic[k])
        for k, name in enumerate(draws)
        for suffix, statistic in zip(STATISTICS, (median, spread, low, high), strict=True)
    }
    if "half_life" in draws:
        found["share_infinite"] = float(np.isinf(draws["half_life"]).mean())
    return found


def _mixing(sampled: Iterable[Floats]) -> dict[str, float]:
    sizes, r_hats = np.transpose([mixing(each) for each in sampled])
    return {"ess_bulk": float(np.fmin.reduce(sizes)), "r_hat": float(np.fmax.reduce(r_hats))}


def of_estimate(fit: Any, recipe: Recipe, markets: tuple[str, str]) -> dict[str, float]:
    table = fit.summary()[["estimate", "standard_error"]]
    rows = _relabelled(dict(zip(table.index, map(tuple, table.to_numpy()), strict=True)), markets)
    found: Estimates = {name: pair for name, pair in rows.items() if stem(name) in MEASURES}
    if recipe.model == "VECM":
        measured = fit.integration()
        found |= {
            name: (measured.estimates[name].item(), measured.standard_errors[name].item())
            for name in SHOCKS
        }
    if recipe.model == "TVECM":
        total = _outside(np.nan_to_num(fit.total_adjustment.to_numpy()), fit.counts)
        found |= {"total_adjustment": (total, np.nan), "half_life": (half_life(total), np.nan)}
        if len(fit.thresholds) == 2:
            found["band_width"] = np.ptp(fit.thresholds), np.nan
    return {name: float(value) for name, value in with_intervals(found, recipe.ci_prob).items()}


def with_intervals(found: Estimates, ci_prob: float) -> dict[str, Any]:
    """Add normal intervals. A half-life's is that of its decay, so it can reach infinity."""
    reach = NormalDist().inv_cdf((1 + ci_prob) / 2)
    columns: dict[str, Any] = {}
    if "half_life" in found:
        life, error = (np.asarray(each, dtype=float) for each in found["half_life"])
        speed_error = found.get("total_adjustment", found.get("persistence", (0, np.nan)))[1]
        decay = _decay(life, _speed({name: pair[0] for name, pair in found.items()}))
        derivative = (1 - decay) * np.log(2) / life.clip(1e-100) ** 2
        found = found | {
            "decay": (decay, np.where(np.isinf(life), speed_error, derivative * error))
        }
    for name, (value, error) in found.items():
        statistics = value, error, value - reach * error, value + reach * error
        columns |= {
            name + suffix: each for suffix, each in zip(STATISTICS, statistics, strict=True)
        }
    if "decay" in found:
        for end, other in ("_lb", "_ub"), ("_ub", "_lb"):
            decay = np.minimum(columns[f"decay{other}"], 1.0)
            columns[f"half_life{end}"] = np.where(np.isnan(decay), np.nan, half_life(decay))
    return columns


def stem(column: str) -> str:
    """Return the variable that a column describes: ``threshold`` for ``threshold[lower]_lb``."""
    name = column.partition("[")[0]
    return name[:-3] if name.endswith(STATISTICS[1:]) else name


def _decay(life: Floats, speed: Floats) -> Floats:
    """Return the share of a gap that goes in a period, at the steady rate of this half-life.

    Where a gap never halves it carries on below zero, so it is finite and close to normal.
    """
    steady = -np.expm1(-np.log(2) / np.maximum(life, 1e-100))
    return np.where(np.isinf(life), np.minimum(speed, 0.0), steady)


def _speed(values: Mapping[str, Any]) -> Any:
    return values["total_adjustment"] if "total_adjustment" in values else 1 - values["persistence"]


def _outside(totals: Floats, shares: Any) -> Floats:
    """Average over the outer regimes, on the last axis, by the time spent in each."""
    weights = shares[[0, -1]] + 1e-12
    return totals[..., [0, -1]] @ weights / weights.sum()


def _relabelled[T](values: Mapping[str, T], markets: tuple[str, str]) -> dict[str, T]:
    """Call the markets first and second, so that all pairs share their columns."""
    found, count = {}, 0
    for label, value in values.items():
        if label.startswith(
            ("adjustment[", "adjustment_share[")
        ):  # the market is the last dimension
            start = label.removesuffix(f"{markets[count % 2]}]")
            label, count = f"{start}{('first', 'second')[count % 2]}]", count + 1
        found[label] = value
    return found
