"""Gaps simulated from draws of the parameters: under the prior, and into the future."""

from collections.abc import Mapping

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core import kalman
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.inputs import discounted_leads
from tvecm_bayes.gap.parameters import filter_form, gap_mean, pushes
from tvecm_bayes.parts.shocks import TAILS, draw_standard

_LEAD_REACH = 30  # periods beyond a forecast in which the second price's changes still count


def start_states(
    ar: Floats, ma: Floats, regimes: Integers, doublings: int, rng: np.random.Generator
) -> Floats:
    """Draw each row's state in the period before the first, for shocks of variance 1."""
    sizes, axes = np.linalg.eigh(kalman.start_covariances(ar, ma, regimes, doublings))
    return np.einsum("dij,dj->di", axes, np.sqrt(sizes.clip(0)) * rng.standard_normal(ma.shape))


def prior_gaps(design: Design, found: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
    """Return whole series by (draw, period), from reported variables."""
    ar, ma = filter_form(design, found)
    start = start_states(ar, ma, design.regimes, kalman.FINITE_PAST, rng)
    start *= found["shock_scale"][:, None]
    shocks = _shocks(found, len(design.response), rng) + pushes(design, found)
    return gap_mean(design, found) + kalman.simulate(ar, ma, design.regimes, start, shocks)


def future_gaps(
    design: Design, found: Mapping[str, Floats], exog: Floats, rng: np.random.Generator
) -> Floats:
    """Return the gap by (draw, step). ``exog``, by (regressor, step), also gives the steps."""
    (ar, ma), length, steps = filter_form(design, found), len(design.response), exog.shape[1]
    size, mean = design.state_size, gap_mean(design, found, exog)
    ar = np.ascontiguousarray(ar[:, design.regimes[-1:]])
    recent = (found["state"][:, -size:] - mean[:, length - size : length])[:, ::-1]
    start = arma.last_state(ar[:, 0], ma, recent, found.get("last_shock", np.zeros((len(ar), 0))))
    shocks = _shocks(found, steps, rng)
    if "pass_through" in found:  # the second price's changes are resampled from its past
        past, lags = design.terms["pass_through"].columns[0], found["pass_through"].shape[1]
        later = rng.choice(past[1:][design.seen[1:]], (len(ar), steps + _LEAD_REACH))
        changes = np.c_[np.tile(past[-lags:], (len(ar), 1)), later]
        for lag in range(lags):
            shocks += found["pass_through"][:, [lag]] * changes[:, lags - lag :][:, :steps]
        if "leads" in found:
            shocks += np.einsum("dk,kdt->dt", found["leads"], discounted_leads(later)[..., :steps])
    regimes = np.zeros(steps + size, np.int64)
    return mean[:, length:] + kalman.simulate(ar, ma, regimes, start, shocks)


def _shocks(found: Mapping[str, Floats], length: int, rng: np.random.Generator) -> Floats:
    """Return those of the last ``length`` periods that any volatility covers."""
    tails = found.get(TAILS, np.full(len(found["ar"]), np.inf))
    shocks = found["shock_scale"][:, None] * draw_standard(tails, length, 1, rng)[..., 0]
    return shocks * found["volatility"][:, -length:] if "volatility" in found else shocks
