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
from tvecm_bayes.threshold.sampler.pool import MEMBERS
from tvecm_bayes.threshold.sampler.proposals import Proposals, copy_into
from tvecm_bayes.threshold.sampler.state import Problem, Rows, State, working_rows

# Metropolis steps in one sweep.
_COLLAPSED_STEPS, _TAIL_STEPS, _JUMPS, _STEPS_A_LATENT_PRICE = 20, 4, 3, 5


class Chain:
    """A state, its working space and its own random numbers."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        problem: Problem,
        location: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.rng = problem, rng
        self.rows, self.scratch = working_rows(design), moves.scratch_for(problem, MEMBERS)
        theta, noise = to_triangular(
            design, np.zeros((priors.layout.size, 2)), priors.covariance[1]
        )
        tails = priors.fixed("degrees_of_freedom") or rng.uniform(3, 10)
        prices = design.starting_prices[*design.missing.T]
        self.move_to(State(location.copy(), theta, noise, np.array([tails]), prices))

    def move_to(self, state: State) -> None:
        self.state = State(*(array.copy() for array in state))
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

        def apply(update: Callable[..., None], steps: int, rng: np.random.Generator) -> None:
            own = [proposals] * (update in (moves.update_collapsed, moves.update_by_jumps))
            scratch = [self.scratch] * (update is not latent.update_latent)
            update(self.problem, *own, self.state, self.rows, *scratch, steps, rng)

        plan = [(moves.update_collapsed, steps) for steps in (_COLLAPSED_STEPS, 2, 2, 2)]
        plan += [(moves.update_tails, _TAIL_STEPS)] * (self.problem.tail_shape > 0)  # type: ignore[list-item]
        plan += [(moves.update_by_jumps, _JUMPS)] * self.problem.student
        if sites := len(self.state.latent):
            plan += [(latent.update_latent, _STEPS_A_LATENT_PRICE * sites)]  # type: ignore[list-item]
        return [partial(apply, *item) for item in plan]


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
    for draw in range(len(trace.location)):
        for _ in range(thin):
            moves.update_collapsed(problem, proposals, state, rows, scratch, _COLLAPSED_STEPS, rng)
            if problem.tail_shape > 0:
                moves.update_tails(problem, state, rows, scratch, _TAIL_STEPS, rng)
            if problem.student:
                moves.update_by_jumps(problem, proposals, state, rows, scratch, _JUMPS, rng)
            if len(state.latent):
                latent.update_latent(
                    problem, state, rows, _STEPS_A_LATENT_PRICE * len(state.latent), rng
                )
        for k in range(len(weights)):
            weights[k] += rows.weights[k]
        copy_into(state.location, trace.location[draw])
        copy_into(state.theta, trace.theta[draw])
        copy_into(state.noise, trace.noise[draw])
        copy_into(state.tails, trace.tails[draw])
        copy_into(state.latent, trace.latent[draw])
