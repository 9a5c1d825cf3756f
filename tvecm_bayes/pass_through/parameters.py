"""The pass-through model's parameters: their default priors, and from sampled to reported and back.

A term's two coefficients are their mean plus and minus half their difference. The differences share
one scale, the ``shrinkage``, and have heavy tails, so that one can be large while the rest vanish.
Those of the impact and the speed are what users publish, and a pull on them would spoil their
intervals. So their scale is wider, and the shrinkage cannot fall near enough to zero to undo that.

The engines produce the directions' ``means`` and ``contrasts`` (rise less fall) by term, the
``others`` on centred regressors, the price's ``level`` at the average cost, and the scalars.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tvecm_bayes.analysis.options import ESTIMATE
from tvecm_bayes.analysis.parameters import regressor_moments, slope_prior
from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.priors import POSITIVE, Declared, Parameter, Prior
from tvecm_bayes.parts import parts
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.parts.shocks import TAILS, TAILS_PARAMETER, covariance_prior
from tvecm_bayes.pass_through.design import Design
from tvecm_bayes.pass_through.equation import DIRECTIONS, HAZARD_TERMS, IS_ODD, chance, shortfall

MEANS, OTHERS = ("impact", "cost_lags", "own_lags", "adjustment"), ("intercept", "extras")
_WIDER = (5.0, 10.0)  # factors on the differences in the impact and in the speed
_LEAST_SCALE = 0.02  # as a share of a sticky price's usual move


class Priors(Specification):
    """A pass-through model's design, with every prior."""

    design: Design

    def declare(self) -> Declared:
        design = self.design
        equation, slope = design.equation, float(design.long_run["slope"])
        terms = design.term_values(design.long_run | {"offset": design.first_offset})
        price, cost = design.prices.values[design.rows - 1].T
        plain = np.c_[terms, design.regressors - design.centres][design.is_move]
        plain, moves = plain[:, plain.any(axis=0)], design.response[design.is_move]
        shock = np.sqrt(covariance_prior(plain, moves[:, None])[0].parameters["scale"][0][0])
        sizes = np.sqrt(regressor_moments(terms, len(design.terms)).diagonal())
        change, is_sticky = moves.std(), design.repricing is not None
        if is_sticky:
            shock = max(shock, _LEAST_SCALE * change)
        sizes[[0, -1]] /= _WIDER
        share = max(abs(slope), change / design.changes[:, 0].std())

        yield _normal("impact", share)
        if equation.lags:
            yield _normal("cost_lags", share / 2, equation.lags)
        if equation.own_lags:
            yield _normal("own_lags", 0.5, equation.own_lags)
        yield _normal("adjustment", 1.0 if is_sticky else 0.5)  # a move may close the whole gap
        # At a shrinkage of 1, a difference times a usual value of its term is about one shock.
        prior, families = Prior("StudentT", nu=2.0, sigma=shock / sizes), ("StudentT", "Normal")
        yield Parameter("differences", prior, sizes.shape, families=families, without=["mu"])
        prior, families = Prior("LogNormal", mu=np.log(0.2), sigma=0.5), ("LogNormal", "HalfCauchy")
        yield Parameter("shrinkage", prior, families=families, support=POSITIVE)
        # The margin is where the price comes to rest, so this is small, unless the price drifts.
        yield _normal("intercept", np.hypot(shock / 10, 0 if is_sticky else design.response.mean()))
        if count := len(design.extra_terms):
            yield _normal("extras", 2 * change / design.regressors[:, 1:].std(axis=0), count)
        if design.options.slope == ESTIMATE:
            yield Parameter("slope", slope_prior(slope, price, cost))
        # An asymmetric price spends most of its time on one side of its equilibrium.
        yield Parameter("level", Prior("Normal", mu=price.mean(), sigma=1.5 * terms[:, -1].std()))
        prior, families = Prior("HalfNormal", sigma=2 * change), ("HalfNormal", "TruncatedNormal")
        if is_sticky:  # a price set by a formula has moves without any shock
            prior = Prior("TruncatedNormal", sigma=2 * change, lower=_LEAST_SCALE * change)
        yield Parameter("shock_scale", prior, families=families, without=["mu", "upper"])
        if design.errors != "normal":
            yield TAILS_PARAMETER
        if is_sticky:
            yield _normal("hazard", np.where(IS_ODD, 1.0, 3.0), len(IS_ODD))

    def options_in_use(self) -> dict[str, Any]:
        return self.design.options.departures(errors="normal", slope=1.0)

    def fixed_values(self) -> dict[str, Any]:
        """Return the numbers that stand in for variables."""
        found = {name: self.fixed(name) for name in ("shrinkage", TAILS)}
        found["slope"] = None if "slope" in self.named else float(self.design.options.slope)
        return {name: np.array(value) for name, value in found.items() if value is not None}


