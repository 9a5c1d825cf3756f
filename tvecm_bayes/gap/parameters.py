"""The gap models' parameters: their default priors, and from sampled to reported.

Sampled values are all vectors, so that one number and several are handled alike.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.dates import as_numbers, as_positions
from tvecm_bayes.core.priors import Declared, Parameter, Prior, Support
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design, split
from tvecm_bayes.gap.transition import SHAPES
from tvecm_bayes.parts.parts import Specification
from tvecm_bayes.parts.shocks import DEGREES_OF_FREEDOM

_WIDTH = 3.0  # of a coefficient's prior, in standard deviations of the gap


def _gamma(score: Floats, alpha: Floats, beta: Floats) -> Floats:
    tail = special.ndtr(-np.abs(score))
    lower, upper = special.gammaincinv(alpha, tail), special.gammainccinv(alpha, tail)
    return np.where(score < 0, lower, upper) / beta


# Each family's quantile at a normal score. The compiled engine takes these.
_QUANTILES: dict[str, Callable[..., Floats]] = {
    "Normal": lambda z, mu, sigma: mu + sigma * z,
    "LogNormal": lambda z, mu, sigma: np.exp(mu + sigma * z),
    "HalfNormal": lambda z, sigma: -sigma * special.ndtri(special.ndtr(-z) / 2),
    "Exponential": lambda z, lam: -special.log_ndtr(-z) / lam,
    "Gamma": _gamma,
    "Uniform": lambda z, lower, upper: lower + (upper - lower) * special.ndtr(z),
    "Beta": lambda z, alpha, beta: special.betaincinv(alpha, beta, special.ndtr(z)),
}


class Priors(Specification):
    """A gap model's design, with every prior. Each parameter is a vector, if only of one number."""

    design: Design

    def declare(self) -> Declared:
        design, defaults = self.design, _defaults(self.design)

        def vector(name: str, size: int, **more: Any) -> Parameter:
            dims = None if name == "short_run" else dimensions(design, name)
            variable = f"free_{name}" if name in _altered(design) else name
            given = getattr(self.given.get(name), "parameters", {})
            if dims == () and any(map(np.ndim, given.values())):  # as in mu=[0.3]
                dims, variable = None, f"free_{name}"
            return Parameter(name, defaults[name], (size,), dims=dims, variable=variable, **more)

        for name, size in self.sizes.items():
            low, high = design.bounds(name)
            support = Support(f"lie between {low:g} and {high:g}", low, high)
            yield vector(name, size, support=support, families=tuple(_QUANTILES))
        for name, size in self.linear_sizes.items():
            # The prior mean of what moves the shocks cannot be taken off the response.
            in_shock = name in design.terms and design.terms[name].in_shock
            yield vector(name, size, without=["mu"] * in_shock)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The parameters that cannot be integrated out."""
        tails = {"degrees_of_freedom": 1} if self.design.errors == "student" else {}
        return self.design.shape_sizes | {"shock_scale": 1} | tails

    @cached_property
    def linear_sizes(self) -> dict[str, int]:
        gain = {"gain": 1} if self.design.transition else {}
        return {name: len(term.columns) for name, term in self.design.terms.items()} | gain

    @property
    def free_form(self) -> list[str]:
        # The block for volatility moves the scale too, under a half-normal prior.
        is_stuck = self.design.parts.volatility and not self.of_family("shock_scale", "HalfNormal")
        return super().free_form + ["shock_scale"] * bool(is_stuck)

    def of_family(self, name: str, family: str) -> dict[str, Floats] | None:
        """Return a prior's parameters, if the model has that prior and it is of this family."""
        is_of_family = getattr(self.named.get(name), "distribution", "") == family
        return self.native.get(name) if is_of_family else None

    def options_in_use(self) -> dict[str, Any]:
        """The other options are all one regression with ARMA noise, which is the plainest model."""
        return {"errors": "student"} if self.design.errors == "student" else {}

    def quantile(self, name: str, scores: Floats) -> Floats:
        """Return the values whose prior probabilities are those of these normal scores."""
        prior = self.named[name]
        if not isinstance(prior, Prior):
            return np.full(scores.shape, prior)
        values = _QUANTILES[prior.distribution](np.clip(scores, -37, 37), **self.native[name])
        return np.clip(values, *self.design.bounds(name))

    def values(self, scores: Floats) -> dict[str, Floats]:
        """Apply ``quantile`` to a row of scores for all of ``sizes``, or for the first of them."""
        pieces = split(scores, self.sizes)
        return {name: self.quantile(name, z) for name, z in pieces.items() if z.shape[-1]}

    def normal(self, names: list[str]) -> tuple[Floats, Floats]:
        """Return the means and standard deviations of these coefficients' priors."""
        mean, spread = ([self.native[name][k] for name in names] for k in ("mu", "sigma"))
        return np.concatenate([np.zeros(0), *mean]), np.concatenate([np.zeros(0), *spread])


