"""A threshold fit in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tvecm_bayes.analysis.findings import how_fast, who_adjusts
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.summary import interval, interval_name
from tvecm_bayes.core.words import (
    counted,
    number,
    percent,
    probability,
    with_enough_digits,
    with_interval,
)
from tvecm_bayes.threshold.design import Design, Options
from tvecm_bayes.threshold.equation import GAP, INTERCEPT

if TYPE_CHECKING:
    from tvecm_bayes.threshold.fit import TVECMFit

_UNLEARNT = 0.7  # a posterior interval at least this share of the prior's is hardly narrower
_FASTER = 0.9  # how probable it must be that a gap closes faster in one regime than in another


def gap_formula(design: Design) -> str:
    options = design.options
    first, second = (f"log {m}" if options.log else m for m in design.prices.markets)
    slope = "slope" if isinstance(options.slope, str) else number(options.slope)
    formula = f"{first} - {second}" if options.slope == 1 else f"{first} - {slope} * {second}"
    if isinstance(options.gap_constant, str):
        return f"{formula} - constant"
    sign = "-" if options.gap_constant > 0 else "+"
    return (
        f"{formula} {sign} {number(abs(options.gap_constant))}" if options.gap_constant else formula
    )


def switch_name(design: Design) -> str:
    if "switch_on" in design.series:
        return str(design.series["switch_on"].columns[0])
    return "gap" if design.options.switch_on == "gap" else "change in the gap"


def describe(fit: "TVECMFit") -> Iterator[str]:
    design = fit.model._design
    options, posterior = design.options, fit._tree["posterior"]
    opening = [f"The gap is {gap_formula(design)}."]
    for name, label in ("slope", "slope"), ("gap_constant", "constant"):
        if name in posterior:
            opening.append(f"The {label} is {with_interval(fit._pooled[name])}.")
    opening.append(f"Figures are posterior medians, with {interval_name()}s in brackets.")
    yield " ".join(opening)
    is_band = _is_band(fit)
    if fit.engine != "known":
        yield " ".join(_support(fit, is_band))
    yield " ".join(_thresholds(fit, is_band))

    places = ["Below the band", "Inside the band", "Above the band"]
    if not is_band:
        places = [f"In the {name} regime" for name in options.regime_names]
    if options.regimes == 2:
        places = ["At or below the threshold", "Above the threshold"]
    shares, period = (
        fit._regime_counts / len(design.rows),
        design.prices.calendar.period,
    )
    for regime, place in enumerate(places):
        lead = f"{place}, in {with_interval(shares[:, regime], percent)} of {period}s,"
        if regime == 1 and options.band != "free":
            yield f"{lead} the model allows no adjustment."
            continue
        what = "distance from the band" if options.band == "continuous" else "gap"
        speed = how_fast(fit._pooled["total_adjustment"][:, regime], what, period)
        adjustment = fit._pooled["adjustment"][:, regime]
        who = who_adjusts(adjustment, fit._transition.slope, design.prices.markets)
        yield f"{lead} {speed} {who}"
    if "degrees_of_freedom" in posterior:
        tails = fit._pooled["degrees_of_freedom"]
        kind = "heavy tails" if np.median(tails) < 10 else "nearly normal tails"
        yield f"Shocks have {kind}: {with_interval(tails)} degrees of freedom."


def _chances_faster_outside(fit: "TVECMFit") -> Floats:
    """Return, for each outer regime, the chance that a gap closes, and faster than between them."""
    total = fit._pooled["total_adjustment"]
    return (total[:, [0, 2]] > np.maximum(total[:, [1]], 0)).mean(axis=0)


def _is_band(fit: "TVECMFit") -> bool:
    if fit.model._design.options.regimes != 3 or _chances_faster_outside(fit).min() < _FASTER:
        return False
    factor = None if fit.engine == "known" else fit.log_bayes_factor
    return factor is None or bool(factor >= np.log(3))


def _thresholds(fit: "TVECMFit", is_band: bool) -> Iterator[str]:
    design = fit.model._design
    options, thresholds = design.options, fit._pooled["threshold"]
    name = switch_name(design)
    if options.delay != 1:
        name += f" {counted(options.delay, design.prices.calendar.period)} earlier"
    if options.regimes == 2:
        yield f"The threshold in the {name} is {with_interval(thresholds[:, 0])}."
    else:
        lower, upper = (with_interval(column) for column in thresholds.T)
        what = "band" if is_band else "middle regime"
        yield f"The {what} in the {name} runs from {lower} to {upper}."
        yield f"It is {with_interval(fit._pooled['band_width'])} wide."
    if options.log and options.switch_on == "gap" and options.slope == 1:
        ratios = np.exp(np.median(thresholds + fit._transition.gap_constant, axis=0))
        first, second = design.prices.markets
        ends = " to ".join(map(with_enough_digits(ratios[0], ratios[-1], percent), ratios))
        yield f"There {first}'s price is {ends} of {second}'s."
    if design.parts.equilibrium and options.switch_on == "gap":
        where = "on average" if design.parts.sample.has_level else "before the equilibrium moves"
        yield f"That holds {where}: the thresholds move with the equilibrium."
    if options.thresholds_move:
        frame = design.series.get("thresholds_move_with")
        unit = design.prices.calendar.period if frame is None else f"unit of {frame.columns[0]}"
        moves = " and ".join(with_interval(column) for column in fit._pooled["threshold_slope"].T)
        where = "mid-sample" if frame is None else f"at the mean of {frame.columns[0]}"
        yield f"That holds {where}; the change for each {unit} is {moves}."


def _support(fit: "TVECMFit", is_band: bool) -> Iterator[str]:
    """Grade the Bayes factor, on the scale of Jeffreys. Alone it shows only that regimes differ."""
    log_factor, regimes = fit.log_bayes_factor, fit.model._design.options.regimes
    differ = log_factor is not None and log_factor >= np.log(3)
    if log_factor is None:
        yield "To see whether the regimes differ at all, use tb.compare with a tb.VECM."
    else:
        size = np.exp(min(abs(log_factor), 10))
        odds = "over 100 to 1" if size > 100 else f"about {float(f'{size:.2g}'):g} to 1"
        winner = "thresholds" if log_factor > 0 else "the linear model"
        if size < 3:
            verdict = "The data cannot tell thresholds from linear adjustment"
        elif not differ:
            verdict = "The data do not support thresholds"
        elif is_band:
            verdict = f"The data {'support' if size >= 10 else 'lean towards'} a band"
        else:
            verdict = f"The regimes {'differ' if size >= 10 else 'seem to differ'}"
            verdict += ", but not clearly as a band would" * (regimes == 3)
        yield f"{verdict}: the Bayes factor is {odds} in favour of {winner}."
    if regimes == 3 and (differ or log_factor is None):
        lower, upper = map(probability, _chances_faster_outside(fit))
        yield (
            f"The probability that the gap closes faster than in the middle regime is {lower} "
            f"below it and {upper} above it."
        )
    if differ and not is_band:
        yield _differences(fit)
    if is_band:
        yield "Faulty quotes or a moving margin can imitate a band. tb.Arbitrage allows for them."
    else:
        yield "Do not read the thresholds as trade costs: tb.Arbitrage tests for a band."


def _differences(fit: "TVECMFit") -> str:
    """Name the kinds of coefficient that clearly differ between some two regimes."""
    options, coefficients = fit.model._design.options, fit._pooled["coefficients"]
    kinds = {
        "how fast the gap closes": fit._pooled["total_adjustment"],
        "a price's response to the gap": coefficients[..., GAP],
        "an intercept": coefficients[..., INTERCEPT],
        "the response to earlier price changes": coefficients[..., 2 : 2 + 2 * options.lags],
    }
    if "regime_scale" in fit._pooled:
        kinds["the size of the shocks"] = fit._pooled["regime_scale"]
    names, found = options.regime_names, []
    for what, draws in kinds.items():
        if not draws.size:
            continue
        draws = draws.reshape(len(draws), len(names), -1)
        leads = (draws[:, :, None] > draws[:, None]).mean(axis=0)
        # Bonferroni's correction, for the coefficients and the pairs of regimes.
        doubt = (1 - _FASTER) / (draws.shape[2] * len(names) * (len(names) - 1))
        if leads.max() > 1 - doubt:
            first, second = sorted(np.unravel_index(leads.argmax(), leads.shape)[:2])
            found.append(f"{what} ({names[first]} against {names[second]})")
    if not found:
        return "No one kind of coefficient stands out as the difference."
    return f"They differ in {'; in '.join(found)}."


def evidence_checks(fit: "TVECMFit") -> Iterator[Check]:
    options = fit.model._design.options
    counts, needed = np.median(fit._regime_counts, axis=0), _enough_rows(options)
    thin = [
        f"The {options.regime_names[k]} regime holds only {counted(counts[k], 'row')}."
        for k in np.flatnonzero(counts < needed)
    ]
    finding = " ".join(thin) or f"The smallest regime holds {counted(counts.min(), 'row')}."
    advice = (
        "Few rows (a posterior median) may mark an episode, not a trade cost: see "
        "fit.plot_gap(), and try fewer regimes or a narrower prior on the thresholds."
    )
    yield check("rows in each regime", thin, CAUTION, finding, advice)

    widths = [
        np.ptp(interval(x, 0.89, "eti"), axis=0)
        for x in (fit._pooled["threshold"], fit._prior_thresholds())
    ]
    ratios = dict(zip(options.boundary_names, widths[0] / widths[1], strict=True))
    shown = {name: ratio for name, ratio in ratios.items() if ratio > _UNLEARNT}
    finding = " ".join(
        f"The {name} threshold's posterior is {percent(ratio)} as wide as its prior."
        for name, ratio in (shown or ratios).items()
    )
    advice = "The data hardly narrow it down, so report the interval and not a point."
    yield check("threshold against its prior", shown, CAUTION, finding, advice)


def _enough_rows(options: Options) -> int:
    """Three rows for each coefficient that a regime has of its own, and never under ten."""
    return max(10, 3 * (2 + 2 * options.lags) * (options.switching == "all"))
