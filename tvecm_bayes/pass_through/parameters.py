"""From what the engines sample to what users read: one definition, shared with the graph.

The engines produce the directions' ``means`` and ``contrasts`` (rise less fall) by term, the
``others`` on centred regressors, the price's ``level`` at the average cost, and the scalars.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.parts import parts
from tvecm_bayes.parts.shocks import TAILS
from tvecm_bayes.pass_through.design import Design
from tvecm_bayes.pass_through.priors import Priors
from tvecm_bayes.pass_through.transition import DIRECTIONS

DIMS: dict[str, tuple[str, ...]] = {
    "impact": ("direction",),
    "total_adjustment": ("direction",),
    "slope": (),
    "margin": (),
    "shrinkage": (),
    "shock_scale": (),
    TAILS: (),
    "coefficients": ("direction", "term"),
    "other_coefficients": ("regressor",),
}
HEADLINE = tuple(DIMS)[:-2] + parts.HEADLINE


def dimensions(design: Design, time: str = "time") -> dict[str, tuple[str, ...]]:
    return DIMS | design.parts.dimensions(time)


def coordinates(design: Design, time: str = "time") -> dict[str, Any]:
    labels = {"direction": DIRECTIONS, "term": design.terms, "regressor": design.regressor_names}
    return labels | design.parts.coordinates(time)


def reported(priors: Priors, sampled: Mapping[str, Tensor], xp: Any = np) -> dict[str, Tensor]:
    """Return the variables of ``DIMS`` that are not fixed, and those of the parts."""
    design, fixed = priors.design, priors.fixed_values()
    slope, others = (dict(sampled) | fixed)["slope"], sampled["others"]
    means, half = sampled["means"], sampled["contrasts"] / 2
    coefficients = xp.stack([means + half, means - half], axis=-2)
    values = dict(sampled) | {
        "impact": coefficients[..., 0],
        "total_adjustment": coefficients[..., -1],
        "margin": sampled["level"] - slope * design.pivot,
        "coefficients": coefficients,
        "other_coefficients": others - others @ _to_intercept(design),
    }
    own = {name: values[name] for name in DIMS if name in values and name not in fixed}
    return own | design.parts.reported({**sampled, "slope": slope[..., None]}, xp)


def prior_arguments(priors: Priors, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Undo ``reported``: return by draw the values that each of the mean's priors is on."""
    design, values = priors.design, priors.fixed_values() | dict(draws)
    rise, fall = values["coefficients"].swapaxes(0, 1)
    means, others = (rise + fall) / 2, values["other_coefficients"]
    values |= {
        "impact": means[:, 0],
        "cost_lags": means[:, 1 : design.equation.lags + 1],
        "own_lags": means[:, design.equation.lags + 1 : -1],
        "adjustment": means[:, -1],
        "differences": (rise - fall) / values["shrinkage"][..., None],
        "intercept": others[:, 0] + others @ design.centres,
        "extras": others[:, 1:],
        "level": values["margin"] + values["slope"] * design.pivot,
    }
    return {name: values[name] for name in priors.shapes}


def _to_intercept(design: Design) -> Floats:
    return np.outer(design.centres, np.eye(len(design.centres))[0])
