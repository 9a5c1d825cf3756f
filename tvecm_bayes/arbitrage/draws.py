"""Draws of one explanation's unknowns, and what the filter makes of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvecm_bayes.arbitrage import kernel
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.filter import WITHIN_PERIOD, Outcome, Parameters, State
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

    def measures(self) -> dict[str, Floats]:
        """Return what a summary says of the gap, by draw."""
        values, drift = self.values, np.zeros(len(self))
        if self.explanation == "unrelated":
            return {}
        moving = np.flatnonzero(values["drift"] + values["jumps"])
        for rule, part, p in self.take(moving).by_rule():
            drift[moving[part]] = kernel.log_likelihood(rule, p, self.design.rows)[1]
        margin = values["centre"] + drift * self.design.unit
        pull = self.speed()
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
