"""A gap model's findings in words, and what can make them misleading."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.dates import as_numbers, as_positions
from tvecm_bayes.core.diagnostics import CAUTION, OK, Check, check, residual_checks
from tvecm_bayes.core.summary import interval
from tvecm_bayes.core.words import number, probability, with_interval
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.parameters import gap_mean
from tvecm_bayes.gap.predictive import residuals_at
from tvecm_bayes.parts import fit as latent

if TYPE_CHECKING:
    from tvecm_bayes.gap.fit import ConvergenceFit, GapARFit, GapFit

_NEAR_UNIT = 0.99
_UNSETTLED = 0.05
_AUTOCORRELATION = "Raise order or ma_order: left-out lags distort the half-life."
CLASS_WORDS = {
    "strong steady-state": "strong convergence in a steady state: the gap was near zero throughout",
    "strong catching-up": "strong convergence by catching up: the gap moved to near zero",
    "weak steady-state": "weak convergence in a steady state: the gap stayed away from zero",
    "weak catching-up": "weak convergence by catching up: the gap moved to a level other than zero",
    "none": "no convergence: the gap has a unit root",
}


def of_autoregression(fit: "GapARFit") -> list[str]:
    design, draws = fit._design, fit._pooled
    text = f"The gap is {design.name}." if design.name != "gap" else ""
    if "trend" in draws:
        text += (
            f" Its mean is {with_interval(draws['mean_gap'])} in the middle of the span, and "
            f"changes by {with_interval(draws['trend'])} a {design.period}."
        )
    elif design.constant:
        text += f" Its mean is {with_interval(draws['mean_gap'])}."
    else:
        text += " Its mean is fixed at 0."
    if design.name == "gap":
        text = text.replace("Its", "The gap's", 1)
    paragraphs = [text.strip(), *_persistence_words(fit, "a deviation")]
    for k, change in enumerate(np.transpose(draws.get("persistence_change", [])), 2):
        paragraphs[k] += (
            f" It differs from that of {_named(design.regime_names[0])} by "
            f"{with_interval(change)}, and is higher with probability "
            f"{probability((change > 0).mean())}."
        )
    return paragraphs + latent.findings(fit)


def of_convergence(fit: "ConvergenceFit") -> list[str]:
    design, draws = fit._design, fit._pooled
    move = f"The gap is {design.name}. " * (design.name != "gap")
    if "slope" in draws:
        move += f"The slope is {with_interval(draws['slope'])}. "
    if design.anchor:
        price = number(np.exp(design.anchor) if design.prices.log else design.anchor)
        move += (
            f"Both prices are measured from {price}, the mean of {design.prices.markets[1]}, "
            "so that a gap of zero means equal prices at that level. "
        )
    move += (
        f"The gap's mean moves from {with_interval(draws['initial_gap'])} to a long-run gap of "
        f"{with_interval(draws['long_run_gap'])}, a gain of {with_interval(draws['gain'])}."
    )
    start = _dated(design, draws["start"]) if "start" in draws else None
    given = design.label(fit.start_probabilities().index[0])
    timing = f"The move starts after {start or f'{given}, as given'}."
    if fit.model.path != "abrupt" or fit.model.numerator_order:
        timing += (
            f" Its mean lag is {with_interval(draws['mean_lag'], unit=f'{design.period}s')}, "
            f"and 90% of it is done by {_dated(design, draws['completion'])}."
        )
    chances = fit.class_probabilities().sort_values(ascending=False)
    others = ", ".join(f"{name} {probability(chance)}" for name, chance in chances[1:].items())
    verdict = (
        f"Counting anything within {number(fit._tolerance)} as zero, the most probable class "
        f"({probability(chances.iloc[0])}) is {CLASS_WORDS[chances.index[0]]}. "
        f"The others: {others}."
    )
    noise = _persistence_words(fit, "a deviation from the path")
    return [move, timing, verdict, *noise, *latent.findings(fit)]


def _persistence_words(fit: "GapFit[Any]", subject: str) -> Iterator[str]:
    design, lives = fit._design, fit._by_period("half_life")
    step = design.every.step
    span = f"a {design.period}" if step == 1 else f"{step} {design.period}s"
    for name, draws in fit._by_period("persistence").items():
        where = f"In {_named(name)}, p" if name else "P"
        text = f"{where}ersistence over {span} is {with_interval(draws)}"
        if np.isinf(np.median(lives[name])):
            text += f", so {subject} probably never halves."
        else:
            life = with_interval(lives[name], unit=f"{design.period}s")
            text += f", and {subject} has a half-life of {life}."
        text += (
            f" The probability of a unit root is {probability((draws >= 1).mean())}, and that "
            f"of persistence of at least {_NEAR_UNIT} is "
            f"{probability((draws >= _NEAR_UNIT).mean())}."
        )
        if never := np.isinf(lives[name]).sum():
            text += f" In {never:,} of {len(draws):,} draws it never halves."
        yield text


def _named(period: str) -> str:
    return "the other periods" if period == "other" else period


def _dated(design: Design, draws: Floats) -> str:
    """Write the median and the interval of a date."""
    found = interval(draws)
    beyond = as_positions(design.dates, found) >= len(design.dates)
    positions = np.minimum(as_positions(design.dates, found), len(design.dates) - 1)
    low, median, high = (
        f"{np.floor(value):.0f}" if later else design.label(design.dates[position])
        for value, position, later in zip(found, positions, beyond, strict=True)
    )
    return f"{median} ({low} to {high})"


def evidence_checks(fit: "GapFit[Any]") -> Iterator[Check]:
    for name, draws in fit._by_period("persistence").items():
        chance = (draws >= 1).mean()
        where = f" in {name}" if name else ""
        yield check(
            f"unit root{where}",
            _UNSETTLED < chance < 1 - _UNSETTLED,
            CAUTION,
            f"The probability of a unit root{where} is {probability(chance)}.",
            "The data cannot say whether deviations die out: report the half-life's whole "
            "interval, or use a longer span.",
        )
    yield from latent.evidence_checks(fit)


def convergence_checks(fit: "ConvergenceFit") -> Iterator[Check]:
    yield from evidence_checks(fit)
    design, draws = fit._design, fit._pooled
    last = as_numbers(design.dates, np.flatnonzero(design.seen)[-1])
    unfinished = (draws["completion"] > last).mean()
    yield check(
        "completion",
        unfinished > 0.5,
        CAUTION,
        "The probability that the move is unfinished when the data end is "
        f"{probability(unfinished)}.",
        "The long-run gap is then an extrapolation that leans on the priors.",
    )
    if "start" in draws:
        chances = fit.start_probabilities().to_numpy()
        needed = (np.sort(chances)[::-1].cumsum() < 0.9).sum() + 1
        yield check(
            "start",
            needed > 0.5 * len(chances),
            CAUTION,
            f"90% of the start's posterior needs {needed:,} of {len(chances):,} dates.",
            "The data hardly date the move. There may be none: compare with tb.GapAR.",
        )


def model_checks(fit: "GapFit[Any]") -> Iterator[Check]:
    design, draws = fit._design, fit._pooled
    variance = np.median(draws["shock_scale"]) ** 2 * np.eye(1)
    tails = float(np.median(draws.get("degrees_of_freedom", np.inf)))
    # The mean of latent prices is smoother than any draw of them, so those take one draw.
    some = {k: v[:1] for k, v in draws.items()} if "true_price" in draws else fit._some_draws
    errors = residuals_at(design, some).to_numpy()[:, None]
    advice = latent.advice(fit, _AUTOCORRELATION)
    for item in residual_checks(errors, variance, tails, [design.name], advice):
        # With no regimes for an outlier to pose as, normal errors are only wasteful.
        if item.name == "tails" and item.verdict != OK and np.isinf(tails):
            remedy = "Outliers widen intervals and can decide a date. Use errors='student'."
            item = replace(item, verdict=CAUTION, advice=remedy)
        yield item
    changes = np.diff(design.prices.values[design.every][design.seen], axis=0)
    first = {name: values[:1] for name, values in draws.items()}
    noise = np.where(design.seen, first["state"] - gap_mean(design, first), np.nan)
    yield from latent.model_checks(fit, changes, noise.T)
