"""The PyMC graph that defines the linear model."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.priors import pymc_variable
from tvecm_bayes.correction.graph import add_parts, observe, recorded
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.linear.parameters import coordinates, dimensions, reported
from tvecm_bayes.linear.priors import Priors
from tvecm_bayes.parts.shocks import covariance_variable


def build_graph(priors: Priors) -> pm.Model:
    design = priors.design
    with pm.Model(coords=coordinates(design, "date")) as graph:
        sampled = _parameters(priors)
        prices = add_parts(priors, sampled)
        values = recorded(reported(design, sampled, pt, _half_life), dimensions(design, "date"))
        values = priors.fixed_values() | values
        dynamics = replace(design.dynamics, offset=design.parts.inputs(values, pt).get("offset"))
        slope, constant = (pt.atleast_1d(values[name]) for name in ("slope", "gap_constant"))

        def mean(rows: Integers) -> tuple[Tensor, None]:
            regressors = dynamics.regressors(prices, rows, slope, constant, pt)
            return regressors @ values["coefficients"].T, None

        observe(priors, prices, values, mean)
    return graph


@wrap_py([pt.dmatrix] * 4, [pt.dvector])
def _profile_half_life(*matrices: Floats) -> Floats:
    return profile_half_life(*matrices)


def _half_life(*matrices: Tensor) -> Tensor:
    return _profile_half_life(*map(pt.as_tensor, matrices))


def _parameters(priors: Priors) -> dict[str, Tensor]:
    """Coefficients are standard scores on whitened regressors, times the shocks' size."""
    design, named = priors.design, priors.named
    order, covariance = design.market_order, covariance_variable(*priors.covariance)

    offsets: list[Tensor] = []
    for name in design.options.estimated:
        label, first = (
            ("slope", design.slope) if name == "slope" else ("free_constant", design.constant)
        )
        value = pymc_variable(named[name], label, dims=dimensions(design)[name])
        if offsets:  # the constant, after the slope
            value = priors.widened(value, offsets[0] + design.slope)
        offsets.append(value - first)

    is_free = priors.free_scores
    scores = pymc_variable(named["coefficients"], "coefficients_score", size=int(is_free.sum()))
    scores = pt.zeros(is_free.shape)[np.nonzero(is_free)].set(scores)
    factor = pt.linalg.cholesky(covariance[order][:, order])[np.argsort(order)]
    moments = priors.moments_at(offsets[0] if offsets else None, pt)
    whitening = pt.linalg.inv(pt.linalg.cholesky(pt.as_tensor(moments)))
    coefficients = factor @ scores @ (whitening @ np.eye(len(design.terms))[design.regressor_terms])
    if "adjustment" in named:
        coefficients = _with_free_adjustment(priors, coefficients)

    sampled = {"coefficients": coefficients, "covariance": covariance}
    if design.options.errors == "student" and not isinstance(priors.tails, float):
        name = "degrees_of_freedom"
        sampled[name] = pymc_variable(named[name], name)
    return sampled | ({"offsets": pt.stack(offsets)} if offsets else {})


def _with_free_adjustment(priors: Priors, coefficients: Tensor) -> Tensor:
    """Turn each line about the median gaps, so that the intercept's prior stays centred."""
    design, rank = priors.design, priors.design.dynamics.rank
    dims = dimensions(design)["adjustment"]
    free = pymc_variable(priors.named["adjustment"], "free_adjustment", dims=dims)
    adjusts = np.arange(rank + 1)[:, None] != design.exogenous
    turn = np.eye(rank, len(design.terms))
    if design.options.has_intercept:
        turn[:, rank] = -np.median(design.complete[design.blocks[1]], axis=1)
    return coefficients + (free.reshape((-1, rank)) * adjusts - coefficients[:, :rank]) @ turn
