"""The threshold model's likelihood with the thresholds summed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.blocks.splits import draw_cells, sum_splits
from tvecm_bayes.threshold.design import Design, Options
from tvecm_bayes.threshold.parameters import (
    Draws,
    Priors,
    fixed_values,
    reported_thresholds,
)

_NO_MINIMUM = np.zeros(1)  # of rows in a regime


def marginal_obstacles(options: Options) -> list[str]:
    """Name the options under which the likelihood is no step function of two thresholds."""
    names = ["band"] * (options.band == "continuous")
    names += ["thresholds_move_with"] * options.thresholds_move
    return [options.describe(name) for name in names]


def check_marginalizable(options: Options) -> None:
    if found := marginal_obstacles(options):
        raise ValueError(f"marginalize=True cannot be combined with {found[0]}. Use build().")


def log_marginal_likelihood(
    design: Design, priors: Priors, prices: Tensor, values: Mapping[str, Tensor]
) -> Tensor:
    """Return the log likelihood, averaged over the thresholds' prior."""
    _, density, mass = _cells(design, priors, prices, values, pt)
    return sum_splits(density, mass, _NO_MINIMUM)[0][0] - priors.threshold.log_normaliser()


def summed_out(priors: Priors, draws: Draws, rng: np.random.Generator) -> Draws:
    """Return the thresholds' reported variables, for the others by (chain, draw, ...)."""
    design, shape = priors.design, draws["covariance"].shape[:2]
    fixed, quotes, prices = fixed_values(design, priors), design.parts.quotes, design.prices.values
    free = np.empty((*shape, 1, priors.threshold.size))
    for index in np.ndindex(shape):
        values = fixed | {name: array[index] for name, array in draws.items()}
        if quotes:
            prices = quotes.true_values({name: v[index][None] for name, v in draws.items()})[0]
        values |= design.parts.inputs(values)
        free[index] = draw_thresholds(design, priors, prices, values, rng)
    return reported_thresholds(priors, free, np.asarray(draws.get("slope", design.slope)))


def draw_thresholds(
    design: Design,
    priors: Priors,
    prices: Floats,
    values: Mapping[str, Any],
    rng: np.random.Generator,
) -> Floats:
    """Draw the free thresholds, given one draw of everything else."""
    points, density, mass = _cells(design, priors, prices, values, np)
    inputs = density, mass, _NO_MINIMUM, rng.random(len(mass))
    chosen = draw_cells.compiled(inputs)(*inputs)[0].astype(int)
    return np.sort(rng.uniform(points[chosen], points[chosen + 1]))


def _cells(
    design: Design, priors: Priors, prices: Tensor, values: Mapping[str, Tensor], xp: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the cells' edges, the sorted rows' densities, and each threshold's log masses."""
    prior = priors.threshold
    density = _row_log_likelihoods(design, prices, values, xp)
    dynamics = design.dynamics.shifted(values.get("offset"))
    switch = dynamics.switch(prices, design.rows, values["slope"], values["gap_constant"])
    scale, shift = priors.switch_map(values["slope"])
    switch = scale * switch + shift
    if design.options.symmetric:
        density = xp.stack([density[1], xp.where(switch < 0, density[0], density[2])])
        switch = xp.abs(switch)

    # The prior's own steps divide cells too, as rows that are alike in every regime.
    steps = np.unique(np.r_[prior.edges, prior.bounds.ravel()])
    points = xp.concatenate([switch, steps])
    order = xp.argsort(points)
    density = xp.concatenate([density, np.zeros((prior.size + 1, len(steps)))], axis=1)[:, order]
    points = points[order]
    points = xp.concatenate([points[:1], points, points[-1:]])  # the outer cells have no mass
    width, middle = points[1:] - points[:-1], (points[1:] + points[:-1]) / 2
    bins = xp.clip(xp.searchsorted(prior.edges, middle, "right") - 1, 0, len(prior.edges) - 2)
    tie = 1e-11 * np.ptp(steps)
    is_open = (width > tie) & (middle > prior.bounds[:, :1]) & (middle < prior.bounds[:, 1:])
    mass = xp.log(xp.maximum(width, tie)) + xp.take(prior.log_density, bins, axis=1)
    return points, density, xp.where(is_open, mass, -np.inf)


def _row_log_likelihoods(
    design: Design, prices: Tensor, values: Mapping[str, Tensor], xp: Any
) -> Tensor:
    """Return each row's log likelihood in each regime, by (regime, row)."""
    rows, dynamics = design.rows, design.dynamics.shifted(values.get("offset"))
    gap = dynamics.gap(prices, rows - 1, values["slope"], values["gap_constant"])
    means = dynamics.regressors(prices, rows, gap, xp) @ values["coefficients"].mT
    factor = xp.linalg.cholesky(values["covariance"])
    scale = values.get("regime_scale", np.ones(design.options.regimes))[:, None]
    if "volatility" in values:
        scale = scale * values["volatility"][rows]
    standard = (prices[rows] - prices[rows - 1] - means) @ xp.linalg.inv(factor).T
    distance = (standard**2).sum(axis=-1) / scale**2
    tails = values.get("degrees_of_freedom")
    # In two dimensions the Student-t has the normal's constant.
    kernel = distance if tails is None else (tails + 2) * xp.log1p(distance / tails)
    return -kernel / 2 - xp.log(2 * np.pi * factor[0, 0] * factor[1, 1] * scale**2)
