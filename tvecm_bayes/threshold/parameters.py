"""The threshold model's parameters: their default priors, and from sampled to reported and back.

The engines produce these, each with leading (chain, draw) axes where they are draws:

- ``free_threshold`` by (end, free threshold). Moving thresholds have two ends, at the
  covariate's lowest and highest value; fixed ones have one.
- ``parameters`` by (parameter, market), as laid out by ``Layout``.
- ``covariance``, ``shrinkage``, and where the model has them ``slope``, ``free_constant``,
  ``outer_scale``, ``degrees_of_freedom`` and ``free_adjustment``; and those of the parts.

With an estimated slope, thresholds, intercepts and the constant are sampled for a gap that
turns and scales as ``CentredGap`` says. Here they are restated for the gap as the user defines it.
"""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tvecm_bayes.analysis import parameters as shared
from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.core.measures import half_life, total_adjustment
from tvecm_bayes.core.priors import POSITIVE, Declared, Parameter, Prior, Setting
from tvecm_bayes.core.robust import outlier_weights, range_without_outliers
from tvecm_bayes.parts import parts, shocks
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.threshold.design import ESTIMATE, Design, Options, Regression
from tvecm_bayes.threshold.equation import GAP, INTERCEPT, CentredGap
from tvecm_bayes.threshold.layout import Layout, build_layout
from tvecm_bayes.threshold.threshold_prior import checked_threshold_prior, threshold_prior

if TYPE_CHECKING:
    from tvecm_bayes.threshold.fit import TVECMFit

_POWER = "gap_power"
# A prior of the user's on any of these is in the units of the user's own gap.
_IN_THE_GAPS_UNITS = {"slope", "threshold", "gap_constant", "regressor_moments", "adjustment"}


