"""Sample each explanation, and measure its evidence."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.evidence import Evidence
from tvecm_bayes.arbitrage.filter import LINEAR, NEXT_PERIOD, WITHIN_PERIOD
from tvecm_bayes.arbitrage.guides import find_guides
from tvecm_bayes.arbitrage.priors import EXPLANATIONS, rules_of
from tvecm_bayes.arbitrage.smc import GROUPS, Population
from tvecm_bayes.arbitrage.target import Quantiles, Target
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE, worst_mixing
from tvecm_bayes.core.parallel import Workers

MONITORED = ("centre", "band_width", "band_pull", "linear_pull", "shock_scale")
# Linear adjustment gets the most: it is cheap, and a mode missed there would favour a false band.
_CHAINS = {LINEAR: 160, NEXT_PERIOD: 128, WITHIN_PERIOD: 96}
_STEPS, _STEPS_IF_LONG, _LONG = 16, 12, 1500  # of each chain, at each temperature
# Further steps, made only if the chains have not converged and the explanation is this probable.
_EXTENSIONS = {48: 0.0, 96: 0.0, 160: 0.001, 320: 0.3}
_PATIENCE = {LINEAR: 1.5, NEXT_PERIOD: 1.0, WITHIN_PERIOD: 0.75}  # less where steps are dear
_EMPHASIS = 2.5  # on the coordinates that the summary reports
_PROPOSALS = 2048
_NEGLIGIBLE = 0.1  # a rule's share of the draws, below which its first run is long enough
_HOPELESS = 25.0  # a lag in rough log evidence that no further sampling makes up
_UNSEEN = 0.12  # an error from narrow modes that no chain visits, which longer runs shrink
_LAG_SHARE = 0.12  # of the lag of tempering behind the bridge, which stays as the bridge's bias


@dataclass(frozen=True)
class Effort:
    chains: int
    draws: int
    thin: int
    seed: int

    @property
    def total(self) -> int:
        return self.chains * self.draws


class _Run:
    """One way for traders to act, under one explanation."""

    def __init__(self, target: Target, log_prior: float, effort: Effort, key: int) -> None:
        self.target, self._log_prior, self._effort = target, log_prior, effort
        self._rng = np.random.default_rng([effort.seed, key])
        self.evidence, self.error = -np.inf, 0.0

    def anneal(self, steps: int) -> None:
        target, effort = self.target, self._effort
        chains = _CHAINS[target.rule]
        emphasis = np.where(np.isin(target.coordinates, [*MONITORED, "aim"]), _EMPHASIS, 1.0)
        self.population = Population(target, emphasis, chains, steps * effort.thin, self._rng)
        self.population.anneal()
        self.evidence = self.population.rough_evidence + self._log_prior

    def settle(self) -> None:
        steps = 3 * max(_STEPS, -(-self._effort.total // _CHAINS[self.target.rule]))
        self.population.advance(steps * self._effort.thin, keep=False)
        self._weigh(_LAG_SHARE)

    def extend(self, steps: int) -> None:
        steps = round(steps * _PATIENCE[self.target.rule]) * self._effort.thin
        self.population.advance(steps, keep=True)

    def reweigh(self) -> None:
        if self.population.scores.size == self._weighed:
            self.extend(min(_EXTENSIONS))
        self._weigh(0.5)

    def _weigh(self, doubt: float) -> None:
        """Groups share a proposal, so a share of the last revision is added to their spread."""
        found = self.population.bridge(_PROPOSALS * self._effort.thin)
        floor = _UNSEEN / math.sqrt(self._effort.thin)
        change = found.mean() + self._log_prior - self.evidence
        self.error = math.hypot(found.std(ddof=1) / np.sqrt(GROUPS), doubt * change, floor)
        self.evidence, self._weighed = self.evidence + change, self.population.scores.size

    def values(self, rng: np.random.Generator) -> dict[str, Floats]:
        points = self.population.points.reshape(-1, len(self.target.coordinates))
        chosen = np.linspace(0, len(points) - 1, self._effort.total).astype(int)
        return self.target.values(points[chosen], rng)


def sample(
    design: Design,
    quantiles: Quantiles,
    chances: Mapping[str, float],
    explanations: Sequence[str],
    effort: Effort,
    workers: Workers,
) -> tuple[dict[str, Draws], Evidence]:
    """Return each explanation's draws, and the evidence."""
    guides, within = find_guides(design, quantiles, chances), chances["within_period"]
    priors = {LINEAR: 1.0, NEXT_PERIOD: 1 - within, WITHIN_PERIOD: within}
    runs = {
        name: [
            _Run(
                Target(design, quantiles, chances, name, rule, guides),
                np.log(priors[rule]),
                effort,
                3 * EXPLANATIONS.index(name) + rule,
            )
            for rule in rules_of(name)
            if priors[rule]
        ]
        for name in explanations
    }

    def work(stage: str, task: Callable[[_Run], None], chosen: list[_Run]) -> None:
        workers.stage(stage, len(chosen))
        list(workers.map(task, chosen))

    def weighty(names: Sequence[str], least: float = _NEGLIGIBLE) -> list[_Run]:
        pairs = (
            pair for name in names for pair in zip(runs[name], _shares(runs[name]), strict=True)
        )
        return [run for run, share in pairs if share > least]

    steps = _STEPS if len(design.gap) <= _LONG else _STEPS_IF_LONG
    work("Tempering", partial(_Run.anneal, steps=steps), weighty(explanations, -1))
    work("Sampling", _Run.settle, weighty(explanations, np.exp(-_HOPELESS)))
    draws = {name: Draws(design, name, _mixed(runs[name], effort)) for name in explanations}
    unsettled = list(explanations)
    for steps, least in _EXTENSIONS.items():
        chance = dict(zip(explanations, _evidence(runs).probabilities, strict=True))
        unsettled = [
            name
            for name in unsettled
            if chance[name] >= least and not _has_converged(draws[name], effort)
        ]
        work("Sampling for longer", partial(_Run.extend, steps=steps), weighty(unsettled))
        draws |= {name: Draws(design, name, _mixed(runs[name], effort)) for name in unsettled}
    for _ in range(2):
        work("Settling a close verdict", _Run.reweigh, weighty(_evidence(runs).close_call()))
    return draws, _evidence(runs)


def _shares(runs: list[_Run]) -> Floats:
    return special.softmax(np.maximum([run.evidence for run in runs], -1e300))


def _evidence(runs: Mapping[str, list[_Run]]) -> Evidence:
    return Evidence(
        tuple(runs),
        np.array([special.logsumexp([run.evidence for run in own]) for own in runs.values()]),
        np.array([_shares(own) @ [run.error for run in own] for own in runs.values()]),
    )


def _mixed(runs: list[_Run], effort: Effort) -> dict[str, Floats]:
    """Take each draw from a run chosen by its evidence."""
    rng = np.random.default_rng([effort.seed, 9])
    chosen = rng.choice(len(runs), effort.total, p=_shares(runs))
    values = [run.values(rng) for run in runs]
    return {name: np.choose(chosen, [each[name] for each in values]) for name in values[0]}


def _has_converged(draws: Draws, effort: Effort) -> bool:
    if effort.total < 4 * MIN_EFFECTIVE_SIZE:  # so few would often miss the marks by chance
        return True
    names = [name for name in MONITORED if name in draws.values]
    table = worst_mixing({name: draws.values[name].reshape(effort.chains, -1) for name in names})
    return bool(table["size"].min() >= MIN_EFFECTIVE_SIZE and table["r_hat"].max() <= MAX_R_HAT)
