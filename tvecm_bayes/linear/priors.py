"""Default priors, scaled to the data, with the user's overrides applied.

On two markets and a fixed slope they are those of the threshold model's middle regime.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Tensor
from tvecm_bayes.core.arguments import finite_number, positive_definite, shaped
from tvecm_bayes.core.priors import Prior, scalar_parameters
from tvecm_bayes.core.robust import outlier_weights, range_without_outliers, second_moments
from tvecm_bayes.correction import priors as shared
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT, Options
from tvecm_bayes.linear.transition import LinearTransition
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.shocks import TAILS
from tvecm_bayes.parts.specification import Specification, checked_prior, departures, given_priors

_POWER = "gap_constant_power"
SEVERAL_ESTIMATED = "more than one estimated slope or gap constant"
_PLAINEST = Options(errors="normal", missing="drop")
# The priors on a slope or a constant that need no NUTS, with their location and scale.
_NATIVE = {"Normal": ("mu", "sigma"), "LogNormal": ("mu", "sigma"), "Cauchy": ("alpha", "beta")}


@dataclass(frozen=True)
class Priors(Specification):
    """Every prior of one model. The defaults are computed only when a posterior needs them."""

    design: Design
    overrides: Mapping[str, Any]

    @cached_property
    def named(self) -> dict[str, Any]:  # type: ignore[override]
        """The priors as a user could pass them back."""
        named = _defaults(self.design) | self.design.parts.priors()
        if _POWER in named and "gap_constant" in self.overrides:
            named[_POWER] = 0.0
        return named | dict(self.overrides)

    def on(self, design: Design) -> "Priors":
        """Return these same priors for a design that explains fewer of the rows."""
        return self if design is self.design else Priors(design, self.named)

    def options_in_use(self) -> dict[str, Any]:
        design = self.design
        missing = "latent" if len(design.missing) else "drop"
        found = departures(replace(design.options, missing=missing), _PLAINEST)
        is_several = len(design.options.estimated) * design.dynamics.rank > 1
        return found | ({SEVERAL_ESTIMATED: True} if is_several else {})

    @property
    def free_scores(self) -> Booleans:
        """Mark, by (equation, regressor), the coefficients that have a standard score.

        A weakly exogenous market's equation is the first, and has no gap.
        """
        is_free = np.ones((len(self.design.markets), len(self.design.regressor_terms)), dtype=bool)
        is_free[0, len(self.design.short_run) :] = self.design.exogenous is None
        return is_free

    @cached_property
    def moments(self) -> Floats:
        """The second moments of ``Design.regressor_terms`` and, if given, the slope's direction."""
        moments, design = np.array(self.named["regressor_moments"]), self.design
        terms = [*design.regressor_terms, *range(len(design.terms), len(moments))]
        return moments[np.ix_(terms, terms)]

    def moments_at(self, offsets: Tensor, xp: Any = np) -> Tensor:
        """Return the moments that whiten the regressors, given the slopes' offsets by (..., gap).

        They follow the slope, so that it does not matter which price the gap is solved for.
        """
        moments, size = self.moments, len(self.design.regressor_terms)
        if len(moments) == size:
            return moments
        moved = offsets @ np.eye(size)[len(self.design.short_run) :]
        turn = np.eye(size + 1, size) - np.eye(size + 1)[:, -1:] * moved[..., None, :]
        return xp.swapaxes(turn, -1, -2) @ moments @ turn

    def widened(self, constant: Tensor, slope: Tensor, sign: int = 1) -> Tensor:
        """Scale a constant's distance from its prior's centre by a power of the slope, or undo it.

        At the power one half, the prior is the same in either price's units.
        """
        if not (power := self.named.get(_POWER)):
            return constant
        centre = np.array(self.named["gap_constant"].parameters.get("mu", 0.0))
        return (constant - centre) * abs(slope) ** (sign * power) + centre

    @property
    def coefficient_scale(self) -> float | None:
        """The standard deviation of the whitened coefficients, if they are normal about 0."""
        prior = self.overrides.get("coefficients", shared.COEFFICIENTS)
        values = scalar_parameters(prior, "Normal", sigma=1.0, mu=0.0)
        return values[0] if values and values[1] == 0 else None

    @property
    def tails(self) -> float | list[float] | None:
        """Fixed degrees of freedom, infinite for normal errors; or a gamma prior's parameters."""
        if self.design.options.errors == "normal":
            return np.inf
        prior = self.overrides.get(TAILS, shocks.DEGREES_OF_FREEDOM)
        if isinstance(prior, float):
            return prior
        return scalar_parameters(prior, "Gamma", alpha=None, beta=None)

    @cached_property
    def offsets(self) -> tuple[Floats, Floats]:
        """The centre and the width of the offsets' priors, each by (direction, gap)."""
        design = self.design
        mean, deviation = np.empty((2, len(design.options.estimated), design.dynamics.rank))
        for k, name in enumerate(design.options.estimated):
            family, centre, width = _location_and_scale(self.named[name])
            if family == "LogNormal":
                centre, width = np.exp(centre), 2 * np.exp(centre) * width
            if name == "gap_constant":
                width = width * np.abs(design.slope) ** self.named.get(_POWER, 0.0)
            mean[k], deviation[k] = centre - self._first(name), width
        return mean, deviation

    def log_offset_prior(self, offsets: Floats) -> Floats:
        """Return the log density of offsets by (..., direction, gap)."""
        total = np.zeros(offsets.shape[:-2])
        for k, name in enumerate(self.design.options.estimated):
            family, centre, width = _location_and_scale(self.named[name])
            value = offsets[..., k, :] + self._first(name)
            if name == "gap_constant" and (power := self.named.get(_POWER)):
                slope = offsets[..., 0, :] + self.design.slope
                value = self.widened(value, slope, -1)
                total -= power * np.log(np.abs(slope)).sum(axis=-1)
            if family == "LogNormal":
                total[(value <= 0).any(axis=-1)] = -np.inf
                value = np.log(np.where(value > 0, value, 1.0))
                total -= value.sum(axis=-1)
            square = ((value - centre) / width) ** 2
            is_cauchy = family == "Cauchy"
            loss = np.log(np.pi * (1 + square)) if is_cauchy else (square + np.log(2 * np.pi)) / 2
            total -= (loss + np.log(width)).sum(axis=-1)
        return total

    def _first(self, name: str) -> Floats:
        return self.design.slope if name == "slope" else self.design.constant

    @property
    def free_form(self) -> list[str]:
        """The names of the priors that need PyMC's samplers."""
        needs_pymc = {
            "coefficients": self.coefficient_scale is None,
            TAILS: self.tails is None,
            "adjustment": True,
        }
        return [
            name
            for name, prior in self.overrides.items()
            if needs_pymc.get(name, name in self.design.options.estimated and not _is_native(prior))
        ]

    def fixed_values(self) -> dict[str, Any]:
        """Return what stands in for a variable that is not estimated."""
        values = {"slope": self.design.slope, "gap_constant": self.design.constant}
        return values | ({TAILS: self.tails} if isinstance(self.tails, float) else {})

    def arguments(self, transition: LinearTransition) -> dict[str, Floats]:
        """Return, by draw, the values of which the priors on the coefficients are densities."""
        design, order = self.design, self.design.market_order
        shift = (transition.slope - design.slope) * design.pivot
        values = {
            "gap_constant": self.widened(transition.gap_constant + shift, transition.slope, -1)
        }
        if "adjustment" in self.named:  # it replaces scores, which the draws then no longer show
            free = transition.adjustment
            return values | {"adjustment": free[..., 0] if design.dynamics.rank == 1 else free}
        coefficients = transition.coefficients.copy()
        coefficients[..., [design.dynamics.rank]] -= transition.adjustment @ shift[..., None]
        root = np.linalg.cholesky(self.moments_at(transition.slope - design.slope))
        whitened = coefficients[:, order][..., design.regressor_terms] @ root
        factor = np.linalg.cholesky(transition.covariance[:, order][..., order])
        return values | {"coefficients": np.linalg.solve(factor, whitened)[:, self.free_scores]}