def _altered(design: Design) -> set[str | None]:
    """Name the parameters that are reported cut off or shifted."""
    found: set[str | None] = {"persistence"}
    if design.transition and (design.transition.delay or design.transition.numerator_order):
        found.add("mean_lag")
    return found | {design.constant} if "coefficients" in design.terms else found


def _defaults(design: Design) -> dict[str, Prior]:
    seen, length = design.seen, len(design.response)
    response = design.response[seen]
    centre, spread = response.mean(), response.std()
    if design.constant is None:
        spread = np.sqrt(np.mean(response**2))
    scales = {name: term.columns[:, seen].std(axis=1) for name, term in design.terms.items()}
    linear = {}
    if "slope" in design.terms:
        second, ratio = design.terms["slope"].columns[0, seen], spread / scales["slope"][0]
        slope = np.polyfit(second, response, 1)[0]
        spread = np.std(response - slope * second)
        linear["slope"] = Prior("Normal", mu=slope, sigma=0.5 * ratio)
        pushes = [name for name, term in design.terms.items() if term.in_shock]
        linear |= dict.fromkeys(pushes, Prior("Normal", mu=0.0, sigma=ratio))
    for name, term in design.terms.items():
        if name in ("mean_gap", "initial_gap", "level"):
            linear[name] = Prior("Normal", mu=centre, sigma=_WIDTH * spread)
        elif name not in linear:
            size = np.where(scales[name] > 0, scales[name], np.abs(term.columns).max(axis=1))
            width = _WIDTH * spread / size
            linear[name] = Prior("Normal", mu=0.0, sigma=width if term.labels else width[0])
    if design.transition:
        linear["gain"] = Prior("Normal", mu=0.0, sigma=_WIDTH * spread)
    return linear | {
        # A fifth of this lies above 1, where it counts as a unit root.
        "persistence": Prior("Uniform", lower=-1.0, upper=1.5),
        "short_run": Prior("Uniform", lower=-1.0, upper=1.0),
        "moving_average": Prior("Uniform", lower=-1.0, upper=1.0),
        "mean_lag": Prior("LogNormal", mu=np.log(length / 40), sigma=1.5),
        "damping": Prior("Uniform", lower=0.0, upper=1.0),
        "cycle_period": Prior("LogNormal", mu=np.log(max(length / 15, 8)), sigma=0.7),
        "later_share": Prior("Normal", mu=0.0, sigma=0.5),
        "shock_scale": Prior("HalfNormal", sigma=2 * spread),
        "degrees_of_freedom": DEGREES_OF_FREEDOM,
    }


_AS_SAMPLED = (
    *("gain", "slope", "trend", "damping", "cycle_period", "shock_scale", "degrees_of_freedom"),
    *("coefficients", "pass_through", "leads", "later_share", "persistence"),
)
_VECTORS = {
    "later_share": "numerator_lag",
    "delta": "denominator_lag",
    "coefficients": "term",
    "pass_through": "change_lag",
    "leads": "lead",
    "moving_average": "ma_lag",
    "ma": "ma_lag",
    "last_shock": "ma_lag",
    "persistence_change": "later_period",
    "state": "time",
}


