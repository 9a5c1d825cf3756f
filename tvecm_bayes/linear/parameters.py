"""The linear model's parameters: their default priors, and from sampled to reported and back.

On two markets and a fixed slope they are those of the threshold model's middle regime.

The engines produce these, each with leading (chain, draw) axes where they are draws:

- ``coefficients`` by (market, term), and ``covariance``;
- ``offsets`` by (direction, gap), as ``Design`` defines them;
- where the model has them, ``degrees_of_freedom`` and the variables of its parts.

With an estimated slope, intercepts and constants are sampled for gaps that turn about
``Design.pivot``. Here they are restated for the gaps as the user defines them.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.analysis import parameters as shared
from tvecm_bayes.arrays import Booleans, Floats, Tensor
from tvecm_bayes.core.arguments import finite_number
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.priors import Declared, Parameter, Prior, Setting
from tvecm_bayes.core.robust import outlier_weights, range_without_outliers, second_moments
from tvecm_bayes.linear.design import NO_CONSTANT, Design
from tvecm_bayes.linear.equation import LinearTransition
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.parts import parts, shocks
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.parts.shocks import TAILS

_POWER = "gap_constant_power"
SEVERAL_ESTIMATED = "more than one estimated slope or gap constant"
_OF_THE_GAP = "Normal", "LogNormal", "Cauchy"  # a slope's or a constant's priors that need no NUTS


class Priors(Specification):
    """A linear model's design, with every prior."""

    design: Design

    def declare(self) -> Declared:
        design, dynamics, size = self.design, self.design.dynamics, len(self.design.terms)
        direction = [size] * ("slope" in design.options.estimated)
        by_term = np.ones((size + len(direction), len(design.complete_rows)))  # with an intercept
        terms = design.regressor_terms + direction
        by_term[terms] = design.complete[: len(terms)]
        regressors, changes = by_term.T, design.complete[design.blocks.changes].T
        weights = outlier_weights(regressors[:, [*range(dynamics.lag_terms.stop), *direction]])
        moments = shared.with_lags_shrunk(
            second_moments(regressors, weights), dynamics.lag_terms, design.parts.options
        )
        yield shocks.covariance_setting(shocks.covariance_prior(regressors, changes)[0])
        yield shared.scores("coefficients", int(self.free_scores.sum()))
        yield Setting("regressor_moments", moments.tolist(), self._checked_moments)
        if design.options.errors == "student":
            yield shocks.TAILS_PARAMETER

        by_gap = ("gap",) * (dynamics.rank > 1)
        of_the_gap = partial(Parameter, shape=(dynamics.rank,), dims=by_gap, families=_OF_THE_GAP)
        if direction:
            slope, constant = _priors_with_slope(design)
            yield of_the_gap("slope", slope)
        if "gap_constant" in design.options.estimated:
            if not direction:
                width = _quarter_ranges(regressors[:, : dynamics.rank])
                constant = Prior("Normal", mu=np.squeeze(design.constant), sigma=width)
            yield of_the_gap("gap_constant", constant, variable="free_constant")
        if len(design.options.estimated) == 2:
            yield Setting(_POWER, 0.0 if "gap_constant" in self.given else 0.5, finite_number)
        shape, dims = (len(design.markets), *[dynamics.rank] * len(by_gap)), ("market", *by_gap)
        yield Parameter("adjustment", None, shape, dims=dims, variable="free_adjustment")

    def _checked_moments(self, label: str, value: Any) -> list[list[float]]:
        """Earlier releases left out the slope's direction."""
        size = len(self.design.terms)
        size += "slope" in self.design.options.estimated and np.shape(value)[:1] != (size,)
        return shared.checked_moments(label, value, size)

    def options_in_use(self) -> dict[str, Any]:
        is_several = len(self.design.options.estimated) * self.design.dynamics.rank > 1
        several = {SEVERAL_ESTIMATED: True} if is_several else {}
        return shared.options_in_use(self.design) | several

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
        return self.native.get("coefficients", {}).get("sigma")

    @property
    def tails(self) -> float | list[float] | None:
        """Fixed degrees of freedom, infinite for normal errors; or a gamma prior's parameters."""
        if self.design.options.errors == "normal":
            return np.inf
        gamma = self.native.get(TAILS)
        return [gamma["alpha"], gamma["beta"]] if gamma else self.fixed(TAILS)

    @cached_property
    def offsets(self) -> tuple[Floats, Floats]:
        """The centre and the width of the offsets' priors, each by (direction, gap)."""
        design = self.design
        mean, deviation = np.empty((2, len(design.options.estimated), design.dynamics.rank))
        for k, name in enumerate(design.options.estimated):
            family, (centre, width) = self.named[name].distribution, self.native[name].values()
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
            family, (centre, width) = self.named[name].distribution, self.native[name].values()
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

    def fixed_values(self) -> dict[str, Any]:
        """Return what stands in for a variable that is not estimated."""
        values = {"slope": self.design.slope, "gap_constant": self.design.constant}
        return values | ({TAILS: self.tails} if isinstance(self.tails, float) else {})

    def sampled_values(self, transition: LinearTransition) -> dict[str, Floats]:
        """Undo ``reported``: return by draw the values that each of these priors is on."""
        design, order, free = self.design, self.design.market_order, transition.adjustment
        shift = (transition.slope - design.slope) * design.pivot
        values = {
            "gap_constant": self.widened(transition.gap_constant + shift, transition.slope, -1),
            "adjustment": free[..., 0] if design.dynamics.rank == 1 else free,
        }
        coefficients = transition.coefficients.copy()
        coefficients[..., [design.dynamics.rank]] -= transition.adjustment @ shift[..., None]
        root = np.linalg.cholesky(self.moments_at(transition.slope - design.slope))
        whitened = coefficients[:, order][..., design.regressor_terms] @ root
        factor = np.linalg.cholesky(transition.covariance[:, order][..., order])
        return values | {"coefficients": np.linalg.solve(factor, whitened)[:, self.free_scores]}


