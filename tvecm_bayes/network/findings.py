"""What a network's fit says in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from tvecm_bayes.core.summary import interval_name
from tvecm_bayes.core.words import counted, in_words, number, percent, probability, with_interval
from tvecm_bayes.data.calendar import date_label
from tvecm_bayes.network import anomalies
from tvecm_bayes.network.parameters import STANDARD_DISTANCE

if TYPE_CHECKING:
    from tvecm_bayes.network.fit import NetworkFit

FEWEST_DRAWS = 100  # under bands, to say what costs they imply
_NAMED = 5
_SURE = 0.9


def describe(fit: "NetworkFit") -> Iterator[str]:
    yield _verdict(fit)
    if fit.verdict != "linear" and fit._pooled["band"].sum() >= FEWEST_DRAWS:
        yield " ".join(_costs(fit))
    yield _isolation(fit)
    yield _alerts(fit)
    if anomalies.has_dates(fit._design.prices):
        yield grades(fit)


def _verdict(fit: "NetworkFit") -> str:
    chances, verdict = fit.probabilities, fit.verdict
    if len(fit._evidence.names) == 1:
        assumed = "bands" if verdict == "band" else "linear adjustment"
        return f"The prior assumes {assumed}, so this fit does not weigh the two explanations."
    if verdict == "band":
        return (
            "The prices show bands: along a route, a gap is left alone until it exceeds the cost "
            f"of trade, and is then pulled back (probability {probability(chances['band'])})."
        )
    if verdict == "linear":
        return (
            "The prices show no bands: small gaps close as well as large ones (probability "
            f"{probability(chances['linear'])}). So trade costs cannot be read from them. "
            "Trade need not be free: where goods always flow one way, their "
            "cost is part of the lasting difference in price."
        )
    if fit._evidence.close_call():
        odds, error = fit._evidence.log_odds
        odds *= 1 if fit._evidence.leader == "band" else -1
        low, high = map(probability, special.expit([odds - 2 * error, odds + 2 * error]))
        return (
            "The verdict is undecided, within the error of the computation: the probability of "
            f"bands against linear adjustment lies between {low} and {high}. The tables take it to "
            f"be {probability(chances['band'])}."
        )
    return (
        "The prices cannot tell bands from linear adjustment: bands have a probability of "
        f"{probability(chances['band'])}. The tables average over both, and linear adjustment "
        "counts as a cost of 0."
    )


def _costs(fit: "NetworkFit") -> Iterator[str]:
    design, draws = fit._design, fit._pooled
    banded = draws["band"] == 1

    def cost(values: np.ndarray) -> str:
        return with_interval(values[banded], percent if design.prices.log else number)

    lead = "Trade" if fit.verdict == "band" else "If there are bands, trade"
    unit = " of the price" * design.prices.log
    yield (
        f"{lead} on the average route costs {cost(draws['typical_cost'])}{unit}; brackets hold the "
        f"{interval_name()}."
    )
    if "distance_cost" in draws:
        length = f"{STANDARD_DISTANCE:g} {design.routes.geography.unit or 'units of distance'}"
        yield f"A further {length} add {cost(draws['distance_cost'])}."
    for k, (name, column) in enumerate(design.routes.covariates.items()):
        subject = f"Where {name} is 1, it" if column.isin([0, 1]).all() else f"A unit of {name}"
        yield f"{subject} adds {cost(draws['covariate_effect'][:, k])}."


def _isolation(fit: "NetworkFit") -> str:
    table, design = fit.isolation(), fit._design
    table = table[table["prices"] > 0]
    size = 2 * design.scales.gap
    jump = percent(np.expm1(size)) if design.prices.log else number(size)
    text = (
        f"When one market's price jumps by {jump}, {percent(table['median'].median())} of the jump "
        f"is typically left a {design.prices.calendar.period} later."
    )
    apart = table[table["probability_above_average"] >= _SURE]["median"]
    if apart.empty:
        return f"{text} No market is clearly more cut off than the others."
    named = [f"{market} ({percent(share)})" for market, share in apart.items()]
    return f"{text} More is left in {_some(named)}."


def _alerts(fit: "NetworkFit") -> str:
    table, period = fit.alerts(), fit._design.prices.calendar.period
    if table.empty:
        return "No market's latest price has risen far more than its neighbours' prices imply."
    named = [f"{row.Index} ({date_label(row.time, period)})" for row in table.itertuples()]
    return (
        "The latest price is far above what the neighbours and the market's own past imply in "
        f"{_some(named)}. It may be a shortage or a mistyped quote."
    )


def grades(fit: "NetworkFit") -> str:
    table = anomalies.latest(fit.anomalies()).query("is_current")
    if (graded := table.dropna(subset="level")).empty:
        return "No latest price is graded against its seasonal past, which takes 18 months."
    high = anomalies.high_markets(fit.anomalies())
    text = (
        f"For the season, the latest price is high or very high in {len(high) or 'none'} of "
        f"{counted(len(graded), 'graded market')}{f': {_some(high)}' if high else ''}."
    )
    if len(changes := table["year_change"].dropna()):
        text += f" The median change over a year is {changes.median():+z.0%}."
    return text


def _some(names: list[str]) -> str:
    others = len(names) - _NAMED
    return in_words(names[:_NAMED] + [counted(others, "other")] * (others > 0))