def dimensions(design: Design, name: str) -> tuple[str, ...]:
    """Return a reported variable's dimensions, after the chain and the draw."""
    periods = ("period",) if design.regime_names else ()
    if name in ("persistence", "half_life", "ar"):
        return (*periods, "lag") if name == "ar" else periods
    return (_VECTORS[name],) if name in _VECTORS else design.parts.dimensions().get(name, ())


def coordinates(design: Design) -> dict[str, Any]:
    found = {
        "time": design.dates,
        "lag": np.arange(design.order) + 1,
        "ma_lag": np.arange(design.ma_order) + 1,
        "period": list(design.regime_names),
        "later_period": list(design.regime_names[1:]),
    }
    if "coefficients" in design.terms:
        found["term"] = list(design.terms["coefficients"].labels)
    if "pass_through" in design.terms:
        found["change_lag"] = np.arange(len(design.terms["pass_through"].columns))
    if "leads" in design.terms:
        found["lead"] = list(design.terms["leads"].labels)
    if design.transition:
        found["numerator_lag"] = np.arange(design.transition.numerator_order) + 1
        found["denominator_lag"] = np.arange(len(SHAPES[design.transition.shape])) + 1
    return {
        name: labels for name, labels in found.items() if len(labels)
    } | design.parts.coordinates()


def derived(
    design: Design,
    values: Mapping[str, Tensor],
    xp: Any = np,
    named: Callable[[str, Tensor], Tensor] = lambda name, value: value,
) -> dict[str, Tensor]:
    """Return the reported variables that are smooth in the sampled ones.

    Each goes through ``named`` before others are made from it, which gives a graph its nodes.
    """
    found: dict[str, Tensor] = {}

    def add(name: str, value: Tensor) -> Tensor:
        found[name] = named(name, value)
        return found[name]

    for name in filter(values.__contains__, _AS_SAMPLED):
        own = add(name, values[name] if dimensions(design, name) else values[name][..., 0])
        values = {**values, name: own if dimensions(design, name) else own[..., None]}
    persistence, (ar, ma) = values["persistence"], design.lag_coefficients(values)
    add("ar", xp.stack(ar, axis=-1)[..., slice(None) if design.regime_names else 0, :])
    if design.regime_names:
        add("persistence_change", persistence[..., 1:] - persistence[..., :1])
    if ma:
        add("ma", xp.stack(ma, axis=-1))
    if design.constant:
        shifts = [(values[k] * term.centre).sum(axis=-1) for k, term in design.terms.items()]
        add(design.constant, values[next(iter(design.terms))][..., 0] - design.anchor - sum(shifts))
    if transition := design.transition:
        add("long_run_gap", found["initial_gap"] + found["gain"])
        add("mean_lag", transition.mean_lag(values, xp) + xp.zeros_like(found["gain"]))
        if delta := transition.denominator(values, xp):
            add("delta", xp.stack(delta, axis=-1))
    return found


def sampled(design: Design, found: Mapping[str, Floats]) -> dict[str, Floats]:
    """Undo ``derived``: return what the priors are on, where that is not reported as it is."""
    ar = found["ar"].reshape(len(found["ar"]), -1, design.order)[:, 0]
    values = {"short_run": arma.short_run(ar)}
    if design.ma_order:
        values["moving_average"] = -arma.to_partials(-found["ma"])
    if "mean_lag" in design.shape_sizes:  # of the path alone, without delay or numerator
        values["mean_lag"] = found["delta"][:, 0] / (1 - found["delta"][:, 0])
    if design.constant:  # its prior is at the regressors' means
        constant, *others = design.terms
        shifts = (found[k].reshape(len(ar), -1) * design.terms[k].centre for k in others)
        values[constant] = (
            found[design.constant] + design.anchor + sum(s.sum(axis=1) for s in shifts)
        )
    return values


