"""The PyMC graph that defines the threshold model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad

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
from tvecm_bayes.arrays import Integers, Tensor
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.parts.shocks import covariance_variable
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.equation import GAP, Dynamics
from tvecm_bayes.threshold.marginal import check_marginalizable, observe_marginal, partly_centred
from tvecm_bayes.threshold.parameters import (
    DIMS,
    Priors,
    coordinates,
    difference_names,
    dimensions,
    fixed_values,
    reported,
    shock_factors,
)


def build_graph(priors: Priors, *, marginalize: bool) -> pm.Model:
    """Return the model, with explicit thresholds or with the thresholds summed out."""
    design = priors.design
    if marginalize:
        check_marginalizable(design.options)
    with open_graph(coordinates(design, "date") | data_labels(design)) as graph:
        sampled = _conjugate_part(design, priors, marginalize) | _variant_parameters(priors)
        if not marginalize:
            sampled["free_threshold"] = _thresholds(priors)
        # With constant prices, the rows are sorted once and not at every gradient.
        quoted = pt.as_tensor(design.starting_prices) if marginalize else price_data(design)
        prices = add_parts(priors, sampled, quoted)
        record = partial(through, "adjustment", columns=GAP, dims=DIMS["adjustment"])
        values = recorded(reported(design, priors, sampled, pt, record), dimensions(design, "date"))
        values = fixed_values(design, priors) | values | design.parts.inputs(values, pt)
        if marginalize:
            observe_marginal(priors, prices, values)
        else:
            dynamics = design.dynamics.driven_by(driver_data(design)).shifted(values.get("offset"))
            law = partial(_mean_and_scale, dynamics, prices, values)
            observe(priors, quoted, prices, values, law)
    return graph


def _thresholds(priors: Priors) -> Tensor:
    design, prior = priors.design, priors.threshold
    name, constant = priors.threshold_variable, prior.log_normaliser()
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


def _conjugate_part(design: Design, priors: Priors, marginalize: bool) -> dict[str, Tensor]:
    """Coefficients as standard scores, times their shrinkage and the shocks' size."""
    layout, order = priors.layout, design.market_order
    covariance = covariance_variable(*priors.covariance)
    fixed = np.full(len(difference_names(design.options)), priors.fixed("shrinkage") or np.nan)
    shrinkage = pt.as_tensor(priors.variables("shrinkage").get("shrinkage", fixed))

    scores, index = pt.zeros((layout.size, 2)), layout.shrinkage_index
    for name, cells in priors.score_cells().items():
        if marginalize and name == "differences" and name in priors.native and not priors.is_paper:
            scores = scores[cells].set(partly_centred(priors, shrinkage[index[cells[0]]]))
        elif name in priors.named:
            scores = scores[cells].set(priors.variables(name)[name])
        else:
            scores = scores[cells].set(pm.Flat(f"{name}_score", size=len(cells[0])))
    parameters = scores * pt.where(index < 0, 1.0, shrinkage[index.clip(0)])[:, None]
    if not priors.is_paper:
        parameters = parameters @ pt.linalg.cholesky(covariance[order][:, order]).T
    return {"parameters": parameters[:, order], "covariance": covariance, "shrinkage": shrinkage}


def _variant_parameters(priors: Priors) -> dict[str, Tensor]:
    names = [name for name in priors.own if name not in ("shrinkage", *priors.score_cells())]
    return {priors.drawn[k].variable or k: v for k, v in priors.variables(*names).items()}


def _mean_and_scale(
    dynamics: Dynamics, prices: Tensor, values: Mapping[str, Tensor], rows: Integers, record: Record
) -> tuple[Tensor, Tensor]:
    thresholds = dynamics.thresholds(rows, values["threshold"], values.get("threshold_slope"))
    terms = values["coefficients"], values["slope"], values["gap_constant"]
    mean, regime = dynamics.expected_change(prices, rows, thresholds, *terms, pt, record)
    return mean, shock_factors(values, regime)
