"""A linear fit in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tvecm_bayes.analysis.findings import how_fast, who_adjusts
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.summary import interval_name
from tvecm_bayes.core.words import number, with_interval
from tvecm_bayes.linear.classical.no_adjustment import random_walk_ratio
from tvecm_bayes.linear.design import Design

if TYPE_CHECKING:
    from tvecm_bayes.linear.fit import VECMFit


def gap_formula(design: Design, gap: int = 0) -> str:
    """Write a gap, without any restricted constant."""
    options, dynamics = design.options, design.dynamics
    own, other = (
        f"{'log ' * options.log}{design.markets[k]}"
        for k in (dynamics.others[gap], dynamics.reference)
    )
    if "slope" in options.estimated:
        return f"{own} - slope * {other}"
    slope = design.slope[gap]
    return f"{own} - {other}" if slope == 1 else f"{own} - {number(slope)} * {other}"


def gap_formulas(design: Design) -> str:
    constant = " - constant" * ("gap_constant" in design.options.estimated)
    gaps = [gap_formula(design, gap) + constant for gap in range(design.dynamics.rank)]
    return f"The gap{' is' if len(gaps) == 1 else 's are'} {', '.join(gaps)}."


def describe(fit: "VECMFit") -> Iterator[str]:
    design, transition = fit.model._design, fit._transition
    dynamics, period = design.dynamics, design.prices.calendar.period
    opening = [gap_formulas(design)]
    for name in design.options.estimated:
        values = ", ".join(map(with_interval, getattr(transition, name).T))
        label = name.removeprefix("gap_") + (" is" if dynamics.rank == 1 else "s are")
        opening.append(f"The {label} {values}.")
    yield " ".join(
        [*opening, f"Figures are posterior medians, with {interval_name()}s in brackets."]
    )

    totals, lives = (
        fit._pooled[name].reshape(len(transition), -1) for name in ("total_adjustment", "half_life")
    )
    for gap, market in enumerate(dynamics.others):
        pair = [market, dynamics.reference]
        names = [design.markets[k] for k in pair]
        lead = (
            "Other things equal," if dynamics.rank == 1 else f"For {names[0]} against {names[1]},"
        )
        speed = how_fast(totals[:, gap], "gap", period, lives[:, gap])
        who = who_adjusts(transition.adjustment[:, pair, gap], transition.slope[:, gap], names)
        yield f"{lead} {speed} {who}"

    shocks = []
    if dynamics.rank == 1:
        covariance = transition.covariance
        correlation = covariance[:, 0, 1] / np.sqrt(covariance[:, 0, 0] * covariance[:, 1, 1])
        shocks.append(
            f"The two markets' shocks have a correlation of {with_interval(correlation)}."
        )
    if "degrees_of_freedom" in fit._tree["posterior"]:
        kind = "heavy" if np.median(transition.tails) < 10 else "nearly normal"
        shocks.append(f"Their tails are {kind}:" if shocks else f"Shocks have {kind} tails:")
        shocks.append(f"{with_interval(transition.tails)} degrees of freedom.")
    if shocks:
        yield " ".join(shocks)


def evidence_checks(fit: "VECMFit") -> Iterator[Check]:
    """A posterior looks surer of adjustment than it should where the gap may be a random walk."""
    design = fit.model._design
    totals = fit._pooled["total_adjustment"].reshape(-1, design.dynamics.rank)
    if fit.engine == "known" or not np.ptp(totals, axis=0).all():
        return
    ratios = totals.mean(axis=0) / totals.std(axis=0)
    weakest = int(ratios.argmin())
    limit = random_walk_ratio(design, weakest, float(ratios[weakest]))
    where = f" for {design.gap_names[weakest]}" * (len(ratios) > 1)
    finding = f"Total adjustment{where} lies {ratios[weakest]:.1f} standard deviations above zero."
    advice = (
        f"A gap that never closes, with these regressors and short-run dynamics, gives up to "
        f"{limit:.1f} in 19 samples of 20. So the data do not show that the markets are "
        "integrated, and the half-life may be far too short. See tb.linear.pretest."
    )
    yield check("adjustment against none", ratios[weakest] < limit, CAUTION, finding, advice)
