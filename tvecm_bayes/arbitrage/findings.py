"""The verdict, and each explanation, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from tvecm_bayes.arbitrage.checks import SURE
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.summary import interval, interval_name, pooled
from tvecm_bayes.core.words import number, percent, probability, with_interval
from tvecm_bayes.engines.evidence import DECISIVE_ODDS

if TYPE_CHECKING:
    from tvecm_bayes.arbitrage.explanation_fit import ExplanationFit
    from tvecm_bayes.arbitrage.fit import ArbitrageFit

NAMES = {"band": "a band", "linear": "linear adjustment", "unrelated": "unrelated prices"}
ALLOWANCES_NAMED = (
    *("shift", "jumps", "drift", "season", "volatility", "heavy_tails"),
    *("stale", "spikes", "noisy", "averages", "width_change"),
)
_VERDICTS = {
    "band": "Verdict: a band. The gap wanders freely between two edges, and is pulled back from "
    "outside them.",
    "linear": "Verdict: linear adjustment. Small gaps close as large ones do, with no sign of a "
    "band.",
    "unrelated": "Verdict: unrelated prices. Neither is seen to move towards the other.",
    "undecided": "Verdict: undecided. No explanation is clearly ten times as probable as the "
    "others together.",
}
_MATTERS, _PLAUSIBLE = 0.75, 0.25
_SIDES = ("lower", "upper")
_MOVES = ("shift", "jumps", "drift")


def weighed(fit: "ArbitrageFit") -> Iterator[str]:
    p, verdict, leader, band = fit.probabilities, fit.verdict, fit._leader, fit.given("band")
    shown = ", ".join(f"{NAMES[name]} {probability(value)}" for name, value in p.items())
    error, text = max(fit.probability_errors.max(), 0.001), _VERDICTS[verdict]
    is_linked, extent = p["unrelated"] < 1 / (1 + DECISIVE_ODDS), band._extent
    if spell := fit._evidence.spell:
        text = (
            f"Verdict: undecided. The case for {NAMES[leader.explanation]} hangs on one spell, "
            f"{spell}, and fails without it. Check those prices."
        )
    elif verdict == "band" and extent.is_open:
        text = "Verdict: a band. The gap wanders freely up to an edge, and is pulled back from it."
    text += " With it, the probabilities are" if spell else " Probabilities"
    text += f": {shown} (Monte Carlo error up to {error:.1g})."
    if verdict == "undecided" and not is_linked:
        text += " The prices may not be linked at all."
    elif verdict == "undecided" and not spell:
        text += " The prices are linked, but do not show clearly how."
    if not is_linked and _returns(fit):
        text += " Their gap does return, but so would that of two prices with levels of their own."
        if verdict == "unrelated":
            text += (
                " A weak link can look so too: if you know that the markets trade, pass "
                "allowances={'own_levels': 0}."
            )
    yield text
    yield _opening(fit.model._design)
    if verdict in ("band", "linear"):
        yield from _estimates(leader, fit._tree["posterior"])
    if verdict == "undecided" and is_linked and not spell and p["band"] > _PLAUSIBLE:
        yield f"Suppose that there is a band. {' '.join(_band(band))}"
    elif verdict != "band" and is_linked and not spell and not extent.is_open:
        yield (
            f"If there is a band after all, it is {_limit(band)}. Do not read that as a trade cost."
        )
    if verdict == "undecided":
        yield f"If adjustment is linear, {_speed(fit.given('linear'), 'gap')}"
    yield _allowances(fit.allowances()["posterior"], leader)


def _returns(fit: "ArbitrageFit") -> bool:
    """Say whether the gap alone is clearly no random walk."""
    *linked, walk = (each.log_marginal_likelihood or 0.0 for each in fit._given.values())
    return bool(max(linked) - walk > np.log(DECISIVE_ODDS))


def cost_changed(values: Mapping[str, Floats]) -> Floats:
    """Mark the draws of a band whose width changed, or whose only edge took a step."""
    stepped = values["one_edge"] * np.maximum(values["shift"], values["jumps"])
    return np.maximum(values["width_change"], stepped)


def assumed(fit: "ExplanationFit") -> Iterator[str]:
    attrs = fit._tree["posterior"].attrs
    text = f"This fit assumes {NAMES[fit.explanation]}"
    if "verdict" in attrs:
        text += f", whose probability is {probability(attrs['probability'])}."
        text += f" The verdict is {attrs['verdict']!r}." * (attrs["verdict"] != fit.explanation)
    else:
        text += ", and does not test it."
    yield f"{text} {_opening(fit.model._design)}"
    yield from _estimates(fit, fit._tree["posterior"])
    yield _allowances(fit.allowances()["posterior"], fit)


def _opening(design: Design) -> str:
    return (
        f"The gap is {design.formula}. Figures are posterior medians, with {interval_name()}s in "
        "brackets."
    )


def _estimates(fit: "ExplanationFit", shown: xr.DataTree | xr.DataArray) -> Iterator[str]:
    """``shown`` is the posterior that the table beside these words has."""
    design, values = fit.model._design, fit._draws.values
    if fit.explanation == "unrelated":
        yield f"The gap wanders, by shocks of {with_interval(values['shock_scale'])}."
        return
    who = _who(design, pooled(shown["adjustment_share"]))
    if fit.explanation == "linear":
        text = f"{_lead(values)} gap tends to a margin of {with_interval(pooled(shown['margin']))}."
        yield f"{text} From there, {_speed(fit, 'distance')} {who}"
        return
    yield from _band(fit)
    within = values["within_period"].mean()
    timing = (
        f"The prices do not show whether traders act within the {design.period} or in the next."
    )
    if max(within, 1 - within) > _MATTERS:
        when = "within the same" if within > 0.5 else "in the next"
        timing = f"Traders act {when} {design.period}."
    aim = np.median(values["aim"] * (1 - values["within_period"]))
    to = "centre" if aim > 0.8 else "edge" if aim < 0.2 else "interior"
    yield f"{timing} Outside, {_speed(fit, f"distance to the band's {to}")} {who}"


def _lead(values: Mapping[str, Floats]) -> str:
    moves = np.maximum.reduce([values[name] for name in (*_MOVES, "season", "width_change")])
    return "On average over time, the" if moves.mean() > 0.5 else "The"


def _limit(fit: "ExplanationFit") -> str:
    return f"at most {number(fit._extent.widest)} wide (with probability {SURE})"


def _band(fit: "ExplanationFit") -> Iterator[str]:
    """State the edges and the width, so far as the prices determine them."""
    design, values, extent = fit.model._design, fit._draws.values, fit._extent
    edges, lead = fit._pooled["threshold"], _lead(values)
    if (changed := cost_changed(values).mean()) > 0.5:
        yield (
            f"The cost of trade changed (probability {probability(changed)}){_change(fit)}. No one "
            "figure describes it: tb.TradeCost follows a cost over time."
        )
    if extent.edge_chances.max() < SURE:
        yield "The prices establish neither edge, so they give no width."
    elif extent.is_open:
        k = int(extent.edge_chances.argmax())
        yield (
            f"{lead} {_SIDES[k]} edge is at {with_interval(edges[:, k])}. The prices establish no "
            f"{_SIDES[1 - k]} edge, as when trade runs one way. Its interval is open, and the band "
            "has no known width."
        )
    elif not extent.is_narrowed:
        yield (
            f"The prices do not determine its width, so an estimate would echo the prior. It is "
            f"{_limit(fit)}."
        )
    else:
        text = (
            f"{lead} band runs from {with_interval(edges[:, 0])} to {with_interval(edges[:, 1])}. "
            f"It is {with_interval(values['band_width'])} wide, or "
            f"{number(np.median(values['band_width'] / values['shock_scale']))} usual shocks."
        )
        if design.prices.log and design.slope == 1:
            low, high = (
                f"{number(abs(100 * np.expm1(edge)))}% {'below' if edge < 0 else 'above'}"
                for edge in np.median(edges, axis=0)
            )
            first, second = design.prices.markets
            text += f" There {first} is from {low} to {high} {second}."
        yield text


def _change(fit: "ExplanationFit") -> str:
    """Say when a band with two edges changed, and from what width to what."""
    design, values, paths = fit.model._design, fit._draws.values, fit._paths
    widths = (paths.upper - paths.lower)[:, [0, -1]]
    widths = widths[widths[:, 0] != widths[:, 1]]
    if fit._extent.is_open or not len(widths):
        return ""
    rows = np.ceil(values["width_change_place"][values["width_change"] > 0] * (design.span - 1))
    before, after = map(with_interval, widths.T)
    return f": the band's width went from {before} to {after} {_when(rows, design)}"


def _speed(fit: "ExplanationFit", what: str) -> str:
    period, pull = fit.model._design.period, fit._draws.speed()
    total, life = with_interval(pull, percent), with_interval(half_life(pull), unit=f"{period}s")
    return f"{total} of the {what} closes in a {period}, a half-life of {life}."


def _who(design: Design, shares: Floats) -> str:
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
        if chances[name] >= _MATTERS and values[name].any() and name != "width_change"
    ]
    moving = np.maximum.reduce([values[name] for name in _MOVES]).mean()
    if moving >= _MATTERS > max(chances[name] for name in _MOVES):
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
    if name in ("drift", "jumps"):
        margin = np.median(fit._paths.margin, axis=0)
        rows = np.sort([margin.argmin(), margin.argmax()])
        ends = (f"{number(margin[row])} in {design.label(row)}" for row in rows)
        moves = "drifts" if name == "drift" else "jumps now and then"
        return f"the margin {moves}, between {' and '.join(ends)}"
    return {
        "season": f"the margin follows the season, by about {size('season_size')} either way",
        "volatility": "volatility changes over time",
        "heavy_tails": "some shocks are very large",
        "stale": "repeated quotes are stale",
        "spikes": f"about {percent(np.median(on['spike_share']))} of gaps come from wild quotes",
        "noisy": f"quotes are noisy, by about {size('noise_scale')}",
        "averages": f"prices behave like averages over the {design.period}",
    }[name]


def _when(rows: Floats, design: Design) -> str:
    first, middle, last = map(design.label, interval(rows))
    return f"in {middle}" if first == last else f"around {middle} ({first} to {last})"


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
        usual = np.median(size)
        parts.append(
            f"{'rose' if usual > 0 else 'fell'} by {number(abs(usual))} {_when(row, design)}"
        )
    return f"the margin {' and '.join(parts)}"
