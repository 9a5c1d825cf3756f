"""A trade cost fit's findings in words, and what can make them misleading."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from tvecm_bayes.core.diagnostics import CAUTION, Check, check, residual_checks
from tvecm_bayes.core.summary import interval_name
from tvecm_bayes.core.words import in_words, number, percent, probability, with_interval
from tvecm_bayes.trade_cost import equation
from tvecm_bayes.trade_cost.costs import Direction

if TYPE_CHECKING:
    from tvecm_bayes.trade_cost.fit import TradeCostFit

_MATTERS, _ABSENT = 0.75, 0.25  # probabilities
_ADVICE = "If you know that goods move, pass importer= or flows=."
_SHOWN = {
    "flows": "The flows show this trade.",
    "importer": "That goods go this way is your statement: the gap is a cost only if they do.",
    "prices": "The prices show this trade: the gap keeps returning to this bound.",
}
_IN_LOGARITHMS = " Sizes here are in logarithms: 0.01 is about 1% of the price."
_WAYS = {"steps": "steps", "drift": "a drift", "season": "a season"}
_DRAWS = 200


def describe(fit: "TradeCostFit") -> list[str]:
    if not fit._is_linked:
        return [
            f"No cost of trade is stated, because {' and '.join(fit._design.markets)} are not "
            f"shown to be linked (probability {probability(fit.link_probability)}). Neither "
            "clearly answers the other or shares its shocks. The gap of any two prices can look "
            "bounded, so the figures below are no evidence of trade."
        ]
    directions = sorted(fit._directions, key=lambda each: each is not fit._leading)
    found = [_cost(fit, each) for each in directions]
    if not fit._stated:
        return [
            "No cost of trade is stated. The prices are linked, but the gap rests on no clear "
            "bound. A steady gap may be a difference in quality, and is a cost only if goods move. "
            "So the figures below are no evidence of trade.",
            *found,
        ]
    parity, inside, outside = (
        with_interval(fit._pooled[f"{name}_share"], percent)
        for name in ("parity", "inside", "outside")
    )
    return [
        *found,
        " ".join(_movement(fit)) + _IN_LOGARITHMS * fit._design.prices.log,
        f"The markets are at parity in {parity} of {fit._design.prices.calendar.period}s. Trade "
        f"does not pay in {inside}, and a profit is left in {outside}. A cost here is all that "
        "parts the prices when goods move: freight, duties, margins, and any difference in "
        f"quality. Figures are posterior medians, with {interval_name()}s in brackets.",
    ]


def _cost(fit: "TradeCostFit", direction: Direction) -> str:
    design, rows = fit._design, fit._design.rows
    source = design.markets[1 - direction.market]
    price = design.prices.in_user_units(design.prices.values[rows, 1 - direction.market])
    route, log = f"from {source} to {direction.name}", design.prices.log
    if direction.name not in fit._stated:
        least = direction.least_cost()[rows].mean()
        bound = f"on average at least {percent(np.expm1(least)) if log else number(least)}"
        if least < design.least_scale:
            return f"Trade {route} is not shown, and the prices say nothing of its cost."
        return (
            f"Trade {route} is not shown, so its cost has only a lower bound: {bound}, if trade "
            f"would close a gap within a {design.prices.calendar.period}."
        )
    cost = direction.cost[:, rows]
    money = (np.expm1(cost) * price if log else cost).mean(axis=1)
    share = np.expm1(cost).mean(axis=1) if log else money / price.mean()
    of_price = f", or {with_interval(share, percent)} of the price in {source}"
    shown = _SHOWN[fit._stated[direction.name]]
    if not direction.has_bound():
        shown += " The prices alone show no sharp bound, so the regimes are uncertain."
    return (
        f"Trade {route} costs {with_interval(money)} on average, in the prices' units"
        f"{of_price * bool(price.mean() > 0)}. {shown}"
    )


def _movement(fit: "TradeCostFit") -> Iterator[str]:
    design, values, leading = fit._design, fit._values, fit._leading
    label = design.label
    chances = {name: values[f"has_{name}"].mean() for name in _WAYS if f"has_{name}" in values}
    for step in fit._changes:
        when = f"{label(step.earliest)} to {label(step.latest)}"
        yield (
            f"The cost to {leading.name} {'rose' if step.sizes[0] > 0 else 'fell'} by "
            f"{with_interval(abs(step.sizes))} in {label(step.date)}"
            f"{f' ({when})' * (step.earliest != step.latest)}, with probability "
            f"{probability(step.probability)}."
        )
    if fit._changes:
        del chances["steps"]
    elif chances.get("steps", 0) >= _MATTERS:
        yield "The cost probably moved in steps, but none can be dated."
    if chances.get("drift", 0) >= _MATTERS:
        path = np.median(leading.cost, axis=0)[design.rows]
        low, high = design.rows[[path.argmin(), path.argmax()]]
        yield (
            f"The cost drifts (probability {probability(chances['drift'])}): it was lowest in "
            f"{label(low)}, at {number(path.min())}, and highest in {label(high)}, at "
            f"{number(path.max())}."
        )
    if chances.get("season", 0) >= _MATTERS:
        on = values["has_season"] > 0
        peak = np.angle(np.exp(2j * np.pi * values["season_peak"][on]).mean())
        month = design.index[(design.waves @ [np.sin(peak), np.cos(peak)]).argmax()].month_name()
        size = with_interval((leading.ratio * values["season_size"])[on])
        yield (
            f"The cost follows the season (probability {probability(chances['season'])}): around "
            f"{month} it is {size} above its low."
        )
    for k, name in enumerate(design.covariate_names if "effect" in values else ()):
        chance, effect = values["has_effect"][:, k].mean(), values["cost_effect"][:, k]
        if chance < _MATTERS:
            yield f"An effect of {name} is not shown (probability {probability(chance)})."
            continue
        size = with_interval(leading.ratio * effect)
        yield f"One unit more of {name} adds {size} to the cost to {leading.name}."
        if chances.get("drift", 0) >= _MATTERS:
            yield "The drift can take up its slow moves, so this is the effect of its quick ones."
    if absent := [_WAYS[name] for name, chance in chances.items() if chance <= _ABSENT]:
        yield f"There is little sign of {in_words(absent).replace(' and ', ' or ')} in the cost."
    for name, chance in chances.items():
        if _ABSENT < chance < _MATTERS:
            yield f"The data leave {_WAYS[name]} open (probability {probability(chance)})."
    if len(fit._stated) == 2 and (fit._changes or max(chances.values(), default=0) > _ABSENT):
        yield "The two directions' costs are taken to move together."
    if len(fit._stated) == 2 and "has_asymmetry" in values:
        differ = probability(values["has_asymmetry"].mean())
        yield f"The probability that the two directions' costs differ is {differ}."
    elif not (chances or fit._changes or "effect" in values):
        yield "The cost is taken to be constant."


def evidence_checks(fit: "TradeCostFit") -> Iterator[Check]:
    finding = f"The probability that the prices are linked is {probability(fit.link_probability)}."
    advice = "That is too little to state a cost. Supply a longer span, or other markets."
    yield check("link", not fit._is_linked, CAUTION, finding, advice)
    if fit._is_linked:
        shown = in_words([f"to {name}" for name in fit._stated] or ["in neither direction"])
        is_told = fit._design.importer is not None or fit._design.flows is not None
        advice = "So costs have only lower bounds. " + _ADVICE * (not is_told)
        yield check("trade", not fit._stated, CAUTION, f"Trade is shown {shown}.", advice.strip())
    if fit._stated and fit._values.get("has_drift", np.zeros(1)).mean() >= _MATTERS:
        is_loose = not fit._leading.has_bound()
        finding = f"The cost drifts, and is {'no' if is_loose else 'a'} sharp bound on the gap."
        advice = (
            "So it does little but follow the gap: quality, timing or a third market may be in it. "
            "Pass what the cost moves with, or compare with allowances={'drift': 0}."
        )
        yield check("drift", is_loose, CAUTION, finding, advice)


def model_checks(fit: "TradeCostFit") -> Iterator[Check]:
    """Check the gaps' normal scores among their one-step predictions."""
    design, draws = fit._design, fit._spread_out(_DRAWS)
    values = {name: each[draws] for name, each in fit._values.items()}
    rng = np.random.default_rng(0)
    predicted = equation.simulated_gaps(fit.model._priors, values, rng, one_step=True)
    ranks = (predicted < design.gap[design.rows]).sum(axis=0) + rng.random(len(design.rows))
    scores = np.full((len(design.gap), 1), np.nan)
    scores[design.rows, 0] = special.ndtri(ranks / (len(draws) + 1))
    advice = {
        "autocorrelation": "The intervals may be too narrow. Pass what the cost moves with, or "
        "use less frequent prices.",
        "volatility": "Calm spells may pass for parity. Try the other setting of log, or fit "
        "spells apart.",
    }
    found = residual_checks(scores, np.eye(1), np.inf, ["the gap"], advice)
    return (each for each in found if each.name in advice)
