"""The PyMC graph that defines the pass-through model."""

import pymc as pm
import pytensor.tensor as pt

from tvecm_bayes.core.priors import pymc_variable
from tvecm_bayes.correction.graph import recorded
from tvecm_bayes.parts import shocks
from tvecm_bayes.pass_through.parameters import coordinates, dimensions, reported
from tvecm_bayes.pass_through.priors import MEANS, OTHERS, Priors


def build_graph(priors: Priors) -> pm.Model:
    design, fixed = priors.design, priors.fixed_values()
    observed = design.observed_data()["price_change"]
    coords = coordinates(design, "date") | {"time": observed["time"].to_index()}
    with pm.Model(coords=coords) as graph:
        sampled = {
            name: pymc_variable(priors.named[name], graph_name(name), shape=shape)
            for name, shape in priors.shapes.items()
        }
        for group, names in ("means", MEANS), ("others", OTHERS):
            sampled[group] = pt.concatenate([sampled[k].ravel() for k in names if k in sampled])
        sampled["contrasts"] = sampled["differences"] * (sampled | fixed)["shrinkage"]
        sampled |= design.parts.graph(priors.named)
        values = fixed | recorded(reported(priors, sampled, pt), dimensions(design, "date"))
        values |= design.parts.inputs(values, pt)
        mean = design.equation.expected(design.prices.values, design.rows, values, pt)
        scale = values["shock_scale"]
        if "volatility" in values:
            scale = scale * values["volatility"][design.rows]
        family, parameters = shocks.law(values.get(shocks.TAILS), mu=mean, sigma=scale)
        family("price_change", **parameters, observed=observed.to_numpy(), dims="time")
    return graph


def graph_name(prior: str) -> str:
    """Name the variable that a prior is on."""
    return f"mean_{prior}" if prior in MEANS else prior