def resolve_priors(design: Design, priors: Any) -> Priors:
    """Check the user's priors."""
    names = ["covariance", "coefficients", "regressor_moments"]
    names += [TAILS] * (design.options.errors == "student")
    names += [_POWER] * (len(design.options.estimated) == 2)
    names += design.parts.priors() if priors else []
    given = given_priors(priors, [*names, *design.options.estimated, "adjustment"])
    return Priors(design, {name: _checked(name, value, design) for name, value in given.items()})


def _defaults(design: Design) -> dict[str, Any]:
    dynamics, size = design.dynamics, len(design.terms)
    direction = [size] * ("slope" in design.options.estimated)
    by_term = np.ones((size + len(direction), len(design.complete_rows)))  # with an intercept
    terms = design.regressor_terms + direction
    by_term[terms] = design.complete[: len(terms)]
    regressors, changes = by_term.T, design.complete[design.blocks[-1]].T
    weights = outlier_weights(regressors[:, [*range(dynamics.lag_terms.stop), *direction]])
    named: dict[str, Any] = {
        "covariance": shocks.covariance_prior(regressors, changes)[0],
        "coefficients": shared.COEFFICIENTS,
        "regressor_moments": shared.with_lags_shrunk(
            second_moments(regressors, weights), dynamics.lag_terms, design.parts.options
        ).tolist(),
    }
    if design.options.errors == "student":
        named[TAILS] = shocks.DEGREES_OF_FREEDOM
    if direction:
        named |= _slope_priors(design)
    elif "gap_constant" in design.options.estimated:
        width = _quarter_ranges(regressors[:, : dynamics.rank])
        named["gap_constant"] = Prior("Normal", mu=np.squeeze(design.constant), sigma=width)
    return named


