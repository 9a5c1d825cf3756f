"""The network's parameters: their labels, what follows from them, and their default priors."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.priors import (
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    Declared,
    Parameter,
    Prior,
    Setting,
    Support,
)
from tvecm_bayes.network.design import Design
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.parts.quotes import IN_GRAPH
from tvecm_bayes.parts.shocks import DEGREES_OF_FREEDOM, TAILS


class Term(NamedTuple):
    spread: str
    dims: tuple[str, ...]


EXPLANATIONS = ("linear", "band")  # by the value of ``band``
SCALARS = (
    "band_cost",
    "distance_share",
    "cost_spread",
    "pull",
    "pull_by_distance",
    "pull_spread",
    "crowding",
    "openness_spread",
    "pull_to_common",
    "momentum",
    "shock_scale",
    "shock_spread",
    "neighbour_correlation",
    TAILS,
    "common_scale",
    "common_persistence",
    "loading_spread",
    "season_spread",
)
VECTORS: dict[str, tuple[str, ...]] = {
    "covariate_slope": ("covariate",),
    "common_drift": ("drift",),
    "level": ("market",),
}
# Standard normal terms, with their spreads. Each enters less its mean over the last axis.
TERMS: dict[str, Term] = {
    "cost_term": Term("cost_spread", ("route",)),
    "pull_term": Term("pull_spread", ("route",)),
    "openness_term": Term("openness_spread", ("market",)),
    "shock_term": Term("shock_spread", ("market",)),
    "loading_term": Term("loading_spread", ("market",)),
    "season_term": Term("season_spread", ("wave", "market")),
}
DIMS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("band", "typical_cost", "distance_cost", "common_pull", *SCALARS), ()),
    **VECTORS,
    **dict.fromkeys(("trade_cost", "route_pull"), ("route",)),
    **dict.fromkeys(("openness", "local_scale", "loading"), ("market",)),
    "covariate_effect": ("covariate",),
    "season": ("wave", "market"),
    "common_shock": ("time",),
}
# The graph's free variables that a fit does not report.
FREE_DIMS = {name: term.dims for name, term in TERMS.items()} | {
    "pull_to_common": (),
    "common_step": ("step",),
    **{name: (dim,) for name, dim in IN_GRAPH.items()},
}
HEADLINE = (
    "typical_cost",
    "distance_cost",
    "covariate_effect",
    "pull",
    "common_pull",
    "shock_scale",
    "common_scale",
    "neighbour_correlation",
    TAILS,
)
STANDARD_DISTANCE = 100.0
TYPICAL_COMMON_PULL = 0.025
# A soft limit on a market's pulls together. Much more would overshoot, and prices would explode.
MOST_PULL = 1.25


def coordinates(design: Design) -> dict[str, Any]:
    dates = design.prices.calendar.index
    waves = list(design.waves(dates[:1]))
    return {
        "market": design.prices.markets,
        "route": [" - ".join(pair) for pair in design.routes.pairs()],
        "covariate": list(design.routes.covariates),
        "wave": waves,
        "drift": ["constant", *waves],
        "time": dates,
        "step": dates[1:].rename("step"),
    }


def all_coordinates(design: Design) -> dict[str, Any]:
    """With those of the latent prices, which take a moment to write."""
    return coordinates(design) | design.parts.coordinates()


def reported_names(priors: "Priors", available: Collection[str]) -> list[str]:
    """Name those of these variables that a posterior keeps."""
    names, fixed = (*DIMS, *priors.design.parts.dimensions()), priors.fixed_values()
    return [name for name in names if name in available and name not in fixed]


def derived(design: Design, values: Mapping[str, Tensor], xp: Any = np) -> dict[str, Tensor]:
    """Return what each route and market has, from parameters and terms by (..., own dims)."""
    on, routes = design.regressors, design.routes
    each = {name: values[name][..., None] for name in ("band", *SCALARS)}

    def term(name: str) -> Tensor:
        spread = each[TERMS[name].spread]
        centred = values[name] - values[name].mean(axis=-1, keepdims=True)
        return centred * (spread[..., None] if name == "season_term" else spread)

    slopes = values["covariate_slope"][..., None, :]
    unit_cost = each["band"] * each["band_cost"]
    unit_cost = unit_cost * xp.exp(term("cost_term") + (slopes * on["covariates"]).sum(axis=-1))
    cost = unit_cost * (1 + each["distance_share"] * on["length"])
    pull = each["pull"] * xp.exp(term("pull_term") + each["pull_by_distance"] * on["log_length"])
    openness = xp.exp(term("openness_term") - each["crowding"] * on["log_degree"])
    common_pull = (1 - values["band"]) * values["pull_to_common"]
    together = common_pull[..., None] + (pull[..., routes.ends.route] * routes.ends.used).sum(
        axis=-1
    )
    found = {
        "trade_cost": cost,
        "typical_cost": cost.mean(axis=-1),
        "route_pull": pull,
        "common_pull": common_pull,
        "openness": openness / (1 + (openness * together / MOST_PULL) ** 4) ** 0.25,
        "local_scale": each["shock_scale"] * xp.exp(term("shock_term")),
        "loading": 1 + term("loading_term"),
    }
    if design.harmonics:
        found["season"] = term("season_term")
    if routes.distance is not None and routes.lengths_differ:
        lengths = STANDARD_DISTANCE / routes.distance.mean()
        found["distance_cost"] = values["distance_share"] * unit_cost.mean(axis=-1) * lengths
    if routes.covariates.shape[1]:
        given = routes.covariates.to_numpy(float)
        is_dummy = np.isin(given, (0, 1)).all(axis=0)
        switched = xp.exp(-slopes * given * is_dummy) * xp.expm1(slopes * is_dummy)
        effect = cost[..., None] * (switched + slopes * ~is_dummy)
        found["covariate_effect"] = effect.mean(axis=-2)
    return found


def standard_terms(
    priors: "Priors", values: Mapping[str, Floats], rng: np.random.Generator
) -> dict[str, Floats]:
    """Invert ``derived``, by (draw, ...).

    What has no effect follows its prior: each group's mean, and the terms of a cost or spread of 0.
    """
    design, count = priors.design, len(values["band"])
    terms = {k: np.zeros((count, *priors.shapes[k])) for k in TERMS if all(priors.shapes[k])}
    plain = derived(design, {**values, **terms})
    ends, each = design.routes.ends, values["common_pull"][:, None]
    limit = (each + (values["route_pull"][:, ends.route] * ends.used).sum(axis=-1)) / MOST_PULL
    crowded = values["crowding"][:, None] * design.regressors["log_degree"]
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = {
            "cost_term": np.log(values["trade_cost"] / plain["trade_cost"]),
            "pull_term": np.log(values["route_pull"] / plain["route_pull"]),
            "openness_term": crowded - np.log(values["openness"] ** -4 - limit**4) / 4,
            "shock_term": np.log(values["local_scale"] / plain["local_scale"]),
            "loading_term": values["loading"] - 1,
            "season_term": values["season"] if design.harmonics else np.empty(0),
        }
        for name, zeros in terms.items():
            centred = (effects[name].T / values[TERMS[name].spread]).T
            drawn = rng.standard_normal(zeros.shape)
            is_shown = np.isfinite(centred).all(axis=-1, keepdims=True)
            terms[name] = np.where(is_shown, centred + drawn.mean(axis=-1, keepdims=True), drawn)
    return terms


# The families that the sampler takes, in its order, with the numbers that may stand in for each.
FAMILIES = {
    "Normal": REAL,
    "LogNormal": POSITIVE,
    "HalfNormal": NOT_NEGATIVE,
    "Gamma": POSITIVE,
    "Beta": Support("be at least 0 and under 1", 0, np.nextafter(1, 0)),
}


class Priors(Specification):
    """A network's design, with every prior."""

    design: Design

    def declare(self) -> Declared:
        yield Setting("band", 0.5, partial(PROBABILITY.checked, alternative="a probability"))
        defaults = _defaults(self.design)
        for name, shape in self.shapes.items():
            if prior := defaults.get(name):
                support = FAMILIES[prior.distribution]
                yield Parameter(name, prior, shape, dims=DIMS[name], support=support)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of every parameter and term, in the sampler's order."""
        labels = coordinates(self.design)
        dims = dict.fromkeys(SCALARS, ()) | VECTORS | {k: v.dims for k, v in TERMS.items()}
        return {name: tuple(len(labels[dim]) for dim in each) for name, each in dims.items()}

    def fixed_values(self) -> dict[str, Floats]:
        """A parameter that the data cannot show has no prior, and is 0."""
        return {
            name: np.full(self.shapes[name], self.named.get(name, 0.0))
            for name in (*SCALARS, *VECTORS)
            if name not in self.drawn
        }

    def options_in_use(self) -> dict[str, Any]:
        return {"seasons": self.design.harmonics} if self.design.harmonics else {}


def _defaults(design: Design) -> dict[str, Prior]:
    scales, routes = design.scales, design.routes

    def about(median: float, sigma: float) -> Prior:
        return Prior("LogNormal", mu=np.log(median), sigma=sigma)

    def half(sigma: float) -> Prior:
        return Prior("HalfNormal", sigma=sigma)

    drift = np.r_[0.2, np.full(2 * design.harmonics, 0.5)] * scales.common
    found = {
        # It has no mass near 0, where a band could not be told from linear adjustment.
        "band_cost": about(0.8 * scales.gap, 0.6),
        "cost_spread": half(0.3),
        "pull": about(0.45 / routes.degree.clip(1).mean(), 0.8),
        "pull_spread": half(0.4),
        "openness_spread": half(0.4),
        "crowding": Prior("Normal", mu=0.5, sigma=0.5),
        # Much of it lies near 0, or prices that only routes join would count against linear pulls.
        "pull_to_common": about(TYPICAL_COMMON_PULL, 1.5),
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
