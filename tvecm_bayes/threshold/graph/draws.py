"""Draws from the graph: the posterior by PyMC's samplers, and the prior."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvecm_bayes.core.nuts import sample_graph
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.graph.build import build_graph
from tvecm_bayes.threshold.graph.marginal import draw_thresholds, marginal_obstacles
from tvecm_bayes.threshold.parameters import DIMS, Draws, fixed_values, reported_thresholds
from tvecm_bayes.threshold.priors import Priors


def sample_with_pymc(
    design: Design, priors: Priors, rng: np.random.Generator, **settings: Any
) -> tuple[Draws, xr.Dataset]:
    """Return the reported variables and the sampler's statistics."""
    marginalize = not marginal_obstacles(design.options)
    graph = build_graph(design, priors, marginalize=marginalize)
    # Jitter of one unit means nothing for prices and slopes, whose units are the user's.
    tree = sample_graph(graph, random_seed=rng, init="adapt_diag", **settings)
    posterior = tree["posterior"]
    draws = {name: posterior[name].to_numpy() for name in DIMS if name in posterior}
    if marginalize:
        fixed, prices = fixed_values(design, priors), design.starting_prices.copy()
        free = np.empty((settings["chains"], settings["draws"], 1, priors.threshold.size))
        latent = posterior["latent_price"].to_numpy() if len(design.missing) else free[..., 0, :0]
        for index in np.ndindex(free.shape[:2]):
            prices[*design.missing.T] = latent[index]
            values = fixed | {name: array[index] for name, array in draws.items()}
            free[index] = draw_thresholds(design, priors, prices, values, rng)
        draws |= reported_thresholds(design, free, np.asarray(draws.get("slope", design.slope)))
    return {name: draws[name] for name in DIMS if name in draws}, tree["sample_stats"].to_dataset()


def draw_prior(design: Design, priors: Priors, count: int, rng: np.random.Generator) -> Draws:
    """Return the reported variables by (draw, ...)."""
    if priors.is_paper:
        raise ValueError(
            "The paper's prior on the coefficients is flat, so nothing can be drawn from it. Leave "
            "out regularization='paper'."
        )
    graph = build_graph(design, priors, marginalize=False)
    names = [name for name in DIMS if name in graph.named_vars and name != "missing_price"]
    # Interpreted: compiling would take longer than a few hundred draws.
    values = pm.draw([graph[name] for name in names], count, random_seed=rng, mode="FAST_COMPILE")
    return {name: v if count > 1 else v[None] for name, v in zip(names, values, strict=True)}
