"""Each explanation as targets for sequential Monte Carlo, and pilot searches for their modes.

A shift's date can be a needle: one row in hundreds, which pays only together with the right size.
A sampler that misses it under linear adjustment takes the shifted margin for a wide band. Walls
that the gap sticks to are needles too, and one that misses their move takes it for calmer prices.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tvecm_bayes.analysis.link import with_own_levels
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws, log_likelihood
from tvecm_bayes.arbitrage.filter import LINEAR, NEXT_PERIOD, WITHIN_PERIOD
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    EXPLANATIONS,
    in_force,
    needs,
    rule_chances,
    unknowns_of,
)
from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.engines import smc
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.engines.target import (
    ImportanceMap,
    Quantiles,
    Submodel,
    Target,
    Values,
    importance_map,
)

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
    maps = margin_maps(design, quantiles, chances)
    walls = wall_maps(design, quantiles, chances) if "band" in explanations else {}

    def sampler(name: str, rule: int, prior: float) -> smc.Sampler:
        own = maps | walls if rule == WITHIN_PERIOD else maps
        return smc.Sampler(
            RuleTarget(design, quantiles, chances, name, rule, own),
            effort,
            3 * EXPLANATIONS.index(name) + rule,
            prior=prior,
            chains=_CHAINS_IF_UNRELATED if name == "unrelated" else _CHAINS[rule],
            steps=_TEMPERED if len(design.gap) <= _LONG else _TEMPERED_IF_LONG,
            patience=_PATIENCE[rule],
        )

    def monitored(name: str, values: Values) -> Values:
        found = Draws(design, name, values).measures() | {"shock_scale": values["shock_scale"]}
        return {key: each for key, each in found.items() if "life" not in key}

    def revised(gap: Evidence) -> Evidence:
        return with_own_levels(gap, log_factor, own_levels) if own_levels else gap

    samplers = {
        k: [sampler(k, *each) for each in rule_chances(k, chances).items()] for k in explanations
    }
    # Every summary has the linear speed.
    found = smc.sample(samplers, effort, workers, monitored, reported=["linear"], revised=revised)
    chosen = smc.choose(found.by_island[:2], effort, np.random.default_rng([effort.seed, 11]))
    draws = {name: Draws(design, name, values) for name, values in found.draws.items()}
    return Sample(draws, revised(found.evidence), found.evidence, chosen == 0)


_DATES, _PHASES = 160, 32
_HEAT = 0.5  # flattens a scan, whose other parameters are only guesses
_SEARCH_ROUNDS, _SEARCHED, _ELITE = 8, 64, 6
_CLEAR = 5.0  # a lead in log likelihood
_SEASON_LEVELS = np.linspace(0, 1, 6)


def margin_maps(
    design: Design, quantiles: Quantiles, chances: Mapping[str, float]
) -> dict[str, ImportanceMap]:
    base = {name: float(quantiles(name, 0.5)) for name in unknowns_of("linear")}
    base |= dict.fromkeys(ALLOWANCES, 0.0) | {"overtone_size": 0.0}
    base |= {name: float(chances[name] > 0) for name in ("heavy_tails", "volatility", "spikes")}
    base |= {"shock_scale": 0.75 * design.unit, "noisy": 1.0, "noise_scale": 0.2 * design.unit}

    def scan(**trials: Floats | float) -> Floats:
        """Return each trial's log likelihood, summed over a few guesses at the rest."""
        found = []
        stale = (0.0, 1.0)[: 1 + (chances["stale"] > 0)]
        for guess in product((0.12, 0.4), (0.0, 1.0), stale):
            values = base | dict(zip(("linear_pull", "gradual", "stale"), guess, strict=True))
            arrays = np.broadcast_arrays(np.zeros(1), *(values | trials).values())[1:]
            found.append(log_likelihood(dict(zip(values, arrays, strict=True)), LINEAR, design))
        return special.logsumexp(found, axis=0)

    maps = {}
    if chances["season"]:
        edges = np.linspace(0, 1, _PHASES + 1)
        sizes = quantiles("season_size", _middles(_SEASON_LEVELS))
        size, phase = (each.ravel() for each in np.meshgrid(sizes, _middles(edges)))
        scores = scan(season=1.0, drift=1.0, season_size=size, season_phase=phase)
        masses = special.softmax(_HEAT * scores).reshape(_PHASES, -1)
        edges = quantiles.levels("season_phase", edges)
        maps["season_phase"] = importance_map(edges, masses.sum(axis=1))
        maps["season_size"] = importance_map(_SEASON_LEVELS, masses.sum(axis=0))
        if scores.max() > scan(drift=1.0)[0] + 5:
            best = scores.argmax()
            base |= {"season": 1.0, "season_size": size[best], "season_phase": phase[best]}
    if chances["shift"]:
        rows, size, centre = _trial_shifts(design)
        last = len(design.gap) - 1
        scores = scan(shift=1.0, shift_size=size, shift_place=(rows - 0.5) / last, centre=centre)
        edges = quantiles.levels("shift_place", np.r_[0, rows] / last)
        masses = special.softmax(_HEAT * scores + np.log(np.diff(edges) + 1e-300))
        maps["shift_place"] = importance_map(edges, masses)
        edges = np.linspace(-6, 6, 97) * design.spread
        below = special.ndtr((edges[:, None] - size) / (0.3 * design.spread)) @ masses
        edges = quantiles.levels("shift_size", edges)
        maps["shift_size"] = importance_map(edges, np.diff(below) + 1e-12)
    return maps


