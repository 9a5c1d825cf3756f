"""One Markov chain of the compiled sampler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.blocks import Blocks
from tvecm_bayes.parts.mean import Mean, empty_mean
from tvecm_bayes.parts.quotes_block import STEPS_A_SITE, Sites, update_prices
from tvecm_bayes.threshold.conjugate import SIGMA0, SIGMA1, to_triangular
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler import moves
from tvecm_bayes.threshold.sampler.mean import absorb, describe
from tvecm_bayes.threshold.sampler.moves import Scratch
from tvecm_bayes.threshold.sampler.pool import COMPONENTS
from tvecm_bayes.threshold.sampler.proposals import Proposals, copy_into
from tvecm_bayes.threshold.sampler.state import Problem, Rows, State, working_rows

# Metropolis steps in one sweep.
_COLLAPSED_STEPS, _TAIL_STEPS, _JUMPS = 16, 3, 5


class Chain:
    """A state, the parts' blocks, working space and random numbers of its own."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        problem: Problem,
        point: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.rng, parts = problem, rng, design.parts
        self.rows = working_rows(design, problem.geometry)
        self.scratch = moves.scratch_for(problem, COMPONENTS)
        theta, noise = to_triangular(
            design, np.zeros((priors.layout.size, 2)), priors.covariance[1]
        )
        tails = priors.fixed("degrees_of_freedom") or rng.uniform(3, 10)
        self.mean = empty_mean(parts.sample, design.starting_prices, regimes=3)
        self.blocks = Blocks(parts, priors.named, self.mean, rng)
        self._has_parameters, self._sites, latent = bool(parts.priors()), None, np.empty(0)
        quotes = self.blocks.each.get("quotes")
        if quotes and quotes.steps:  # the compiled sweep moves the prices, between its other moves
            quotes.steps, self._sites, latent = 0, quotes.sites, quotes.values()["latent"]
        self.state = State(point.copy(), theta, noise, np.array([tails]), latent)
        absorb(problem, self.rows, self.mean)

    def move_to(self, state: State) -> None:
        for own, new in zip(self.state, state, strict=True):
            own[...] = new
        if self._sites is not None:
            self.mean.path[*self._sites.cells.T[::-1]] = state.latent
        absorb(self.problem, self.rows, self.mean)

    def run(self, proposals: Proposals, draws: int, thin: int) -> tuple[State, Floats, list[Any]]:
        """Return a state every ``thin`` sweeps, the rows' mean weights, and the parts' values."""
        trace = State(*(np.empty((draws, *array.shape)) for array in self.state))
        weights, values = np.zeros(len(self.rows.weights)), list[Any]()
        own = self.state, self.rows, self.scratch, self.mean, self._sites
        sweep = partial(_sweep, self.problem, proposals, *own, trace, weights, self.rng)
        if not self._has_parameters:
            sweep(0, draws, thin)
            return trace, weights / draws, values
        for draw in range(draws):
            for _ in range(thin):
                sweep(draw, draw + 1, 1)
                self._update_parts()
            trace.noise[draw], trace.latent[draw] = self.state.noise, self.state.latent
            values.append(self.blocks.values())
        return trace, weights / (draws * thin), values

    def updates(self, proposals: Proposals) -> list[Callable[[np.random.Generator], None]]:
        """Return reversible updates that make up a sweep, with short ones for narrow targets."""
        problem, own = self.problem, (self.state, self.rows, self.scratch)
        found = [
            partial(moves.update_collapsed, problem, proposals, *own, steps)
            for steps in (_COLLAPSED_STEPS, 2, 2, 2)
        ]
        if problem.tail_shape > 0:
            found.append(partial(moves.update_tails, problem, *own, _TAIL_STEPS))
        if problem.student:
            found.append(partial(moves.update_by_jumps, problem, proposals, *own, _JUMPS))
        if self._sites is not None:
            found.append(
                partial(_update_latent, problem, proposals, *own, self.mean, self._sites, 1)
            )
        return list(found)

    def _update_parts(self) -> None:
        describe(self.problem, self.state, self.rows, self.scratch, self.mean)
        self.state.noise[[SIGMA0, SIGMA1]] *= self.blocks.update(self.rng)
        if self._sites is not None:
            self.state.latent[:] = self.mean.path[*self._sites.cells.T[::-1]]
        absorb(self.problem, self.rows, self.mean)


@inner
def _update_latent(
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
    describe(problem, state, rows, scratch, mean)
    update_prices(mean, sites, proposals.sites, STEPS_A_SITE * len(proposals.sites) // rounds, rng)
    absorb(problem, rows, mean)
    for site in range(len(state.latent)):
        state.latent[site] = mean.path[sites.cells[site, 1], sites.cells[site, 0]]


@inner
def _sweep(
    problem: Problem,
    proposals: Proposals,
    state: State,
    rows: Rows,
    scratch: Scratch,
    mean: Mean,
    sites: Sites | None,
    trace: State,
    weights: Floats,
    rng: np.random.Generator,
    first: int,
    stop: int,
    thin: int,
) -> None:
    # Coefficients and latent prices pin each other, so where those are many they alternate often.
    rounds = 1 + min(20 * len(proposals.sites) // len(weights), 6)
    for draw in range(first, stop):
        for _ in range(thin):
            for _ in range(rounds):
                steps = _COLLAPSED_STEPS // rounds + 1
                moves.update_collapsed(problem, proposals, state, rows, scratch, steps, rng)
                if sites is not None:  # settled at compile time, so other fits never compile this
                    _update_latent(
                        problem, proposals, state, rows, scratch, mean, sites, rounds, rng
                    )
            if problem.tail_shape > 0:
                moves.update_tails(problem, state, rows, scratch, _TAIL_STEPS, rng)
            if problem.student:
                moves.update_by_jumps(problem, proposals, state, rows, scratch, _JUMPS, rng)
        for k in range(len(weights)):
            weights[k] += rows.weights[k]
        copy_into(state.point, trace.point[draw])
        copy_into(state.theta, trace.theta[draw])
        copy_into(state.noise, trace.noise[draw])
        copy_into(state.tails, trace.tails[draw])
        copy_into(state.latent, trace.latent[draw])
