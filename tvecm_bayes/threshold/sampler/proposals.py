"""Proposals for the location: small steps, and jumps to where mass is known to lie."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.compiled import inner, vector_exp
from tvecm_bayes.threshold.sampler.state import SLOTS


class Proposals(NamedTuple):
    """Fixed while draws are kept. The pool is an equal mixture of normals, one a member."""

    centres: Floats  # (slot, member)
    precisions: Floats  # (slot, member): one over the standard deviation
    groups: Booleans  # (group, slot): the slots that jump together
    heights: Floats  # (group, member): the peak of each member's density, up to a constant
    walks: Floats  # (direction, slot): the longest steps that reassign rows
    scale_walks: Floats  # the same, for steps that leave the rows alone
    # Where a jump starts to reweigh the rows: the first members are draws, with their own theta
    # and noise. The others start from the rows' mean weights.
    theta: Floats
    noise: Floats
    anchor: Floats
    sites: Integers  # the missing prices, each listed as often as it needs updating


class Prospects(NamedTuple):
    """Places worth jumping to, each with its coefficients and its kernel's width."""

    location: Floats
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
def walk(
    directions: Floats,
    decades: float,
    location: Floats,
    candidate: Floats,
    rng: np.random.Generator,
) -> None:
    """Step along one direction. The length is spread over decades, so that none needs tuning."""
    direction = directions[pick(len(directions), rng)]
    length = rng.standard_normal() * 10.0 ** (-decades * rng.random())
    for slot in range(SLOTS):
        candidate[slot] = location[slot] + length * direction[slot]


@inner
def slide(
    proposals: Proposals, location: Floats, candidate: Floats, rng: np.random.Generator
) -> None:
    """Step along the line between two members, which follows the posterior's ridges."""
    members = proposals.centres.shape[1]
    one, two = pick(members, rng), pick(members, rng)
    length = 10.0 ** (-1.5 * rng.random())
    for slot in range(SLOTS):
        difference = proposals.centres[slot, one] - proposals.centres[slot, two]
        candidate[slot] = location[slot] + length * difference


@inner
def leap(
    proposals: Proposals, group: int, location: Floats, candidate: Floats, rng: np.random.Generator
) -> int:
    """Draw one group of slots from the pool, and return the member that they came from."""
    member = pick(proposals.centres.shape[1], rng)
    for slot in range(SLOTS):
        candidate[slot] = location[slot]
        if proposals.groups[group, slot]:
            noise = rng.standard_normal() / proposals.precisions[slot, member]
            candidate[slot] = proposals.centres[slot, member] + noise
    return member


@inner
def log_pool_density(proposals: Proposals, group: int, location: Floats, squares: Floats) -> float:
    """Return the pool's log density over a group of slots. ``squares`` gets each member's part."""
    squares[:] = 0.0
    for slot in range(SLOTS):
        if proposals.groups[group, slot]:
            value, centres, precisions = (
                location[slot],
                proposals.centres[slot],
                proposals.precisions[slot],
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
def likely_member(
    proposals: Proposals, location: Floats, squares: Floats, rng: np.random.Generator
) -> int:
    """Draw the member that a leap of every slot to ``location`` would have come from."""
    remaining = rng.random() * np.exp(log_pool_density(proposals, 0, location, squares))
    for member in range(len(squares)):
        remaining -= squares[member]
        if remaining <= 0.0:
            return member
    return len(squares) - 1
