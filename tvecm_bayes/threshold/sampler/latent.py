"""The sampler's update of missing prices.

A price is a response, a lag and a switch, so its conditional has no closed form. Metropolis steps
of every width, from one period to a whole hole, let long holes mix as fast as short ones.
"""

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inlined
from tvecm_bayes.threshold.conjugate import GAMMA, SIGMA0, SIGMA1
from tvecm_bayes.threshold.sampler import density
from tvecm_bayes.threshold.sampler.moves import accepts
from tvecm_bayes.threshold.sampler.proposals import pick
from tvecm_bayes.threshold.sampler.state import SCALE, Problem, Rows, State


@compiled
def load_latent(problem: Problem, state: State, rows: Rows) -> None:
    """Make the rows agree with the state's missing prices."""
    for site in range(len(state.latent)):
        period, market = problem.holes.sites[site, 0], problem.holes.sites[site, 1]
        rows.prices[period, market] = state.latent[site]
    density.load_prices(problem.geometry, rows, 0, len(rows.distance))


@inlined
def _evaluate(problem: Problem, state: State, rows: Rows, first: int, stop: int) -> float:
    """Return these rows' gain in log likelihood. Their new values replace their distances."""
    density.load_prices(problem.geometry, rows, first, stop)
    density.classify(problem.geometry, state.point, rows, first, stop)
    density.measure_distances(rows, first, stop)
    gain = 0.0
    for row in range(first, stop):
        value = -0.5 * rows.distance[row]
        if problem.student:
            value = density.log_kernel(rows.distance[row], state.tails[0])
        for side in range(2):
            value -= 2.0 * rows.is_outer[side, row] * state.point[SCALE + side]
        gain += value - rows.log_likelihood[row]
        rows.distance[row] = value
    return gain


@inlined
def _add_tent(
    prices: Floats, first: int, stop: int, ramp: int, heights: tuple[float, float]
) -> None:
    """Raise these periods' prices, reaching the full height ``ramp`` periods from each end."""
    for period in range(first, stop):
        share = min(period + 1 - first, stop - period, ramp) / ramp
        for market in range(2):
            prices[period, market] += share * heights[market]


@inlined
def _shock(
    noise: Floats, first_market: int, market: int, joint: bool, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw a shock to both markets, or to one given that the other has none."""
    if joint:
        one = noise[SIGMA0] * rng.standard_normal()
        two = noise[GAMMA] * one + noise[SIGMA1] * rng.standard_normal()
    elif market == first_market:
        precision = noise[SIGMA0] ** -2 + (noise[GAMMA] / noise[SIGMA1]) ** 2
        one, two = rng.standard_normal() / np.sqrt(precision), 0.0
    else:
        one, two = 0.0, noise[SIGMA1] * rng.standard_normal()
    return (two, one) if first_market else (one, two)


@compiled
def update_latent(
    problem: Problem,
    sites: Integers,
    state: State,
    rows: Rows,
    steps: int,
    rng: np.random.Generator,
) -> None:
    """Propose tents at random places in the holes."""
    holes, prior, count = problem.holes, problem.conjugate, len(rows.distance)
    first_market = int(prior.maps[0, -1, -2])
    density.set_equations(prior, state.point, state.theta, state.noise, rows.equations)
    for step in range(steps + 1):
        first, stop, ramp = 0, 0, 1
        first_row, stop_row, heights = 0, count, (0.0, 0.0)
        if step:
            site = sites[pick(len(sites), rng)]
            period, market = holes.sites[site, 0], holes.sites[site, 1]
            joint = holes.runs[site, 1, 0] <= period and rng.random() < 0.6
            run = holes.runs[site, int(joint)]
            # Each doubling of the width is half as likely, so each costs the same.
            reach = int(1.0 / (1.0 - rng.random())) - 1
            first, stop = max(period - reach, run[0]), min(period + reach + 1, run[1])
            ramp = (stop - first + 1) // 2 if rng.random() < 0.7 else 1
            # Long steps now and then, to cross between the explanations of a jump in price.
            size = np.sqrt(ramp) * (1.5 if rng.random() < 0.85 else 5.0)
            one, two = _shock(state.noise, first_market, market, joint, rng)
            heights = size * one, size * two
            first_row, stop_row = holes.rows_before[first], holes.rows_before[stop + holes.depth]
        _add_tent(rows.prices, first, stop, ramp, heights)
        gain = _evaluate(problem, state, rows, first_row, stop_row)
        if not step or accepts(gain, rng):
            for row in range(first_row, stop_row):
                rows.log_likelihood[row] = rows.distance[row]
        else:
            _add_tent(rows.prices, first, stop, ramp, (-heights[0], -heights[1]))
    for site in range(len(state.latent)):
        state.latent[site] = rows.prices[holes.sites[site, 0], holes.sites[site, 1]]
    load_latent(problem, state, rows)
