"""Metropolis proposals for the nonlinear parameters: local steps, and independence jumps."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.compiled import inner, vector_exp
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.threshold.sampler.state import COORDINATES


@by_reference
class Proposals(NamedTuple):
    """Fixed while draws are kept. Jumps come from the *pool*, an equal mixture of normals."""

    centres: Floats  # (index, component)
    precisions: Floats  # (index, component): one over the standard deviation
    groups: Booleans  # (group, index): the indices that jump together
    heights: Floats  # (group, component): the peak of each component's density, up to a constant
    walks: Floats  # (direction, index): the longest steps that reassign rows
    scale_walks: Floats  # the same, for steps that leave the rows alone
    # Where a jump starts to reweigh the rows: the first components are draws, with their own theta
    # and noise. The others start from the rows' mean weights.
    theta: Floats
    noise: Floats
    anchor: Floats
    sites: Integers  # the latent prices, each listed as often as it needs updating


class Modes(NamedTuple):
    """Candidate modes, each with its coefficients and its kernel's width."""

    point: Floats
    theta: Floats
    noise: Floats
    width: Floats  # of the thresholds


@inner
def copy_into(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target.flat[k] = source.flat[k]


@inner
def pick(count: int, rng: np.random.Generator) -> int:
    return int(rng.random() * count)


@inner
def random_walk(
    directions: Floats,
    decades: float,
    point: Floats,
    candidate: Floats,
    rng: np.random.Generator,
) -> None:
    """Step along one direction. The length is spread over decades, so that none needs tuning."""
    direction = directions[pick(len(directions), rng)]
    length = rng.standard_normal() * 10.0 ** (-decades * rng.random())
    for index in range(COORDINATES):
        candidate[index] = point[index] + length * direction[index]


@inner
def differential_step(
    proposals: Proposals, point: Floats, candidate: Floats, rng: np.random.Generator
) -> None:
    """Step along the line between two components, as in differential evolution."""
    components = proposals.centres.shape[1]
    one, two = pick(components, rng), pick(components, rng)
    length = 10.0 ** (-1.5 * rng.random())
    for index in range(COORDINATES):
        difference = proposals.centres[index, one] - proposals.centres[index, two]
        candidate[index] = point[index] + length * difference


@inner
def jump(
    proposals: Proposals, group: int, point: Floats, candidate: Floats, rng: np.random.Generator
) -> int:
    """Draw one group of indices from the pool, and return the component that they came from."""
    component = pick(proposals.centres.shape[1], rng)
    for index in range(COORDINATES):
        candidate[index] = point[index]
        if proposals.groups[group, index]:
            noise = rng.standard_normal() / proposals.precisions[index, component]
            candidate[index] = proposals.centres[index, component] + noise
    return component


@inner
def log_pool_density(proposals: Proposals, group: int, point: Floats, squares: Floats) -> float:
    """Return the pool's log density over a group. ``squares`` gets each component's part."""
    squares[:] = 0.0
    for index in range(COORDINATES):
        if proposals.groups[group, index]:
            value, centres, precisions = (
                point[index],
                proposals.centres[index],
                proposals.precisions[index],
            )
            for k in range(len(squares)):
                standard = (value - centres[k]) * precisions[k]
                squares[k] += standard * standard
    total, heights = 0.0, proposals.heights[group]
    for k in range(len(squares)):
        squares[k] = heights[k] * vector_exp(-0.5 * squares[k])
        total += squares[k]
    return np.log(total)


@inner
def likely_component(
    proposals: Proposals, point: Floats, squares: Floats, rng: np.random.Generator
) -> int:
    """Draw the component that a jump of every index to ``point`` would have come from."""
    remaining = rng.random() * np.exp(log_pool_density(proposals, 0, point, squares))
    for component in range(len(squares)):
        remaining -= squares[component]
        if remaining <= 0.0:
            return component
    return len(squares) - 1
