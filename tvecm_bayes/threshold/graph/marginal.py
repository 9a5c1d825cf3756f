"""Sum the thresholds out of the likelihood in O(n), and draw them back afterwards.

With the rows sorted by the switching variable, the log likelihood is a constant plus a(i) + b(j)
for thresholds in the intervals i <= j. A cumulative log-sum-exp then covers every pair.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.options import Options
from tvecm_bayes.threshold.parameters import Draws, fixed_values, reported_thresholds
from tvecm_bayes.threshold.priors import Priors

_IMPOSSIBLE = -1e30  # finite, because infinities turn gradients into NaN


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
    _, masses, constant = _intervals(design, priors, prices, values, pt)
    if len(masses) == 2:
        running = pytensor.scan(
            pt.logaddexp,
            masses[0],
            pt.as_tensor(_IMPOSSIBLE, dtype="float64"),
            return_updates=False,
        )
        masses[1] += _up_to_half_of_own(running, pt)
    return constant + pt.logsumexp(masses[-1]) - priors.threshold.log_normaliser()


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
    points, masses, _ = _intervals(design, priors, prices, values, np)

    def choose(log_mass: Floats) -> int:
        return int(np.argmax(log_mass + rng.gumbel(size=len(log_mass))))

    if len(masses) == 1:
        chosen = np.array([choose(masses[0])])
    else:
        upper = choose(masses[1] + _up_to_half_of_own(np.logaddexp.accumulate(masses[0]), np))
        masses[0][upper] -= np.log(2)
        chosen = np.array([choose(masses[0][: upper + 1]), upper])
    return np.sort(rng.uniform(points[chosen], points[chosen + 1]))


def _up_to_half_of_own(running: Tensor, xp: Any) -> Tensor:
    """Two thresholds that share an interval are in order half of the time."""
    before = xp.concatenate([np.array([_IMPOSSIBLE]), running[:-1]])
    return xp.logaddexp(before, running) - np.log(2)


def _intervals(
    design: Design, priors: Priors, prices: Tensor, values: Mapping[str, Tensor], xp: Any
) -> tuple[Tensor, list[Tensor], Tensor]:
    """Return the sorted cuts, each free threshold's log mass between them, and the constant."""
    prior, options = priors.threshold, design.options
    by_regime = _row_log_likelihoods(design, prices, values, xp)
    dynamics = design.dynamics.shifted(values.get("offset"))
    switch = dynamics.switch(prices, design.rows, values["slope"], values["gap_constant"])
    scale, shift = priors.switch_map(values["slope"])
    switch = scale * switch + shift
    below, above = by_regime[0] - by_regime[1], by_regime[-1] - by_regime[1]
    if options.symmetric:
        switch, above = xp.abs(switch), xp.where(switch < 0, below, above)

    # The prior's own steps are cuts too, at which no row changes sides.
    edges = np.unique(np.r_[prior.edges, prior.bounds.ravel()])
    points = xp.concatenate([switch, edges])
    order = xp.argsort(points)
    points = points[order]
    below, above = (xp.cumsum(xp.concatenate([x, 0 * edges])[order]) for x in (below, above))
    gains = [below[:-1], above[-1] - above[:-1]][options.symmetric :][: prior.size]
    width, middle = points[1:] - points[:-1], (points[1:] + points[:-1]) / 2
    bins = xp.clip(xp.searchsorted(prior.edges, middle, "right") - 1, 0, len(prior.edges) - 2)
    tie = 1e-11 * np.ptp(edges)
    masses = []
    for gain, (low, high), density in zip(gains, prior.bounds, prior.log_density, strict=True):
        mass = gain + xp.log(xp.maximum(width, tie)) + xp.take(density.clip(_IMPOSSIBLE), bins)
        masses.append(xp.where((width > tie) & (middle > low) & (middle < high), mass, _IMPOSSIBLE))
    return points, masses, by_regime[1].sum()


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