def wall_maps(
    design: Design, quantiles: Quantiles, chances: Mapping[str, float]
) -> dict[str, ImportanceMap]:
    """Lead to the walls that fit best: two that stay, two that moved, or a lone one."""
    if not chances["within_period"]:
        return {}
    base = {name: float(quantiles(name, 0.5)) for name in unknowns_of("band")}
    base |= dict.fromkeys(ALLOWANCES, 0.0) | {"heavy_tails": 1.0, "large_shock_share": 0.03}
    trials = _trial_walls(design)
    still = trials.drop(columns=["width_ratio", "width_change_place"])[::4]
    kinds = [(base, still)] + [(base | {"width_change": 1.0}, trials)] * (
        chances["width_change"] > 0
    )
    for side in (-1, 1) if chances["one_edge"] else ():
        centre = still["centre"] + side * (still["band_width"] / 2 - design.spread)
        lone = still.drop(columns="band_width").assign(centre=centre, open_pull=0.05)
        kinds.append((base | {"one_edge": 1.0, "upper_edge": float(side > 0)}, lone))
    found = [_search(design, quantiles, *kind) for kind in kinds]
    pulls, scales = np.meshgrid(np.geomspace(0.01, 0.9, 8), np.geomspace(0.3, 1.5, 8) * design.unit)
    linear = {k: np.full(pulls.size, v) for k, v in base.items() if k != "band_pull"}
    linear |= {"linear_pull": pulls.ravel(), "shock_scale": scales.ravel()}
    best = max(score for score, _ in found)
    if (gain := best - log_likelihood(linear, LINEAR, design).max()) < 0:
        return {}
    elites = [elite for score, elite in found if score > best - _CLEAR]
    maps, edges = {}, np.linspace(-4, 4, 161)
    for name in dict.fromkeys(name for elite in elites for name in elite):
        own = [elite[name] for elite in elites if name in elite]
        below = sum(special.ndtr((edges - e.mean()) / (1.5 * e.std() + 0.05)) for e in own)
        # A small gain gets a gentle map, which leaves room for bands with soft edges.
        masses = np.diff(below) / len(own) + (gain < _CLEAR) * 2 * np.diff(special.ndtr(edges))
        maps[name] = importance_map(special.ndtr(edges), masses + 1e-12)
    return maps