def gap_from(design: Design, response: Tensor, values: Mapping[str, Tensor]) -> Tensor:
    """Take the second price out of the response, where the slope is estimated."""
    if "slope" not in design.terms:
        return response
    return response - design.anchor - values["slope"] * design.terms["slope"].uncentred[0]


def pushes(design: Design, values: Mapping[str, Floats], periods: slice = slice(None)) -> Any:
    """Return what the second price's changes add to the shocks, by (row, period)."""
    moving = {name: term for name, term in design.terms.items() if term.in_shock}
    return sum(values[name] @ term.columns[:, periods] for name, term in moving.items())


def half_lives(design: Design, values: Mapping[str, Floats]) -> Floats:
    """Return half-lives in the data's own periods, for each row of values."""
    ar, ma = design.polynomials(values)
    lives = [arma.half_life(ar[:, regime], ma) for regime in range(ar.shape[1])]
    return design.every.step * (np.column_stack(lives) if design.regime_names else lives[0])


def reported(design: Design, values: Mapping[str, Any]) -> dict[str, Floats]:
    """Return every variable of the posterior, for each row of values."""
    found = derived(design, values) | {"half_life": half_lives(design, values)}
    if transition := design.transition:
        starts = transition.starts[values["date"]]
        if len(transition.starts) > 1:
            found["start"] = as_numbers(design.dates, starts)
        ends = starts + transition.duration(values, len(starts))
        found["completion"] = as_numbers(design.dates, ends)
    if "filled" in values:
        found["state"] = gap_from(design, values["filled"], values)
    if design.ma_order and "last" in values:
        latest = slice(-1, -1 - design.ma_order, -1)
        found["last_shock"] = values["last"] + pushes(design, values, latest)
    return found | {name: values[name] for name in design.parts.dimensions() if name in values}


def filter_form(design: Design, found: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """Return reported coefficients as the filter takes them."""
    rows, size = len(found["ar"]), design.state_size
    ar = found["ar"].reshape(rows, -1, design.order)
    ma = [1.0, *arma.elements(found.get("ma"), design.ma_order)]
    return np.pad(ar, ((0, 0), (0, 0), (0, size - design.order))), arma.padded(ma, (rows,), size)


def path_draws(design: Design, found: Mapping[str, Floats], length: int) -> Floats:
    """Return the constant and the transition, by (row, period), from reported variables."""
    assert design.transition
    onsets = np.full(len(found["gain"]), design.transition.onsets[0])
    if "start" in found:
        onsets = as_positions(design.dates, found["start"]) + 1 + design.transition.delay
    done = design.transition.paths(found, onsets, length)
    return found["initial_gap"][:, None] + found["gain"][:, None] * done


def gap_mean(
    design: Design, found: Mapping[str, Floats], later_exog: Floats | None = None
) -> Floats:
    """Return the gap less its noise, by (row, period).

    ``later_exog``, by (regressor, period), carries it on past the data, even with no regressor.
    A moving equilibrium must then be carried on too, as ``offset`` in ``found``.
    """
    length = len(design.response) + (0 if later_exog is None else later_exog.shape[1])
    if design.transition:
        mean = path_draws(design, found, length)
    else:
        mean = np.zeros((len(found["ar"]), length))
        mean += found["mean_gap"][:, None] if design.constant else 0.0
    if "trend" in design.terms:
        time = design.terms["trend"].columns[0, 0] + design.every.step * np.arange(length)
        mean += found["trend"][:, None] * time
    if "coefficients" in design.terms:
        exog = design.terms["coefficients"].uncentred
        mean += found["coefficients"] @ (exog if later_exog is None else np.c_[exog, later_exog])
    if "equilibrium" in found:
        mean += (found if "offset" in found else design.parts.inputs(found))["offset"][..., 0]
    return mean
