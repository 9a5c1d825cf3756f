"""The threshold model's likelihood as a ``blocks.Threshold``, with the thresholds summed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform

from tvecm_bayes.arrays import Integers, Tensor
from tvecm_bayes.blocks.cells import Histogram
from tvecm_bayes.blocks.recovery import recover
from tvecm_bayes.blocks.threshold import Fitted, Threshold, summed_out
from tvecm_bayes.parts.shocks import TAILS
from tvecm_bayes.threshold.design import Design, Options
from tvecm_bayes.threshold.parameters import Draws, Priors, reported_thresholds, shock_factors


def marginal_obstacles(options: Options) -> list[str]:
    """Name the options under which the likelihood is no step function of two thresholds."""
    names = ["band"] * (options.band == "continuous")
    names += ["thresholds_move_with"] * options.thresholds_move
    return [options.describe(name) for name in names]


def check_marginalizable(options: Options) -> None:
    if found := marginal_obstacles(options):
        raise ValueError(f"marginalize=True cannot be combined with {found[0]}. Use build().")


class _Stretch(Transform):
    """Sample a variable times its one parameter."""

    name = "stretched"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * inputs[1]  # after the size

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / inputs[1]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -pt.log(inputs[1])


def partly_centred(priors: Priors, shrinkage: Tensor) -> Tensor:
    """Add the differences' scores, for NUTS to sample in units of their posterior spread.

    That narrows as the shrinkage grows. So they are non-centred where the prior outweighs the
    data and centred where it does not, with a funnel at neither end.
    """
    sigma = priors.native["differences"]["sigma"]
    information = len(priors.design.rows) / 20  # an outer regime has few rows, on a short range
    return pm.CustomDist(
        "differences_score",
        pt.sqrt(1 + information * (sigma * shrinkage) ** 2),
        dist=lambda _, size: pm.Normal.dist(0, sigma, size=size),
        logp=lambda value, _: pm.logp(pm.Normal.dist(0, sigma), value),
        transform=_Stretch(),
        class_name="Normal",
        shape=shrinkage.type.shape,
    )


def observe_marginal(priors: Priors, prices: Tensor, values: Mapping[str, Tensor]) -> None:
    """Add the observed ``price_change``, given the true prices and the reported variables."""
    design, latent = priors.design, None
    if (unseen := np.setdiff1d(design.rows, design.observed_rows)).size:
        latent = *_regimes(design, prices, values, unseen), prices[unseen] - prices[unseen - 1]
    rows, change = design.observed_rows, design.observed_data()["price_change"]
    errors = design.starting_prices - prices  # so that the density is that of the true change
    shift = errors[rows] - errors[rows - 1] if "true_price" in values else 0.0
    variable = Threshold(
        "price_change",
        *_regimes(design, prices, values, rows, shift),
        prior=_prior(priors, values["slope"]),
        latent=latent,
        observed=change.to_numpy(),
        dims=change.dims,
    )
    if node := summed_out(variable):  # any engine's fit is of these data
        node.op.remember(Fitted(change.to_numpy(), {}))


def recovered_thresholds(
    priors: Priors, graph: pm.Model, posterior: xr.Dataset, rng: np.random.Generator
) -> Draws:
    """Return the thresholds' reported variables, for draws of the marginal graph."""
    if (name := "price_change_threshold") not in posterior:
        tree = recover(xr.DataTree.from_dict({"posterior": posterior}), graph, random_seed=rng)
        posterior = tree["posterior"].to_dataset()
    slope = np.asarray(posterior.get("slope", priors.design.slope))
    scale, shift = priors.switch_map(slope[..., None, None])
    free = scale * posterior[name].to_numpy()[..., None, :] + shift
    return reported_thresholds(priors, free, slope)


def _regimes(
    design: Design, prices: Tensor, values: Mapping[str, Tensor], rows: Integers, shift: Any = 0.0
) -> tuple[Tensor, list[Tensor]]:
    """Return the rows' switch, and their change's distribution in each regime."""
    dynamics, options = design.dynamics.shifted(values.get("offset")), design.options
    line = values["slope"], values["gap_constant"]
    switch = dynamics.switch(prices, rows, *line)
    regressors = dynamics.regressors(prices, rows, dynamics.gap(prices, rows - 1, *line), pt)
    means = [regressors @ values["coefficients"][k].T + shift for k in range(options.regimes)]
    factors = [shock_factors(values, k) for k in range(options.regimes)]
    if options.symmetric:  # the inner regime, and then the outer one on the row's own side
        means = [means[1], pt.where(switch[:, None] < 0, means[0], means[2])]
        lower, inner, upper = factors
        is_alike = isinstance(lower, float)  # then the rows share one matrix, which is quicker
        factors = [inner, lower if is_alike else pt.where(switch < 0, lower, upper)]
        switch = abs(switch)
    volatility = values["volatility"][rows] if "volatility" in values else 1.0
    scales = [pt.shape_padright(volatility * k, 2) ** 2 * values["covariance"] for k in factors]
    laws = zip(means, scales, strict=True)
    if options.errors == "normal":
        return switch, [pm.MvNormal.dist(mean, scale) for mean, scale in laws]
    return switch, [pm.MvStudentT.dist(values[TAILS], mu=mean, scale=scale) for mean, scale in laws]


def _prior(priors: Priors, slope: Tensor) -> Tensor:
    """Return the thresholds' prior, for the gap as the user defines it."""
    edges, masses = priors.threshold.bins()
    chances = masses / masses.sum(axis=1, keepdims=True)
    scale, shift = priors.switch_map(slope)
    chances = chances[0] if (chances == chances[0]).all() else chances
    rng = pt.random.shared_rng(seed=None)
    return Histogram()((edges - shift) / scale, chances, rng=rng, return_next_rng=True)[1]
