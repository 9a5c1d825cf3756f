"""Chains under each explanation, and the Bayes factor between them by warp bridge sampling.

Both explanations have the same coordinates: those that one does not use follow their prior there.
An affine map carries one posterior roughly onto the other (Meng and Schilling, 2002), and each draw
gives the log ratio of the two densities at the matched points.
"""

import sys
from collections.abc import Iterator
from copy import copy
from itertools import islice, pairwise

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.engines.evidence import Evidence, log_bayes_factor
from tvecm_bayes.engines.runner import Kernel, Runner, Trace, stacked
from tvecm_bayes.network.kernel.moves import (
    Metric,
    balanced_scales,
    density_at,
    diagonal,
    links_of,
    move_spreads,
    move_tails,
    trajectory,
    update_quotes,
    with_directions,
)
from tvecm_bayes.network.kernel.state import (
    BAND_COST,
    COMMON_PULL,
    COST_SPREAD,
    DISTANCE_SHARE,
    GAMMA,
    HALF_NORMAL,
    MOMENTUM,
    ON_COSTS,
    PULL,
    SHOCK_SCALE,
    TAILS,
    Problem,
    State,
    empty_state,
    problem_of,
)
from tvecm_bayes.network.parameters import EXPLANATIONS, HEADLINE, Priors, derived, reported_names
from tvecm_bayes.parts.quotes import PARAMETERS
from tvecm_bayes.parts.sites import sites_of

# These always differ, and move together.
_CORE = (
    BAND_COST,
    DISTANCE_SHARE,
    COST_SPREAD,
    PULL,
    COMMON_PULL,
    MOMENTUM,
    SHOCK_SCALE,
    TAILS,
)
# Any other coordinate is mapped only if it differs by more than a short run's error.
_SHIFT, _STRETCH = 0.5, 1.5


class Warp:
    """The map of the leading coordinates. ``visited`` holds the linear draws, then the band's."""

    def __init__(self, problem: Problem, visited: list[Floats]) -> None:
        self._positive = np.flatnonzero(problem.family == HALF_NORMAL)
        points = [self._free(each) for each in visited]
        centres, scales = (
            np.array([f(each, axis=0) for each in points]) for f in (np.mean, np.std)
        )
        scales = scales.clip(1e-6)
        differs = np.abs(centres[1] - centres[0]) > _SHIFT * scales.min(axis=0)
        differs |= scales.max(axis=0) > _STRETCH * scales.min(axis=0)
        self._core = np.array(_CORE)
        differs[self._core] = False
        self._other, self._centres, self._scales = np.flatnonzero(differs), centres, scales
        self._roots = [
            np.linalg.cholesky(
                np.cov(each[:, self._core].T) + np.diag(0.01 * scale[self._core] ** 2)
            )
            for each, scale in zip(points, scales, strict=True)
        ]

    def across(self, point: Floats, origin: float, goal: float) -> tuple[Floats, float]:
        """Carry a point between two places on the way from 0 to 1. Return it, and the Jacobian."""
        core, other = self._core, self._other
        centres, scales, roots = (
            [(1 - place) * ends[0] + place * ends[1] for place in (origin, goal)]
            for ends in (self._centres, self._scales, self._roots)
        )
        start = self._free(point)
        end, centred, ratios = start.copy(), start - centres[0], (scales[1] / scales[0])[other]
        end[other] = centres[1][other] + ratios * centred[other]
        end[core] = centres[1][core] + roots[1] @ np.linalg.solve(roots[0], centred[core])
        jacobian = np.log(ratios).sum() + np.log(roots[1].diagonal() / roots[0].diagonal()).sum()
        jacobian += (end - start)[self._positive].sum()
        end[self._positive] = np.exp(end[self._positive].clip(max=50))
        return end, float(jacobian)

    def _free(self, points: Floats) -> Floats:
        found = points.copy()
        found[..., self._positive] = np.log(found[..., self._positive] + 1e-300)
        return found


_LENGTH = 4.5  # of a trajectory, in the metric's units
_MOST_STEPS = 80


