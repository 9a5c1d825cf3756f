"""One Markov chain of the compiled sampler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.blocks import Blocks, TypedGenerator
from tvecm_bayes.parts.mean import Mean, empty_mean
from tvecm_bayes.parts.sites import Sites
from tvecm_bayes.threshold.conjugate import SIGMA0, SIGMA1, to_triangular
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler import moves, rounds
from tvecm_bayes.threshold.sampler.mean import absorb, describe
from tvecm_bayes.threshold.sampler.moves import Scratch
from tvecm_bayes.threshold.sampler.pool import COMPONENTS
from tvecm_bayes.threshold.sampler.proposals import Proposals, copy_into
from tvecm_bayes.threshold.sampler.state import Problem, Rows, State, working_rows

_JUMPS = 5  # in a sweep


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
        self.problem, self.rng, parts = problem, TypedGenerator(rng.bit_generator), design.parts
        self.rows = working_rows(design, problem.geometry)
        self.scratch = moves.scratch_for(problem, COMPONENTS)
        theta, noise = to_triangular(
            design, np.zeros((priors.layout.size, 2)), priors.covariance[1]
        )
        tails = priors.fixed("degrees_of_freedom") or rng.uniform(3, 10)
        self.mean = empty_mean(parts.sample, design.starting_prices, regimes=3)
        self.blocks = Blocks(parts, priors.named, self.mean, rng)
        self._has_parameters, self._sites, prices = bool(parts.priors()), None, np.empty(0)
        if quotes := self.blocks.each.get("quotes"):  # the compiled sweep moves the prices
            quotes.makes_steps = False
            self._sites, prices = quotes.sites, quotes.values()["latent"]
        self._has_spikes_alone = parts.features().get("quotes") == ("spikes",)
        self.state = State(point.copy(), theta, noise, np.array([tails]), prices)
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
        count = rounds.rounds_a_sweep(len(self.state.latent), len(weights), self.blocks.tuning)
        # Most possible spikes are exact quotes, which pin nothing. Jumps use that time better.
        spared = count // 2 * self._has_spikes_alone
        effort = count - spared, _JUMPS * (1 + spared)
        own = self.state, self.rows, self.scratch, self.mean, self._sites, *effort
        sweep = partial(_sweep, self.problem, proposals, *own, trace, weights, self.rng)
        if not self._has_parameters:
            sweep(0, draws, thin)
            return trace, weights / draws, values
        for draw in range(draws):
            for _ in range(thin):
                sweep(draw, draw + 1, 1)
                self._update_parts()
            trace.noise[draw] = self.state.noise
            values.append(self.blocks.values())
        return trace, weights / (draws * thin), values

    def updates(self, proposals: Proposals) -> list[Callable[[np.random.Generator], None]]:
        """Return reversible updates that make up a sweep, with short ones for narrow targets."""
        problem, own = self.problem, (self.state, self.rows, self.scratch)
        found = [
            partial(moves.update_collapsed, problem, proposals, *own, steps)
            for steps in (moves.COLLAPSED_STEPS, 2, 2, 2)
        ]
        if problem.tail_shape > 0:
            found.append(partial(moves.update_tails, problem, *own, moves.TAIL_STEPS))
        if problem.student:
            found.append(partial(moves.update_by_jumps, problem, proposals, *own, _JUMPS))
        if self._sites is not None and len(self._sites.cells):
            each = problem, *own, self.mean, self._sites
            found.append(partial(rounds.update_by_slices, *each))
            turns = np.sort(np.r_[self._sites.turns, proposals.sites])
            found.append(partial(rounds.update_by_steps, *each, turns))
        return list(found)

    def _update_parts(self) -> None:
        if list(self.blocks.each) == ["quotes"]:  # whose block is left to read the prices alone
            self.blocks.update(self.rng)
            return
        describe(self.problem, self.state, self.rows, self.scratch, self.mean)
        self.state.noise[[SIGMA0, SIGMA1]] *= self.blocks.update(self.rng)
        absorb(self.problem, self.rows, self.mean)


@inner
def _sweep(
    problem: Problem,
    proposals: Proposals,
    state: State,
    rows: Rows,
    scratch: Scratch,
    mean: Mean,
    sites: Sites | None,
    round_count: int,
    jumps: int,
    trace: State,
    weights: Floats,
    rng: np.random.Generator,
    first: int,
    stop: int,
    thin: int,
) -> None:
    for draw in range(first, stop):
        for _ in range(thin):
            if sites is None:  # settled at compile time, so such fits never compile the rest
                steps = moves.COLLAPSED_STEPS + 1
                moves.update_collapsed(problem, proposals, state, rows, scratch, steps, rng)
            if sites is not None:
                rounds.alternate(
                    problem, proposals, state, rows, scratch, mean, sites, round_count, rng
                )
            if problem.tail_shape > 0:
                moves.update_tails(problem, state, rows, scratch, moves.TAIL_STEPS, rng)
            if problem.student:
                moves.update_by_jumps(problem, proposals, state, rows, scratch, jumps, rng)
        for k in range(len(weights)):
            weights[k] += rows.weights[k]
        copy_into(state.point, trace.point[draw])
        copy_into(state.theta, trace.theta[draw])
        copy_into(state.noise, trace.noise[draw])
        copy_into(state.tails, trace.tails[draw])
        copy_into(state.latent, trace.latent[draw])
