"""Each compiled sampler draws from the posterior that its graph defines.

A Barker step under the graph's density leaves its own posterior, and no other, where it is. So
the steps that shift or stretch one variable must move the sampler's draws by 0 on average. Unlike
a gradient, this serves for thresholds and dates too.
"""

import numpy as np
import pandas as pd
import pytensor
import pytest
from arviz_stats.base import array_stats
from pymc.logprob.utils import local_check_parameter_to_ninf_switch as to_minus_infinity
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.rewriting.basic import out2in
from scipy.special import expit

import tvecm_bayes as tb
from tests.effort import slow_except
from tests.parts.batched import batched_function
from tests.parts.cases import SHORT, fit, prices, step
from tests.threshold.cases import STILL, months, process, with_holes
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.threshold.parameters import _scores

pytestmark = pytest.mark.filterwarnings(*SHORT)

ROWS, CHAINS, DRAWS = 40, 4, 150
TARIFF = pd.Series(np.sin(np.arange(ROWS) / 3), months(ROWS), name="tariff")
# By case: what the simulator is given, and what the model is.
CASES = {
    "plain": ({}, {"quotes": "exact"}),
    "volatility and a moving equilibrium": (
        {"volatility": "changing", "equilibrium": step(ROWS, 20, 3.0) + TARIFF},
        {
            "volatility": "changing",
            "equilibrium": ["shift", "drift", "season", TARIFF],
            "quotes": "exact",
        },
    ),
    "stale, spiked and noisy": (
        {"quotes": {"stale": [0.3, 0.1], "spikes": 0.05, "noisy": [0.5, 0.3]}},
        {"quotes": ["stale", "spikes", "noisy"]},
    ),
    "rounded and stale": (
        {"quotes": {"stale": [0.3, 0], "rounded": [2, 0.5]}},
        {"quotes": ["stale", "rounded"]},
    ),
    "noisy, with volatility and a shift": (
        {"quotes": {"noisy": [0.7, 0.3]}, "equilibrium": step(ROWS, 20, 3.0)},
        {"quotes": "noisy", "volatility": "changing", "equilibrium": "shift"},
    ),
}


def free_variables(found, rng):
    """Return the graph's free variables by (draw, ...), from what the fit reports."""
    model, draws = found.model, found._pooled
    values = draws | found._prior_values()
    if isinstance(model, tb.TVECM):
        scores, layout = _scores(found), model._priors.layout
        scores /= np.c_[draws["shrinkage"], np.ones(len(scores))][:, layout.shrinkage_index, None]
        values["differences"] = scores[:, *layout.score_positions()["differences"]]
        if model.slope == "estimate":
            scale, shift = model._priors.switch_map(draws["slope"][:, None])
            values["threshold"] = (scale * draws["threshold"] + shift)[
                :, -model._priors.threshold.size :
            ]
            values["constant"] = values.get("gap_constant")
    values |= {f"{name}_score": value for name, value in values.items()}
    values |= {f"free_{name}": value for name, value in values.items()}
    if isinstance(model, tb.GapAR):
        values |= {name: pooled(each) for name, each in found._free_variables().items()}
        beyond = rng.uniform(1, model.priors["persistence"].parameters["upper"], CHAINS * DRAWS)
        values["free_persistence"] = np.where(
            draws["persistence"] < 1, draws["persistence"], beyond
        )
    else:
        root = np.linalg.cholesky(model.priors["covariance"].parameters["scale"])
        values["standard_precision"] = root.T @ np.linalg.inv(draws["covariance"]) @ root
    values |= {"latent_price": draws.get("missing_price"), "latent_quote": draws.get("true_price")}
    return values | part_variables(found, rng)


def part_variables(found, rng):
    values, draws, parts = {}, found._pooled, found.model._design.parts
    if parts.equilibrium:
        part = parts.equilibrium
        place = part.numbers[part.onsets].searchsorted(draws["shift_date"] - 1e-9)
        values["shift_place"] = (place - part.rotation) % len(part.onsets)
    if parts.volatility:
        # Centring hid the path's level, on which the likelihood does not depend. So draw it.
        persistence, innovation = (draws[name][:, None] for name in parts.volatility.HEADLINE)
        path, unit = (
            np.c_[np.sqrt(1 - persistence**2) * x[:, :1], x[:, 1:] - persistence * x[:, :-1]]
            / innovation
            for x in (2 * np.log(draws["volatility"]), np.ones((1, ROWS)))
        )
        size = np.linalg.norm(unit, axis=1, keepdims=True)
        level = rng.standard_normal(size.shape) - (path * unit / size).sum(axis=1, keepdims=True)
        values["volatility_score"] = path + level * unit / size
    return values