class Priors(Specification):
    """A threshold model's design, with every prior."""

    design: Design

    def __init__(self, design: Design, priors: Any = None) -> None:
        self._slope, self._constant, self._rows = _scaled_at(design)
        # The weights are below 1 for complete rows that are outliers in a linear model.
        self._covariance, self.row_weights = shocks.covariance_prior(
            self._rows.regressors, self._rows.responses
        )
        super().__init__(design, priors)
        if "adjustment" in self.named and design.options.equal_outer:
            raise ValueError(
                "The prior 'adjustment' cannot be combined with equal_outer=True: it gives each "
                "regime its own adjustment. Use the priors 'shrinkage' and 'differences'."
            )
        moments = None if self.is_paper else np.array(self.named["regressor_moments"])
        self.threshold = threshold_prior(design.options, *self._span, self.named["threshold"])
        self.layout = build_layout(design.options, len(design.terms), moments)
        self.centred = self._centred_gap()

    def declare(self) -> Declared:
        design, options, rows = self.design, self.design.options, self._rows
        cells = build_layout(options, len(design.terms)).score_positions()
        counts = {name: len(parameters) for name, (parameters, _) in cells.items()}
        low, high = self._span
        yield Setting("regularization", "scaled", partial(one_of, choices=("scaled", "paper")))
        yield Setting("threshold", Prior("Uniform", lower=low, upper=high), checked_threshold_prior)
        yield Parameter(
            "shrinkage",
            Prior("HalfCauchy", beta=1.0 if self.is_paper else 0.15),
            (len(difference_names(options)),),
            dims=("difference",),
            support=POSITIVE,
            scalar=True,
        )
        yield shared.scores("differences", counts["differences"])
        yield shocks.covariance_setting(self._covariance)
        if not self.is_paper:
            yield shared.scores("coefficients", counts.get("coefficients", 0))
            moments, size = _regressor_moments(design, rows).tolist(), len(design.terms)
            yield Setting("regressor_moments", moments, partial(shared.checked_moments, size=size))
        if options.errors == "student":
            yield shocks.TAILS_PARAMETER
        if options.regime_scale:
            prior, outer = Prior("LogNormal", mu=0.0, sigma=0.7), (options.regimes - 1,)
            yield Parameter("regime_scale", prior, outer, variable="outer_scale", scalar=True)
        if options.slope == ESTIMATE:
            prior = (
                Prior("LogNormal", mu=np.log(self._slope), sigma=0.7)
                if self._slope > 0
                else shared.slope_prior(self._slope, *design.prices.values[design.complete_rows].T)
            )
            yield Parameter("slope", prior, families=("Normal", "LogNormal"), scalar=True)
            # A band that must hold some gap other than 0 fixes the gap's units.
            has_units = options.band_contains or self.is_paper or _IN_THE_GAPS_UNITS & {*self.given}
            yield Setting(_POWER, 0.5 if self._slope > 0 and not has_units else 0.0, finite_number)
        if options.gap_constant == ESTIMATE:
            low, high = range_without_outliers(rows.regressors[:, GAP])
            prior = Prior("Normal", mu=self._constant, sigma=(high - low) / 4)
            yield Parameter("gap_constant", prior, variable="free_constant", scalar=True)
        yield Parameter("adjustment", None, (options.regimes, 2), variable="free_adjustment")

    @property
    def is_paper(self) -> bool:
        given = self.given.get("regularization")
        return isinstance(given, str) and given == "paper"

    @property
    def replaces_flat_scores(self) -> bool:
        """Whether a prior on the adjustment would leave the gap's scores flat and unidentified."""
        return self.is_paper and "adjustment" in self.named

    def score_cells(self) -> dict[str, tuple[Integers, ...]]:
        """Return the (parameter, equation) cells of each variable of scores in the graph."""
        cells = self.layout.score_positions()
        if self.replaces_flat_scores and "coefficients" in cells:
            is_kept = ~self.layout.carries_gap[cells["coefficients"][0]]
            cells["coefficients"] = tuple(each[is_kept] for each in cells["coefficients"])
        return cells

    @property
    def threshold_variable(self) -> str:
        """The name of the graph's random thresholds: ``threshold`` where they need no restating."""
        options = self.design.options
        is_restated = options.symmetric or options.thresholds_move or self.design.threshold_pivot
        return "free_threshold" if is_restated or self.centred.power else "threshold"

    @property
    def has_positive_slope(self) -> bool:
        return "slope" in self.named and self.named["slope"].distribution == "LogNormal"

    def switch_map(self, slope: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scale and the shift that take the user's thresholds to those of the prior."""
        options, centred = self.design.options, self.centred
        scale = (
            centred.scale(slope) if options.switch_on in ("gap", "momentum") else 1.0 + 0.0 * slope
        )
        return scale, centred.shift(slope, options.gap_constant) * float(options.switch_on == "gap")

    def with_layout(self, layout: Layout) -> "Priors":
        """Return these priors for a model with other restrictions."""
        changed = copy(self)
        changed.layout = layout
        return changed

    def options_in_use(self) -> dict[str, Any]:
        return shared.options_in_use(self.design)

    @property
    def free_form(self) -> list[str]:
        return super().free_form + ["regularization"] * self.is_paper

    def parameter_scales(self) -> Floats:
        """Return each parameter's prior standard deviation, before shrinkage and shock size."""
        base, differences = (self.native[name]["sigma"] for name in ("coefficients", "differences"))
        return np.where(self.layout.shrinkage_index < 0, base, differences)

    @property
    def _span(self) -> tuple[float, float]:
        switch = self._rows.switch
        return (switch.min(), switch.max()) if self.is_paper else range_without_outliers(switch)

    def _centred_gap(self) -> CentredGap:
        design = self.design
        if not (power := self.named.get(_POWER)):
            return CentredGap(design.slope, design.pivot, level=0.0, centre=1.0, power=0.0)
        if not (self.has_positive_slope and "slope" in self.native):
            raise ValueError(
                f"The prior {_POWER!r} needs a LogNormal prior on the slope. Set it to 0."
            )
        first, second = design.prices.values[design.complete_rows].mean(axis=0)
        level = float(first - design.slope * second) if design.pivot else design.constant
        centre = float(np.exp(self.native["slope"]["mu"]))
        return CentredGap(design.slope, design.pivot, level, centre, power)


def difference_names(options: Options) -> list[str]:
    """Name the shrinkage scales, by the regime whose difference each one governs."""
    return ["outer"] if options.equal_outer else ["lower", "upper"][: options.regimes - 1]


def check_band(design: Design) -> None:
    """Refuse a ``band_contains`` outside the default range, without waiting for the screens."""
    if design.options.band_contains is not None:
        *_, rows = _scaled_at(design)
        threshold_prior(design.options, *range_without_outliers(rows.switch))


def _scaled_at(design: Design) -> tuple[float, float, Regression]:
    """Return ``_centre``, and the complete rows there."""
    slope, constant = _centre(design)
    turned = constant - (slope - design.slope) * design.pivot
    return slope, constant, design.regression(slope, turned)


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


def _regressor_moments(design: Design, rows: Regression) -> Floats:
    regressors = rows.regressors.copy()
    if design.dynamics.continuous:  # the regressor is the distance from the band, at any level
        regressors[:, GAP] -= np.median(regressors[:, GAP])
    lags = slice(2, 2 + 2 * design.options.lags)
    moments = shared.regressor_moments(regressors, lags.stop)
    return shared.with_lags_shrunk(moments, lags, design.parts.options)


type Draws = dict[str, Floats]

DIMS: dict[str, tuple[str, ...]] = {
    "threshold": ("boundary",),
    "threshold_slope": ("boundary",),
    "band_width": (),
    "adjustment": ("regime", "market"),
    "total_adjustment": ("regime",),
    "half_life": ("regime",),
    "slope": (),
    "gap_constant": (),
    "degrees_of_freedom": (),
    "regime_scale": ("regime",),
    "coefficients": ("regime", "market", "term"),
    "covariance": ("market", "other_market"),
    "shrinkage": ("difference",),
}

MONITORED = (
    "threshold",
    "threshold_slope",
    "adjustment",
    "total_adjustment",
    "slope",
    "gap_constant",
    "degrees_of_freedom",
    "regime_scale",
    *parts.HEADLINE,
)


def fixed_values(design: Design, priors: Priors) -> dict[str, Any]:
    """Return what stands in for a variable that is not estimated."""
    values = {"slope": design.slope, "gap_constant": design.constant}
    if tails := priors.fixed("degrees_of_freedom"):
        values["degrees_of_freedom"] = tails
    return values


def shock_factors(values: Mapping[str, Tensor], regimes: Any) -> Tensor:
    """Return what multiplies the shocks in these regimes, from one draw's reported variables."""
    return values["regime_scale"][regimes] if "regime_scale" in values else np.float64(1)


def dimensions(design: Design, time: str = "time") -> dict[str, tuple[str, ...]]:
    return DIMS | design.parts.dimensions(time)


def coordinates(design: Design, time: str = "time") -> dict[str, Any]:
    """Label every dimension in ``DIMS`` that this model has."""
    options, prices = design.options, design.prices
    labels = {
        "boundary": options.boundary_names,
        "regime": options.regime_names,
        "market": prices.markets,
        "other_market": prices.markets,
        "term": design.terms,
        "difference": difference_names(options),
    }
    return labels | design.parts.coordinates(time)


def reported(
    design: Design,
    priors: Priors,
    sampled: Mapping[str, Tensor],
    xp: Any = np,
    record: Callable[[Tensor], Tensor] = lambda coefficients: coefficients,
) -> dict[str, Tensor]:
    """Return the variables of ``DIMS``. Thresholds are left out if they were not sampled.

    A graph passes ``record``, which sees the coefficients before anything is derived from them.
    """
    options = design.options
    slope = sampled.get("slope", design.slope * xp.ones(()))
    values = {
        name: sampled[name]
        for name in ("slope", "degrees_of_freedom", "covariance")
        if name in sampled
    }
    if "free_constant" in sampled:
        centred = priors.centred
        values["gap_constant"] = (sampled["free_constant"] - centred.offset(slope)) / centred.scale(
            slope
        )
    if "free_threshold" in sampled:
        values |= reported_thresholds(priors, sampled["free_threshold"], slope)
    coefficients = record(_coefficients(design, priors, sampled, slope))
    total = total_adjustment(coefficients[..., GAP], slope[..., None])
    values |= {
        "coefficients": coefficients,
        "adjustment": coefficients[..., GAP],
        "total_adjustment": total,
        "half_life": half_life(total, xp),
    }
    if priors.fixed("degrees_of_freedom"):
        values.pop("degrees_of_freedom", None)
    if priors.fixed("shrinkage") is None:
        values["shrinkage"] = sampled["shrinkage"]
    if options.regime_scale:
        outer = sampled["outer_scale"]
        scales = [outer[..., 0], xp.ones_like(outer[..., 0]), outer[..., -1]]
        values["regime_scale"] = xp.stack(scales[: options.regimes], axis=-1)
    own = {name: values[name] for name in DIMS if name in values}
    return own | design.parts.reported({**sampled, "slope": slope[..., None]}, xp)


def reported_thresholds(priors: Priors, free: Tensor, slope: Tensor) -> dict[str, Tensor]:
    """Restate free thresholds for the gap as the user defines it."""
    design, options = priors.design, priors.design.options
    ends = free * np.array([-1.0, 1.0]) if options.symmetric else free
    if options.slope == ESTIMATE:
        scale, shift = priors.switch_map(slope[..., None, None])
        ends = (ends - shift) / scale
    values = {"threshold": ends[..., 0, :]}
    if options.thresholds_move:
        low, high = design.covariate_range
        values["threshold_slope"] = (ends[..., 1, :] - ends[..., 0, :]) / (high - low)
        values["threshold"] = values["threshold"] - low * values["threshold_slope"]
    if options.regimes == 3:
        values["band_width"] = values["threshold"][..., 1] - values["threshold"][..., 0]
    return values


def _coefficients(
    design: Design, priors: Priors, sampled: Mapping[str, Tensor], slope: Tensor
) -> Tensor:
    options, unit = design.options, np.eye(len(design.terms))
    maps = priors.layout.maps[: options.regimes]
    coefficients = sampled["parameters"].mT[..., None, :, :] @ maps.mT
    if "free_adjustment" in sampled:
        allowed = (maps[:, GAP] != 0).any(axis=1)[:, None] * np.array(
            [market != options.weakly_exogenous for market in design.prices.markets]
        )
        change = sampled["free_adjustment"] * allowed - coefficients[..., GAP]
        coefficients = coefficients + change[..., None] * _turn(design)
    if options.slope == ESTIMATE:
        slope, centred = slope[..., None, None, None], priors.centred
        moved = (centred.scale(slope) - 1) * unit[GAP]
        if options.has_intercept:
            moved = moved + centred.shift(slope, options.gap_constant) * unit[INTERCEPT]
        coefficients = coefficients + coefficients[..., GAP][..., None] * moved
    return coefficients


def _turn(design: Design) -> Floats:
    """Turn a line about the median gap, so that the intercept's prior stays centred."""
    options, unit = design.options, np.eye(len(design.terms))
    free_level = options.has_intercept and options.switching == "all"
    centre = np.median(design.reference.regressors[:, GAP]) if free_level else 0.0
    return unit[GAP] - centre * unit[INTERCEPT]


def scaled_priors(priors: Priors) -> list[str]:
    """Name the priors that power-scaling acts on: of a hierarchy, only the top level."""
    # A prior on the adjustment replaces scores, which the draws then no longer show.
    has_scores = "adjustment" not in priors.named and not priors.is_paper
    is_kept = {
        "threshold": priors.named["threshold"].distribution != "Uniform",
        "coefficients": has_scores,
        "differences": has_scores and priors.fixed("shrinkage"),
    }
    return [name for name in priors.named if is_kept.get(name, True)]


def sampled_values(fit: "TVECMFit") -> dict[str, Floats]:
    """Undo ``reported``: return by draw the values that each of these priors is on."""
    design, priors, transition = fit.model._design, fit.model._priors, fit._transition
    centred, slope, ends = priors.centred, transition.slope, transition.threshold[:, None]
    if design.options.thresholds_move:
        ends = ends + transition.threshold_slope[:, None] * np.c_[list(design.covariate_range)]
    scale, shift = priors.switch_map(slope[:, None])
    fixed = np.full((1, 2), priors.fixed("shrinkage") or np.nan)
    shrinkage, index = fit._pooled.get("shrinkage", fixed), priors.layout.shrinkage_index
    scores = _scores(fit) / np.where(index < 0, 1.0, shrinkage[:, index.clip(0)])[..., None]
    return {
        "threshold": (scale * ends + shift)[..., -priors.threshold.size :],
        "gap_constant": transition.gap_constant * centred.scale(slope) + centred.offset(slope),
        "regime_scale": transition.regime_scale[:, ::2],  # all but the second, which is 1
        "adjustment": transition.coefficients[..., GAP],
        **{name: scores[:, i, j] for name, (i, j) in priors.score_cells().items()},
    }


def _scores(fit: "TVECMFit") -> Floats:
    """Return parameters by (draw, parameter, equation), in units of the shocks unless flat."""
    design, transition = fit.model._design, fit._transition
    order, maps = design.market_order, fit.model._priors.layout.maps[: fit.model.regimes]
    coefficients = transition.coefficients[:, :, order]
    scale, shift = (each[:, None, None] for each in fit._gap_map())
    coefficients[..., GAP] /= scale
    coefficients[..., INTERCEPT] -= coefficients[..., GAP] * shift
    if fit.model._priors.replaces_flat_scores:
        coefficients = coefficients - coefficients[..., [GAP]] * _turn(design)
    stacked = coefficients.mT.reshape(len(transition), -1, 2)
    parameters = np.linalg.pinv(np.concatenate(maps)) @ stacked
    if fit.model._priors.is_paper:
        return parameters
    factor = np.linalg.cholesky(transition.covariance[:, order][:, :, order])
    return parameters @ np.linalg.inv(factor).mT
