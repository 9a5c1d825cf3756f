"""What the error-correction models' PyMC graphs share: latent prices and the likelihood."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvecm_bayes.arrays import Integers, Tensor
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.specification import Specification


def true_prices(priors: Specification, sampled: dict[str, Tensor]) -> Tensor:
    """Return the prices, and add any that are latent to ``sampled``."""
    periods = priors.design
    prices, missing = pt.as_tensor(periods.starting_prices), periods.missing
    if not len(missing):
        return prices
    # The likelihood alone gives missing prices their density; this one only starts them.
    start = (
        periods.starting_prices[*missing.T],
        np.sqrt(np.diag(priors.covariance[1]))[missing[:, 1]],
    )
    latent = sampled["latent_price"] = pm.Normal("latent_price", *start, dims="missing")
    pm.Potential("latent_price_cancelled", -pm.logp(pm.Normal.dist(*start), latent).sum())
    return prices[*missing.T].set(latent)


def recorded(values: Mapping[str, Tensor], dims: Mapping[str, Sequence[str]]) -> dict[str, Tensor]:
    """Record the reported variables that the graph does not hold yet."""
    known = pm.modelcontext(None).named_vars
    return {k: v if k in known else pm.Deterministic(k, v, dims=dims[k]) for k, v in values.items()}


def observe(
    priors: Specification,
    prices: Tensor,
    values: Mapping[str, Tensor],
    mean_and_scale: Callable[[Integers], tuple[Tensor, Tensor | None]],
) -> None:
    """Add the likelihood, given some rows' expected changes and any factor on their shocks."""
    periods, factor = priors.design, pt.linalg.cholesky(values["covariance"])
    tails = values[shocks.TAILS] if periods.options.errors == "student" else None

    def law(rows: Integers) -> tuple[Tensor, dict[str, Tensor]]:
        mean, scale = mean_and_scale(rows)
        return shocks.law(
            tails, mu=mean, chol=factor if scale is None else scale[:, None, None] * factor
        )

    observed = periods.observed_data()["price_change"]
    pm.modelcontext(None).add_coord("time", observed["time"].to_index())
    family, parameters = law(periods.observed_rows)
    family("price_change", **parameters, observed=observed.to_numpy(), dims=observed.dims)
    if (rows := np.setdiff1d(periods.rows, periods.observed_rows)).size:
        family, parameters = law(rows)
        change = prices[rows] - prices[rows - 1]
        pm.Potential("latent_change", pm.logp(family.dist(**parameters), change).sum())
