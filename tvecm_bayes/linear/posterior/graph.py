"""The PyMC graph that defines the linear model, and draws from it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.ops import wrap_py

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.nuts import sample_graph
from tvecm_bayes.core.priors import pymc_variable
from tvecm_bayes.correction.latent import latent_prices
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.linear.parameters import DIMS, Draws, coordinates, dimensions, reported
from tvecm_bayes.linear.priors import Priors


def build_graph(priors: Priors) -> pm.Model:
    design, dims = priors.design, dimensions(priors.design)
    coords = coordinates(design) | {"time": design.prices.calendar.index[design.observed_rows]}
    with pm.Model(coords=coords) as graph:
        sampled = _parameters(priors)
        prices = pt.as_tensor(design.starting_prices)
        if len(design.missing):
            sampled["latent_price"] = latent_prices(
                design.starting_prices, design.missing, priors.covariance[1]
            )
            prices = prices[*design.missing.T].set(sampled["latent_price"])
        values = reported(design, sampled, pt, _half_life)
        for name, value in values.items():
            if name not in graph.named_vars:
                values[name] = pm.Deterministic(name, value, dims=dims[name])
        _observe(design, prices, priors.fixed_values() | values)
    return graph


def sample_with_pymc(
    priors: Priors, rng: np.random.Generator, **settings: Any
) -> tuple[Draws, xr.Dataset]:
    """Return the reported variables and the sampler's statistics."""
    with warnings.catch_warnings():
        # The half-life is a Python function, which runs once for each draw that is kept.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        # Jitter of one unit means nothing for prices and slopes, whose units are the user's.
        tree = sample_graph(build_graph(priors), random_seed=rng, init="adapt_diag", **settings)
    posterior = tree["posterior"]
    draws = {name: posterior[name].to_numpy() for name in DIMS if name in posterior}
    return draws, tree["sample_stats"].to_dataset()


def draw_prior(priors: Priors, count: int, rng: np.random.Generator) -> Draws:
    """Return the reported variables by (draw, ...)."""
    graph = build_graph(priors)
    names = [name for name in DIMS if name in graph.named_vars and name != "missing_price"]
    # Interpreted: compiling would take longer than a few hundred draws.
    values = pm.draw([graph[name] for name in names], count, random_seed=rng, mode="FAST_COMPILE")
    return {name: v if count > 1 else v[None] for name, v in zip(names, values, strict=True)}


@wrap_py([pt.dmatrix] * 4, [pt.dvector])
def _profile_half_life(*matrices: Floats) -> Floats:
    return profile_half_life(*matrices)


def _half_life(*matrices: Tensor) -> Tensor:
    return _profile_half_life(*map(pt.as_tensor, matrices))


def _parameters(priors: Priors) -> dict[str, Tensor]:
    """Coefficients are standard scores on whitened regressors, times the shocks' size."""
    design, named = priors.design, priors.named
    order, (dof, scale) = design.market_order, priors.covariance
    root = np.linalg.cholesky(scale)
    precision = pm.Wishart("standard_precision", nu=dof, V=np.eye(len(order)))
    covariance = root @ pt.linalg.inv(precision) @ root.T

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


def _observe(design: Design, prices: Tensor, values: Mapping[str, Tensor]) -> None:
    family, law = pm.MvNormal, {"chol": pt.linalg.cholesky(values["covariance"])}
    if design.options.errors == "student":
        family, law["nu"] = pm.MvStudentT, values["degrees_of_freedom"]
    slope, constant = [pt.atleast_1d(values[name]) for name in ("slope", "gap_constant")]

    def mean(rows: Any) -> Tensor:
        return (
            design.dynamics.regressors(prices, rows, slope, constant, pt) @ values["coefficients"].T
        )

    rows, known = design.observed_rows, design.prices.values
    change = known[rows] - known[rows - 1]
    family("price_change", mu=mean(rows), **law, observed=change, dims=("time", "market"))
    rows = np.setdiff1d(design.rows, rows)
    if rows.size:
        change = prices[rows] - prices[rows - 1]
        pm.Potential("latent_change", pm.logp(family.dist(mu=mean(rows), **law), change).sum())