class Chain:
    """It has its own random stream, so that draws do not depend on the number of cores."""

    def __init__(
        self, priors: Priors, problem: Problem, band: int, rng: np.random.Generator
    ) -> None:
        design, self._quotes = priors.design, priors.design.parts.quotes
        self.problem, self.rng, self.step = problem, rng, 0.1
        self.state = empty_state(problem, self._quotes.start)
        self.state.band[:] = _factors(band)
        self.sites, self._folded = None, np.flatnonzero(problem.family == HALF_NORMAL)
        if self._quotes.faults:
            self.sites = sites_of(self._quotes, design.parts.native(priors.named), rng)
        self.links = links_of(design)
        # Chains start apart, so that R-hat can show a failure to mix.
        position, count = self.state.position, len(problem.family)
        position[: problem.common] = 0.3 * rng.standard_normal(problem.common)
        position[self._folded] = rng.uniform(0.2, 0.8, len(self._folded))
        position[[BAND_COST, PULL]] = rng.uniform(-1.5, 1), rng.uniform(-1.5, 0)
        position[TAILS] += 1.5
        centre, scale = problem.prior[problem.level : count].T
        scale = np.where(scale, scale, np.inf)
        position[problem.level : count] = (design.outline.level - centre) / scale

    def hamiltonian_step(self, metric: Metric, length: float = _LENGTH) -> float:
        """Follow one trajectory, and return its chance of acceptance."""
        chain, rng = self.state, self.rng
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

    def gibbs_steps(self) -> None:
        """Make the moves that need no gradient."""
        move_spreads(self.problem, self.state, self.rng)
        if self.problem.family[TAILS] == GAMMA:
            move_tails(self.problem, self.state, np.empty_like(self.state.position), self.rng)
        density_at(self.problem, self.state)
        if self.sites is not None:
            update_quotes(self.problem, self.links, self.state, self.sites, self.rng)

    def anneal(self, warp: Warp, origin: float, goal: float) -> float:
        """Go from one place between the explanations to another. Return the gain in log density."""
        leading, before = (
            self.state.position[: self.problem.common],
            density_at(self.problem, self.state),
        )
        leading[:], jacobian = warp.across(leading, origin, goal)
        self.state.band[:] = _factors(goal)
        after = density_at(self.problem, self.state)
        return after + jacobian - before if after > -np.inf else -np.inf

    def clone(self) -> "Chain":
        """Return a copy that shares the random stream, and whose moves leave this chain alone."""
        other = copy(self)
        other.state = State(*(array.copy() for array in self.state))
        if self.sites is not None:
            other.sites = self.sites._replace(parameters=self.sites.parameters.copy())
        return other

    def values(self) -> dict[str, Floats]:
        """Return what was sampled. ``leading`` holds the parameters, and then the terms."""
        chain, problem = self.state, self.problem
        found = {
            "band": chain.band[ON_COSTS],
            "leading": np.r_[
                chain.values[: problem.cost], chain.position[problem.cost : problem.common]
            ],
            "common_shock": chain.common_shock,
            # The latent prices are most of a large fit's memory.
            "latent": chain.prices[*self._quotes.sites.T].astype(np.float32),
        }
        if self.sites is not None:
            found |= {k: self.sites.parameters[PARAMETERS.index(k)] for k in self._quotes.priors()}
        return found


def _factors(place: float) -> tuple[float, float]:
    """On the way from linear adjustment, at 0, to bands, the common pull fades as costs rise."""
    return place, (1 - place) ** 3


_TARGET_ACCEPTANCE = 0.72
_WINDOWS = (0.03, 0.05, 0.08, 0.14, 0.2, 0.35, 0.15)  # shares of the warm-up
_FIRST_SETTLED = 4  # the first window whose draws may shape the directions and the warp


