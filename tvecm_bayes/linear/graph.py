"""The PyMC graph that defines the linear model."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py

from tvecm_bayes.analysis.graph import (
    add_parts,
    data_labels,
    driver_data,
    observe,
    price_data,
    recorded,
    through,
)
from tvecm_bayes.analysis.transition import Record
from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.linear.parameters import Priors, coordinates, dimensions, reported
from tvecm_bayes.parts.shocks import TAILS, covariance_variable


def build_graph(priors: Priors) -> pm.Model:
    design = priors.design
    with open_graph(coordinates(design, "date") | data_labels(design)) as graph:
        sampled, quoted = _parameters(priors), price_data(design)
        prices = add_parts(priors, sampled, quoted)
        values = recorded(reported(design, sampled, pt, _half_life), dimensions(design, "date"))
        values = priors.fixed_values() | values | design.parts.inputs(values, pt)
        extras, offset = driver_data(design)["extras"], values.get("offset")
        dynamics = replace(design.dynamics, extras=extras, offset=offset)
        slope, constant = (pt.atleast_1d(values[name]) for name in ("slope", "gap_constant"))

        def mean_and_scale(rows: Integers, record: Record) -> tuple[Tensor, Tensor]:
            regressors = dynamics.regressors(prices, rows, slope, constant, pt, record)
            return record("mean_change", regressors @ values["coefficients"].T), np.float64(1)

        observe(priors, quoted, prices, values, mean_and_scale)
    return graph


@wrap_py([pt.dmatrix] * 4, [pt.dvector])
def _profile_half_life(*matrices: Floats) -> Floats:
    return profile_half_life(*matrices)


def _half_life(*matrices: Tensor) -> Tensor:
    return _profile_half_life(*map(pt.as_tensor, matrices))


def _parameters(priors: Priors) -> dict[str, Tensor]:
    """Coefficients are standard scores on whitened regressors, times the shocks' size."""
    design = priors.design
    order, covariance = design.market_order, covariance_variable(*priors.covariance)

    offsets: list[Tensor] = []
    for name, value in priors.variables(*design.options.estimated).items():
        first = design.slope if name == "slope" else design.constant
        if offsets:  # the constant, after the slope
            value = priors.widened(value, offsets[0] + design.slope)
        offsets.append(value - first)

    is_free, scores = priors.free_scores, priors.variables("coefficients")["coefficients"]
    scores = pt.zeros(is_free.shape)[np.nonzero(is_free)].set(scores)
    factor = pt.linalg.cholesky(covariance[order][:, order])[np.argsort(order)]
    moments = priors.moments_at(offsets[0] if offsets else None, pt)
    whitening = pt.linalg.inv(pt.linalg.cholesky(pt.as_tensor(moments)))
    coefficients = factor @ scores @ (whitening @ np.eye(len(design.terms))[design.regressor_terms])
    if "adjustment" in priors.named:
        coefficients = _with_free_adjustment(priors, coefficients)
    gaps = slice(design.dynamics.rank) if design.dynamics.rank > 1 else 0
    coefficients = through("adjustment", coefficients, gaps, dimensions(design)["adjustment"])

    sampled = {"coefficients": coefficients, "covariance": covariance} | priors.variables(TAILS)
    return sampled | ({"offsets": pt.stack(offsets)} if offsets else {})


def _with_free_adjustment(priors: Priors, coefficients: Tensor) -> Tensor:
    """Turn each line about the median gaps, so that the intercept's prior stays centred."""
    design, rank = priors.design, priors.design.dynamics.rank
    free = priors.variables("adjustment")["adjustment"]
    adjusts = np.arange(rank + 1)[:, None] != design.exogenous
    turn = np.eye(rank, len(design.terms))
    if design.options.has_intercept:
        turn[:, rank] = -np.median(design.complete[design.blocks.gaps], axis=1)
    return coefficients + (free.reshape((-1, rank)) * adjusts - coefficients[:, :rank]) @ turn
