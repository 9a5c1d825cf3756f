"""What the error-correction models' PyMC graphs share: the data, the parts and the likelihood."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.analysis.transition import NODES, Record, unrecorded
from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.parts.quotes import PARAMETERS, Quotes

type Named = Mapping[str, Tensor]


def data_labels(design: Periods) -> dict[str, Any]:
    """A graph's ``date`` is the whole calendar, and its ``time`` the rows that are observed."""
    dates = design.prices.calendar.index.rename("date")
    labels = design.by_row(design.observed_rows) | {"date": dates}
    return labels | ({"exog_term": design.extra_terms} if design.extra_terms else {})


def _data(name: str, values: Floats, dims: Sequence[str]) -> Tensor:
    """The rows are fixed, so ``pm.set_data`` must fail on values of another length."""
    return pt.specify_shape(pm.Data(name, np.nan_to_num(values), dims=dims), values.shape)


def price_data(design: Periods) -> Tensor:
    """Add the prices as data, and return them on the model's scale. No hole's filling is read."""
    quoted = _data("price", design.prices.in_user_units(design.starting_prices), ("date", "market"))
    return pt.log(quoted) if design.prices.log else quoted


def driver_data(design: Periods) -> dict[str, Tensor]:
    """Return ``Periods.drivers``, with the regressors and the user's switches as data."""
    drivers = dict(design.drivers)
    if design.extra_terms:
        drivers["extras"] = _data("exog", drivers["extras"], ("date", "exog_term"))
    for name in drivers.keys() & {"switch_on", "thresholds_move_with"}:
        drivers[name] = _data(name, drivers[name][:, 0], ("date",))[:, None]
    return drivers


def add_parts(priors: Specification, sampled: dict[str, Tensor], quoted: Tensor) -> Tensor:
    """Add the parts' variables to ``sampled``, and return the true prices."""
    parts = priors.design.parts
    sampled |= parts.graph(priors.named)
    return quoted[*parts.quotes.sites.T].set(sampled["latent"]) if "latent" in sampled else quoted


def recorded(values: Named, dims: Mapping[str, Sequence[str]]) -> dict[str, Tensor]:
    """Record the reported variables that the graph does not hold yet."""
    graph = pm.modelcontext(None)
    return {
        k: v if graph.name_for(k) in graph.named_vars else pm.Deterministic(k, v, dims=dims[k])
        for k, v in values.items()
    }


def record_node(name: str, value: Tensor) -> Tensor:
    """Name a step of the equation. A lone gap has no dimension of its own."""
    is_lone = value.ndim == 2 and value.type.shape[1] == 1
    value = value[:, 0] if is_lone else value
    node = pm.Deterministic(name, value, dims=NODES[name][: value.ndim])
    return node[:, None] if is_lone else node


def through(name: str, coefficients: Tensor, columns: int | slice, dims: Sequence[str]) -> Tensor:
    """Record some columns, and pass through that node, so that ``pm.do`` on it has effect."""
    node = pm.Deterministic(name, coefficients[..., columns], dims=dims)
    return coefficients[..., columns].set(node)


def add_observed(
    name: str,
    family: str,
    observed: Tensor,
    dims: Sequence[str],
    parameters: Named,
    simulate: Callable[[Named], Tensor],
    log_density: Callable[[Tensor, Named], Tensor],
) -> None:
    """Add the observed variable, whose simulator and density take ``parameters`` by name."""

    def named(values: Sequence[Tensor]) -> Named:
        return dict(zip(parameters, values, strict=False))  # PyMC appends the size

    pm.CustomDist(
        name,
        *parameters.values(),
        dist=lambda *values: simulate(named(values)),
        logp=lambda value, *values: log_density(value, named(values)),
        ndim_supp=len(dims) - 1,
        class_name=family,
        observed=observed,
        dims=dims,
    )


def observe(
    priors: Specification,
    quoted: Tensor,
    prices: Tensor,
    values: Named,
    mean_and_scale: Callable[[Integers, Record], tuple[Tensor, Tensor]],
) -> None:
    """Add the likelihood, given some rows' expected changes and the factor on their shocks."""
    design, factor = priors.design, pt.linalg.cholesky(values["covariance"])
    tails = values[shocks.TAILS] if design.options.errors == "student" else None

    def law(rows: Integers, record: Record) -> tuple[Any, dict[str, Tensor]]:
        mean, scale = mean_and_scale(rows, record)
        if "volatility" in values:
            scale = scale * values["volatility"][rows]
        return shocks.law(tails, mu=mean, chol=pt.shape_padright(scale, 2) * factor)

    rows, is_faulty = design.observed_rows, "true_price" in values
    family, of_shocks = law(rows, record_node)
    parameters = of_shocks | {"last": quoted[rows - 1]}
    if is_faulty:
        errors = quoted - prices
        parameters |= {"error": errors[rows], "last_error": errors[rows - 1]}
        parameters |= {name: values[name] for name in PARAMETERS if name in values}

    def true_change(given: Named) -> Tensor:
        return family.dist(**{name: given[name] for name in of_shocks})

    def simulate(given: Named) -> Tensor:
        if not is_faulty:
            return true_change(given)
        true = given["last"] - given["last_error"] + true_change(given)
        return faulty_quotes(design.parts.quotes, true, given, given["last"]) - given["last"]

    def log_density(change: Tensor, given: Named) -> Tensor:
        true = change - given["error"] + given["last_error"] if is_faulty else change
        # With this Jacobian it is a density of the prices, so that logs compare with levels.
        jacobian = -(given["last"] + change).sum(axis=-1) if design.prices.log else 0.0
        return pm.logp(true_change(given), true) + jacobian

    change = quoted[rows] - quoted[rows - 1]
    dims = "time", "market"
    add_observed("price_change", family.__name__, change, dims, parameters, simulate, log_density)
    if (unseen := np.setdiff1d(design.rows, rows)).size:
        family_unseen, of_unseen = law(unseen, unrecorded)
        change = prices[unseen] - prices[unseen - 1]
        pm.Potential("latent_change", pm.logp(family_unseen.dist(**of_unseen), change).sum())


def faulty_quotes(quotes: Quotes, true: Tensor, values: Named, previous: Tensor) -> Tensor:
    """Do ``Quotes.recorded`` inside a graph, for true values by (period, series)."""
    faults = {name: values[name][None] for name in PARAMETERS if name in values}
    return quotes.recorded(true[None], faults, _GraphGenerator(), previous, pt)[0]


class _GraphGenerator:
    """What ``recorded_quotes`` asks of NumPy's generator, as nodes of a graph."""

    def standard_normal(self, shape: Tensor) -> Tensor:
        return pm.Normal.dist(shape=shape)

    def lognormal(self, mean: float, sigma: float, shape: Tensor) -> Tensor:
        return pm.LogNormal.dist(mean, sigma, shape=shape)

    def random(self, shape: Tensor) -> Tensor:
        return pm.Uniform.dist(shape=shape)

    def choice(self, options: list[int], shape: Tensor) -> Tensor:
        return pt.as_tensor(options)[pm.DiscreteUniform.dist(0, len(options) - 1, shape=shape)]
