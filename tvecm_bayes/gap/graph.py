"""The PyMC graph that defines both gap models, and the way back from its draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from tvecm_bayes.analysis.graph import add_observed, faulty_quotes, recorded
from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.blocks.autoregression import one_step, recursion
from tvecm_bayes.core.dates import as_numbers
from tvecm_bayes.core.kalman import FINITE_PAST, JITTER
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.equation import FIRST_SCORES, MISSING_SCORES, completed
from tvecm_bayes.gap.parameters import Priors, coordinates, derived, dimensions, reported
from tvecm_bayes.gap.transition import Transition
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.quotes import PARAMETERS
from tvecm_bayes.parts.shocks import TAILS, law


def build_graph(priors: Priors, *, marginalize: bool = False) -> pm.Model:
    """Return the model, with an unknown start as a variable or summed out."""
    design, seen = priors.design, np.flatnonzero(priors.design.seen)
    with open_graph(coordinates(design) | {"observed_time": design.dates[seen]}) as graph:
        found, parts = _parameters(priors), design.parts.graph(priors.named)
        found |= recorded(design.parts.reported(parts, pt), design.parts.dimensions())
        found |= design.parts.inputs(found, pt)
        known = pm.Data(
            "known_" + design.observed_name, design.response[seen], dims="observed_time"
        )
        known = pt.specify_shape(known, len(seen))
        true = pt.zeros(len(design.seen))[seen].set(known)
        if design.parts.quotes and "latent" in parts:
            true = true[design.parts.quotes.sites[:, 0]].set(parts["latent"])

        mean = _level(design, found)
        if design.transition:
            mean = mean + found["gain"] * _path(design, design.transition, found, marginalize)
        if mean.ndim == 1:  # or else it has a row for each start
            mean = pm.Deterministic("mean", mean, dims="time")
        if term := design.terms.get("slope"):
            second = pm.Data("second_price", term.uncentred[0] + design.anchor, dims="time")
            mean = mean + design.anchor + found["slope"] * (second - design.anchor)
        noise, variance = _predicted_noise(design, found, true - mean)
        _observe(design, found, known, true[seen], (mean + noise)[..., seen], variance[seen])
    return graph


def _observe(
    design: Design, found: Values, known: Tensor, true: Tensor, mu: Tensor, variance: Tensor
) -> None:
    """Add the likelihood: that of the true values, where quotes may be faulty."""
    if mu.ndim == 1:
        mu = pm.Deterministic("prediction", mu, dims="observed_time")
    family, of_shocks = law(found.get(TAILS), mu=mu, sigma=pt.sqrt(variance))
    parameters, quotes = dict(of_shocks), design.parts.quotes
    if quotes:
        parameters |= {name: found[name] for name in PARAMETERS if name in found}
        parameters |= {"error": known - true, "last": pt.concatenate([known[:1], known[:-1]])}

    def true_value(given: Values) -> Tensor:
        return family.dist(**{name: given[name] for name in of_shocks})

    def simulate(given: Values) -> Tensor:
        if not quotes:
            return true_value(given)
        return faulty_quotes(quotes, true_value(given)[:, None], given, given["last"][:, None])[
            :, 0
        ]

    def log_density(value: Tensor, given: Values) -> Tensor:
        # With this Jacobian it is a density of the first price, so that logs compare with levels.
        jacobian = -design.prices.log * (value + design.subtracted[design.seen])
        return pm.logp(true_value(given), value - given.get("error", 0.0)) + jacobian

    if mu.ndim == 1:
        name, dims = design.observed_name, ["observed_time"]
        add_observed(name, family.__name__, known, dims, parameters, simulate, log_density)
    else:
        by_start = log_density(known, parameters).sum(axis=1)
        pm.Potential("likelihood", pt.logsumexp(by_start) - pt.log(pt.ones_like(by_start).sum()))
        pm.Deterministic("start_probability", pt.special.softmax(by_start, axis=0))


def _parameters(priors: Priors) -> dict[str, Tensor]:
    """Return the reported parameters. Each passes through its node, so that ``pm.do`` acts."""
    design, values = priors.design, {}
    for name, size in (priors.sizes | priors.linear_sizes).items():
        own = priors.variables(name).get(name, priors.named[name])
        own = pt.clip(own, *design.bounds(name)) if name in priors.sizes else own
        values[name] = pt.broadcast_to(own, (size,)).astype(float)

    def named(name: str, value: Tensor) -> Tensor:
        return recorded({name: value}, {name: dimensions(design, name)})[name]

    found = derived(design, values, pt, named)
    if design.state_size == 1:
        named("half_life", design.every.step * half_life(1 - found["ar"][..., 0], pt))
    return found


def _level(design: Design, found: Values) -> Tensor:
    """The gap's mean in each period, without any transition."""
    level = pt.zeros(len(design.seen)) + (found[design.constant] if design.constant else 0.0)
    if term := design.terms.get("trend"):
        level += found["trend"] * pm.Data("elapsed", term.columns[0], dims="time")
    if term := design.terms.get("coefficients"):
        level += pm.Data("exog", term.uncentred.T, dims=("time", "term")) @ found["coefficients"]
    return level + found["offset"][:, 0] if "offset" in found else level


