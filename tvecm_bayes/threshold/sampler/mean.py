"""The threshold model's side of ``parts.mean.Mean``, through which the parts' blocks see it."""

import numpy as np

from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.mean import Mean
from tvecm_bayes.threshold.conjugate import GAMMA, SIGMA0, SIGMA1
from tvecm_bayes.threshold.dynamics import GAP
from tvecm_bayes.threshold.sampler import density, moves
from tvecm_bayes.threshold.sampler.state import (
    SCALE,
    SHRINKAGE,
    SLOPE,
    Problem,
    Rows,
    State,
)

_SWITCH = 6  # the channel that follows three regimes' two shocks


@inner
def _add_gap(mean: Mean, channel: int, lag: int, weight: float, slope: float) -> None:
    for line, effect in enumerate((weight, -slope * weight, -weight)):
        mean.effects[channel, line, lag] += effect


@inner
def _describe_effects(problem: Problem, state: State, rows: Rows, mean: Mean) -> None:
    geometry, slope = problem.geometry, state.point[SLOPE]
    scale, _, _ = density.turned(geometry, state.point)
    mean.effects[:] = 0.0
    for channel in range(_SWITCH):
        equation = rows.equations[channel // 2, channel % 2]
        _add_gap(mean, channel, 1, scale * equation[GAP], slope)
        for market in range(2):
            for lag in range(geometry.lags + 1):
                effect = equation[2 * lag + market if lag else len(equation) - 2 + market]
                mean.effects[channel, market, lag] += effect
                mean.effects[channel, market, lag + 1] -= effect
    if geometry.on_gap or geometry.on_momentum:
        _add_gap(mean, _SWITCH, geometry.delay, scale, slope)
    if geometry.on_momentum:
        _add_gap(mean, _SWITCH, geometry.delay + 1, -scale, slope)


@inner
def _describe_rows(problem: Problem, state: State, rows: Rows, mean: Mean) -> None:
    geometry, point = problem.geometry, state.point
    slope, periods = point[SLOPE], geometry.rows
    scale, switch_scale, constant = density.turned(geometry, point)
    near, far = density.band(geometry, point, 0), density.band(geometry, point, 1)
    for k, now in enumerate(periods):
        switch = switch_scale * (rows.switch[0, k] - slope * rows.switch[1, k])
        mean.channels[_SWITCH, now] = switch - constant * geometry.on_gap
        for side in range(2):
            mean.thresholds[side, now] = near[side] + geometry.position[k] * (
                far[side] - near[side]
            )
    for channel in range(_SWITCH):
        equation, rest = rows.equations[channel // 2, channel % 2], rows.residuals[0]
        rest[:] = 0.0
        for column in range(GAP + 1, len(equation)):
            values = rows.columns[column]
            for k in range(len(rest)):
                rest[k] += equation[column] * values[k]
        for k, now in enumerate(periods):
            gap = scale * (rows.levels[0, k] - slope * rows.levels[1, k]) - constant
            if geometry.continuous and channel // 2 != 1:
                gap -= mean.thresholds[channel // 4, now]
            mean.channels[channel, now] = rest[k] / rows.calm[k] + equation[GAP] * gap


@inner
def describe(
    problem: Problem, state: State, rows: Rows, scratch: moves.Scratch, mean: Mean
) -> None:
    """Write the state into ``mean``."""
    prior, noise = problem.conjugate, state.noise
    density.set_equations(prior, state.point, state.theta, noise, rows.equations)
    _describe_effects(problem, state, rows, mean)
    _describe_rows(problem, state, rows, mean)
    for side in range(2):
        mean.log_scale[2 * side] = 2.0 * state.point[SCALE + side]
        scratch.shrinkage[side] = np.exp(state.point[SHRINKAGE + side])
    first = int(prior.maps[0, -1, -2])  # the market whose equation comes first
    mean.factor[first, 0], mean.factor[first, 1] = noise[SIGMA0], 0.0
    mean.factor[1 - first, 0], mean.factor[1 - first, 1] = (
        noise[GAMMA] * noise[SIGMA0],
        noise[SIGMA1],
    )
    mean.tails[0] = state.tails[0] if problem.student else np.inf
    mean.scale_prior[0] = 2.0 * prior.dof + len(prior.scales) + prior.exogenous_size
    mean.scale_prior[1] = density.prior_squares(prior, scratch.shrinkage, state.theta, noise)
    mean.scale_prior[3] = np.log(noise[SIGMA0] * noise[SIGMA1])


@inner
def absorb(problem: Problem, rows: Rows, mean: Mean) -> None:
    """Make the rows agree with the true prices, the offset and the volatility in ``mean``."""
    for k, now in enumerate(problem.geometry.rows):
        rows.calm[k] = np.sqrt(mean.precision[now])
    density.load_prices(problem.geometry, mean.path, rows)