def _normal(name: str, sigma: Any, *shape: int) -> Parameter:
    """The posterior's ``impact`` is by direction, so the graph calls the mean ``mean_impact``."""
    variable = f"mean_{name}" if name in MEANS else name
    return Parameter(name, Prior("Normal", mu=0.0, sigma=sigma), shape, variable=variable)


DIMS: dict[str, tuple[str, ...]] = {
    "impact": ("direction",),
    "total_adjustment": ("direction",),
    "move_probability": ("direction",),
    "slope": (),
    "margin": (),
    "shrinkage": (),
    "shock_scale": (),
    TAILS: (),
    "coefficients": ("direction", "term"),
    "other_coefficients": ("regressor",),
    "hazard": ("hazard_term",),
}
HEADLINE = tuple(DIMS)[:-3] + parts.HEADLINE
_MOST_DATES = 400  # over which a sticky price's effects are averaged


def dimensions(design: Design, time: str = "time") -> dict[str, tuple[str, ...]]:
    return DIMS | design.parts.dimensions(time)


def coordinates(design: Design, time: str = "time") -> dict[str, Any]:
    labels = {"direction": DIRECTIONS, "term": design.terms, "regressor": design.regressor_names}
    labels |= {"hazard_term": HAZARD_TERMS} if design.repricing else {}
    return labels | design.parts.coordinates(time)


def reported(
    priors: Priors,
    sampled: Mapping[str, Tensor],
    xp: Any = np,
    record: Callable[[Tensor], Tensor] = lambda coefficients: coefficients,
) -> dict[str, Tensor]:
    """Return the variables of ``DIMS`` that are not fixed, and those of the parts.

    A graph passes ``record``, which sees the coefficients before anything is derived from them.
    """
    design, fixed = priors.design, priors.fixed_values()
    slope, others = (dict(sampled) | fixed)["slope"], sampled["others"]
    means, half = sampled["means"], sampled["contrasts"] / 2
    coefficients = record(xp.stack([means + half, means - half], axis=-2))
    values = dict(sampled) | {
        "impact": coefficients[..., 0],
        "total_adjustment": coefficients[..., -1],
        "margin": sampled["level"] - slope * design.pivot,
        "coefficients": coefficients,
        "other_coefficients": others - others @ _to_intercept(design),
    }
    of_parts = design.parts.reported({**sampled, "slope": slope[..., None]}, xp)
    if design.repricing:
        values |= _average_effects(design, values | fixed | design.parts.inputs(of_parts, xp), xp)
    return {k: values[k] for k in DIMS if k in values and k not in fixed} | of_parts


def _average_effects(design: Design, values: Mapping[str, Tensor], xp: Any) -> dict[str, Tensor]:
    """A sticky price's impact and speed count the periods in which it stands still."""
    repricing, prices, coefficients = design.repricing, design.prices.values, values["coefficients"]
    assert repricing
    kept = slice(None, None, -(-len(design.rows) // _MOST_DATES))
    rows, due, cost = design.rows[kept], design.due[kept], design.changes[kept, 0]
    move = design.equation.expected(prices, rows, values, xp)
    move -= coefficients[..., 0] @ np.array([cost.clip(min=0), cost.clip(max=0)])
    moves = chance(repricing.terms(due, 0.0), values["hazard"], xp)
    usually = chance(design.hazard_terms[kept], values["hazard"], xp)
    lacking, found = shortfall(prices, rows, values), []
    for k, size in enumerate(design.changes[:, 0].std() * np.array([1, -1])):
        after = chance(repricing.terms(due, size), values["hazard"], xp)
        impact = after * (move + coefficients[..., k, :1] * size) - moves * move
        side = (lacking * size > 0) + 1e-12  # the prior may put every date on the other side
        share = (moves * side * abs(lacking)).sum(-1) / (side * abs(lacking)).sum(-1)
        often = (usually * side).sum(-1) / side.sum(-1)
        found.append((impact.mean(-1) / size, coefficients[..., k, -1] * share, often))
    names = "impact", "total_adjustment", "move_probability"
    return {name: xp.stack(pair, axis=-1) for name, *pair in zip(names, *found, strict=True)}


def prior_arguments(priors: Priors, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Undo ``reported``: return by draw the values that each of the mean's priors is on."""
    design, values = priors.design, priors.fixed_values() | dict(draws)
    rise, fall = values["coefficients"].swapaxes(0, 1)
    means, others = (rise + fall) / 2, values["other_coefficients"]
    values |= {
        "impact": means[:, 0],
        "cost_lags": means[:, 1 : design.equation.lags + 1],
        "own_lags": means[:, design.equation.lags + 1 : -1],
        "adjustment": means[:, -1],
        "differences": (rise - fall) / values["shrinkage"][..., None],
        "intercept": others[:, 0] + others @ design.centres,
        "extras": others[:, 1:],
        "level": values["margin"] + values["slope"] * design.pivot,
    }
    return {name: values[name] for name in priors.own}


def _to_intercept(design: Design) -> Floats:
    return np.outer(design.centres, np.eye(len(design.centres))[0])