def density_and_draws(found, rng, values=None):
    graph, values = (
        remove_value_transforms(found.model.build()),
        values or free_variables(found, rng),
    )
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        shapes = graph.eval_rv_shapes()
    # Two at a time, since uncompiled PyTensor cannot add more than 32 densities at once.
    total = sum(each.sum() for each in graph.logp(sum=False))
    plain = pytensor.graph.FunctionGraph(outputs=[total], clone=False)
    out2in(to_minus_infinity).rewrite(plain)
    free = graph.value_vars
    density = batched_function(free, plain.outputs[0])
    draws = {v.name: values[v.name].reshape(-1, *shapes[v.name]).astype(v.dtype) for v in free}
    return lambda point: np.nan_to_num(density(**point), nan=-np.inf), draws


def moved(x, kind, sign):
    reach = sign * 0.5 / np.sqrt(x[0].size)
    if kind == "shift":
        return x + (reach * x.std(axis=0) if x.dtype.kind == "f" else sign), 0.0
    is_symmetric = x.shape[1:] == (2, 2) and np.allclose(x, x.mT)
    centre = x.mean(axis=0)
    return centre + np.exp(reach / 2) * (x - centre), (x[0].size - is_symmetric) * reach / 2


def drift_scores(density, draws, rng, names=None):
    """Return, by variable, how far a shift and a stretch move the draws, in standard errors."""
    here, scores = density(draws), {}
    assert np.isfinite(here).all()
    for name in names or draws:
        x = draws[name]
        for kind in ("shift", "stretch")[: 1 + (x.dtype.kind == "f")]:
            up, down = (
                expit(density(draws | {name: new}) + log_jacobian - here)
                for new, log_jacobian in (moved(x, kind, sign) for sign in (1, -1))
            )
            flow = (up - down).reshape(CHAINS, DRAWS)
            scores[name, kind] = flow.mean() / array_stats.mcse(flow)
    return pd.Series(scores)


def fitted(kind, case, **more):
    simulated, options = CASES[case]
    source = {"process": process(degrees_of_freedom=8)} if kind == "TVECM" else {}
    table = with_holes(prices(ROWS, **source, **simulated), 0.04, 1)
    model = getattr(tb, kind)(table, errors="student", **STILL | options, **more)
    return fit(model, DRAWS, chains=CHAINS, thin=8)


@pytest.mark.parametrize("case", slow_except(CASES, "plain"))
@pytest.mark.parametrize("kind", slow_except(["TVECM", "VECM", "GapAR"], "VECM"))
def test_the_sampler_draws_from_the_graphs_posterior(kind, case):
    rng = np.random.default_rng(0)
    scores = drift_scores(*density_and_draws(fitted(kind, case), rng), rng)
    assert not scores[~(scores.abs() < 4)].to_dict()


@pytest.mark.slow
def test_the_linear_rounds_keep_to_an_estimated_slope_and_a_market_that_leads():
    rng, options = np.random.default_rng(0), {"slope": "estimate", "weakly_exogenous": "B"}
    found = fitted("VECM", "stale, spiked and noisy", lags=2, **options)
    scores = drift_scores(*density_and_draws(found, rng), rng)
    assert not scores[~(scores.abs() < 4)].to_dict()


@pytest.mark.slow
def test_the_level_between_two_shifts_follows_the_graph():
    table, rng = (
        prices(ROWS, equilibrium=step(ROWS, 14, 20.0) - step(ROWS, 26, 16.0)),
        np.random.default_rng(0),
    )
    model = tb.VECM(table, equilibrium="shift", shifts=2, volatility="constant", quotes="exact")
    scores = drift_scores(*density_and_draws(fit(model, DRAWS, chains=CHAINS, thin=8), rng), rng)
    assert not scores[~(scores.abs() < 4)].to_dict()


def test_the_check_notices_draws_that_are_a_little_off():
    rng = np.random.default_rng(0)
    density, draws = density_and_draws(fitted("VECM", "plain"), rng)
    draws["latent_price"] += 0.2 * (draws["latent_price"] - draws["latent_price"].mean(axis=0))
    draws["degrees_of_freedom"] += 0.3 * draws["degrees_of_freedom"].std()
    scores = drift_scores(density, draws, rng).abs()
    assert min(scores["latent_price", "stretch"], scores["degrees_of_freedom", "shift"]) > 4
