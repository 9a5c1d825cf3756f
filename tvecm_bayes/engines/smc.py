"""Waste-free sequential Monte Carlo on the unit cube, with bridge sampling for the evidence.

At each temperature a few states are resampled, each starts a chain, and every state of every chain
is kept (Dau and Chopin, 2022). A state is a point and a submodel, and each submodel has a copula
for proposals. A reversible jump between submodels keeps a state's normal coordinates, as in a
transport map. States are resampled only within their island, so that islands share no ancestors,
and their disagreement shows the Monte Carlo error. Once tempering ends, each half of the islands
uses copulas fitted to the other half, since its own would flatter its states.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE, worst_mixing
from tvecm_bayes.core.fit import provenance, recorded_seed
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.engines.copulas import Copulas, margins
from tvecm_bayes.engines.evidence import Evidence, log_evidence
from tvecm_bayes.engines.target import Target, Values

_INDEPENDENT = 40  # about so many of a half's particles are; the rest are their relatives
_MOST_FITTED = 800  # particles, to fit a half's copulas to
_ACCEPTED = 0.3
_KEPT = 0.55  # the effective share of particles that survives a rise in temperature
_STATES_USED = 24  # of each chain; more would be near copies
_MOST_STAGES = 200
_JUMPS, _LATE_JUMPS = 0.1, 0.35  # the share of moves that draw a submodel: tilted, and then not
_LOCAL, _LATE_LOCAL = 0.5, 0.25  # likewise, of those that are short Crank-Nicolson steps
_LEAST_STEP = 0.1
_FEWEST_STATES = 12  # distinct ones, to fit a submodel's copula to
_LEAST_WEIGHT = 0.002
_FEWEST_PROPOSALS = 128  # of an island, so that every submodel has some
_FAR_BEHIND = 1e-5  # a submodel's share of the tempered posterior
_EARLY = 0.15  # a temperature below which the target is smooth, and a third of the steps will do
_ISLANDS, _FEWEST_CHAINS = 4, 16  # at least; and those of an island
_STEPS = 12
# Further steps, made only if the chains have not converged and the explanation is this probable.
_EXTENSIONS = {48: 0.0, 96: 0.1, 160: 0.5, 320: 0.9, 640: 0.99}
_PROPOSALS = 2048
_NEGLIGIBLE = 0.1  # a target's share of the draws, below which its first run is long enough
_HOPELESS = 12.0  # a lag in rough log evidence that no further sampling makes up
_UNSEEN = 0.12  # an error from narrow modes that no chain visits, which longer runs shrink
_REVISION_SHARE = 0.25  # of the last change in the evidence: what a further one may amount to


@dataclass(frozen=True)
class Effort:
    chains: int
    draws: int
    thin: int
    seed: int

    @property
    def total(self) -> int:
        return self.chains * self.draws

    @property
    def islands(self) -> int:
        """An even number, of which each chain has its own."""
        pair = math.lcm(self.chains, 2)
        return pair * -(-_ISLANDS // pair)

    @property
    def island_of_draws(self) -> Integers:
        return np.arange(self.total) * self.islands // self.total


def checked_effort(
    chains: int, draws: int, thin: int, random_seed: Seed
) -> tuple[Effort, dict[str, Any]]:
    """Check the arguments of ``fit``. Also return the posterior's attributes, which repeat them."""
    counts = {"chains": chains, "draws": draws, "thin": thin}
    counts = {name: whole_number(name, value, 1) for name, value in counts.items()}
    effort = Effort(**counts, seed=recorded_seed(random_seed))
    return effort, provenance("sampler", counts | {"random_seed": effort.seed})


