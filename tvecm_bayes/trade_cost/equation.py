"""From the parameters to the arguments of ``ParityBounds``, and to densities and paths."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.blocks import markov
from tvecm_bayes.trade_cost.design import Design
from tvecm_bayes.trade_cost.parameters import Priors

_WILD = 3.0  # a wild gap's scale, in usual costs
_UNFILTERED = np.empty((0, 0, 0))
# By record (none, to the main market, to the other) and regime: whether trade is the one or other.
_NONE = np.array([[1, 1, 1, 1, 1], [0, 0, 0, 0, 0], [0, 0, 0, 0, 0]])
_EXPECTED = np.array([[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
_AT_PARITY, _OUTSIDE = np.array([[0, 1, 0, 1, 0], [0, 0, 1, 0, 1]])


def dynamics(design: Design, values: Mapping[str, Tensor], xp: Any = np) -> dict[str, Tensor]:
    """Return the block's scalars. Here and below, ``values`` are by draw, or a graph's tensors."""

    def if_on(allowance: str, name: str, otherwise: float) -> Tensor:
        if name not in values:
            return otherwise
        return xp.where(values[f"has_{allowance}"] > 0, values[name], otherwise)

    found = {name: values[name] for name in markov.Dynamics._fields if name in values}
    for name in "inside_scale", "noise_scale", "outside_scale":
        found[name] = xp.sqrt(values[name] ** 2 + design.least_scale**2)
    steps, one_way = if_on("steps", "step_count", 0.0), design.importer is not None
    return found | {
        "step_chance": steps / (steps + len(design.gap)),
        "drift_scale": if_on("drift", "drift_scale", 0.0),
        "reverse_ratio": if_on("asymmetry", "reverse_ratio", np.inf if one_way else 1.0),
        "direction": design.direction,
        "wild_scale": _WILD * design.usual_cost,
    }


def is_moving(values: Mapping[str, Tensor]) -> Tensor:
    """Whether the cost is on the grid of levels, rather than at ``base_cost``."""
    return values.get("has_steps", 0) + values.get("has_drift", 0) + 0 * values["base_cost"] > 0


def cost_effect(values: Mapping[str, Tensor]) -> Tensor:
    return values["effect"] * values["has_effect"]


def season(waves: Floats, values: Mapping[str, Tensor], xp: Any = np) -> Tensor:
    """Return by period a dear spell of the year: a wave if it is soft, and a plateau if sharp."""
    size, peak, length, sharpness = (
        values[f"season_{name}"][..., None] for name in ("size", "peak", "length", "sharpness")
    )

    def height(nearness: Tensor) -> Tensor:
        steep = sharpness * (nearness - xp.cos(np.pi * length))
        return steep / xp.sqrt(1 + steep**2)

    shape = height(waves[:, 0] * xp.sin(2 * np.pi * peak) + waves[:, 1] * xp.cos(2 * np.pi * peak))
    return size * (shape - shape.mean(axis=-1, keepdims=True)) / (height(1.0) - height(-1.0))


def shift(design: Design, values: Mapping[str, Tensor], effects: Tensor, xp: Any = np) -> Tensor:
    """Return by period what the season adds to the cost, plus the covariates' ``effects``."""
    found = 0 * values["base_cost"][..., None] + effects + np.zeros(len(design.gap))
    if "season_size" in values:
        found = found + values["has_season"][..., None] * season(design.waves, values, xp)
    return found


def flow_table(values: Mapping[str, Tensor], xp: Any = np) -> Tensor:
    """Return the chance of a recorded flow in each regime, by ``flow_codes``.

    A record may repeat the last, as late cargoes make it do. Otherwise it is the regime's own sign,
    unless trade is missed or blocked, or the record is stray and has any sign.
    """
    repeated, missed, stray, blocked = (
        values[f"flow_{name}"][..., None, None]
        for name in ("repeated", "missed", "stray", "blocked")
    )
    lost = missed * _AT_PARITY + blocked * _OUTSIDE
    own = (1 - stray) * ((1 - lost) * _EXPECTED + lost * _NONE) + stray / 3
    changed = (1 - repeated) * own
    return xp.concatenate([own, changed, changed + repeated, xp.ones_like(own)], axis=-2)


