"""The sampler's updates of latent prices. Those named ``update_`` are reversible."""

import numpy as np

from tvecm_bayes.arrays import Integers
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.mean import Mean, refresh
from tvecm_bayes.parts.noise_steps import has_noise, step_noise
from tvecm_bayes.parts.price_slices import catch_up, draw_readings, slice_prices
from tvecm_bayes.parts.price_steps import step_prices
from tvecm_bayes.parts.shock_steps import draw_weights
from tvecm_bayes.parts.sites import ROUNDS_A_READING, Sites
from tvecm_bayes.threshold.sampler import moves
from tvecm_bayes.threshold.sampler.mean import absorb, describe
from tvecm_bayes.threshold.sampler.moves import Scratch
from tvecm_bayes.threshold.sampler.proposals import Proposals
from tvecm_bayes.threshold.sampler.state import Problem, Rows, State

_FEWEST_STEPS = 7  # of the thresholds in a round


def rounds_a_sweep(latent_prices: int, rows: int, warming_up: bool) -> int:
    """More where more prices are latent. A warm-up needs fewer, since it keeps no draws."""
    return min(1 + 20 * latent_prices // rows, 4 if warming_up else 8)


@inner
def _take_prices(problem: Problem, state: State, rows: Rows, mean: Mean, sites: Sites) -> None:
    absorb(problem, rows, mean)
    for site in range(len(state.latent)):
        state.latent[site] = mean.path[sites.cells[site, 1], sites.cells[site, 0]]


@inner
def update_by_steps(
    problem: Problem,
    state: State,
    rows: Rows,
    scratch: Scratch,
    mean: Mean,
    sites: Sites,
    turns: Integers,
    rng: np.random.Generator,
) -> None:
    describe(problem, state, rows, scratch, mean)
    step_prices(mean, sites, turns, rng)
    _take_prices(problem, state, rows, mean, sites)


@inner
def update_by_slices(
    problem: Problem,
    state: State,
    rows: Rows,
    scratch: Scratch,
    mean: Mean,
    sites: Sites,
    rng: np.random.Generator,
) -> None:
    describe(problem, state, rows, scratch, mean)
    refresh(mean)
    draw_weights(mean, rng)
    draw_readings(mean, sites, rng)
    slice_prices(mean, sites, rng)
    _take_prices(problem, state, rows, mean, sites)


@inner
def alternate(
    problem: Problem,
    proposals: Proposals,
    state: State,
    rows: Rows,
    scratch: Scratch,
    mean: Mean,
    sites: Sites,
    rounds: int,
    rng: np.random.Generator,
) -> None:
    """Move the parameters and the prices in turn, under shared weights. Each pins the other."""
    steps = max(moves.COLLAPSED_STEPS // rounds + 1, _FEWEST_STEPS)
    for turn in range(rounds):
        if turn % 2 and problem.tail_shape > 0:
            moves.update_tails(problem, state, rows, scratch, moves.TAIL_STEPS, rng)
        moves.update_collapsed(problem, proposals, state, rows, scratch, steps, rng)
        describe(problem, state, rows, scratch, mean)
        refresh(mean)
        for k, now in enumerate(problem.geometry.rows):
            mean.weights[now] = rows.weights[k] * mean.precision[now]
        if turn % ROUNDS_A_READING == 0 or has_noise(sites):
            draw_readings(mean, sites, rng)
        slice_prices(mean, sites, rng)
        if has_noise(sites) or turn == rounds - 1:
            catch_up(mean)
            step_noise(mean, sites, rng)
            step_noise(mean, sites, rng)
        if turn < rounds - 1:
            absorb(problem, rows, mean)
    step_prices(mean, sites, sites.turns, rng)
    step_prices(mean, sites, proposals.sites, rng)
    _take_prices(problem, state, rows, mean, sites)
