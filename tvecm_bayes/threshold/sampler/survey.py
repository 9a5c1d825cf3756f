"""Search for modes that neither the grid nor the chains have found.

Under Student-t errors a mode can be a few rows wide, and invisible under another mode's weights.
So each threshold in turn is moved across its range, with the rows weighed afresh at every stop.
"""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.threshold import conjugate
from tvecm_bayes.threshold.sampler import density, moves
from tvecm_bayes.threshold.sampler.chain import Chain
from tvecm_bayes.threshold.sampler.moves import Scratch
from tvecm_bayes.threshold.sampler.proposals import Modes
from tvecm_bayes.threshold.sampler.state import (
    CONSTANT,
    SCALE,
    SHRINKAGE,
    SLOPE,
    Problem,
    Rows,
    State,
)

_STOPS, _HELD_VALUES, _REWEIGHINGS, _POWER = 200, 5, 3, 0.5


def survey(chain: Chain, visited: Floats, count: int, rng: np.random.Generator) -> Modes:
    """Choose places by their approximate posterior mass, flattened. ``visited`` are points."""
    prior, state, rows = chain.problem.prior, chain.state, chain.rows
    points, widths = _candidates(chain, visited, rng)
    thetas = np.zeros((len(points), *state.theta.shape))
    values = np.full(len(points), -np.inf)
    _laplace_values(chain.problem, state, rows, chain.scratch, points, thetas, values)
    # The nearer the chains have already been, the less a place is needed.
    size = len(prior.bounds)
    is_near = np.abs(points[:, None, :size] - visited[:, :size]).sum(axis=-1) < widths[:, None]
    scores = _POWER * (values + np.log(widths)) - np.log1p(is_near.sum(axis=1))
    chosen = np.argsort(-scores - rng.gumbel(size=len(scores)))[:count]
    chosen = chosen[np.isfinite(values[chosen])]
    noise = np.tile(state.noise, (len(chosen), 1))
    return Modes(points[chosen], thetas[chosen], noise, widths[chosen])


def _candidates(chain: Chain, visited: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Pair stops with values that either threshold has taken, in whichever order they fall."""
    prior, point = chain.problem.prior, chain.state.point
    size, (low, high) = len(prior.bounds), prior.edges[[0, -1]]
    geometry = chain.problem.geometry
    turn, slope = geometry.turn, point[SLOPE]
    scale = turn.scale(slope) if geometry.on_gap or geometry.on_momentum else 1.0
    constant = point[CONSTANT] - turn.offset(slope)
    switch = scale * np.array([1, -slope]) @ chain.rows.switch - constant * geometry.on_gap
    switch = np.abs(switch) if geometry.symmetric else switch
    inside = np.unique(np.r_[low, high, switch[(switch > low) & (switch < high)]])
    # Evenly by rows, and closer together where a regime is small.
    ends = np.geomspace(1, len(inside), 25).astype(int) - 1
    ranks = np.r_[np.linspace(0, len(inside) - 1, _STOPS).astype(int), ends, len(inside) - 1 - ends]
    cuts = inside[np.unique(ranks)]
    held = np.empty((1, 0))
    if size == 2:
        shares = (np.arange(_HELD_VALUES) + rng.random()) / _HELD_VALUES
        held = np.quantile(visited[:, :2], shares, method="nearest")[:, None]
    stops = rng.uniform(cuts[:-1], cuts[1:], (len(held), len(cuts) - 1))
    thresholds = np.sort(np.c_[stops.ravel(), np.repeat(held, stops.shape[1], axis=0)], axis=1)
    points = np.tile(point, (len(thresholds), 1))
    for index in prior.free[prior.free < SLOPE]:
        points[:, index] = thresholds[:, index % 2]
    return points, np.tile(np.diff(cuts), len(held))


@inner
def _laplace_values(
    problem: Problem,
    state: State,
    rows: Rows,
    scratch: Scratch,
    points: Floats,
    thetas: Floats,
    values: Floats,
) -> None:
    """Write Laplace approximations to the log posterior. It also tunes each place's shrinkage."""
    prior, tails, noise = problem.conjugate, state.tails[0], state.noise
    scratch.scores[:] = 0.0
    for k in range(len(points)):
        point, theta = points[k], thetas[k]
        if density.log_nonlinear_prior(problem.prior, point) == -np.inf:
            continue
        counts = density.classify(problem.geometry, point, rows)
        # Going on from the last stop follows a mode; starting from nothing can find another.
        moves.measure(prior, point, thetas[k - 1] if k % 16 else theta, noise, rows)
        solved = True
        for reweighing in range(_REWEIGHINGS):
            for row in range(len(rows.weights)):
                rows.weights[row] = (tails + 2.0) / (tails + rows.distance[row])
            density.cross_products(rows, rows.weights, scratch.crosses)
            best = moves.log_collapsed(problem, point, scratch.crosses, counts, scratch)
            for index in problem.prior.free:
                if SHRINKAGE <= index < SCALE:
                    for step in (1.0 / (reweighing + 1), -1.0 / (reweighing + 1)):
                        point[index] += step
                        value = moves.log_collapsed(
                            problem, point, scratch.crosses, counts, scratch
                        )
                        if value > best:
                            best = value
                            break
                        point[index] -= step
            solved = solved and moves.solve(prior, scratch.crosses, point, 1.0, scratch)
            if solved:
                conjugate.place(prior, scratch.factor, noise, scratch.scores, theta)
                moves.measure(prior, point, theta, noise, rows)
        if solved:
            values[k] = (
                density.total_log_kernel(rows.distance, tails, 1.0)
                - 2.0 * moves.total_log_scale(point, counts)
                + density.log_conjugate_prior(prior, scratch.shrinkage, theta, noise, 1.0)
                + conjugate.log_volume(prior, scratch.factor, scratch.shrinkage)
                + density.log_nonlinear_prior(problem.prior, point)
            )