class Explanation(Kernel):
    """The chains under one explanation. They share a metric, and after warm-up a step size."""

    def __init__(
        self, priors: Priors, problem: Problem, band: int, count: int, rng: np.random.Generator
    ) -> None:
        self.chains = [Chain(priors, problem, band, each) for each in rng.spawn(count)]
        self.streams, self._leading, design = count, problem.common, priors.design
        scales = np.ones_like(self.chains[0].state.position)
        scales[: problem.common] = 3 / np.sqrt(problem.quoted.max())
        scales[: problem.level] = 2 / np.sqrt(problem.quotes)
        quoted = design.is_quoted[1:].sum(axis=1)
        scales[problem.common : problem.missing] = design.scales.local / np.sqrt(1 + quoted)
        self.metric = diagonal(scales)
        # By chain, over the last window: the position's variance and the gradient's mean square.
        self._moments = np.zeros((count, 2, len(scales)))
        self._windows: list[Trace] = []

    def sweep(self, stream: int) -> None:
        self.chains[stream].hamiltonian_step(self.metric)
        self.chains[stream].gibbs_steps()

    def start(self, runner: Runner, sweeps: int) -> list[int]:
        return [max(round(share * sweeps), 3) for share in _WINDOWS]

    def batch(self, thin: int) -> int:
        return sys.maxsize  # each window tunes the step afresh

    def advance(self, stream: int, draws: int, thin: int) -> Trace:
        """Tune a chain's step over a window. Return the leading coordinates and their gradient."""
        chain, steps = self.chains[stream], []
        position, gradient, leading = chain.state.position, chain.state.gradient, self._leading
        start, sums = position.copy(), np.zeros((3, len(position)))
        positions, gradients = np.empty((2, 1, draws, leading))
        for sweep in range(draws):
            surplus = chain.hamiltonian_step(self.metric) - _TARGET_ACCEPTANCE
            chain.step = min(chain.step * np.exp(surplus * 1.5 / (sweep + 3) ** 0.7), 1.0)
            steps.append(chain.step)
            sums += position - start, (position - start) ** 2, gradient**2
            positions[0, sweep], gradients[0, sweep] = position[:leading], gradient[:leading]
            chain.gibbs_steps()
        chain.step = float(np.exp(np.log(steps[draws // 2 :]).mean()))
        mean, square, steepness = sums / draws
        self._moments[stream] = square - mean**2, steepness
        return {"position": positions, "gradient": gradients}

    def adapt(self, trace: Trace) -> None:
        self._windows.append(trace)
        if len(self._windows) == len(_WINDOWS):  # the last tunes the step to the final metric
            return
        old = self.metric.scales
        scales = balanced_scales(*self._moments.mean(axis=0)).clip(old / 10, old * 10)
        self.metric = (
            with_directions(scales, self.late("position"), self.late("gradient"))
            if len(self._windows) > _FIRST_SETTLED
            else diagonal(scales)
        )

    def stop_tuning(self) -> None:
        step = float(np.median([chain.step for chain in self.chains]))
        for chain in self.chains:
            chain.step = step

    def late(self, name: str) -> Floats:
        """Return a variable of the warm-up's settled windows, with the chains pooled."""
        return np.concatenate(
            [each for trace in self._windows[_FIRST_SETTLED:] for each in trace[name]]
        )


_SHORT = 2.0  # a trajectory's length at a stop
_MOST_ROUNDS = 4
_MOST_WORK = 4000  # a crossing's stops times the panel's cells, for each sweep of warm-up
# Weighing ends at this error in the log odds, or once they surely exceed the next.
_PRECISE, _DECIDED = 0.25, 3.0
_NO_OVERLAP = 1.5  # an error at which crossings need more stops


class Annealing(Kernel):
    """Annealed importance sampling from each explanation to the other (Neal, 2001).

    A draw is the band's log density over the linear one, by the explanation that it set out from.
    Where the posteriors lie far apart, a crossing samples at ``stops`` on its way.
    """

    def __init__(self, ends: dict[int, Explanation], warp: Warp, stops: int) -> None:
        self._ends, self._warp, self._stops, self.streams = ends, warp, stops, ends[0].streams
        self._metric = diagonal(np.minimum(ends[0].metric.scales, ends[1].metric.scales))
        self._step = 0.8 * min(each.chains[0].step for each in ends.values())

    def batch(self, thin: int) -> int:
        return super().batch(2 + 2 * self._stops)

    def sweep(self, stream: int) -> None:
        for each in self._ends.values():
            for _ in range(1 + min(self._stops // 8, 10)):
                each.sweep(stream)

    def values(self, stream: int) -> dict[str, Floats]:
        """Send a copy of each explanation's chain across to the other."""
        places = np.linspace(0, 1, self._stops + 2).tolist()
        linear, band = (each.chains[stream].clone() for each in self._ends.values())
        there, back = self._cross(linear, places), -self._cross(band, places[::-1])
        return {"linear": np.array([there]), "band": np.array([back])}

    def _cross(self, chain: Chain, places: list[float]) -> float:
        chain.step, total = self._step, 0.0
        for origin, goal in pairwise(places):
            total += chain.anneal(self._warp, origin, goal)
            if total == -np.inf:
                break
            if 0 < goal < 1:
                chain.hamiltonian_step(self._metric, _SHORT)
                chain.gibbs_steps()
        return total


class NetworkKernel(Kernel):
    """An explanation's place is its value of ``band``."""

    monitored = HEADLINE

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        self._priors, self.problem, self._rng = priors, problem_of(priors), rng
        self._prior = np.array([1 - priors.named["band"], priors.named["band"]])
        self.streams = chains
        self.most_thin = int(np.clip(100_000 // priors.design.prices.values.size, 1, 16))
        self.explanations = {
            band: Explanation(priors, self.problem, band, chains, rng)
            for band in np.flatnonzero(self._prior).tolist()
        }
        names = tuple(EXPLANATIONS[k] for k in self.explanations)
        self.evidence = Evidence(names, *np.zeros((2, 1)))
        self._turns: list[Iterator[int]] = []  # by chain: the explanation of each draw to come

    def start(self, runner: Runner, sweeps: int) -> list[int]:
        for band, each in self.explanations.items():
            runner.warm_up(each, sweeps, f"Warming up {'bands' if band else 'linear adjustment'}")
        if len(self.explanations) > 1:
            self._weigh(runner, sweeps)
        return []

    def _weigh(self, runner: Runner, sweeps: int) -> None:
        """Cross between the explanations until their probabilities are known."""
        warp = Warp(self.problem, [each.late("position") for each in self.explanations.values()])
        stops, ratios = 0, np.empty((2, self.streams, 0))
        most = int(np.clip(_MOST_WORK * sweeps / self.problem.shocks, 40, 1.5 * sweeps + 40))
        for _ in range(_MOST_ROUNDS):
            crossings = max(sweeps // (5 + 2 * stops), 1 + (self.streams < 3))
            annealing = Annealing(self.explanations, warp, stops)
            found = runner.run(annealing, crossings, stage="Weighing the explanations")
            ratios = np.dstack([ratios, [found["linear"], found["band"]]])
            estimate, error = log_bayes_factor(*ratios)
            weights = np.log(self._prior) + np.array([0.0, estimate])
            self.evidence = Evidence(EXPLANATIONS, weights, np.array([0.0, error]))
            if (
                self.evidence.log_odds[0] - 2 * error > _DECIDED
                or error < _PRECISE
                or stops == most
            ):
                break
            if error > _NO_OVERLAP:
                apart = np.median(ratios[1]) - np.median(ratios[0])
                stops, ratios = int(min(max(4 * stops, apart / 3, 12), most)), ratios[..., :0]
                stops = most if 2 * stops > most else stops

    def batch(self, thin: int) -> int:
        return super().batch(2 * thin)

    def advance(self, stream: int, draws: int, thin: int) -> Trace:
        states = []
        for band in islice(self._turns[stream], draws):
            for _ in range(thin):
                self.explanations[band].sweep(stream)
            values = self.explanations[band].chains[stream].values()
            states.append({name: np.array([value]) for name, value in values.items()})
        return stacked(states)

    def draw(self, runner: Runner, draws: int, thin: int) -> Trace:
        """Draw from each explanation in proportion to its probability."""
        places = np.array(list(self.explanations))
        evenly = (np.arange(draws) + self._rng.random((self.streams, 1))) / draws
        chosen = (evenly > self.evidence.probabilities[0]).astype(int).clip(max=len(places) - 1)
        self._turns = [iter(each) for each in places[self._rng.permuted(chosen, axis=1)]]
        found = runner.run(self, draws, thin)
        leading, first = found.pop("leading"), 0
        for name, dims in self._priors.shapes.items():
            size = int(np.prod(dims))
            found[name] = leading[..., first : first + size].reshape(self.streams, draws, *dims)
            first += size
        design = self._priors.design
        found |= derived(design, found) | design.parts.reported(found)
        del found["pull_to_common"]  # which the chains set to 0 under bands
        return {name: found[name] for name in reported_names(self._priors, found)}

    def groups(self) -> dict[str, xr.Dataset]:
        return {"evidence": self.evidence.to_dataset()}
