"""Many pairs in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvecm_bayes.core.summary import interval
from tvecm_bayes.core.words import counted, in_words, number, percent
from tvecm_bayes.data.calendar import date_label
from tvecm_bayes.markets.recipe import BAYESIAN, Recipe

if TYPE_CHECKING:
    from tvecm_bayes.markets.result import PairFits

_NAMED = 3
_FEW_PERIODS = 60
_VERDICTS = {
    "band": "a band",
    "linear": "linear adjustment",
    "unrelated": "unrelated prices",
    "undecided": "undecided",
}
_RANKINGS = {
    "half_life": "gaps last longest for {}, and are shortest for {}. This ranking has no interval: "
    "tb.markets.Pooling gives one.",
    "mean_cost": "trade costs most for {}, and least for {}. This ranking has no interval.",
}
_LABELS = {
    "half_life": "half-life",
    "outside_half_life": "half-life outside the band",
    "probability[band]": "probability of a band",
    "mean_shock_size": "mean size of shocks",
    "shock_correlation": "correlation of shocks",
    "shock_ratio": "larger over smaller shock",
    "gap_volatility": "standard deviation of the gap",
}


def label(measure: str, period: str = "") -> str:
    """Name a column for a reader, with its unit where that is a period."""
    name, bracket, rest = measure.partition("[")
    text = (
        _LABELS.get(measure)
        or _LABELS.get(name, name.replace("_", " ")) + f" {bracket}{rest}".rstrip()
    )
    return f"{text} ({period}s)" if period and name.endswith(("half_life", "mean_lag")) else text


def describe(found: "PairFits") -> Iterator[str]:
    table, plan = found.table, found._plan
    recipe, fitted = plan.recipe, table[table["error"].isna()]
    noun = "fit" if plan.has_windows else "pair"
    how = "posterior" if recipe.method == BAYESIAN else recipe.method.replace("_", " ")
    scope = f"{counted(len(plan.pairs), 'pair')} of {np.unique(plan.columns).size} markets"
    scope += f" in {counted(len(plan.windows), 'window')}" * plan.has_windows
    dates = [date_label(date, recipe.period) for date in plan.prices.index[[0, -1]]]
    yield (
        f"{recipe.model} ({how}) for {scope}, {dates[0]} to {dates[1]}: {len(fitted):,} of "
        f"{counted(len(table), noun)} could be estimated."
    )
    if recipe.has_verdicts and len(fitted):
        yield _verdicts(fitted["verdict"], noun)
    if recipe.model == "TradeCost" and len(fitted):
        yield _costs(fitted["mean_cost"], recipe, noun)
    if fitted[recipe.measure].count():
        if recipe.measure == "half_life":
            yield " ".join(_speed(found, fitted, noun))
        if comparisons := " ".join(_comparisons(found, recipe.measure)):
            yield comparisons
    if "band_width" in fitted:
        lead = "Where there is one, the" if recipe.has_verdicts else "The"
        text = f"{lead} median band is {_quartiles(fitted['band_width'])} wide."
        if "log_bayes_factor" in fitted:
            clear = (fitted["log_bayes_factor"] > np.log(3)).sum()
            text += (
                f" In {counted(clear, noun)} the regimes are over 3 times as likely to differ as "
                "not. That need not be a band: tb.Arbitrage tests it."
            )
        yield text
    if "gain" in fitted:
        moved = ((fitted["gain_lb"] > 0) | (fitted["gain_ub"] < 0)).sum()
        yield f"The interval for the move of the gap leaves out zero in {counted(moved, noun)}."
    if cautions := " ".join(_cautions(table, noun)):
        yield cautions


def _verdicts(verdicts: pd.Series, noun: str) -> str:
    counts = verdicts.value_counts()
    said = [
        f"{name} in {counted(counts[key], noun)}"
        for key, name in _VERDICTS.items()
        if key in counts
    ]
    return (
        f"The verdict is {in_words(said)}. Half-lives are those of the whole gap, as if it closed "
        "linearly, and unrelated prices count as never halving."
    )


def _costs(costs: pd.Series, recipe: Recipe, noun: str) -> str:
    if not costs.count():
        return f"No {noun} shows trade, so no cost is stated."
    unit = "logarithms" if recipe.options["log"] else "the prices' units"
    text = f"The median cost of trade is {_quartiles(costs)}, in {unit}."
    if recipe.method != BAYESIAN:
        return f"{text} This method finds a cost in any two prices, linked or not."
    if unstated := costs.isna().sum():
        text += f" That leaves out {counted(unstated, noun)} in which no trade is shown."
    return text


def _quartiles(values: pd.Series, unit: str = "") -> str:
    low, median, high = interval(values.dropna().to_numpy(), 0.5, "eti")
    unit = f" {unit}s" if unit and np.isfinite(median) else ""
    return f"{number(median)}{unit} (quartiles {number(low)} and {number(high)})"


def _speed(found: "PairFits", fitted: pd.DataFrame, noun: str) -> Iterator[str]:
    recipe = found._plan.recipe
    where = " outside the band" * (recipe.options.get("regimes") == 3)
    yield f"The median half-life{where} is {_quartiles(fitted['half_life'], recipe.period)}."
    if never := np.isinf(fitted["half_life"]).sum():
        yield f"In {counted(never, noun)} the gap never halves."
    if unsure := np.isinf(fitted["half_life_ub"]).sum():
        share = percent(unsure / len(fitted))
        yield f"The {recipe.ci_prob:.0%} interval reaches infinity in {unsure:,} ({share})."
    if (usual := fitted["overlap"].median()) < _FEW_PERIODS:
        yield (
            f"A typical {noun} has only {counted(usual, recipe.period)} of prices. So few make "
            "half-lives uncertain, and on average too short."
        )


def _comparisons(found: "PairFits", measure: str) -> Iterator[str]:
    markets = found.by_market()["median"].dropna()
    if len(markets) >= 2 * _NAMED:
        highest, lowest = (
            in_words([f"{market} ({number(value)})" for market, value in part.items()])
            for part in (markets.iloc[:_NAMED], markets.iloc[: -_NAMED - 1 : -1])
        )
        yield "By the median of their pairs, " + _RANKINGS[measure].format(highest, lowest)
    if "distance" in found.table:
        ranks = found._by_pair(measure)[["distance", measure]].dropna().rank()
        if len(ranks) >= 2 * _NAMED and (ranks.nunique() > 1).all():
            correlation = ranks.corr().iloc[0, 1]
            name = label(measure).capitalize()
            yield f"{name} and distance have a rank correlation of {correlation:.2f}."


def _cautions(table: pd.DataFrame, noun: str) -> Iterator[str]:
    failed = table.dropna(subset="error")
    if apart := (failed["overlap"] == 0).sum():
        yield f"In {counted(apart, noun)} the markets are never quoted together."
    if len(others := failed.loc[failed["overlap"] > 0, "error"]):
        lead = f"{counted(len(others), 'other ' * bool(apart) + noun)} could not be estimated"
        yield f"{lead}; the column error says why. The first: {others.iloc[0]}"
    for column, what in (
        ("sampling_warning", "sampled poorly, and should not be published as they are"),
        ("evidence_warning", "rest on weak evidence"),
        ("failed_checks", "failed a check of diagnose()"),
    ):
        if column in table and (count := table[column].count()):
            yield f"The results of {counted(count, noun)} {what}: see the column {column}."