def _priors_with_slope(design: Design) -> tuple[Prior, Prior]:
    """Return the priors on the slope and on any constant.

    Under them, the other order of two markets gives the reciprocal slope.
    """
    prices, dynamics = design.prices.values[design.complete_rows], design.dynamics
    weights = outlier_weights(prices)
    centre = weights @ prices / weights.sum() if design.options.constant != NO_CONSTANT else 0.0
    spreads = np.sqrt(weights @ (prices - centre) ** 2)
    ratio = spreads[dynamics.others] / spreads[dynamics.reference]
    slope = Prior("LogNormal", mu=np.squeeze(np.log(ratio)), sigma=0.7)
    if (design.slope <= 0).any():  # prices that move apart: every direction alike
        slope = Prior("Cauchy", alpha=0.0, beta=np.squeeze(ratio))
    mean = dynamics.gaps(prices, design.slope, 0 * ratio).mean(axis=0)
    gaps = dynamics.gaps(prices, np.copysign(ratio, design.slope), 0 * ratio)
    return slope, Prior("Normal", mu=np.squeeze(mean), sigma=_quarter_ranges(gaps / np.sqrt(ratio)))


def _quarter_ranges(gaps: Floats) -> Floats:
    return np.squeeze(np.ptp([range_without_outliers(gap) for gap in gaps.T], axis=1) / 4)


type Draws = dict[str, Floats]

# With two markets there is one gap, and no variable has that dimension.
DIMS: dict[str, tuple[str, ...]] = {
    "adjustment": ("market", "gap"),
    "total_adjustment": ("gap",),
    "half_life": ("gap",),
    "slope": ("gap",),
    "gap_constant": ("gap",),
    "degrees_of_freedom": (),
    "coefficients": ("market", "term"),
    "covariance": ("market", "other_market"),
}
HEADLINE = tuple(DIMS)[: tuple(DIMS).index("coefficients")] + parts.HEADLINE
MONITORED = (*HEADLINE, "covariance")


def dimensions(design: Design, time: str = "time") -> dict[str, tuple[str, ...]]:
    absent = "gap" if design.dynamics.rank == 1 else None
    own = {name: tuple(dim for dim in dims if dim != absent) for name, dims in DIMS.items()}
    return own | design.parts.dimensions(time)


def coordinates(design: Design, time: str = "time") -> dict[str, Any]:
    """Label every dimension in ``DIMS`` that this model has."""
    labels = {"market": design.markets, "other_market": design.markets, "term": design.terms}
    if design.dynamics.rank > 1:
        labels["gap"] = design.gap_names
    return labels | design.parts.coordinates(time)


def as_dataset(design: Design, draws: Draws) -> xr.Dataset:
    """Label draws by (chain, draw, ...). Unlike ``labelled`` it copies none that are writable."""
    dims, (chains, count) = dimensions(design), draws["covariance"].shape[:2]
    data = {
        k: (("chain", "draw", *dims[k]), np.require(v, requirements="W")) for k, v in draws.items()
    }
    labels = {"chain": np.arange(chains), "draw": np.arange(count)} | coordinates(design)
    used = {dim for own, _ in data.values() for dim in own}
    return xr.Dataset(data, {dim: each for dim, each in labels.items() if dim in used})


def restated(design: Design, sampled: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return the coefficients, and the slopes and constants that are estimated."""
    values, rank = {"coefficients": sampled["coefficients"]}, design.dynamics.rank
    for k, name in enumerate(design.options.estimated):
        first = design.slope if name == "slope" else design.constant
        values[name] = first + sampled["offsets"][..., k, :]
    if design.pivot:
        shift = sampled["offsets"][..., 0, :] * design.pivot
        if "gap_constant" in values:
            values["gap_constant"] = values["gap_constant"] - shift
        else:
            moved = values["coefficients"][..., :rank] @ shift[..., None]
            intercept = np.eye(len(design.terms))[rank]
            values["coefficients"] = values["coefficients"] + moved * intercept
    return values


def reported(
    design: Design,
    sampled: Mapping[str, Tensor],
    xp: Any = np,
    from_profile: Callable[..., Tensor] = profile_half_life,
) -> dict[str, Tensor]:
    """Return the variables of ``DIMS``."""
    dynamics, values = design.dynamics, restated(design, sampled)
    values |= {k: sampled[k] for k in ("covariance", "degrees_of_freedom") if k in sampled}
    weights = dynamics.gap_weights(values.get("slope", design.slope))
    adjustment = values["adjustment"] = values["coefficients"][..., : dynamics.rank].copy()
    total = values["total_adjustment"] = -(weights.mT * adjustment).sum(axis=-2)
    if dynamics.rank == 1 and not dynamics.lags:
        values["half_life"] = half_life(total, xp)
    else:
        lagged = values["coefficients"][..., dynamics.lag_terms]
        values["half_life"] = from_profile(weights, adjustment, lagged, values["covariance"])
    own = {
        name: values[name][..., 0] if dynamics.rank == 1 and "gap" in dims else values[name]
        for name, dims in DIMS.items()
        if name in values
    }
    return own | design.parts.reported({**sampled, "slope": values.get("slope")}, xp)
