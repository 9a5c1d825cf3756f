"""The parameters with their default priors, and the ways in which the cost may move."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.priors import (
    POSITIVE,
    PROBABILITY,
    Declared,
    Parameter,
    Prior,
    PriorTable,
)
from tvecm_bayes.engines.target import Quantiles, Submodel
from tvecm_bayes.trade_cost.design import Design

ALLOWANCES = {"steps": 0.3, "drift": 0.25, "season": 0.25, "asymmetry": 0.4, "covariates": 0.5}
# The parameters that have no effect without an allowance.
NEEDS = {
    "steps": ("step_count",),
    "drift": ("drift_scale",),
    "season": ("season_size", "season_peak", "season_length", "season_sharpness"),
    "asymmetry": ("reverse_ratio",),
    "covariates": ("effect",),
}
INDICATORS = {name: f"has_{name}" for name in ALLOWANCES} | {"covariates": "has_effect"}


def checked_allowances(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise TypeError("allowances maps names to prior probabilities, as in {'drift': 0}.")
    return {
        one_of("An allowance", name, ALLOWANCES): PROBABILITY.checked(
            f"The allowance {name!r}", float(value) if isinstance(value, bool) else value
        )
        for name, value in (given or {}).items()
    }


class Priors(PriorTable):
    """A design with every prior.

    Attributes
    ----------
    chances
        Each allowance's prior probability, which is 0 where the data give no occasion for it.
    levels, weights
        The values that a moving cost may take, and their prior probabilities.
    """

    def __init__(self, design: Design, allowances: Mapping[str, float], priors: Any) -> None:
        lacking = {
            "season": "two years of dated prices" * (not design.waves.size),
            "asymmetry": "trade in both directions" * (design.importer is not None),
            "covariates": "cost_moves_with" * (not design.covariate_names),
        }
        for name, need in lacking.items():
            if need and allowances.get(name):
                raise ValueError(f"The allowance {name!r} needs {need}. Leave it out.")
        self.design = design
        self.chances = {
            name: 0.0 if lacking.get(name) else chance
            for name, chance in (ALLOWANCES | dict(allowances)).items()
        }
        unused = {each for name, own in NEEDS.items() if not self.chances[name] for each in own}
        super().__init__([each for each in self._declare() if each.name not in unused], priors)
        if "base_cost" not in self.drawn:
            raise ValueError("base_cost cannot be fixed. Give it a narrow prior.")
        for name in "inside_memory", "noise_memory", "outside_memory":
            if self.fixed(name) == 1:
                raise ValueError(f"{name} must be under 1, or the gap would never return.")
        self.quantiles = Quantiles(self)
        self.levels = (design.edges[1:] + design.edges[:-1]) / 2
        self.weights = np.diff(np.r_[0, self.quantiles.levels("base_cost", design.edges[1:-1]), 1])

    def _declare(self) -> Declared:
        design = self.design
        yield _scale("base_cost", design.usual_cost, 1.0)
        yield Parameter("step_count", Prior("Gamma", alpha=2.0, beta=1.0), support=POSITIVE)
        # Over the whole span, a drift usually moves the cost by a third.
        yield _scale("drift_scale", 0.35 / np.sqrt(len(design.gap)), 0.8)
        yield _scale("season_size", 0.3 * design.usual_cost, 0.7)
        yield _share("season_peak", 1, 1)
        yield _share("season_length", 4, 4)
        yield _scale("season_sharpness", 4.0, 1.2)
        yield _scale("reverse_ratio", 1.0, 0.5)
        sizes = design.spread / design.covariates[design.rows].std(axis=0)
        yield Parameter("effect", Prior("Normal", mu=0.0, sigma=sizes), sizes.shape)
        middle = design.direction * np.median(design.premium)
        yield Parameter("inside_mean", Prior("Normal", mu=middle, sigma=2 * design.spread))
        yield _share("inside_memory", 3, 1.2)
        yield _scale("inside_scale", design.unit, 0.7)
        yield _share("parity_persistence", 2, 1)
        yield _share("noise_memory", 1, 4)
        yield _scale("noise_scale", 0.3 * design.unit, 1.0)
        yield _share("outside_chance", 1, 20)
        yield _share("outside_persistence", 3, 2)
        yield _share("outside_memory", 2, 1.5)
        yield _scale("outside_scale", 1.5 * design.unit, 0.6)
        yield _share("wild_share", 0.7, 50)
        if design.importer is not None:
            # Its prior shuns zero, and so says that the importer does import.
            yield _share("resumption", 4, 30)
        if design.flows is not None:
            yield _share("flow_repeated", 1, 3)
            yield _share("flow_missed", 1, 6)
            yield _share("flow_stray", 1, 10)
            yield _share("flow_blocked", 1, 1)

    @property
    def indicators(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the indicators that can be on, by allowance."""
        shapes = {"covariates": (len(self.design.covariate_names),)}
        return {name: shapes.get(name, ()) for name, chance in self.chances.items() if chance}

    def submodels(self, moves: bool) -> list[Submodel]:
        """Return one for each mix of steps, drift and a season, whose level moves or does not."""
        names, found = ("steps", "drift", "season"), []
        within = dict.fromkeys(self.slabs.values(), self.chances["covariates"])
        within["has_asymmetry"] = self.chances["asymmetry"]
        for mix in product((0, 1), repeat=len(names)):
            on = dict(zip(names, mix, strict=True))
            prior = np.prod([self.chances[k] if on[k] else 1 - self.chances[k] for k in names])
            idle = [each for name in names if not on[name] for each in NEEDS[name]]
            idle += ["base_cost"] * moves
            if prior and moves == bool(on["steps"] or on["drift"]):
                own = {INDICATORS[name]: 1.0 * value for name, value in on.items()}
                found.append(Submodel(float(prior), own | within, idle))
        return found

    @property
    def slabs(self) -> dict[str, str]:
        """The indicators that share a sampler's coordinate with a size, by its label."""
        count = len(self.design.covariate_names) if self.chances["covariates"] else 0
        found = {f"effect[{k}]": f"has_effect[{k}]" for k in range(count)}
        return found | ({"reverse_ratio": "has_asymmetry"} if "reverse_ratio" in self.drawn else {})

    @property
    def free_variables(self) -> list[str]:
        return [*self.drawn, *self.hyperparameters, *map(INDICATORS.__getitem__, self.indicators)]

    def with_fixed(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Add to draws of the free variables the numbers that stand in for priors."""
        fixed = {name: value for name in self.named if (value := self.fixed(name)) is not None}
        return {k: np.full(len(values["base_cost"]), v) for k, v in fixed.items()} | dict(values)


def _scale(name: str, median: float, sigma: float) -> Parameter:
    return Parameter(name, Prior("LogNormal", mu=np.log(median), sigma=sigma), support=POSITIVE)


def _share(name: str, alpha: float, beta: float) -> Parameter:
    return Parameter(name, Prior("Beta", alpha=alpha, beta=beta), support=PROBABILITY)