def _search(
    design: Design, quantiles: Quantiles, fixed: Mapping[str, float], trials: pd.DataFrame
) -> tuple[float, pd.DataFrame]:
    """Return the best log posterior, and the best trials as normal scores of their priors.

    It is the cross-entropy method, from these trials.
    """
    rng = np.random.default_rng(0)
    sign = np.where(trials.columns == "centre", design.orientation, 1)
    fresh = np.column_stack([quantiles.levels(name, trials[name].to_numpy()) for name in trials])
    fresh = special.ndtri(fresh).clip(-4, 4)
    elite, scores = fresh[:0], np.empty(0)
    for jitter in np.geomspace(0.2, 0.02, _SEARCH_ROUNDS):
        levels = zip(map(str, trials), special.ndtr(fresh).T, strict=True)
        values: dict[str, Floats | float] = {
            **fixed,
            **{name: quantiles(name, each) for name, each in levels},
        }
        arrays = {name: np.broadcast_to(each, len(fresh)) for name, each in values.items()}
        found = log_likelihood(arrays, WITHIN_PERIOD, design) - 0.5 * (fresh**2).sum(axis=1)
        best = np.argsort(-np.r_[scores, found].round(6), kind="stable")[:_ELITE]
        elite, scores = np.vstack([elite, fresh])[best], np.r_[scores, found][best]
        noise = sign * rng.standard_normal((_SEARCHED, len(sign))) * (elite.std(axis=0) + jitter)
        fresh = elite[np.arange(_SEARCHED) % _ELITE] + noise * (rng.random(noise.shape) < 0.5)
    return float(scores[0]), pd.DataFrame(elite, columns=trials.columns)


def _trial_walls(design: Design) -> pd.DataFrame:
    """Put walls at the gap's outer quantiles, before and after each of some dates."""
    gap = (design.gap - design.baseline + design.middle)[design.used]
    places, found = np.flatnonzero(design.used) / (len(design.gap) - 1), []
    for cut in np.unique(np.linspace(0.15, 0.85, 15) * len(gap) // 1).astype(int):
        parts = gap[:cut], gap[cut:]
        # Where trade runs one way, the gap's own middle is at an edge. A centre is then near zero.
        centres = [0.0, *(np.quantile(part, [0.01, 0.99]).mean() for part in parts)]
        for centre, *levels in product(centres, *[(0.5, 0.75, 0.93)] * 2):
            before, after = (
                2 * np.quantile(np.abs(part - centre), level)
                for part, level in zip(parts, levels, strict=True)
            )
            width = after + (before - after) * places[cut]
            found.append((centre, width, after / (before + 1e-9 * design.unit), places[cut]))
    trials = pd.DataFrame(
        found, columns=["centre", "band_width", "width_ratio", "width_change_place"]
    )
    rest = {"shock_scale": 1.5 * design.unit, "band_pull": 0.9, "late_share": 0.03}
    return trials.assign(**rest, stickiness=0.9)


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _trial_shifts(design: Design) -> tuple[Floats, Floats, float]:
    """Return rows spread evenly or at jumps, the change in the mean at each, and the mean."""
    gap = pd.Series(
        np.where(design.used, design.gap - design.baseline + design.middle, np.nan)
    ).ffill()
    smooth = gap.rolling(3, center=True, min_periods=1).median().to_numpy()
    count = len(gap)
    jumps = 1 + np.argsort(-np.abs(np.diff(smooth) / design.unit).round(6), kind="stable")
    jumps = jumps[: _DATES // 8]
    rows = np.r_[np.linspace(1, count - 1, _DATES).round(), jumps - 2, jumps - 1, jumps, jumps + 1]
    rows = np.unique(rows.clip(1, count - 1)).astype(int)
    before = smooth.cumsum()[rows - 1]
    return 1.0 * rows, (smooth.sum() - before) / (count - rows) - before / rows, smooth.mean()
