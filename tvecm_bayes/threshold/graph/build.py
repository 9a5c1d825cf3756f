"""The PyMC graph that defines the threshold model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad

from tvecm_bayes.arrays import Tensor
from tvecm_bayes.core.priors import pymc_variable
from tvecm_bayes.correction.latent import latent_prices
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.graph.marginal import check_marginalizable, log_marginal_likelihood
from tvecm_bayes.threshold.parameters import (
    DIMS,
    coordinates,
    difference_names,
    fixed_values,
    reported,
)
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.threshold_prior import ThresholdPrior


def build_graph(design: Design, priors: Priors, *, marginalize: bool) -> pm.Model:
    """Return the model, with explicit thresholds or with the thresholds summed out."""
    if marginalize:
        check_marginalizable(design.options)
    coords = coordinates(design) | {"time": design.prices.calendar.index[design.observed_rows]}
    with pm.Model(coords=coords) as graph:
        sampled = _conjugate_part(design, priors) | _variant_parameters(design, priors)
        if not marginalize:
            sampled["free_threshold"] = _thresholds(design, priors.threshold)
        prices = pt.as_tensor(design.starting_prices)
        if len(design.missing):
            sampled["latent_price"] = latent_prices(
                design.starting_prices, design.missing, priors.covariance[1]
            )
            prices = prices[*design.missing.T].set(sampled["latent_price"])
        values = reported(design, priors, sampled, pt)
        for name, value in values.items():
            if name not in graph.named_vars:
                values[name] = pm.Deterministic(name, value, dims=DIMS[name])
        values = fixed_values(design, priors) | values
        if marginalize:
            pm.Potential("likelihood", log_marginal_likelihood(design, priors, prices, values))
        else:
            _observe(design, prices, values)
    return graph


def threshold_name(design: Design) -> str:
    """Name the thresholds' random variable: ``threshold`` where it needs no restating."""
    options = design.options
    is_plain = not (options.symmetric or options.thresholds_move or design.threshold_pivot)
    return "threshold" if is_plain else "free_threshold"


def _thresholds(design: Design, prior: ThresholdPrior) -> Tensor:
    name, constant = threshold_name(design), prior.log_normaliser()
    shape = (
        (prior.size,) if name == "threshold" else (1 + design.options.thresholds_move, prior.size)
    )
    start = np.median(prior.draw(np.random.default_rng(0), 1001), axis=0)

    def logp(value: Tensor) -> Tensor:
        bins = pt.clip(pt.searchsorted(prior.edges, value, "right") - 1, 0, len(prior.edges) - 2)
        density = pt.as_tensor(prior.log_density)[np.arange(prior.size), bins].sum(axis=-1)
        # The likelihood is a step function of thresholds. With no gradient, PyMC keeps NUTS away.
        density += 0 * undefined_grad(value).sum(axis=-1)
        inside = ((value >= prior.bounds[:, 0]) & (value <= prior.bounds[:, 1])).all(axis=-1)
        return pt.where(inside & (value[..., 0] <= value[..., -1]), density - constant, -np.inf)

    def random(rng: np.random.Generator, size: Any) -> Any:
        size = () if size is None else tuple(size)
        return prior.draw(rng, int(np.prod(size))).reshape(*size, prior.size)

    variable = pm.CustomDist(
        name,
        pt.as_tensor(start),  # a parameter, from which PyMC reads the length
        logp=lambda value, _: logp(value),
        random=lambda _, rng=None, size=None: random(rng, size),
        support_point=lambda rv, size, centre: pt.broadcast_to(centre, shape),
        signature="(k)->(k)",
        shape=shape,
        dims=DIMS.get(name),
    )
    return pt.atleast_2d(variable)


def _conjugate_part(design: Design, priors: Priors) -> dict[str, Tensor]:
    """Coefficients as standard scores, times their shrinkage and the shocks' size."""
    layout, order, named = priors.layout, design.market_order, priors.named
    dof, scale = priors.covariance
    root = np.linalg.cholesky(scale)
    precision = pm.Wishart("standard_precision", nu=dof, V=np.eye(2))
    covariance = root @ pt.linalg.inv(precision) @ root.T
    if priors.fixed("shrinkage") is None:
        shrinkage = pymc_variable(named["shrinkage"], "shrinkage", dims="difference")
    else:
        shrinkage = pt.full((len(difference_names(design.options)),), named["shrinkage"])

    scores = pt.zeros((layout.size, 2))
    for name, cells in layout.score_positions().items():
        if name in named:
            scores = scores[cells].set(
                pymc_variable(named[name], f"{name}_score", size=len(cells[0]))
            )
        else:
            if "adjustment" in named:
                # It replaces the gap's coefficient, which would be left flat and unidentified.
                is_kept = ~layout.carries_gap[cells[0]]
                cells = tuple(positions[is_kept] for positions in cells)
            scores = scores[cells].set(pm.Flat(f"{name}_score", size=len(cells[0])))
    index = layout.shrinkage_index
    parameters = scores * pt.where(index < 0, 1.0, shrinkage[index.clip(0)])[:, None]
    if not priors.is_paper:
        parameters = parameters @ pt.linalg.cholesky(covariance[order][:, order]).T
    return {"parameters": parameters[:, order], "covariance": covariance, "shrinkage": shrinkage}


def _variant_parameters(design: Design, priors: Priors) -> dict[str, Tensor]:
    variables = {
        "slope": ("slope", ()),
        "free_constant": ("gap_constant", ()),
        "degrees_of_freedom": ("degrees_of_freedom", ()),
        "outer_scale": ("regime_scale", (design.options.regimes - 1,)),
        "free_adjustment": ("adjustment", (design.options.regimes, 2)),
    }
    return {
        name: pymc_variable(priors.named[prior], name, shape=shape)
        for name, (prior, shape) in variables.items()
        if prior in priors.named and priors.fixed(prior) is None
    }


def _observe(design: Design, prices: Tensor, values: Mapping[str, Tensor]) -> None:
    dynamics = design.dynamics

    def law(rows: Any) -> tuple[Any, dict[str, Tensor]]:
        thresholds = dynamics.thresholds(rows, values["threshold"], values.get("threshold_slope"))
        gap_terms = values["slope"], values["gap_constant"]
        mean, regime = dynamics.expected_change(
            prices, rows, thresholds, values["coefficients"], *gap_terms, pt
        )
        factor = pt.linalg.cholesky(values["covariance"])
        if design.options.regime_scale:
            factor = values["regime_scale"][regime, None, None] * factor
        if "degrees_of_freedom" in values:
            return pm.MvStudentT, {"nu": values["degrees_of_freedom"], "mu": mean, "chol": factor}
        return pm.MvNormal, {"mu": mean, "chol": factor}

    rows, known = design.observed_rows, design.prices.values
    family, parameters = law(rows)
    family(
        "price_change",
        **parameters,
        observed=known[rows] - known[rows - 1],
        dims=("time", "market"),
    )
    rows = np.setdiff1d(design.rows, rows)
    if rows.size:
        family, parameters = law(rows)
        change = prices[rows] - prices[rows - 1]
        pm.Potential("latent_change", pm.logp(family.dist(**parameters), change).sum())
