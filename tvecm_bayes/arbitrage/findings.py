"""The verdict, and each explanation, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.evidence import DECISIVE_ODDS
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.summary import interval, interval_name
from tvecm_bayes.core.words import number, percent, probability, with_interval

if TYPE_CHECKING:
    from tvecm_bayes.arbitrage.fit import ArbitrageFit
    from tvecm_bayes.arbitrage.given import ExplanationFit

NAMES = {"band": "a band", "linear": "linear adjustment", "unrelated": "unrelated prices"}
ALLOWANCES_NAMED = (
    *("shift", "drift", "season", "volatility", "heavy_tails"),
    *("stale", "spikes", "noisy", "averages"),
)
_VERDICTS = {
    "band": "Verdict: a band. The gap wanders freely between two edges, and is pulled back from "
    "outside them.",
    "linear": "Verdict: linear adjustment. Small gaps close as large ones do, with no sign of a "
    "band.",
    "unrelated": "Verdict: unrelated prices. Nothing pulls the gap back.",
    "undecided": "Verdict: undecided. No explanation is clearly ten times as probable as the "
    "others together.",
}
_MATTERS = 0.75
SURE = 0.95


def weighed(fit: "ArbitrageFit") -> Iterator[str]:
    p, verdict, leader = fit.probabilities, fit.verdict, fit._leader
    shown = ", ".join(f"{NAMES[name]} {probability(value)}" for name, value in p.items())
    error = max(fit.probability_errors.max(), 0.001)
    text = f"{_VERDICTS[verdict]} Probabilities: {shown} (Monte Carlo error up to {error:.1g})."
    if verdict == "undecided" and p["unrelated"] < 1 / (1 + DECISIVE_ODDS):
        text += " The prices are linked, but do not show clearly how."
    elif verdict == "undecided":
        text += (
            " The prices may not be linked at all. A band too wide to reach would look the same, "
            "so any upper limit on its width rests on the prior."
        )
    yield text
    yield _opening(fit.model._design)
    if verdict in ("band", "linear"):
        yield from _estimates(leader)
    if verdict in ("linear", "undecided"):
        band = fit.given("band")
        text = (
            f"If there is a band after all, it is at most {number(fit.widest_band)} "
            f"wide (with probability {SURE})"
        )
        if verdict == "linear":
            yield f"{text}. Do not read that as a trade cost."
        else:
            lower, upper = map(with_interval, band._pooled("threshold").T)
            yield (
                f"{text.replace(' after all', '')}, and runs from {lower} to {upper}. If "
                f"adjustment is linear, {_speed(fit.given('linear'), 'gap')}"
            )
    yield _allowances(fit.allowances()["posterior"], leader)


def assumed(fit: "ExplanationFit") -> Iterator[str]:
    attrs = fit.idata["posterior"].attrs
    text = f"This fit assumes {NAMES[fit.explanation]}"
    if "verdict" in attrs:
        text += f", whose probability is {probability(attrs['probability'])}."
        text += f" The verdict is {attrs['verdict']!r}." * (attrs["verdict"] != fit.explanation)
    else:
        text += ", and does not test it."
    yield f"{text} {_opening(fit.model._design)}"
    yield from _estimates(fit)
    yield _allowances(fit.allowances()["posterior"], fit)


def _opening(design: Design) -> str:
    return (
        f"The gap is {design.formula}. Figures are posterior medians, with {interval_name()}s in "
        "brackets."
    )


def _estimates(fit: "ExplanationFit") -> Iterator[str]:
    design, values = fit.model._design, fit._draws.values
    if fit.explanation == "unrelated":
        yield f"The gap wanders, by shocks of {with_interval(values['shock_scale'])}."
        return
    moves = np.maximum.reduce([values[name] for name in ("shift", "drift", "season")]).mean() > 0.5
    lead = "On average over time, the" if moves else "The"
    if fit.explanation == "linear":
        text = f"{lead} gap tends to a margin of {with_interval(fit._pooled('margin'))}."
        yield f"{text} From there, {_speed(fit, 'distance')} {_who(fit)}"
        return
    edges = fit._pooled("threshold")
    text = (
        f"{lead} band runs from {with_interval(edges[:, 0])} to {with_interval(edges[:, 1])}. It "
        f"is {with_interval(values['band_width'])} wide, or "
        f"{number(np.median(values['band_width'] / values['shock_scale']))} usual shocks."
    )
    if design.prices.log and design.slope == 1:
        low, high = np.expm1(np.median(edges, axis=0))
        first, second = design.prices.markets
        text += f" There {first} is {number(100 * low)}% to {number(100 * high)}% above {second}."
    yield text
    within = values["within_period"].mean()
    timing = (
        f"The prices do not show whether traders act within the {design.period} or in the next."
    )
    if max(within, 1 - within) > _MATTERS:
        when = "within the same" if within > 0.5 else "in the next"
        timing = f"Traders act {when} {design.period}."
    aim = np.median(values["aim"] * (1 - values["within_period"]))
    to = "centre" if aim > 0.8 else "edge" if aim < 0.2 else "interior"
    yield f"{timing} Outside, {_speed(fit, f"distance to the band's {to}")} {_who(fit)}"


def _speed(fit: "ExplanationFit", what: str) -> str:
    period = fit.model._design.period
    total = with_interval(fit._pooled("total_adjustment"), percent)
    life = with_interval(fit._pooled("half_life"), unit=f"{period}s")
    return f"{total} of the {what} closes in a {period}, a half-life of {life}."


def _who(fit: "ExplanationFit") -> str:
    design, shares = fit.model._design, fit._pooled("adjustment_share")
    markets = design.prices.markets
    if design.constant is not None:
        return f"{markets[1 - design.constant]} does all of it, as the other price is constant."
    sure = [name for name, own in zip(markets, shares.T, strict=True) if (own > 0).mean() >= SURE]
    who = ["It is unclear who adjusts", f"{''.join(sure)} adjusts", "Both markets adjust"]
    k = int(sure == markets[1:])
    whose = "its" if len(sure) == 1 else f"{markets[k]}'s"
    return f"{who[len(sure)]}: {whose} share is {with_interval(shares[:, k], percent)}."


def _allowances(chances: Mapping[str, float], fit: "ExplanationFit") -> str:
    design, values = fit.model._design, fit._draws.values
    said = [
        f"{_described(name, fit)} (probability {probability(chances[name])})"
        for name in ALLOWANCES_NAMED
        if chances[name] >= _MATTERS and values[name].any()
    ]
    moving = np.maximum(values["shift"], values["drift"]).mean()
    if moving >= _MATTERS > max(chances["shift"], chances["drift"]):
        said.insert(0, f"the margin shifted or drifted (probability {probability(moving)})")
    if (effects := design.seasons.effects) is not None:
        reach = number(np.ptp(effects))
        said.append(f"the margin has a sharp pattern within the year, {reach} from low to high")
    if design.coarseness:
        steps = " and ".join(dict.fromkeys(number(step) for step in design.steps if step))
        said.append(f"quotes are rounded, to steps of {steps}")
    if not said:
        return (
            "No allowance clearly mattered: there is no firm sign of a moving margin, changing "
            "volatility or faulty quotes."
        )
    return f"Allowances that mattered: {'; '.join(said)}."


def _described(name: str, fit: "ExplanationFit") -> str:
    design = fit.model._design
    on = fit._draws.take(np.flatnonzero(fit._draws.values[name])).values

    def size(unknown: str) -> str:
        return number(np.median(on[unknown]))

    if name == "shift":
        return _shifts(on, design)
    if name == "drift":
        margin = np.median(fit._paths.margin, axis=0)
        rows = np.sort([margin.argmin(), margin.argmax()])
        ends = (f"{number(margin[row])} in {design.label(row)}" for row in rows)
        return f"the margin drifts, between {' and '.join(ends)}"
    return {
        "season": f"the margin follows the season, by about {size('season_size')} either way",
        "volatility": "volatility changes over time",
        "heavy_tails": "some shocks are very large",
        "stale": "repeated quotes are stale",
        "spikes": f"about {percent(np.median(on['spike_share']))} of gaps come from wild quotes",
        "noisy": f"quotes are noisy, by about {size('noise_scale')}",
        "averages": f"prices behave like averages over the {design.period}",
    }[name]


def _shifts(values: Mapping[str, Floats], design: Design) -> str:
    sizes = np.array([values["shift_size"], values["second_shift_size"] * values["second_shift"]])
    places = np.array([values["shift_place"], values["second_shift_place"]])
    # Which of two shifts is called the first is arbitrary: order them by date, or take the larger.
    order = np.abs(sizes).argmax(axis=0)[None]
    if (both := values["second_shift"] == 1).mean() >= _MATTERS:
        sizes, places = sizes[:, both], places[:, both]
        order = places.argsort(axis=0)
    rows = np.ceil(np.take_along_axis(places, order, 0) * (len(design.gap) - 1))
    parts = []
    for size, row in zip(np.take_along_axis(sizes, order, 0), rows, strict=True):
        first, middle, last = map(design.label, interval(row))
        when = f"in {middle}" if first == last else f"around {middle} ({first} to {last})"
        usual = np.median(size)
        parts.append(f"{'rose' if usual > 0 else 'fell'} by {number(abs(usual))} {when}")
    return f"the margin {' and '.join(parts)}"
