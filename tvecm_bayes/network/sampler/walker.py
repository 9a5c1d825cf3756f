"""One chain under one explanation."""

from copy import copy

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.network.priors import Priors
from tvecm_bayes.network.sampler import state
from tvecm_bayes.network.sampler.bridge import Warp
from tvecm_bayes.network.sampler.metric import Metric
from tvecm_bayes.network.sampler.moves import density_at, move_spreads, move_tails, trajectory
from tvecm_bayes.network.sampler.quotes import Links, update_quotes
from tvecm_bayes.parts.quotes import PARAMETERS
from tvecm_bayes.parts.sites import sites_of

_LENGTH = 4.5  # of a trajectory, in the metric's units
_MOST_STEPS = 80


class Walker:
    """It has its own random stream, so that draws do not depend on the number of cores."""

    def __init__(
        self, priors: Priors, problem: state.Problem, band: int, rng: np.random.Generator
    ) -> None:
        design, self._quotes = priors.design, priors.design.parts.quotes
        self.problem, self.rng, self.step = problem, rng, 0.1
        self.chain = state.empty_chain(problem, self._quotes.start)
        self.chain.band[:] = _factors(band)
        self.sites, self._folded = None, np.flatnonzero(problem.family == state.HALF_NORMAL)
        if self._quotes.faults:
            self.sites = sites_of(self._quotes, design.parts.native(priors.named), rng)
        ends, degree = design.routes.ends, design.routes.degree.astype(np.int64)
        self.links = Links(degree, ends.route, ends.neighbour, ends.used - design.earlier)
        # Chains start apart, so that R-hat can show a failure to mix.
        position, count = self.chain.position, len(problem.family)
        position[: problem.common] = 0.3 * rng.standard_normal(problem.common)
        position[self._folded] = rng.uniform(0.2, 0.8, len(self._folded))
        position[[state.BAND_COST, state.PULL]] = rng.uniform(-1.5, 1), rng.uniform(-1.5, 0)
        position[state.TAILS] += 1.5
        centre, scale = problem.prior[problem.level : count].T
        scale = np.where(scale, scale, np.inf)
        position[problem.level : count] = (design.outline[1] - centre) / scale

    def travel(self, metric: Metric, length: float = _LENGTH) -> float:
        """Follow one trajectory, and return its chance of acceptance."""
        chain, rng = self.chain, self.rng
        # Now and then a much shorter step, which gets a chain out of a sharp corner.
        step = self.step * rng.uniform(0.7, 1.3) * (0.4 if rng.random() < 0.1 else 1.0)
        count = min(int(length * rng.uniform(0.5, 1.5) / self.step) + 1, _MOST_STEPS)
        room = np.empty((3, len(chain.position)))
        rng.standard_normal(out=room[0])
        chance = trajectory(self.problem, chain, metric, step, count, room, -rng.exponential())
        # The density is symmetric in these, so one sign will do.
        signs = np.where(chain.position[self._folded] < 0, -1.0, 1.0)
        chain.position[self._folded] *= signs
        chain.gradient[self._folded] *= signs
        return chance

    def stir(self) -> None:
        """Make the moves that need no gradient."""
        move_spreads(self.problem, self.chain, self.rng)
        if self.problem.family[state.TAILS] == state.GAMMA:
            move_tails(self.problem, self.chain, np.empty_like(self.chain.position), self.rng)
        density_at(self.problem, self.chain)
        if self.sites is not None:
            update_quotes(self.problem, self.links, self.chain, self.sites, self.rng)

    def shift(self, warp: Warp, origin: float, goal: float) -> float:
        """Go from one place between the explanations to another. Return the gain in log density."""
        leading, before = (
            self.chain.position[: self.problem.common],
            density_at(self.problem, self.chain),
        )
        leading[:], jacobian = warp.across(leading, origin, goal)
        self.chain.band[:] = _factors(goal)
        after = density_at(self.problem, self.chain)
        return after + jacobian - before if after > -np.inf else -np.inf

    def scout(self) -> "Walker":
        """Return a copy that shares the random stream, and whose moves leave this chain alone."""
        other = copy(self)
        other.chain = state.Chain(*(array.copy() for array in self.chain))
        if self.sites is not None:
            other.sites = self.sites._replace(parameters=self.sites.parameters.copy())
        return other

    def values(self) -> dict[str, Floats]:
        """Return what was sampled. ``leading`` holds the parameters, and then the terms."""
        chain, problem = self.chain, self.problem
        found = {
            "band": chain.band[0],
            "leading": np.r_[
                chain.values[: problem.cost], chain.position[problem.cost : problem.common]
            ],
            "common_shock": chain.common[1],
            # The latent prices are most of a large fit's memory.
            "latent": chain.prices[*self._quotes.sites.T].astype(np.float32),
        }
        if self.sites is not None:
            found |= {k: self.sites.parameters[PARAMETERS.index(k)] for k in self._quotes.priors()}
        return found


def _factors(place: float) -> tuple[float, float]:
    """On the way from linear adjustment, at 0, to bands, the common pull fades as costs rise."""
    return place, (1 - place) ** 3