class Population:
    """Chains that start from the prior. Their latest states are kept, by (chain, step)."""

    def __init__(
        self,
        target: Target,
        islands: int,
        chains: int,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        """``chains`` are those of one island."""
        self._target, self._rng, self.islands = target, rng, islands
        self.temperature, self.stages, self.rough_evidence = 0.0, 0, 0.0
        self._tilt, self._is_tilted = self._tilted(np.exp(target.log_priors)), True
        shares = np.exp(target.log_priors + self._tilt)
        members = np.tile(_systematic(shares, chains * steps, 0.5), islands)
        self.points = rng.random((islands * chains, steps, len(target.coordinates)))
        self.members = members.reshape(-1, steps)
        self.scores = target(self.points.reshape(len(members), -1), members).reshape(-1, steps)
        self._refresh = np.full(len(shares), 0.5)  # the share of coordinates that a move redraws
        self._copulas: list[Copulas] = []

    def anneal(self) -> None:
        """Raise the likelihood's power from 0 to 1.

        A submodel that pays only late would die out on the way. So the target is tilted, to keep
        a part of the chains in each that is not far behind, until ``restore`` is called.
        """
        steps = self.scores.shape[1]
        while self.temperature < 1:
            scores, members = self.scores.ravel(), self.members.ravel()
            log_weights = self._heat(scores) * scores - self._tilt[members]
            self.rough_evidence += special.logsumexp(log_weights)
            self.rough_evidence -= special.logsumexp(-self._tilt[members])
            shares = np.bincount(members, special.softmax(log_weights), len(self._tilt))
            self._tilt = self._tilted(shares)
            length = steps // 3 if self.temperature < _EARLY else steps
            self._resample(log_weights + self._tilt[members], length)

    def restore(self, evidence: Floats, steps: int) -> None:
        """Remove the tilt, given the submodels' log evidence."""
        members = self.members.ravel()
        counts = np.bincount(members)[members]
        self._tilt, self._is_tilted = np.zeros(len(self._tilt)), False
        self._resample(evidence[members] - np.log(counts), steps)

    def advance(self, steps: int, *, keep: bool) -> None:
        """Continue the chains, with a proposal fitted to their states, which may be kept."""
        before = self.points, self.scores, self.members
        points, _, members = self._thinned()
        copulas = self._fit(points, members, np.zeros(len(members)))
        last = self.points[:, -1].copy(), self.scores[:, -1].copy(), self.members[:, -1].copy()
        self._run(copulas, *last, steps)
        if keep:
            pairs = zip(before, (self.points, self.scores, self.members), strict=True)
            self.points, self.scores, self.members = (np.concatenate(p, axis=1) for p in pairs)

    def _tilted(self, shares: Floats) -> Floats:
        """Return what, added to the log target, shares out the chains by the shares' roots."""
        return np.log(self._target.claims) - 0.5 * np.log(shares + _FAR_BEHIND)

    def _resample(self, log_weights: Floats, steps: int) -> None:
        scores, members = self.scores.ravel(), self.members.ravel()
        points, chains = self.points.reshape(len(scores), -1), len(self.points) // self.islands
        copulas = self._fit(points, members, log_weights)
        by_island = special.softmax(log_weights.reshape(self.islands, -1), axis=1)
        starts: list[int] = []
        for k, weights in enumerate(by_island):
            # In the order of their submodels, so that each gets its due number of chains.
            order = np.argsort(members.reshape(self.islands, -1)[k], kind="stable")
            chosen = order[_systematic(weights[order], chains, self._rng.random())]
            starts.extend(k * len(weights) + np.sort(chosen))
        self._run(copulas, points[starts], scores[starts], members[starts], steps)

    def _heat(self, scores: Floats) -> float:
        centred = scores - scores.max()

        def surplus(rise: float) -> float:
            weights = np.exp(rise * centred)
            return float(weights.mean() ** 2 / (weights**2).mean() - _KEPT)

        self.stages += 1
        rise = left = 1 - self.temperature
        if surplus(rise) < 0 and self.stages < _MOST_STAGES:
            # Two digits, so that rounding errors in the data do not change the run.
            rise = min(float(f"{optimize.brentq(surplus, 0, rise, xtol=1e-14):.2g}"), rise)
        self.temperature = 1.0 if rise == left else self.temperature + rise
        return rise

    def _run(
        self, copulas: Copulas, points: Floats, scores: Floats, members: Integers, steps: int
    ) -> None:
        """Take Metropolis steps that move some of the copula's independent coordinates."""
        rng, (count, size), half = self._rng, points.shape, self._first_copula(len(points))
        log_priors, free, emphasis = (
            self._target.log_priors,
            self._target.free,
            self._target.emphasis,
        )
        chances = _chances(members, len(free))
        jumps, local = (_JUMPS, _LOCAL) if self._is_tilted else (_LATE_JUMPS, _LATE_LOCAL)
        offset = log_priors + self._tilt - np.log(chances)
        normal, log_density = copulas.to_normal(points, half + members)
        self.points, self.scores = np.empty((count, steps, size)), np.empty((count, steps))
        self.members = np.empty((count, steps), int)
        for step in range(steps):
            kind = rng.random(count)
            aimed = np.where(kind < jumps, rng.choice(len(free), count, p=chances), members)
            is_local = kind > 1 - local
            length = np.where(is_local, _LEAST_STEP ** rng.random(count), 1.0)[:, None]
            share = np.minimum(self._refresh[members], self._refresh[aimed])
            share = (share * rng.exponential(size=count) + 0.5 / size)[:, None] / length
            # A coordinate without an effect is drawn anew at no cost.
            is_idle = ~(free[members] | free[aimed])
            length = np.where(is_idle, 1.0, length * (rng.random((count, size)) < share * emphasis))
            proposal = np.sqrt(1 - length**2) * normal + length * rng.standard_normal((count, size))
            proposed, proposed_density = copulas.from_normal(proposal, half + aimed)
            proposed_scores = self._target(proposed, aimed)
            gain = self.temperature * (proposed_scores - scores) + log_density - proposed_density
            taken = -rng.exponential(size=count) < gain + offset[aimed] - offset[members]
            tried, surplus = (
                np.bincount(members, ((aimed == members) & ~is_local) * each, len(free))
                for each in (1.0, taken - _ACCEPTED)
            )
            self._refresh = (self._refresh * np.exp(surplus / (tried + 10))).clip(0.04, 2)
            points[taken], normal[taken] = proposed[taken], proposal[taken]
            scores[taken], log_density[taken] = proposed_scores[taken], proposed_density[taken]
            members[taken] = aimed[taken]
            self.points[:, step], self.scores[:, step] = points, scores
            self.members[:, step] = members

    def bridge(self, proposals: int) -> tuple[Floats, Floats]:
        """Return each submodel's log evidence with its prior, and the total without each island.

        Each submodel has a bridge of its own, so the chains need not be spread rightly over them.
        """
        (points, scores, members), log_priors = self._thinned(), self._target.log_priors
        copulas = self._fit(points, members, np.zeros(len(members)))
        drawn = scores - copulas.to_normal(points, self._first_copula(len(points)) + members)[1]
        count = max(proposals // self.islands, _FEWEST_PROPOSALS)
        aimed = np.tile(_systematic(_chances(members, len(log_priors)), count, 0.5), self.islands)
        normal = self._rng.standard_normal((len(aimed), points.shape[1]))
        fresh, log_density = copulas.from_normal(normal, self._first_copula(len(aimed)) + aimed)
        proposed = self._target(fresh, aimed) - log_density
        of_drawn, of_proposed = (np.arange(len(e)) * self.islands // len(e) for e in (drawn, aimed))

        def evidence(left_out: int) -> Floats:
            old, new = of_drawn != left_out, of_proposed != left_out
            return log_evidence(drawn[old], members[old], proposed[new], aimed[new]) + log_priors

        return evidence(-1), special.logsumexp([evidence(k) for k in range(self.islands)], axis=1)

    def _fit(self, points: Floats, members: Integers, log_weights: Floats) -> Copulas:
        """Fit copulas by (half, submodel): to all while tempering, then to the other half."""
        if self.temperature < 1:
            self._copulas = self._fit_to(points, members, log_weights)
            return Copulas.joined(2 * self._copulas)
        first, second = zip(*(np.split(e, 2) for e in (points, members, log_weights)), strict=True)
        return Copulas.joined(self._fit_to(*second) + self._fit_to(*first))

    def _fit_to(self, points: Floats, members: Integers, log_weights: Floats) -> list[Copulas]:
        """A submodel with too few states keeps the copula that it last had while tempering."""
        halves = 1 + (self.temperature < 1)
        chosen = _systematic(special.softmax(log_weights), halves * _MOST_FITTED, 0.5)
        points, members, independent = points[chosen], members[chosen], halves * _INDEPENDENT
        pooled, found = margins(points, independent), []
        for k, free in enumerate(self._target.free):
            own = points[members == k]
            if len(np.unique(own.sum(axis=1))) >= _FEWEST_STATES:
                worth = independent * len(own) / len(points) + 1
                found.append(Copulas.fit(own, free, worth, pooled))
            else:
                found.append(
                    self._copulas[k] if self._copulas else Copulas.fit(points, free, 1, pooled)
                )
        return found

    def _first_copula(self, count: int) -> Integers:
        """Number the first of the copulas that each of so many states, in order, may use."""
        return np.repeat([0, len(self._tilt)], count // 2)

    def _thinned(self) -> tuple[Floats, Floats, Integers]:
        kept = np.s_[:, :: max(self.scores.shape[1] // _STATES_USED, 1)]
        points = self.points[kept].reshape(-1, self.points.shape[-1])
        return points, self.scores[kept].ravel(), self.members[kept].ravel()


class Sampler:
    """The stages of one target's run, and its log evidence with the error.

    Parameters
    ----------
    target, effort
    key
        Sets its random stream apart from the others of the fit.
    prior
        Its probability among the targets of its explanation.
    chains, steps
        In all islands together; and each one's steps at a temperature.
    patience
        Scales the further steps that are made while the chains have not converged.
    """

    def __init__(
        self,
        target: Target,
        effort: Effort,
        key: int = 0,
        *,
        prior: float = 1.0,
        chains: int = 160,
        steps: int = 18,
        patience: float = 1.0,
    ) -> None:
        self.target, self._log_prior, self._effort = target, np.log(prior), effort
        self._rng = np.random.default_rng([effort.seed, key])
        self._chains, self._steps, self._patience = chains, steps, patience
        self.evidence, self.error = -np.inf, 0.0
        self.by_island = np.zeros(effort.islands)  # how far each one's evidence is from the mean

    def anneal(self) -> None:
        target, effort = self.target, self._effort
        chains = max(self._chains // effort.islands, _FEWEST_CHAINS)
        self.population = Population(
            target, effort.islands, chains, self._steps * effort.thin, self._rng
        )
        self.population.anneal()
        self.evidence = self.population.rough_evidence + self._log_prior

    def burn_in(self) -> None:
        for _ in range(self._effort.thin):  # the proposal learns of late modes
            self.population.advance(_STEPS * self._effort.thin, keep=False)
        self.population.restore(
            self._weigh(_REVISION_SHARE, _PROPOSALS // 2), _STEPS * self._effort.thin
        )

    def settle(self) -> None:
        steps = 3 * max(_STEPS, -(-self._effort.total // self._chains))
        self.population.advance(steps * self._effort.thin, keep=False)
        self._weigh(_REVISION_SHARE)

    def extend(self, steps: int) -> None:
        steps = round(steps * self._patience) * self._effort.thin
        self.population.advance(steps, keep=True)

    def reweigh(self) -> None:
        if self.population.scores.size == self._weighed:
            self.extend(min(_EXTENSIONS))
        self._weigh(0.5)

    def _weigh(self, doubt: float, proposals: int = _PROPOSALS) -> Floats:
        """Islands share a proposal, so a share of the last revision is added to their spread."""
        parts, without = self.population.bridge(proposals * self._effort.thin)
        # The jackknife's pseudo-values, as multiples of the evidence
        ratios = np.exp(without - special.logsumexp(without, b=1 / len(without)))
        ratios = 1 + (len(ratios) - 1) * (1 - ratios)
        self.by_island = np.log(ratios.clip(0.05))
        spread = ratios.std(ddof=1) / np.sqrt(len(ratios))
        change = special.logsumexp(parts) + self._log_prior - self.evidence
        self.error = math.hypot(spread, doubt * change, _UNSEEN / math.sqrt(self._effort.thin))
        self.evidence, self._weighed = self.evidence + change, self.population.scores.size
        return parts

    def values(self, rng: np.random.Generator) -> Values:
        points = self.population.points.reshape(-1, len(self.target.coordinates))
        chosen = np.linspace(0, len(points) - 1, self._effort.total).astype(int)
        return self.target.values(points[chosen], self.population.members.ravel()[chosen], rng)


class Sample(NamedTuple):
    draws: dict[str, Values]  # by explanation; one chain's draws follow another's
    evidence: Evidence
    by_island: Floats  # the log evidence, by (explanation, island)


def sample(
    explanations: Mapping[str, Sequence[Sampler]],
    effort: Effort,
    workers: Workers,
    monitored: Callable[[str, Values], Values],
    *,
    extensions: int = len(_EXTENSIONS),
    reported: Collection[str] = (),
    revised: Callable[[Evidence], Evidence] = lambda evidence: evidence,
) -> Sample:
    """Sample rival explanations, each a mixture of targets, and weigh them.

    Sampling goes on until what ``monitored`` makes of an explanation's draws has converged, in at
    most so many ``extensions``: in more if it is probable, or ``reported`` in any case.
    ``revised`` adds outside evidence.
    """

    def work(stage: str, task: Callable[[Sampler], None], chosen: list[Sampler]) -> None:
        workers.stage(stage, len(chosen))
        list(workers.map(task, chosen))

    def weighty(names: Collection[str], least: float = _NEGLIGIBLE) -> list[Sampler]:
        pairs = (zip(explanations[k], _shares(explanations[k]), strict=True) for k in names)
        return [run for own in pairs for run, share in own if share > least]

    work("Tempering", Sampler.anneal, weighty(explanations, -1))
    work("Burning in", Sampler.burn_in, weighty(explanations, np.exp(-_HOPELESS)))
    work("Sampling", Sampler.settle, weighty(explanations, np.exp(-_HOPELESS / 2)))
    draws = {name: _mixed(runs, effort) for name, runs in explanations.items()}
    unsettled = list(explanations)
    for steps, least in list(_EXTENSIONS.items())[:extensions]:
        chance = dict(zip(draws, revised(_evidence(explanations)).probabilities, strict=True))
        unsettled = [
            name
            for name in unsettled
            if (name in reported or chance[name] >= least)
            and not _has_converged(monitored(name, draws[name]), effort)
        ]
        work("Sampling for longer", partial(Sampler.extend, steps=steps), weighty(unsettled))
        draws |= {name: _mixed(explanations[name], effort) for name in unsettled}
    for _ in range(2):
        close = revised(_evidence(explanations)).close_call()
        work("Settling a close verdict", Sampler.reweigh, weighty(close))
    by_island = [special.logsumexp(_by_island(runs), axis=0) for runs in explanations.values()]
    return Sample(draws, _evidence(explanations), np.array(by_island))


def _by_island(runs: Sequence[Sampler]) -> Floats:
    return np.array([run.evidence + run.by_island for run in runs])


def _shares(runs: Sequence[Sampler]) -> Floats:
    return special.softmax(np.maximum([run.evidence for run in runs], -1e300))


def _evidence(runs: Mapping[str, Sequence[Sampler]]) -> Evidence:
    return Evidence(
        tuple(runs),
        np.array([special.logsumexp([run.evidence for run in own]) for own in runs.values()]),
        np.array([_shares(own) @ [run.error for run in own] for own in runs.values()]),
    )


def choose(evidence: Floats, effort: Effort, rng: np.random.Generator) -> Integers:
    """Choose a row for each draw, given log evidence by (row, island)."""
    by_draw = evidence[:, effort.island_of_draws]
    below = special.softmax(np.maximum(by_draw, -1e300), axis=0).cumsum(axis=0)[:-1]
    # Stratified, so that the choice adds next to no error of its own.
    return (below < rng.permutation(np.arange(effort.total) + 0.5) / effort.total).sum(axis=0)


def _mixed(runs: Sequence[Sampler], effort: Effort) -> Values:
    """Take each draw from a run chosen by its island's evidence, whose error then shows."""
    rng = np.random.default_rng([effort.seed, 9])
    chosen = choose(_by_island(runs), effort, rng)
    values = [run.values(rng) for run in runs]
    return {
        k: np.array([each[k] for each in values])[chosen, range(len(chosen))] for k in values[0]
    }


def _has_converged(monitored: Values, effort: Effort) -> bool:
    if effort.total < 4 * MIN_EFFECTIVE_SIZE:  # so few would often miss the marks by chance
        return True
    columns = np.column_stack([each.reshape(effort.total, -1) for each in monitored.values()]).T
    table = worst_mixing(
        {str(k): each.reshape(effort.chains, -1) for k, each in enumerate(columns)}
    )
    return bool(table["size"].min() >= MIN_EFFECTIVE_SIZE and table["r_hat"].max() <= MAX_R_HAT)


def _chances(members: Integers, count: int) -> Floats:
    """The root gives a small submodel more than its share of proposals, so that it can grow."""
    shares = np.bincount(members, minlength=count) / len(members)
    return special.softmax(0.5 * np.log(shares + _LEAST_WEIGHT))


def _systematic(weights: Floats, count: int, start: float) -> Integers:
    """Resample, keeping copies and relatives next to each other."""
    places = (start + np.arange(count)) / count * weights.sum()
    return np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
