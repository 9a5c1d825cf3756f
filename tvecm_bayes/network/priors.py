"""Default priors, scaled to the data, with the user's overrides applied."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import finite_number, shaped
from tvecm_bayes.core.priors import Prior
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.parameters import SCALARS, TERMS, VECTORS, coordinates
from tvecm_bayes.parts.shocks import DEGREES_OF_FREEDOM, TAILS
from tvecm_bayes.parts.specification import Specification, checked_prior, given_priors

# Each family that the sampler takes, with PyMC's defaults for its parameters.
FAMILIES: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
    "HalfNormal": {"sigma": 1.0},
    "Gamma": {"alpha": None, "beta": None},
    "Beta": {"alpha": None, "beta": None},
}
# The numbers that may stand in for a prior of each family.
_RANGES = {
    "Normal": ("", lambda value: True),
    "LogNormal": ("positive", lambda value: value > 0),
    "HalfNormal": ("0 or more", lambda value: value >= 0),
    "Gamma": ("positive", lambda value: value > 0),
    "Beta": ("at least 0 and under 1", lambda value: 0 <= value < 1),
    "band": ("a probability", lambda value: 0 <= value <= 1),
}


@dataclass(frozen=True)
class Priors(Specification):
    design: Design
    named: Mapping[str, Any]
    overrides: Mapping[str, Any]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of every parameter and term, in the sampler's order."""
        labels = coordinates(self.design)
        dims = dict.fromkeys(SCALARS, ()) | VECTORS | {k: v[1] for k, v in TERMS.items()}
        return {name: tuple(len(labels[dim]) for dim in each) for name, each in dims.items()}

    @property
    def drawn(self) -> list[str]:
        """The parameters that have a prior. The others are fixed, by default at 0."""
        return [name for name in self.shapes if isinstance(self.named.get(name), Prior)]

    def fixed_values(self) -> dict[str, Floats]:
        return {
            name: np.full(self.shapes[name], self.named.get(name, 0.0))
            for name in (*SCALARS, *VECTORS)
            if name not in self.drawn
        }

    @cached_property
    def native(self) -> dict[str, list[Floats]]:
        """The parameters of each prior that the sampler can take."""
        found, defaults = {}, _defaults(self.design)
        for name in self.drawn:
            prior, family = self.named[name], defaults[name].distribution
            given = FAMILIES[family] | dict(prior.parameters)
            is_whole = given.keys() == FAMILIES[family].keys() and None not in given.values()
            if prior.distribution == family and is_whole:
                found[name] = [
                    shaped(f"{key} in the prior {name!r}", value, self.shapes[name])
                    for key, value in given.items()
                ]
        return found

    @property
    def free_form(self) -> list[str]:
        return [name for name in self.drawn if name not in self.native]

    def options_in_use(self) -> dict[str, Any]:
        return {"seasons": self.design.harmonics} if self.design.harmonics else {}


def resolve_priors(design: Design, priors: Any) -> Priors:
    defaults = _defaults(design) | design.parts.priors()
    overrides = {}
    for name, value in given_priors(priors, defaults).items():
        if name == "band" or (name in (*SCALARS, *VECTORS) and not isinstance(value, Prior)):
            allowed, holds = _RANGES[name if name == "band" else defaults[name].distribution]
            other = allowed if name == "band" else "a tb.Prior"
            overrides[name] = finite_number(f"The prior {name!r}", value, other)
            if not holds(overrides[name]):
                raise ValueError(f"The prior {name!r} must be {allowed}, not {value!r}.")
        else:
            overrides[name] = checked_prior(name, value, 1)
    return Priors(design, defaults | overrides, overrides)


def _defaults(design: Design) -> dict[str, Any]:
    scales, routes = design.scales, design.routes

    def about(median: float, sigma: float) -> Prior:
        return Prior("LogNormal", mu=np.log(median), sigma=sigma)

    def half(sigma: float) -> Prior:
        return Prior("HalfNormal", sigma=sigma)

    drift = np.r_[0.2, np.full(2 * design.harmonics, 0.5)] * scales.common
    found = {
        "band": 0.5,
        # It has no mass near 0, where a band could not be told from linear adjustment.
        "band_cost": about(0.8 * scales.gap, 0.6),
        "cost_spread": half(0.3),
        "pull": about(0.45 / routes.degree.clip(1).mean(), 0.8),
        "pull_spread": half(0.4),
        "openness_spread": half(0.4),
        "crowding": Prior("Normal", mu=0.5, sigma=0.5),
        # Much of it lies near 0, or prices that only routes join would count against linear pulls.
        "pull_to_common": about(0.025, 1.5),
        "momentum": Prior("Normal", mu=0.0, sigma=0.2),
        "shock_scale": about(0.7 * scales.local, 0.7),
        "shock_spread": half(0.4),
        "neighbour_correlation": Prior("Beta", alpha=1.0, beta=2.0),
        TAILS: DEGREES_OF_FREEDOM,
        "common_scale": about(0.7 * scales.common, 0.7),
        "common_persistence": Prior("Normal", mu=0.2, sigma=0.3),
        "common_drift": Prior("Normal", mu=0.0, sigma=drift),
        "loading_spread": half(0.3),
        "level": Prior("Normal", mu=0.0, sigma=scales.level),
    }
    if routes.lengths_differ:
        found["distance_share"] = Prior("Beta", alpha=1.0, beta=1.0)
        found["pull_by_distance"] = Prior("Normal", mu=0.0, sigma=0.5)
    if routes.covariates.shape[1]:
        spans = np.ptp(routes.covariates.to_numpy(float), axis=0)
        found["covariate_slope"] = Prior("Normal", mu=0.0, sigma=0.7 / spans)
    if design.harmonics:
        found["season_spread"] = half(0.25 * scales.local)
    return found
