"""Default priors, scaled to the data, with the user's overrides applied."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.arguments import finite_number, one_of, positive_definite
from tvecm_bayes.core.priors import Prior, scalar_parameters
from tvecm_bayes.core.robust import outlier_weights, range_without_outliers
from tvecm_bayes.correction import priors as shared
from tvecm_bayes.parts import shocks
from tvecm_bayes.parts.specification import Specification, checked_prior, departures, given_priors
from tvecm_bayes.threshold.design import Design, Regression
from tvecm_bayes.threshold.dynamics import GAP
from tvecm_bayes.threshold.layout import Layout, build_layout
from tvecm_bayes.threshold.options import ESTIMATE, Options
from tvecm_bayes.threshold.threshold_prior import ThresholdPrior, threshold_prior
from tvecm_bayes.threshold.turn import Turn

# The family that the compiled engines take for each prior: its parameters and their defaults.
_NATIVE: dict[str, tuple[str, dict[str, float | None]]] = {
    "coefficients": ("Normal", {"sigma": 1.0, "mu": 0.0}),
    "differences": ("Normal", {"sigma": 1.0, "mu": 0.0}),
    "shrinkage": ("HalfCauchy", {"beta": None}),
    "degrees_of_freedom": ("Gamma", {"alpha": None, "beta": None}),
    "regime_scale": ("LogNormal", {"sigma": 1.0, "mu": 0.0}),
    "slope": ("Normal", {"sigma": 1.0, "mu": 0.0}),
    "gap_constant": ("Normal", {"sigma": 1.0, "mu": 0.0}),
}
_PLAINEST = Options(errors="normal", missing="drop")
_CAN_BE_FIXED = ("shrinkage", "degrees_of_freedom")
_POWER = "gap_power"
# A prior of the user's on any of these is in the units of the user's own gap.
_IN_THE_GAPS_UNITS = {"slope", "threshold", "gap_constant", "regressor_moments", "adjustment"}


@dataclass(frozen=True)
class Priors(Specification):
    """A threshold model's design, with every prior."""

    design: Design
    named: Mapping[str, Any]
    threshold: ThresholdPrior
    layout: Layout
    row_weights: Floats  # below 1 for complete rows that are outliers in a linear model
    turn: Turn

    @property
    def is_paper(self) -> bool:
        return self.named["regularization"] == "paper"

    @property
    def has_positive_slope(self) -> bool:
        return "slope" in self.named and self.named["slope"].distribution == "LogNormal"

    def switch_map(self, slope: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scale and the shift that take the user's thresholds to those of the prior."""
        options, turn = self.design.options, self.turn
        scale = turn.scale(slope) if options.switch_on in ("gap", "momentum") else 1.0 + 0.0 * slope
        return scale, turn.shift(slope, options.gap_constant) * float(options.switch_on == "gap")

    def on(self, design: Design) -> "Priors":
        """Return these same priors for a design that explains fewer of the rows."""
        return replace(self, design=design)

    def options_in_use(self) -> dict[str, Any]:
        missing = "latent" if len(self.design.missing) else "drop"
        return departures(replace(self.design.options, missing=missing), _PLAINEST)

    def native(self, name: str) -> list[float] | None:
        """Return a prior's parameters, scale first, if the compiled engines can take it."""
        family, defaults = _NATIVE[name]
        family = "LogNormal" if name == "slope" and self.has_positive_slope else family
        values = scalar_parameters(self.named.get(name), family, **defaults)
        if values and name in ("coefficients", "differences") and values[1] != 0:
            return None
        return values

    @property
    def free_form(self) -> list[str]:
        """The names of the priors that need PyMC's samplers."""
        names = [n for n in _NATIVE if isinstance(self.named.get(n), Prior) and not self.native(n)]
        names += ["adjustment"] * ("adjustment" in self.named)
        return names + ["regularization"] * self.is_paper

    def parameter_scales(self) -> Floats:
        """Return each parameter's prior standard deviation, before shrinkage and shock size."""
        base, differences = self.native("coefficients"), self.native("differences")
        assert base and differences
        return np.where(self.layout.shrinkage_index < 0, base[0], differences[0])


def checked_overrides(priors: Any) -> dict[str, Any]:
    if isinstance(priors, str) and priors == "paper":
        return {"regularization": "paper"}
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError(f"priors must be a dict of priors by name, or 'paper', not {priors!r}.")
    return dict(priors or {})


def resolve_priors(design: Design, overrides: Mapping[str, Any]) -> Priors:
    """Compute the defaults from the complete rows, and let each override replace one."""
    options, (slope, constant) = design.options, _centre(design)
    rows = design.regression(slope, constant - (slope - design.slope) * design.pivot)
    regularization = overrides.get("regularization", "scaled")
    paper = one_of("regularization", regularization, ("scaled", "paper")) == "paper"
    covariance, row_weights = shocks.covariance_prior(rows.regressors, rows.responses)
    span = (rows.switch.min(), rows.switch.max()) if paper else range_without_outliers(rows.switch)
    named: dict[str, Any] = {
        "regularization": regularization,
        "threshold": Prior("Uniform", lower=span[0], upper=span[1]),
        "shrinkage": Prior("HalfCauchy", beta=1.0 if paper else 0.15),
        "differences": Prior("Normal", sigma=1.0),
        "covariance": covariance,
    }
    if not paper:
        named["coefficients"] = shared.COEFFICIENTS
        named["regressor_moments"] = _regressor_moments(design, rows).tolist()
    named |= _variant_defaults(design, slope, constant, rows) | design.parts.priors()
    if _POWER in named and (paper or _IN_THE_GAPS_UNITS & set(overrides)):
        named[_POWER] = 0.0
    overrides = given_priors(overrides, [*named, "adjustment"])
    named |= {name: _checked(name, value, design) for name, value in overrides.items()}

    moments = None if paper else np.array(named["regressor_moments"])
    return Priors(
        design=design,
        named=named,
        threshold=threshold_prior(options, *span, named["threshold"]),
        layout=build_layout(options, len(design.terms), moments),
        row_weights=row_weights,
        turn=_turn(design, named),
    )


def _centre(design: Design) -> tuple[float, float]:
    """Return the slope, and the constant of the turned gap, at which the defaults are scaled.

    Unlike least squares, the ratio of the prices' spreads is the reciprocal in the other order.
    """
    options = design.options
    if options.slope != ESTIMATE or design.slope <= 0:
        return design.slope, design.constant
    prices = design.prices.values[design.complete_rows]
    weights = outlier_weights(prices)
    origin = weights @ prices / weights.sum() if design.pivot else np.array([design.constant, 0.0])
    first, second = np.sqrt(weights @ (prices - origin) ** 2)
    slope = float(first / second)
    gap = prices @ [1, -slope] + (slope - design.slope) * design.pivot
    return slope, float(np.median(gap)) if options.gap_constant == ESTIMATE else design.constant


def _turn(design: Design, named: Mapping[str, Any]) -> Turn:
    if not (power := named.get(_POWER)):
        return Turn(design.slope, design.pivot, 0.0, 1.0, 0.0)
    if not (law := scalar_parameters(named["slope"], "LogNormal", mu=0.0, sigma=1.0)):
        raise ValueError(f"The prior {_POWER!r} needs a LogNormal prior on the slope. Set it to 0.")
    first, second = design.prices.values[design.complete_rows].mean(axis=0)
    level = float(first - design.slope * second) if design.pivot else design.constant
    return Turn(design.slope, design.pivot, level, float(np.exp(law[0])), power)


def _regressor_moments(design: Design, rows: Regression) -> Floats:
    regressors = rows.regressors.copy()
    if design.dynamics.continuous:  # the regressor is the distance from the band, at any level
        regressors[:, GAP] -= np.median(regressors[:, GAP])
    lags = slice(2, 2 + 2 * design.options.lags)
    moments = shared.regressor_moments(regressors, lags.stop)
    return shared.with_lags_shrunk(moments, lags, design.parts.options)


def _variant_defaults(
    design: Design, slope: float, constant: float, rows: Regression
) -> dict[str, Any]:
    options = design.options
    defaults: dict[str, Any] = {}
    if options.errors == "student":
        defaults["degrees_of_freedom"] = shocks.DEGREES_OF_FREEDOM
    if options.regime_scale:
        defaults["regime_scale"] = Prior("LogNormal", mu=0.0, sigma=0.7)
    if options.slope == ESTIMATE:
        prices = design.prices.values[design.complete_rows]
        defaults["slope"] = (
            Prior("LogNormal", mu=np.log(slope), sigma=0.7)
            if slope > 0
            else shared.slope_prior(slope, *prices.T)
        )
        # A band that must hold some gap other than 0 fixes the gap's units.
        defaults[_POWER] = 0.5 if slope > 0 and not options.band_contains else 0.0
    if options.gap_constant == ESTIMATE:
        low, high = range_without_outliers(rows.regressors[:, GAP])
        defaults["gap_constant"] = Prior("Normal", mu=constant, sigma=(high - low) / 4)
    return defaults


def _checked(name: str, value: Any, design: Design) -> Any:
    if name == "regularization":
        return value
    if name == _POWER:
        return finite_number(f"The prior {name!r}", value)
    if name == "regressor_moments":
        return positive_definite(f"The prior {name!r}", value, len(design.terms)).tolist()
    if name == "adjustment" and design.options.equal_outer:
        raise ValueError(
            "The prior 'adjustment' cannot be combined with equal_outer=True: it gives each "
            "regime its own adjustment. Use the priors 'shrinkage' and 'differences'."
        )
    return checked_prior(name, value, 2, may_be_fixed=name in _CAN_BE_FIXED)
