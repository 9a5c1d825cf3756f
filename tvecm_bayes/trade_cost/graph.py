"""The PyMC graph. ``ParityBounds`` sums out the regimes and a moving cost's level."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvecm_bayes.blocks.parity import ParityBounds
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.trade_cost import equation
from tvecm_bayes.trade_cost.parameters import INDICATORS, Priors


def build_graph(priors: Priors) -> pm.Model:
    design = priors.design
    observed = design.observed_data()["gap"]
    with open_graph({"time": observed["time"].to_index()}) as graph:
        values = {k: pt.as_tensor(v) for k in priors.named if (v := priors.fixed(k)) is not None}
        values |= priors.variables(*priors.drawn)
        for name, shape in priors.indicators.items():
            indicator = INDICATORS[name]
            values[indicator] = pm.Bernoulli(indicator, priors.chances[name], shape=shape)
        effects, evidence = 0.0, np.ones((len(design.gap), 1))
        if design.prices.log:  # so that the density is of the first price itself
            evidence[design.rows, 0] = np.exp(-design.prices.values[design.rows, 0])
        if "effect" in values:
            graph.add_coord("covariate", design.covariate_names)
            effect = pm.Deterministic("cost_effect", equation.cost_effect(values), dims="covariate")
            effects = pm.Data("covariates", design.covariates) @ effect
        if design.flows is not None:
            codes = pm.Data("flow_codes", equation.flow_codes(design))
            evidence = equation.flow_table(values, pt)[codes] * evidence
        scalars = equation.dynamics(design, values, pt)
        if design.importer is None:
            ratio = pt.as_tensor(scalars["reverse_ratio"]).astype("float64")
            scalars["reverse_ratio"] = pm.Deterministic("cost_ratio", ratio)
        # The constant comes first, and then the grid.
        moves = equation.is_moving(values).astype("int64")
        chosen = slice(moves, 1 + moves * len(priors.levels))
        ParityBounds(
            "gap",
            pt.concatenate([values["base_cost"][None], priors.levels])[chosen],
            weights=pt.as_tensor(np.r_[1.0, priors.weights])[chosen],
            shift=pm.Deterministic("cost_shift", equation.shift(design, values, effects, pt)),
            evidence=evidence,
            rows=design.rows,
            past=pm.Data("past_gap", observed.to_numpy()),
            observed=observed.to_numpy(),
            dims="time",
            **scalars,
        )
    return graph
