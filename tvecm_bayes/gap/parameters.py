"""From the parameters that are sampled to those that are reported, and back to the gap's mean.

Sampled values are all vectors, so that one number and several are handled alike.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.dates import as_numbers, as_positions
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.transition import SHAPES

_SCALARS = ("gain", "slope", "trend", "damping", "cycle_period", "shock_scale")
_VECTORS = {
    "later_share": "numerator_lag",
    "delta": "denominator_lag",
    "coefficients": "term",
    "pass_through": "change_lag",
    "leads": "lead",
    "ma": "ma_lag",
    "last_shock": "ma_lag",
    "persistence_change": "later_period",
    "state": "time",
}


def dimensions(design: Design, name: str) -> tuple[str, ...]:
    """Return a reported variable's dimensions, after the chain and the draw."""
    periods = ("period",) if design.regime_names else ()
    if name in ("persistence", "half_life", "ar"):
        return (*periods, "lag") if name == "ar" else periods
    return (_VECTORS[name],) if name in _VECTORS else design.parts.dimensions().get(name, ())


def coordinates(design: Design) -> dict[str, Any]:
    found = {
        "time": design.dates,
        "lag": np.arange(design.order) + 1,
        "ma_lag": np.arange(design.ma_order) + 1,
        "period": list(design.regime_names),
        "later_period": list(design.regime_names[1:]),
    }
    if "coefficients" in design.terms:
        found["term"] = list(design.terms["coefficients"].labels)
    if "pass_through" in design.terms:
        found["change_lag"] = np.arange(len(design.terms["pass_through"].columns))
    if "leads" in design.terms:
        found["lead"] = list(design.terms["leads"].labels)
    if design.transition:
        found["numerator_lag"] = np.arange(design.transition.numerator_order) + 1
        found["denominator_lag"] = np.arange(len(SHAPES[design.transition.shape])) + 1
    return {
        name: labels for name, labels in found.items() if len(labels)
    } | design.parts.coordinates()


def derived(design: Design, values: Mapping[str, Tensor], xp: Any = np) -> dict[str, Tensor]:
    """Return the reported variables that are smooth in the sampled ones."""
    found = {k: values[k][..., 0] for k in (*_SCALARS, "degrees_of_freedom") if k in values}
    vectors = "coefficients", "pass_through", "leads", "later_share"
    found |= {k: values[k] for k in vectors if k in values}
    persistence, (ar, ma) = values["persistence"], design.lag_coefficients(values)
    found |= {"persistence": persistence, "ar": xp.stack(ar, axis=-1)}
    if design.regime_names:
        found["persistence_change"] = persistence[..., 1:] - persistence[..., :1]
    else:
        found |= {"persistence": persistence[..., 0], "ar": found["ar"][..., 0, :]}
    if ma:
        found["ma"] = xp.stack(ma, axis=-1)
    if design.constant:
        shifts = [(values[k] * term.centre).sum(axis=-1) for k, term in design.terms.items()]
        level = values[next(iter(design.terms))][..., 0]
        found[design.constant] = level - design.anchor - sum(shifts)
    if transition := design.transition:
        found["long_run_gap"] = found["initial_gap"] + found["gain"]
        found["mean_lag"] = transition.mean_lag(values, xp) + xp.zeros_like(found["gain"])
        if delta := transition.denominator(values, xp):
            found["delta"] = xp.stack(delta, axis=-1)
    return found


def gap_from(design: Design, response: Tensor, values: Mapping[str, Tensor]) -> Tensor:
    """Take the second price out of the response, where the slope is estimated."""
    if "slope" not in design.terms:
        return response
    second = design.terms["slope"]
    return response - design.anchor - values["slope"] * (second.columns[0] + second.centre)


def pushes(design: Design, values: Mapping[str, Floats], periods: slice = slice(None)) -> Any:
    """Return what the second price's changes add to the shocks, by (row, period)."""
    moving = {name: term for name, term in design.terms.items() if term.in_shock}
    return sum(values[name] @ term.columns[:, periods] for name, term in moving.items())


def half_lives(design: Design, values: Mapping[str, Floats]) -> Floats:
    """Return half-lives in the data's own periods, for each row of values."""
    ar, ma = design.polynomials(values)
    lives = [arma.half_life(ar[:, regime], ma) for regime in range(ar.shape[1])]
    return design.every.step * (np.column_stack(lives) if design.regime_names else lives[0])


def reported(design: Design, values: Mapping[str, Any]) -> dict[str, Floats]:
    """Return every variable of the posterior, for each row of values."""
    found = derived(design, values) | {"half_life": half_lives(design, values)}
    if transition := design.transition:
        starts = transition.starts[values["date"]]
        if len(transition.starts) > 1:
            found["start"] = as_numbers(design.dates, starts)
        ends = starts + transition.duration(values, len(starts))
        found["completion"] = as_numbers(design.dates, ends)
    if "filled" in values:
        found["state"] = gap_from(design, values["filled"], values)
    if design.ma_order and "last" in values:
        latest = slice(-1, -1 - design.ma_order, -1)
        found["last_shock"] = values["last"] + pushes(design, values, latest)
    return found | {name: values[name] for name in design.parts.dimensions() if name in values}


def filter_form(design: Design, found: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """Return reported coefficients as the filter takes them."""
    rows, size = len(found["ar"]), design.state_size
    ar = found["ar"].reshape(rows, -1, design.order)
    ma = [1.0, *arma.elements(found.get("ma"), design.ma_order)]
    return np.pad(ar, ((0, 0), (0, 0), (0, size - design.order))), arma.padded(ma, (rows,), size)


def path_draws(design: Design, found: Mapping[str, Floats], length: int) -> Floats:
    """Return the constant and the transition, by (row, period), from reported variables."""
    assert design.transition
    onsets = np.full(len(found["gain"]), design.transition.onsets[0])
    if "start" in found:
        onsets = as_positions(design.dates, found["start"]) + 1 + design.transition.delay
    done = design.transition.paths(found, onsets, length)
    return found["initial_gap"][:, None] + found["gain"][:, None] * done


def gap_mean(
    design: Design, found: Mapping[str, Floats], later_exog: Floats | None = None
) -> Floats:
    """Return the gap less its noise, by (row, period).

    ``later_exog``, by (regressor, period), carries it on past the data, even with no regressor.
    A moving equilibrium must then be carried on too, as ``offset`` in ``found``.
    """
    length = len(design.response) + (0 if later_exog is None else later_exog.shape[1])
    if design.transition:
        mean = path_draws(design, found, length)
    else:
        mean = np.zeros((len(found["ar"]), length))
        mean += found["mean_gap"][:, None] if design.constant else 0.0
    if "trend" in design.terms:
        time = design.terms["trend"].columns[0, 0] + design.every.step * np.arange(length)
        mean += found["trend"][:, None] * time
    if "coefficients" in design.terms:
        term = design.terms["coefficients"]
        exog = (term.columns.T + term.centre).T
        mean += found["coefficients"] @ (exog if later_exog is None else np.c_[exog, later_exog])
    if design.parts.equilibrium:
        mean += (found if "offset" in found else design.parts.inputs(found))["offset"][..., 0]
    return mean
