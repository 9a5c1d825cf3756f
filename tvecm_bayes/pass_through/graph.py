"""The PyMC graph that defines the pass-through model."""

from dataclasses import replace
from functools import partial

import pymc as pm
import pytensor.tensor as pt

from tvecm_bayes.analysis.graph import (
    Named,
    add_observed,
    data_labels,
    driver_data,
    price_data,
    record_node,
    recorded,
    through,
)
from tvecm_bayes.arrays import Tensor
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.parts import shocks
from tvecm_bayes.pass_through.design import Design
from tvecm_bayes.pass_through.equation import chance
from tvecm_bayes.pass_through.parameters import (
    DIMS,
    MEANS,
    OTHERS,
    Priors,
    coordinates,
    dimensions,
    reported,
)


def build_graph(priors: Priors) -> pm.Model:
    design, fixed = priors.design, priors.fixed_values()
    with open_graph(coordinates(design, "date") | data_labels(design)) as graph:
        sampled = priors.variables(*priors.own)
        for group, names in ("means", MEANS), ("others", OTHERS):
            sampled[group] = pt.concatenate([sampled[k].ravel() for k in names if k in sampled])
        sampled["contrasts"] = sampled["differences"] * (sampled | fixed)["shrinkage"]
        sampled |= design.parts.graph(priors.named)
        found = reported(priors, sampled, pt, partial(_through_effects, design))
        values = fixed | recorded(found, dimensions(design, "date"))
        values |= design.parts.inputs(values, pt)

        prices, rows = price_data(design), design.rows
        drivers = driver_data(design) | {"cost": graph["price"][:, 1:]}
        equation = replace(design.equation, drivers=drivers)
        mean = equation.expected(prices, rows, values, pt, record_node)
        scale = values["shock_scale"]
        if "volatility" in values:
            scale = scale * values["volatility"][rows]
        _observe(design, prices[:, 0], values, mean, scale)
    return graph


def _through_effects(design: Design, coefficients: Tensor) -> Tensor:
    """A sticky price's effects are averages over its dates, and so no coefficients."""
    for name, column in () if design.repricing else (("impact", 0), ("total_adjustment", -1)):
        coefficients = through(name, coefficients, column, DIMS[name])
    return coefficients


def _observe(design: Design, price: Tensor, values: Named, mean: Tensor, scale: Tensor) -> None:
    """Add the price's change. For a sticky price, a hurdle first decides whether it moves."""
    rows, is_sticky = design.rows, design.repricing is not None
    family, of_move = shocks.law(values.get(shocks.TAILS), mu=mean, sigma=scale)
    parameters = of_move | {"last": price[rows - 1]}
    if is_sticky:
        parameters["chance"] = chance(design.hazard_terms, values["hazard"], pt)

    def move(given: Named) -> Tensor:
        return family.dist(**{name: given[name] for name in of_move})

    def simulate(given: Named) -> Tensor:
        return pm.Bernoulli.dist(given["chance"]) * move(given) if is_sticky else move(given)

    def log_density(change: Tensor, given: Named) -> Tensor:
        jacobian = -(given["last"] + change) if design.prices.log else 0.0
        size = pm.logp(move(given), change) + jacobian
        if not is_sticky:
            return size
        has_moved = pt.abs(change) > design.tolerance
        return pt.where(has_moved, pt.log(given["chance"]) + size, pt.log1p(-given["chance"]))

    label, change = "Hurdle" * is_sticky + family.__name__, price[rows] - price[rows - 1]
    add_observed("price_change", label, change, ("time",), parameters, simulate, log_density)
