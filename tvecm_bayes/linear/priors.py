"""Default priors, scaled to the data, with the user's overrides applied.

On two markets they are those of the threshold model's middle regime.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.arguments import finite_number, positive_definite, shaped
from tvecm_bayes.core.priors import Prior, check_prior_names, scalar_parameters
from tvecm_bayes.core.robust import range_without_outliers
from tvecm_bayes.correction import priors as shared
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.transition import LinearTransition

_TAILS = "degrees_of_freedom"


@dataclass(frozen=True)
class Priors:
    """Every prior of one model. The defaults are computed only when a posterior needs them."""

    design: Design
    overrides: Mapping[str, Any]

    @cached_property
    def named(self) -> dict[str, Any]:
        """The priors as a user could pass them back."""
        return _defaults(self.design) | dict(self.overrides)

    def on(self, design: Design) -> "Priors":
        """Return these same priors for a design that explains fewer of the rows."""
        return self if design is self.design else Priors(design, self.named)

    @property
    def covariance(self) -> tuple[int, Floats]:
        """The inverse-Wishart prior's degrees of freedom and scale matrix."""
        parameters = self.named["covariance"].parameters
        return int(parameters["nu"]), np.array(parameters["scale"], dtype=float)

    @property
    def free_scores(self) -> Booleans:
        """Mark, by (equation, regressor), the coefficients that have a standard score.

        A weakly exogenous market's equation is the first, and has no gap.
        """
        is_free = np.ones((len(self.design.markets), len(self.design.regressor_terms)), dtype=bool)
        is_free[0, len(self.design.short_run) :] = self.design.exogenous is None
        return is_free

    @property
    def moments(self) -> Floats:
        """The second moments of ``Design.regressor_terms``, which whiten them in that order."""
        terms = self.design.regressor_terms
        return np.array(self.named["regressor_moments"])[np.ix_(terms, terms)]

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
        prior = self.overrides.get(_TAILS, shared.DEGREES_OF_FREEDOM)
        if isinstance(prior, float):
            return prior
        return scalar_parameters(prior, "Gamma", alpha=None, beta=None)

    @cached_property
    def offsets(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the offsets, each by (direction, gap)."""
        design = self.design
        mean, deviation = np.empty((2, len(design.options.estimated), design.dynamics.rank))
        for k, name in enumerate(design.options.estimated):
            parameters = self.named[name].parameters
            first = design.slope if name == "slope" else design.constant
            mean[k], deviation[k] = parameters.get("mu", 0.0) - first, parameters.get("sigma", 1.0)
        return mean, deviation

    @property
    def free_form(self) -> list[str]:
        """The names of the priors that need PyMC's samplers."""
        needs_pymc = {
            "coefficients": self.coefficient_scale is None,
            _TAILS: self.tails is None,
            "adjustment": True,
        }
        return [
            name
            for name, prior in self.overrides.items()
            if needs_pymc.get(name, name in self.design.options.estimated and not _is_normal(prior))
        ]

    def fixed_values(self) -> dict[str, Any]:
        """Return what stands in for a variable that is not estimated."""
        values = {"slope": self.design.slope, "gap_constant": self.design.constant}
        return values | ({_TAILS: self.tails} if isinstance(self.tails, float) else {})

    def arguments(self, transition: LinearTransition) -> dict[str, Floats]:
        """Return, by draw, the values of which the priors on the coefficients are densities."""
        design, order = self.design, self.design.market_order
        shift = (transition.slope - design.slope) * design.pivot
        values = {"gap_constant": transition.gap_constant + shift}
        if "adjustment" in self.named:  # it replaces scores, which the draws then no longer show
            free = transition.adjustment
            return values | {"adjustment": free[..., 0] if design.dynamics.rank == 1 else free}
        coefficients = transition.coefficients.copy()
        coefficients[..., [design.dynamics.rank]] -= transition.adjustment @ shift[..., None]
        whitened = coefficients[:, order][..., design.regressor_terms] @ np.linalg.cholesky(
            self.moments
        )
        factor = np.linalg.cholesky(transition.covariance[:, order][..., order])
        return values | {"coefficients": np.linalg.solve(factor, whitened)[:, self.free_scores]}


def resolve_priors(design: Design, priors: Any) -> Priors:
    """Check the user's priors."""
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError(f"priors must be a dict of priors by name, not {priors!r}.")
    names = ["covariance", "coefficients", "regressor_moments"]
    names += [_TAILS] * (design.options.errors == "student")
    check_prior_names(priors or {}, [*names, *design.options.estimated, "adjustment"])
    return Priors(design, {k: _checked(k, v, design) for k, v in (priors or {}).items()})


def _defaults(design: Design) -> dict[str, Any]:
    dynamics, rows, prices = design.dynamics, design.complete_rows, design.prices.values
    by_term = np.ones((len(design.terms), len(rows)))  # with an intercept, whatever the model's
    by_term[design.regressor_terms] = design.complete[: design.blocks[1].stop]
    regressors, changes = by_term.T, design.complete[design.blocks[-1]].T
    named: dict[str, Any] = {
        "covariance": shared.covariance_prior(regressors, changes)[0],
        "coefficients": shared.COEFFICIENTS,
        "regressor_moments": shared.regressor_moments(regressors, dynamics.lag_terms.stop).tolist(),
    }
    if design.options.errors == "student":
        named[_TAILS] = shared.DEGREES_OF_FREEDOM
    if "slope" in design.options.estimated:
        reference = prices[rows, dynamics.reference]
        pairs = zip(design.slope, prices[rows][:, dynamics.others].T, strict=True)
        each = [shared.slope_prior(slope, own, reference).parameters for slope, own in pairs]
        named["slope"] = _by_gap(design.slope, [prior["sigma"] for prior in each])
    if "gap_constant" in design.options.estimated:
        spans = [range_without_outliers(gap) for gap in regressors[:, : dynamics.rank].T]
        named["gap_constant"] = _by_gap(design.constant, np.ptp(spans, axis=1) / 4)
    return named


def _by_gap(mean: Any, deviation: Any) -> Prior:
    return Prior("Normal", mu=np.squeeze(mean), sigma=np.squeeze(deviation))


def _is_normal(prior: Prior) -> bool:
    return prior.distribution == "Normal" and set(prior.parameters) <= {"mu", "sigma"}


def _checked(name: str, value: Any, design: Design) -> Any:
    label = f"The prior {name!r}"
    if name == "regressor_moments":
        return positive_definite(label, value, len(design.terms)).tolist()
    if name == _TAILS and not isinstance(value, Prior):
        if finite_number(label, value, "a tb.Prior") <= 0:
            raise ValueError(f"{label} must be positive, not {value!r}.")
        return float(value)
    if not isinstance(value, Prior):
        raise ValueError(
            f"{label} must be a tb.Prior, which names a PyMC distribution and can be saved: "
            f"tb.Prior('Normal', mu=0, sigma=1), not {value!r}."
        )
    if name == "covariance":
        shared.check_covariance_prior(value, len(design.markets))
    positive = {"Normal": ["sigma"], "Gamma": ["alpha", "beta"]}.get(value.distribution, [])
    if any(np.min(value.parameters.get(key, 1.0)) <= 0 for key in positive):
        raise ValueError(f"{label} needs a positive scale: {value!r}.")
    if name in design.options.estimated:
        for key, parameter in value.parameters.items():
            shaped(f"{label}, in {key},", parameter, (design.dynamics.rank,))
    return value
