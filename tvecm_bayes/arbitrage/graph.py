"""The PyMC graph. The filter integrates out the states, so the likelihood is one node."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    EXPLANATIONS,
    free_variables,
    with_fixed,
)
from tvecm_bayes.arbitrage.predictive import one_step
from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.core.priors import PriorTable


class FilterDensity(Op):
    """Each observed gap's log density given those before, from the compiled filter.

    It has no gradient, as the dates of shifts have none, so PyMC chooses slice sampling.
    """

    def __init__(self, draws_at: Callable[[Floats, Floats], Draws]) -> None:
        self._draws_at = draws_at

    def make_node(self, *inputs: Tensor) -> Apply[Any]:
        gaps, values = (pt.as_tensor(each) for each in inputs)
        return Apply(self, [gaps, values], [gaps.type()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        draws = self._draws_at(*inputs)
        output_storage[0][0] = draws.log_densities()[0, draws.design.observed_rows - 1]


def build(
    design: Design, explanations: Sequence[str], priors: PriorTable, chances: Mapping[str, float]
) -> pm.Model:
    observed, rows = design.observed_data()["gap"], design.observed_rows

    def draws_at(gaps: Floats, values: Floats) -> Draws:
        given, gap = dict(zip(names, values.reshape(-1, 1), strict=True)), design.gap.copy()
        explanation, gap[rows] = EXPLANATIONS[int(given["explanation"][0])], gaps
        own = (
            design if np.array_equal(gap, design.gap, equal_nan=True) else replace(design, gap=gap)
        )
        return Draws(own, explanation, with_fixed(given, explanation, chances))

    def logp(gaps: Tensor, _: Tensor, values: Tensor) -> Tensor:
        # With this Jacobian it is a density of the first price, so that logs compare with levels.
        first = gaps + design.slope * design.values[rows, 1]
        return FilterDensity(draws_at)(gaps, values) - (first if design.prices.log else 0.0)

    def random(past: Floats, values: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
        return design.observed_gaps(one_step(draws_at(past, values), rng).quote)[0]

    with open_graph({"time": observed.get_index("time")}) as graph:
        data = pm.Data("observed_gap", observed.to_numpy(), dims="time")
        free = _parameters(explanations, priors, chances)
        names = list(free)
        pm.CustomDist(
            "gap",
            pt.specify_shape(data, len(rows)),
            pt.stack(list(free.values())),
            logp=logp,
            random=random,
            signature="(),(k)->()",
            observed=data,
            dims="time",
        )
    return graph


def _parameters(
    explanations: Sequence[str], priors: PriorTable, chances: Mapping[str, float]
) -> dict[str, Tensor]:
    """Add the variables. The filter gets them through what is reported, so that ``pm.do`` acts."""
    free: dict[str, Tensor] = {}
    for name in dict.fromkeys(k for each in explanations for k in free_variables(each, chances)):
        if name in ALLOWANCES:
            free[name] = pm.Bernoulli(name, chances[name])
        else:
            variable = "fitted_width" if name == "band_width" and chances["one_edge"] else name
            free[name] = replace(priors.drawn[name], variable=variable).in_graph(priors.named[name])
    if len(explanations) > 1:
        free["explanation"] = pm.Categorical("explanation", np.full(3, 1 / 3))
    else:
        free["explanation"] = pt.constant(EXPLANATIONS.index(explanations[0]))
    if "linear" in explanations:
        free["linear_pull"] = pm.Deterministic("total_adjustment", free["linear_pull"])
    if "band" in explanations:
        band, keep = with_fixed(free, "band", chances), 1 - free["band_pull"]
        is_within = band["within_period"] > 0
        kept = pt.where(is_within, 2 * keep**2 / (1 + keep), keep)
        kept = 1 - pm.Deterministic("outside_adjustment", 1 - kept)
        free["band_pull"] = 1 - pt.where(is_within, (kept + pt.sqrt(kept**2 + 8 * kept)) / 4, kept)
        if chances["one_edge"]:
            width = pt.where(band["one_edge"] > 0, np.inf, band["band_width"])
            width = pm.Deterministic("band_width", width)
            free["band_width"] = pt.where(pt.isinf(width), band["band_width"], width)
    return free