def flow_codes(design: Design) -> np.ndarray:
    """Number each period's record, by its sign and by how it follows the last."""
    signs = design.direction * np.asarray(design.flows)
    last = np.r_[np.nan, signs[:-1]]
    kind = np.select([np.isnan(signs), np.isnan(last), signs != last], [3, 0, 1], 2)
    return 3 * kind + np.nan_to_num(signs).astype(int) % 3


class Arguments(NamedTuple):
    """Those of ``markov.forward``, for one draw."""

    gaps: Floats
    levels: Floats
    weights: Floats
    shift: Floats
    evidence: Floats
    dynamics: Floats

    def filtered(self) -> Floats:
        found = np.empty((len(self.gaps), len(markov.REGIMES), len(self.levels)))
        markov.forward(*self, found)
        return found

    @property
    def without_evidence(self) -> tuple[Floats, ...]:
        return self.gaps, self.levels, self.weights, self.shift, self.dynamics


def each_draw(priors: Priors, values: Mapping[str, Floats]) -> Iterator[Arguments]:
    design, costs, one = priors.design, values["base_cost"], np.ones(1)
    scalars = np.broadcast_arrays(*markov.Dynamics(**dynamics(design, values)))
    effects = cost_effect(values) @ design.covariates.T if "effect" in values else 0.0
    shifts, evidence = shift(design, values, effects), np.ones((len(design.gap), 5))
    if design.flows is not None:
        tables, codes = flow_table(values), flow_codes(design)
    for k, (moves, own) in enumerate(zip(is_moving(values), np.column_stack(scalars), strict=True)):
        levels, weights = (priors.levels, priors.weights) if moves else (np.array([costs[k]]), one)
        evidence = evidence if design.flows is None else tables[k].take(codes, axis=0)
        yield Arguments(design.gap, levels, weights, shifts[k], evidence, own)


def log_densities(priors: Priors, values: Mapping[str, Floats]) -> Floats:
    """Return by (draw, period) the log density of the gap and the flow, given the past."""
    return np.log([markov.forward(*each, _UNFILTERED) for each in each_draw(priors, values)])


def simulated_gaps(
    priors: Priors, values: Mapping[str, Floats], rng: np.random.Generator, *, one_step: bool
) -> Floats:
    """Return gaps by (draw, quoted period): whole histories, or each given the real past."""
    size = len(priors.design.gap), markov.UNIFORMS
    drawn = [
        markov.simulate(
            *each.without_evidence, each.filtered() if one_step else _UNFILTERED, rng.random(size)
        )
        for each in each_draw(priors, values)
    ]
    return np.array(drawn)[:, priors.design.rows]


class Paths(NamedTuple):
    """By (draw, period). Costs are those of the main direction."""

    cost: Floats
    step: Floats  # its size, or 0
    regime: np.ndarray


def draw_paths(priors: Priors, values: Mapping[str, Floats], rng: np.random.Generator) -> Paths:
    edges, shape = priors.design.edges, (len(values["base_cost"]), len(priors.design.gap))
    paths = Paths(np.empty(shape), np.zeros(shape), np.empty(shape, np.int8))
    for k, each in enumerate(each_draw(priors, values)):
        uniforms, within = rng.random((shape[1], 2)), rng.random(shape[1])
        paths.regime[k], cell, stepped = markov.backward(
            *each.without_evidence, each.filtered(), uniforms
        )
        level = each.levels[cell]
        if len(each.levels) > 1:  # while the cost stays in a cell, it may be anywhere in it
            spell = np.r_[0, np.cumsum(cell[1:] != cell[:-1])]
            level = edges[cell] + within[spell] * np.diff(edges)[cell]
        paths.cost[k] = np.maximum(level + each.shift, 0)
        paths.step[k, 1:] = stepped[1:] * np.diff(level)
    return paths
