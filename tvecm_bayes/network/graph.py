"""The PyMC graph that defines the network model.

Each period's prices are Student-t given the past, the common shock and earlier neighbours. The
quoted ones are observed. The missing ones form one variable, whose density is the rest of that
product, and which is simulated period by period between the quotes.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from tvecm_bayes.analysis.graph import add_observed, faulty_quotes, recorded
from tvecm_bayes.arrays import Tensor
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.network import equation
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.equation import Values
from tvecm_bayes.network.parameters import DIMS, TERMS, Priors, all_coordinates, derived
from tvecm_bayes.parts.shocks import TAILS

_OF_COMMON_SHOCKS = (TAILS, "common_scale", "common_persistence", "common_drift")


def add_parameters(priors: Priors) -> dict[str, Tensor]:
    """Add all that does not depend on prices to the current graph, and return it."""
    values = {name: pt.as_tensor(value) for name, value in priors.fixed_values().items()}
    chance = priors.named["band"]
    values["band"] = (
        pm.Bernoulli("band", chance)
        if 0 < chance < 1
        else pm.Deterministic("band", pt.as_tensor(chance))
    )
    values |= priors.variables(*priors.own)
    for name, (_, dims) in TERMS.items():
        if all(priors.shapes[name]):
            values[name] = pm.Normal(name, dims=dims)
    return values | recorded(derived(priors.design, values, pt), DIMS)


def graph_coordinates(design: Design) -> dict[str, Any]:
    labels = all_coordinates(design) | {"quoted": np.arange(design.is_quoted[1:].sum())}
    return {name: values for name, values in labels.items() if len(values)}


def build_graph(priors: Priors) -> pm.Model:
    design, routes = priors.design, priors.design.routes
    with open_graph(graph_coordinates(design)) as graph:
        data = design.constant_data()
        first = pm.Data("first_price", data["first_price"].to_numpy())
        quoted = pm.Data("later_price", data["later_price"].to_numpy(), dims="quoted")
        values = add_parameters(priors)
        values["common_shock"] = _add_common_shocks(design, values)
        quotes = pt.as_tensor(design.bridged)[np.nonzero(design.is_quoted)]
        quotes = quotes.set(pt.concatenate([first, quoted]))
        prices, faults = _add_true_prices(priors, values, quotes)

        deviation = _deviations(design, values, prices)[:-1]
        gap = deviation[:, routes.first] - deviation[:, routes.second]
        gap = pm.Deterministic("lagged_gap", gap, dims=("step", "route"))
        regime = pt.sign(gap) * (abs(gap) > values["trade_cost"])
        pm.Deterministic("active_regime", regime.astype("int8"), dims=("step", "route"))
        mean, scale = _conditional_moments(design, values, prices)
        mean = pm.Deterministic("mean_price", mean, dims=("step", "market"))

        _observe(design, values | faults | {"mean": mean, "scale": scale}, quotes, prices, quoted)
    return graph


def _observe(design: Design, values: Values, quotes: Tensor, true: Tensor, quoted: Tensor) -> None:
    """A faulty quote has its true price's density here. Its error has one among the faults."""
    part, known = design.parts.quotes, np.nonzero(design.is_quoted[1:])
    parameters = {name: values[name] for name in (TAILS, "mean", "scale", *part.priors())}
    parameters["error"] = (quotes - true)[1:][known]
    parameters["previous"] = pt.take_along_axis(quotes, design.latest_quoted[:-1], axis=0)

    def simulate(given: Values) -> Tensor:
        drawn = pm.StudentT.dist(given[TAILS], mu=given["mean"], sigma=given["scale"])
        return (faulty_quotes(part, drawn, given, given["previous"]) if part.faults else drawn)[
            known
        ]

    def density(quote: Tensor, given: Values) -> Tensor:
        mean, scale = given["mean"][known], given["scale"][known[1]]
        jacobian = -quote if design.prices.log else 0.0  # for a density in the user's units
        return _student(quote - given["error"], given, mean, scale) + jacobian

    add_observed("price", "StudentT", quoted, ("quoted",), parameters, simulate, density)


def _add_common_shocks(design: Design, values: Values) -> Tensor:
    """Add a Student-t autoregression with seasons. It is 0 in the first period."""
    waves = design.later_waves

    def density(steps: Tensor, given: Values) -> Tensor:
        mean = equation.expected_common_shock(given, pt.concatenate([[0.0], steps[:-1]]), waves)
        return _student(steps, given, mean, given["common_scale"])

    def simulate(given: Values) -> Tensor:
        drift = equation.expected_common_shock(given, 0.0, waves)
        shocks = pm.StudentT.dist(given[TAILS], mu=drift, sigma=given["common_scale"])
        lags = pt.eye(len(waves)) - given["common_persistence"] * pt.eye(len(waves), k=-1)
        return pt.linalg.solve_triangular(lags, shocks, lower=True)

    given, start = {name: values[name] for name in _OF_COMMON_SHOCKS}, design.outline.common
    steps = _add_path("common_step", "step", given, density, simulate, np.diff(start))
    return pm.Deterministic("common_shock", pt.concatenate([[0.0], steps]), dims="time")


