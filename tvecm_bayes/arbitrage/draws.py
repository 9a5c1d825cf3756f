"""Draws of one explanation's unknowns, and the paths that the filter makes of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tvecm_bayes.arbitrage import kernel
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.filter import (
    WITHIN_PERIOD,
    Outcome,
    Parameters,
    Row,
    State,
    edges,
    offset,
)
from tvecm_bayes.arbitrage.parameters import filter_parameters, placed_width, rules_of
from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.measures import half_life

_BATCH_CELLS = 300_000  # periods times draws, in a history that is held at once


@dataclass(frozen=True)
class Draws:
    design: Design
    explanation: str
    values: Mapping[str, Floats]  # every unknown and allowance, by draw

    def __len__(self) -> int:
        return len(self.values["centre"])

    def take(self, index: Integers) -> Self:
        return replace(self, values={name: each[index] for name, each in self.values.items()})

    def thinned(self, count: int) -> Self:
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).astype(int))

    def speed(self) -> Floats:
        """Return the share of a distance that closes in a period, where the gap is pulled."""
        found = np.empty(len(self))
        for _, part, p in self.by_rule():
            found[part] = 1 - p.keep * p.pulled_share
        return found

    def lacks_edge(self) -> Booleans:
        """Return it by (draw, boundary)."""
        upper = self.values["upper_edge"]
        return self.values["one_edge"][:, None] * np.column_stack([upper, 1 - upper]) > 0

    def mean_drift(self) -> Floats:
        found, moving = (
            np.zeros(len(self)),
            np.flatnonzero(self.values["drift"] + self.values["jumps"]),
        )
        for rule, part, p in self.take(moving).by_rule():
            found[moving[part]] = kernel.log_likelihood(rule, p, self.design.rows)[1]
        return found

    def measures(self, drift: Floats | None = None) -> dict[str, Floats]:
        """Return what a summary says of the gap, given the mean drift: by default, the data's."""
        if self.explanation == "unrelated":
            return {}
        values, pull = self.values, self.speed()
        margin = (
            values["centre"] + (self.mean_drift() if drift is None else drift) * self.design.unit
        )
        if self.explanation == "linear":
            return {"margin": margin, "total_adjustment": pull, "half_life": half_life(pull)}
        edges = np.outer(placed_width(values, self.design), [-0.5, 0.5])
        edges[self.lacks_edge()] *= np.inf
        return {
            "threshold": margin[:, None] + edges,
            "band_width": np.where(values["one_edge"], np.inf, values["band_width"]),
            "margin": margin,
            "outside_adjustment": pull,
            "outside_half_life": half_life(pull),
        }

    def log_densities(self) -> Floats:
        """Return each gap's in its own units, by (draw, period after the first)."""
        design, found = self.design, np.empty((len(self), len(self.design.gap) - 1))
        for part, _, _, outcome in self.histories():
            found[part] = np.log(outcome.density[1:].T / design.unit)
        return found + np.outer(self.values["stale"], design.news.log_densities[1:])

    def by_rule(self) -> Iterator[tuple[int, Integers, Parameters]]:
        """Yield batches of draws in which traders act alike."""
        size = 32 * max(_BATCH_CELLS // (32 * len(self.design.gap)), 1)
        for rule in rules_of(self.explanation):
            index = np.flatnonzero(self.values["within_period"] == (rule == WITHIN_PERIOD))
            for first in range(0, len(index), size):
                part = index[first : first + size]
                yield rule, part, filter_parameters(self.take(part).values, rule, self.design)

    def histories(self) -> Iterator[tuple[Integers, Parameters, State, Outcome]]:
        for rule, part, parameters in self.by_rule():
            yield part, parameters, *kernel.history(rule, parameters, self.design.rows)


def log_likelihood(values: Mapping[str, Floats], rule: int, design: Design) -> Floats:
    """Return the log density of the gaps in their own units, given the first."""
    found = kernel.log_likelihood(rule, filter_parameters(values, rule, design), design.rows)[0]
    stretch = (design.used.sum() - 1) * np.log(design.unit)
    return found + values["stale"] * design.news.log_density - stretch


class Paths(NamedTuple):
    """By (draw, period), in the gap's units."""

    margin: Floats
    deviation: Floats  # of the true gap from the margin
    start: Floats  # the deviation at which the period began, given the quotes before it
    change: Floats  # from there, as the period's quote shows it; NaN if that is wild or stale
    surprise: Floats  # the residual, over its standard deviation
    lower: Floats  # the band's edges, from the margin; infinite where there is none
    upper: Floats


def draw_paths(draws: Draws, rng: np.random.Generator) -> Paths:
    design = draws.design
    found = np.empty((7, len(draws), len(design.gap)))
    rows = Row(*design.rows.T[..., None])
    for part, p, state, outcome in draws.histories():
        deviation, drift = _sample_backwards(p, state, outcome, rng)
        start = np.roll(state.deviation, 1, axis=0)
        start -= state.trailed - np.roll(state.trailed, 1, axis=0)
        sound = design.used[:, None] & (p.stale * design.repeat[:, None] == 0)
        sound[0] = False
        residual = np.where(sound & (outcome.spike < 0.5), outcome.residual, np.nan)
        margin = p.centre + offset(p, rows)[0] + drift + design.baseline[:, None] / design.unit
        change = outcome.pull + residual / (1 - p.lag_weight)
        found[:4, part] = np.array([margin, deviation, start, change]).mT * design.unit
        found[4, part] = (residual / np.sqrt(np.where(sound, outcome.residual_variance, 1))).T
        lower, upper, _ = edges(p, rows)
        found[5, part] = np.where(p.lower_open, -np.inf, lower * design.unit).T
        found[6, part] = np.where(p.upper_open, np.inf, upper * design.unit).T
    return Paths(*found)


def _sample_backwards(
    p: Parameters, state: State, outcome: Outcome, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw deviations and drifts from the filter's normal approximation, last period first."""
    xx, xm, mm = state.deviation_variance, state.covariance, state.drift_variance
    e = rng.standard_normal((4, *xx.shape))
    x, m = np.sqrt(xx) * e[0], xm / np.sqrt(xx) * e[0]
    m += np.sqrt(np.maximum(mm - xm**2 / xx, 0)) * e[1]
    # Carry those errors a period on. Each is then corrected by how far it misses the next draw.
    slope, innovation = outcome.slope[1:], np.maximum(outcome.innovation_variance[1:], 1e-12)
    next_x = state.deviation[:-1] + outcome.pull[1:] - np.diff(state.trailed, axis=0)
    next_x += slope * x[:-1] + np.sqrt(innovation) * e[2, 1:]
    moves = p.drift_variance + outcome.jump_variance[1:]
    next_m = state.drift[:-1] + m[:-1] + np.sqrt(moves) * e[3, 1:]
    xx, xm, mm = xx[:-1], xm[:-1], mm[:-1]
    a, b, c = slope**2 * xx + innovation, slope * xm, mm + moves + 1e-12
    determinant = a * c - b * b
    x, m = x + state.deviation, m + state.drift
    for t in range(len(x) - 2, -1, -1):
        miss_x, miss_m = x[t + 1] - next_x[t], m[t + 1] - next_m[t]
        u = slope[t] * (c[t] * miss_x - b[t] * miss_m) / determinant[t]
        v = (a[t] * miss_m - b[t] * miss_x) / determinant[t]
        x[t] += xx[t] * u + xm[t] * v
        m[t] += xm[t] * u + mm[t] * v
    return x, m
