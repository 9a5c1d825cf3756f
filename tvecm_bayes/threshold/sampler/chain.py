"""One Markov chain of the compiled sampler."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import compiled
from tvecm_bayes.threshold.conjugate import to_triangular
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler import latent, moves
from tvecm_bayes.threshold.sampler.moves import Scratch
from tvecm_bayes.threshold.sampler.pool import COMPONENTS
from tvecm_bayes.threshold.sampler.proposals import Proposals, copy_into
from tvecm_bayes.threshold.sampler.state import Problem, Rows, State, working_rows

# Metropolis steps in one sweep.
_COLLAPSED_STEPS, _TAIL_STEPS, _JUMPS, _STEPS_A_LATENT_PRICE = 16, 3, 5, 6


class Chain:
    """A state, its working space and its own random numbers."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        problem: Problem,
        point: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.rng = problem, rng
        self.rows, self.scratch = working_rows(design), moves.scratch_for(problem, COMPONENTS)
        theta, noise = to_triangular(
            design, np.zeros((priors.layout.size, 2)), priors.covariance[1]
        )
        tails = priors.fixed("degrees_of_freedom") or rng.uniform(3, 10)
        prices = design.starting_prices[*design.missing.T]
        self.state = State(point.copy(), theta, noise, np.array([tails]), prices)
        latent.load_latent(problem, self.state, self.rows)

    def move_to(self, state: State) -> None:
        for own, new in zip(self.state, state, strict=True):
            own[...] = new
        latent.load_latent(self.problem, self.state, self.rows)

    def run(self, proposals: Proposals, draws: int, thin: int) -> tuple[State, Floats]:
        """Return a state every ``thin`` sweeps, and the rows' mean weights."""
        trace = State(*(np.empty((draws, *array.shape)) for array in self.state))
        weights = np.zeros(len(self.rows.weights))
        arguments = self.problem, proposals, self.state, self.rows, self.scratch
        _sweep(*arguments, thin, trace, weights, self.rng)
        return trace, weights / draws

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
        if steps := _STEPS_A_LATENT_PRICE * len(proposals.sites):
            found.append(partial(latent.update_latent, problem, proposals.sites, *own[:2], steps))
        return list(found)


@compiled
def _sweep(
    problem: Problem,
    proposals: Proposals,
    state: State,
    rows: Rows,
    scratch: Scratch,
    thin: int,
    trace: State,
    weights: Floats,
    rng: np.random.Generator,
) -> None:
    sites = proposals.sites
    # Coefficients and missing prices pin each other, so with many holes they alternate often.
    turns = 1 + min(20 * len(sites) // len(weights), 6)
    for draw in range(len(trace.point)):
        for _ in range(thin):
            for _ in range(turns):
                steps = _COLLAPSED_STEPS // turns + 1
                moves.update_collapsed(problem, proposals, state, rows, scratch, steps, rng)
                if len(sites):
                    steps = _STEPS_A_LATENT_PRICE * len(sites) // turns
                    latent.update_latent(problem, sites, state, rows, steps, rng)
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