def _slope_priors(design: Design) -> dict[str, Any]:
    """Return priors under which the other order of two markets gives the reciprocal slope."""
    prices, dynamics = design.prices.values[design.complete_rows], design.dynamics
    weights = outlier_weights(prices)
    centre = weights @ prices / weights.sum() if design.options.constant != NO_CONSTANT else 0.0
    spreads = np.sqrt(weights @ (prices - centre) ** 2)
    ratio = spreads[dynamics.others] / spreads[dynamics.reference]
    named: dict[str, Any] = {"slope": Prior("LogNormal", mu=np.squeeze(np.log(ratio)), sigma=0.7)}
    if (design.slope <= 0).any():  # prices that move apart: every direction alike
        named["slope"] = Prior("Cauchy", alpha=0.0, beta=np.squeeze(ratio))
    if "gap_constant" in design.options.estimated:
        mean = dynamics.gaps(prices, design.slope, 0 * ratio).mean(axis=0)
        gaps = dynamics.gaps(prices, np.copysign(ratio, design.slope), 0 * ratio)
        width = _quarter_ranges(gaps / np.sqrt(ratio))
        named |= {"gap_constant": Prior("Normal", mu=np.squeeze(mean), sigma=width), _POWER: 0.5}
    return named


def _quarter_ranges(gaps: Floats) -> Floats:
    return np.squeeze(np.ptp([range_without_outliers(gap) for gap in gaps.T], axis=1) / 4)


def _is_native(prior: Prior) -> bool:
    keys = _NATIVE.get(prior.distribution)
    return keys is not None and set(prior.parameters) <= set(keys)


def _location_and_scale(prior: Prior) -> tuple[str, Floats, Floats]:
    location, scale = _NATIVE[prior.distribution]
    given = prior.parameters
    return prior.distribution, np.array(given.get(location, 0.0)), np.array(given.get(scale, 1.0))


def _checked(name: str, value: Any, design: Design) -> Any:
    label = f"The prior {name!r}"
    if name == "regressor_moments":
        size = len(design.terms)
        size += "slope" in design.options.estimated and np.shape(value)[:1] != (size,)
        return positive_definite(label, value, size).tolist()
    if name == _POWER:
        return finite_number(label, value)
    value = checked_prior(name, value, len(design.markets), may_be_fixed=name == TAILS)
    if name in design.options.estimated:
        for key, parameter in value.parameters.items():
            shaped(f"{label}, in {key},", parameter, (design.dynamics.rank,))
    return value