def _path(design: Design, transition: Transition, found: Values, marginalize: bool) -> Tensor:
    """The share of the move that is done in each period; if summed out, for each start."""
    length, starts = len(design.seen), transition.starts
    delta = found.get("delta", pt.zeros(1))
    pushes = sum(
        share * (np.arange(length) >= lag) for lag, share in enumerate(transition.shares(found))
    )
    done = recursion(pt.tile(delta, (length, 1)), (1 - delta.sum()) * pushes)
    if len(starts) == 1:
        start = starts[0]
    elif marginalize:
        start = starts[:, None]
    else:
        numbers = as_numbers(design.dates, starts)
        number = pm.DiscreteUniform("start_number", 0, len(starts) - 1)
        date = pm.Deterministic("start", pt.as_tensor(numbers)[number.clip(0, len(starts) - 1)])
        start = starts[0] + pt.abs(numbers - date).argmin()
    since = pt.maximum(np.arange(length) - start - transition.delay, 0)
    return pt.concatenate([pt.zeros(1), done])[since]


def _predicted_noise(design: Design, found: Values, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Return the noise's mean and variance in each period, given the gaps before."""
    length, size, holes = len(design.seen), design.state_size, np.flatnonzero(~design.seen)
    ar = pt.zeros((max(len(design.regime_names), 1), size))[:, : design.order].set(found["ar"])
    regime = design.regimes[:length]
    rho = ar[pm.Data("regime", regime, dims="time") if design.regime_names else regime]
    ma = pt.concatenate(
        [pt.ones(1), found.get("ma", pt.zeros(0)), pt.zeros(size - 1 - design.ma_order)]
    )
    sigma = found["shock_scale"] * found.get("volatility", pt.ones(length))
    pushes = pt.zeros(length)
    for name, term in design.terms.items():
        if term.in_shock:
            dims = *dimensions(design, name), "time"
            pushes += found[name] @ pm.Data(f"{name}_changes", term.columns, dims=dims)

    if TAILS not in found:  # the time before the data is one long hole
        past = 2**FINITE_PAST
        expected, variance = one_step(
            pt.concatenate([pt.zeros((*tuple(noise.shape)[:-1], past)), noise], axis=-1),
            np.pad(design.seen, (past, 0)),
            pt.concatenate([pt.tile(rho[0], (past, 1)), rho]),
            pt.concatenate([pt.full(past, found["shock_scale"]), sigma]),
            ma=ma,
            drift=pt.concatenate([pt.zeros(past), _moving_average(design, ma, pushes)]),
        )
        return expected[..., past:], variance[past:]
    # Student-t shocks cannot be integrated out, so those that no gap reveals are variables.
    if holes.size:
        scores = pm.StudentT(MISSING_SCORES, nu=found[TAILS], shape=len(holes))
        pushes = pushes[holes].inc(sigma[holes] * scores)
    carried = found["shock_scale"] * _carried(rho, ma, size)
    drift = _moving_average(design, ma, pushes)[:size].inc(carried)
    return one_step(noise, design.seen, rho, sigma * design.seen, ma=ma, drift=drift)


def _moving_average(design: Design, ma: Tensor, pushes: Tensor) -> Tensor:
    total = pushes
    for lag in range(1, design.ma_order + 1):
        total = total[lag:].inc(ma[lag] * pushes[:-lag])
    return total


def _carried(rho: Tensor, ma: Tensor, size: int) -> Tensor:
    """What the time before the data adds to the first periods, for shocks of variance 1."""
    scores = pm.Normal(FIRST_SCORES, shape=size)
    if size == 1:  # the same without matrices, which take long to compile
        variance = math.prod(1 + rho[0] ** (2**k) for k in range(1, FINITE_PAST + 1))
        return rho[0] * pt.sqrt(variance) * scores
    power, covariance = pt.as_tensor(np.eye(size, k=1))[:, 0].set(rho[0]), pt.outer(ma, ma)
    for _ in range(FINITE_PAST):
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    state = pt.linalg.cholesky(covariance + JITTER * np.eye(size)) @ scores
    return rho[:size].diagonal() * state[0] + np.eye(size, k=1) @ state


def sampled_values(
    priors: Priors, posterior: xr.Dataset, rng: np.random.Generator
) -> tuple[dict[str, Any], Floats]:
    """Return the values in a graph's draws, with the chains pooled, and each start's chance."""
    design, rows = priors.design, posterior.sizes["chain"] * posterior.sizes["draw"]
    drawn = {str(name): pooled(variable) for name, variable in posterior.data_vars.items()}
    values = _clipped(priors, {k: drawn[priors.drawn[k].variable] for k in priors.own}, rows)
    values |= {name: drawn[name] for name in design.parts.dimensions() if name in drawn}
    count, chances = len(design.transition.starts) if design.transition else 1, np.ones((rows, 1))
    if "start_number" in drawn:
        chances = np.eye(count)[drawn["start_number"].astype(int)]
    elif count > 1:
        chances = drawn["start_probability"]
    values["date"] = (chances.cumsum(axis=1)[:, :-1] < rng.random((rows, 1))).sum(axis=1)
    quotes = design.parts.quotes
    true = quotes.true_values(values)[..., 0] if quotes else design.response
    values["filled"] = np.nan_to_num(true) + np.zeros((rows, 1))
    hidden = [FIRST_SCORES, *[MISSING_SCORES] * (not design.seen.all())] * (TAILS in values)
    found = reported(design, values) | {name: drawn[name] for name in hidden}
    lacking, shocks = completed(design, found, rng)
    values |= {"filled": values["filled"] + lacking, "last": shocks[:, ::-1][:, : design.ma_order]}
    return values, chances.mean(axis=0)


def draw_prior(priors: Priors, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return values from the prior, a row a draw."""
    drawn = {name: priors.drawn[name].draw(priors.named[name], count, rng) for name in priors.own}
    transition = priors.design.transition
    dates = rng.integers(len(transition.starts) if transition else 1, size=count)
    return _clipped(priors, drawn, count) | {"date": dates}


def _clipped(priors: Priors, drawn: Mapping[str, Floats], rows: int) -> dict[str, Any]:
    """Return drawn parameters within their ranges, and the fixed ones, by (row, element)."""
    values = {}
    for name, size in (priors.sizes | priors.linear_sizes).items():
        own = drawn[name] if name in drawn else np.full((rows, size), priors.named[name])
        values[name] = np.clip(own.reshape(rows, size), *priors.design.bounds(name))
    return values