def _add_true_prices(
    priors: Priors, values: Values, prices: Tensor
) -> tuple[Tensor, dict[str, Tensor]]:
    """Add what is latent in a table of quotes. Return the true prices, and the faults' sizes."""
    design, part = priors.design, priors.design.parts.quotes
    # The part's own graph would give the missing prices a placeholder, so it is not shown them.
    faults, holes = copy(part), tuple(part.sample.missing.T)
    faults.sample = replace(part.sample, missing=part.sample.missing[:0])
    sampled = faults.graph(priors.named)
    if "latent" in sampled:
        prices = prices[*part.quoted_sites.T].set(sampled["latent"])

    def density(missing: Tensor, given: Values) -> Tensor:
        whole, (centre, spread) = given["prices"][holes].set(missing), design.first_row
        mean, scale = _conditional_moments(design, given, whole)
        mean = pt.concatenate([centre[None], mean])[holes]
        return _student(missing, given, mean, pt.where(holes[0], scale[holes[1]], spread))

    def simulate(given: Values) -> Tensor:
        return _simulate_holes(design, given, given["prices"])[holes]

    if len(part.sample.missing):
        given = {k: values[k] for k in equation.PARAMETERS if k in values} | {"prices": prices}
        missing = _add_path("latent_price", "missing", given, density, simulate, part.start[holes])
        prices = prices[holes].set(missing)
    latent = {"latent": prices[*part.sites.T]}
    return prices, recorded(part.reported(sampled | latent, pt), part.dimensions())


def _deviations(design: Design, values: Values, prices: Tensor) -> Tensor:
    common = design.first_common + values["common_shock"].cumsum()
    return prices - values["level"] - common[:, None]


def _conditional_moments(design: Design, values: Values, prices: Tensor) -> tuple[Tensor, Tensor]:
    """Return each later price's mean by (step, market), and its scale by market."""
    last = _deviations(design, values, prices)[:-1]
    move, shocks = last - pt.concatenate([last[:1], last[:-1]]), values["common_shock"][1:]
    mean = prices[:-1] + equation.expected_change(
        design, values, (last, last), move, shocks, design.later_waves, pt
    )
    size = values["local_scale"]
    expected, scale = equation.given_earlier(design, values, (prices[1:] - mean) / size)
    return mean + size * expected, size * scale


def _simulate_holes(design: Design, values: Values, prices: Tensor) -> Tensor:
    """Draw each missing price given what comes before it, and keep the others."""
    is_missing, size, (centre, spread) = ~design.is_quoted, values["local_scale"], design.first_row
    weight, scale = equation.given_neighbours(values, design.earlier.sum(axis=1))
    identity = np.eye(is_missing.shape[1])
    earlier = (identity[design.routes.ends.neighbour] * design.earlier[..., None]).sum(axis=1)
    shocks = pm.StudentT.dist(values[TAILS], shape=is_missing.shape)
    levels = -_deviations(design, values, pt.zeros(is_missing.shape))

    def advance(*arguments: Tensor) -> tuple[Tensor, Tensor]:
        quotes, is_hole, own, common, waves, level, last, move = arguments
        mean = last + equation.expected_change(
            design, values, (last - level, last - level), move, common, waves, pt
        )
        known = pt.where(is_hole, scale * own, (quotes - mean) / size)
        now = mean + size * pt.linalg.solve(identity - (is_hole * weight)[:, None] * earlier, known)
        return now, now - last - common

    first = pt.where(is_missing[0], centre + spread * shocks[0], prices[0])
    by_step = [prices[1:], is_missing[1:], shocks[1:], values["common_shock"][1:]]
    sequences = [pt.as_tensor(each) for each in (*by_step, design.later_waves, levels[:-1])]
    later, _ = pytensor.scan(advance, sequences, [first, 0 * first], return_updates=False)
    return pt.concatenate([first[None], later])


def _student(value: Tensor, values: Values, mean: Tensor, scale: Tensor) -> Tensor:
    return pm.logp(pm.StudentT.dist(values[TAILS], mu=mean, sigma=scale), value)


def _add_path(
    name: str,
    dim: str,
    given: Values,
    density: Callable[[Tensor, Values], Tensor],
    simulate: Callable[[Values], Tensor],
    start: Any,
) -> Tensor:
    """Add a vector with this log density and simulator, which take their parameters by name."""

    def named(parameters: tuple[Tensor, ...]) -> Values:
        return dict(zip(given, parameters, strict=False))  # PyMC may pass the size too

    axes = (",".join(f"{k}{axis}" for axis in range(v.ndim)) for k, v in given.items())
    return pm.CustomDist(
        name,
        *given.values(),
        dist=lambda *parameters: simulate(named(parameters)),
        logp=lambda value, *parameters: density(value, named(parameters)).sum(),
        support_point=lambda *_: pt.as_tensor(start),
        signature=f"({'),('.join(axes)})->({dim})",
        dims=dim,
    )
