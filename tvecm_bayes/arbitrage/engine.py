"""Each explanation as targets for sequential Monte Carlo, one for each way that traders act."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tvecm_bayes.analysis.link import with_own_levels
from tvecm_bayes.arbitrage import pilot
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws, log_likelihood
from tvecm_bayes.arbitrage.filter import LINEAR, NEXT_PERIOD, WITHIN_PERIOD
from tvecm_bayes.arbitrage.parameters import EXPLANATIONS, in_force, needs, rules_of, unknowns_of
from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.engines import smc
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.engines.target import ImportanceMap, Quantiles, Submodel, Target, Values

# Edges make narrow modes, and one missed under linear adjustment would favour a false band. Trade
# within the period costs three times as much to filter, and has a pilot search instead.
_CHAINS = {LINEAR: 160, NEXT_PERIOD: 192, WITHIN_PERIOD: 96}
_CHAINS_IF_UNRELATED = 96
_TEMPERED, _TEMPERED_IF_LONG, _LONG = 18, 12, 1500  # steps of each chain, at each temperature
_PATIENCE = {LINEAR: 1.0, NEXT_PERIOD: 0.67, WITHIN_PERIOD: 0.75}  # less where steps are dear
# An allowance shares a coordinate with its size: it is off where that size would be smallest.
_SLABS = {
    "large_shock_share": "heavy_tails",
    "volatility_response": "volatility",
    "spike_share": "spikes",
    "noise_scale": "noisy",
    "drift_scale": "drift",
    "season_size": "season",
    "shift_size": "shift",
    "second_shift_size": "second_shift",
    "jump_size": "jumps",
    "width_ratio": "width_change",
}
# These explain the same things, each with other values of the rest. The first that is on names the
# submodel. The number is its claim on the chains: bands with two fixed edges pay latest.
_SUBMODELS = {
    "one_edge": 0.35,
    "width_change": 0.5,
    "shift": 1.0,
    "drift": 0.8,
    "jumps": 0.6,
    "season": 0.8,
}
_EMPHASISED = ("centre", "band_width", "band_pull", "linear_pull", "shock_scale", "aim")
_SIGNED = ("shift_size", "second_shift_size", "width_ratio")  # smallest in effect in the middle
_MIRRORED = ("centre", "shift_size", "second_shift_size")  # by the columns' order


class RuleTarget(Target):
    """One way for traders to act, under one explanation."""

    def __init__(
        self,
        design: Design,
        quantiles: Quantiles,
        chances: Mapping[str, float],
        explanation: str,
        rule: int,
        maps: Mapping[str, ImportanceMap],
    ) -> None:
        chances, unknowns = in_force(explanation, chances), unknowns_of(explanation)
        self._upper_chance, self._is_within = chances["upper_edge"], float(rule == WITHIN_PERIOD)
        chances["within_period"] = self._is_within
        submodels = []
        for prior, claim, own in _submodels(chances, design.orientation):
            idle = [k for k in unknowns if any(own[a] == 1 - on for a, on in needs(k).items())]
            del own["within_period"], own["own_levels"]
            submodels.append(Submodel(prior, own, idle, claim))
        super().__init__(
            lambda values: log_likelihood(self._completed(values), rule, design),
            quantiles,
            submodels,
            names=unknowns,
            slabs=_SLABS,
            signed=_SIGNED,
            mirrored=_MIRRORED if design.orientation < 0 else (),
            emphasised=_EMPHASISED,
            maps=maps,
            pseudo_priors={"shift_place": "shift", "season_phase": "season"},
        )

    def values(self, points: Floats, submodels: Integers, rng: np.random.Generator) -> Values:
        found = self._completed(super().values(points, submodels, rng))
        either = rng.random(len(points)) < self._upper_chance
        return found | {"upper_edge": np.where(found["one_edge"], found["upper_edge"], either)}

    def _completed(self, values: Values) -> Values:
        zero = np.zeros(len(values["centre"]))
        return {"width_change": zero, "within_period": zero + self._is_within} | values


def _submodels(
    chances: Mapping[str, float], orientation: int
) -> Iterator[tuple[float, float, dict[str, float]]]:
    """Yield each one's prior probability, its claim, and the allowances' chances within it."""
    left, rest = 1.0, dict(chances)
    for name, claim in _SUBMODELS.items():
        sides: list[tuple[float, dict[str, float]]] = [(1.0, {})]
        if name == "one_edge":
            upper = chances["upper_edge"]
            sides = [(upper, {"upper_edge": 1.0}), (1 - upper, {"upper_edge": 0.0})][::orientation]
            rest["upper_edge"] = 0.0
        for share, side in sides:
            if prior := left * chances[name] * share:
                yield prior, claim, rest | side | {name: 1.0}
        left, rest[name] = left * (1 - chances[name]), 0.0
    if left:
        yield left, 1.0, rest


class Sample(NamedTuple):
    draws: dict[str, Draws]  # by explanation
    evidence: Evidence  # for the verdict
    gap_evidence: Evidence  # of the gap alone
    is_band: Booleans  # by draw: a choice between the two linked explanations


def sample(
    design: Design,
    quantiles: Quantiles,
    chances: Mapping[str, float],
    explanations: Sequence[str],
    effort: smc.Effort,
    workers: Workers,
) -> Sample:
    own_levels = chances["own_levels"] * (len(explanations) > 1)
    log_factor = design.log_link_factor() if own_levels else 0.0
    maps, within = pilot.margin_maps(design, quantiles, chances), chances["within_period"]
    walls = pilot.wall_maps(design, quantiles, chances) if "band" in explanations else {}
    priors = {LINEAR: 1.0, NEXT_PERIOD: 1 - within, WITHIN_PERIOD: within}

    def sampler(name: str, rule: int) -> smc.Sampler:
        own = maps | walls if rule == WITHIN_PERIOD else maps
        return smc.Sampler(
            RuleTarget(design, quantiles, chances, name, rule, own),
            effort,
            3 * EXPLANATIONS.index(name) + rule,
            prior=priors[rule],
            chains=_CHAINS_IF_UNRELATED if name == "unrelated" else _CHAINS[rule],
            steps=_TEMPERED if len(design.gap) <= _LONG else _TEMPERED_IF_LONG,
            patience=_PATIENCE[rule],
        )

    def monitored(name: str, values: Values) -> Values:
        found = Draws(design, name, values).measures() | {"shock_scale": values["shock_scale"]}
        return {key: each for key, each in found.items() if "life" not in key}

    def revised(gap: Evidence) -> Evidence:
        return with_own_levels(gap, log_factor, own_levels) if own_levels else gap

    samplers = {k: [sampler(k, rule) for rule in rules_of(k) if priors[rule]] for k in explanations}
    # Every summary has the linear speed.
    found = smc.sample(samplers, effort, workers, monitored, reported=["linear"], revised=revised)
    chosen = smc.choose(found.by_island[:2], effort, np.random.default_rng([effort.seed, 11]))
    draws = {name: Draws(design, name, values) for name, values in found.draws.items()}
    return Sample(draws, revised(found.evidence), found.evidence, chosen == 0)
