"""PyMC's and ArviZ's own functions, on every model's graph and fit."""

import pickle
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

import tvecm_bayes as tb
from tests.effort import slow_except
from tests.parts.cases import SHORT, prices

pytestmark = pytest.mark.filterwarnings(
    *SHORT,
    "error::pymc.exceptions.ImplicitFreezeWarning",
    "ignore:The effect of Potentials",
    "ignore:Estimated shape",
)
TABLE = prices(60)
HOLES = TABLE.mask(np.random.default_rng(0).random(TABLE.shape) < 0.05)
STALE = prices(60, quotes={"stale": 0.3})
STICKY = TABLE.assign(A=STALE["A"])
FUEL = pd.Series(np.random.default_rng(1).normal(size=60), TABLE.index, name="fuel")
QUIET = {"progressbar": False}
STILL = {"volatility": "constant", "equilibrium": "constant"}
MOVING = {"volatility": "changing", "equilibrium": ["shift", "drift"], "shifts": 2}
FEW = dict.fromkeys(["shift", "season", "jumps", "spikes", "heavy_tails", "volatility"], 0)
MODELS = {
    "VECM": lambda: tb.VECM(TABLE, log=True, errors="normal"),
    "TVECM": lambda: tb.TVECM(HOLES, log=True, quotes="exact", **STILL),
    "PassThrough": lambda: tb.PassThrough(TABLE, log=True, lags=1, **STILL),
    "sticky": lambda: tb.PassThrough(STICKY, log=True, lags=1, errors="sticky", **STILL),
    "Network": lambda: tb.Network(HOLES[:30].round(), log=True, quotes=["rounded", "spikes"]),
    "Arbitrage": lambda: tb.Arbitrage(STICKY, log=True, explanation="linear", allowances=FEW),
    "GapAR": lambda: tb.GapAR(
        HOLES, log=True, order=2, exog=FUEL, periods=[tuple(TABLE.index[[30, -1]])]
    ),
    "Convergence": lambda: tb.Convergence(HOLES, log=True, slope="estimate", ma_order=1),
    "TradeCost": lambda: tb.TradeCost(HOLES, log=True, cost_moves_with=FUEL),
    "moving": lambda: tb.TVECM(TABLE, quotes="exact", **MOVING),
    "stale": lambda: tb.VECM(STALE, quotes="stale", **STILL | {"volatility": "changing"}),
}
# Given the latent true prices, as PyMC has it, a quote's density is not that given the past.
GIVEN_LATENT = {"stale"}
TESTS = Path(__file__).parents[1]
SAVED = {path.relative_to(TESTS).as_posix(): path for path in sorted(TESTS.rglob("*format_*.nc"))}


@pytest.fixture(autouse=True)
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@cache
def _pickled(case):
    return pickle.dumps(MODELS[case]().fit(100, chains=2, thin=1, random_seed=1, **QUIET))


def fit_of(case):
    """Return a copy, as adding groups changes a fit."""
    return tb.load(SAVED[case]) if case in SAVED else pickle.loads(_pickled(case))


def by_draw(group):
    (values,) = group.values()
    return values.to_numpy().reshape(values.sizes["chain"] * values.sizes["draw"], -1)


def assert_same_likelihood(fit, graph):
    theirs = pm.compute_log_likelihood(fit.idata, model=graph, extend_inferencedata=False, **QUIET)
    ours = fit.add_groups("log_likelihood", random_seed=1)["log_likelihood"]
    np.testing.assert_allclose(by_draw(theirs), by_draw(ours), rtol=1e-4, atol=1e-4)


def assert_same_predictions(fit, graph):
    """At each draw and date, either prediction is as likely as the other to be the larger."""
    drawn = pm.sample_posterior_predictive(fit.idata, model=graph, random_seed=1, **QUIET)
    theirs = by_draw(drawn["posterior_predictive"])
    ours = by_draw(fit.add_groups("posterior_predictive", random_seed=2)["posterior_predictive"])
    centre = np.median(np.r_[ours, theirs], axis=0)
    for excess in theirs - ours, abs(theirs - centre) - abs(ours - centre):
        signs = np.sign(excess.round(9))
        assert abs(signs.mean()) < 5 / np.sqrt(signs.size)
        assert np.mean(signs.sum(axis=0) ** 2 / len(signs)) < 1 + 5 * np.sqrt(2 / signs.shape[1])


@pytest.mark.parametrize("case", slow_except(list(MODELS), "VECM"))
def test_pymc_agrees_with_the_fits_own_groups(case):
    graph = fit_of(case).model.build()
    assert_same_predictions(fit_of(case), graph)
    if case not in GIVEN_LATENT:
        assert_same_likelihood(fit_of(case), graph)
    simulated = pm.sample_prior_predictive(3, model=graph, random_seed=1)["prior_predictive"]
    assert not np.isnan(by_draw(simulated)).any()


@pytest.mark.parametrize("case", slow_except(list(SAVED), "linear/saved/pair_format_1.nc"))
def test_fits_of_earlier_releases_have_the_free_variables(case):
    fit = fit_of(case)
    if fit._origin:
        return
    graph = fit.model.build()
    assert {free.name for free in graph.free_RVs} <= set(fit.idata["posterior"].data_vars)
    if "first_state_score" in graph.named_vars:  # given latent shocks: see tests/gap/test_graph.py
        return
    assert_same_predictions(fit, graph)
    if "true_price" not in fit.idata["posterior"]:
        assert_same_likelihood(fit_of(case), graph)


@pytest.mark.parametrize("case", slow_except(list(MODELS), "VECM"))
def test_arviz_takes_every_fit(case):
    groups = "log_likelihood", "log_prior", "posterior_predictive", "prior"
    fit = fit_of(case)
    tree, main = fit.add_groups(*groups, random_seed=1), fit.summary().index[0].split("[")[0]
    assert np.isfinite(az.loo(tree).elpd)
    assert np.isfinite(az.psense_summary(tree, var_names=main)["likelihood"]).all()
    assert az.plot_ppc_dist(tree, num_samples=5).viz["plot"]
    assert az.plot_prior_posterior(tree, var_names=main).viz["plot"]


@pytest.mark.parametrize("case", slow_except(list(MODELS), "VECM"))
def test_a_graph_is_a_submodel_beside_one_of_other_markets_and_dates(case):
    model, other = MODELS[case](), tb.VECM(prices(40).rename(columns=str.lower), errors="normal")
    with pm.Model(coords={"market": ["of the user"]}) as whole:
        for name, each in ("north", model), ("south", other):
            with pm.Model(name):
                each.build()
    alone = {"north": model.build(), "south": other.build()}
    assert set(whole.named_vars) == {f"{k}::{v}" for k in alone for v in alone[k].named_vars}
    assert whole.coords["market"] == ("of the user",)
    densities = [sum(each.point_logps(round_vals=9).values()) for each in (whole, *alone.values())]
    assert densities[0] == pytest.approx(sum(densities[1:]))
    drawn = pm.sample_prior_predictive(1, model=whole, var_names=["south::price_change"])
    assert list(drawn["prior_predictive"]["south::market"]) == ["a", "b"]


FREE = {"adjustment": tb.Prior("Normal", sigma=0.3)}
VARIANTS = {
    "VECM": (tb.VECM, {"slope": "estimate", "constant": "restricted", "weakly_exogenous": "B"}),
    "TVECM": (tb.TVECM, {"slope": "estimate", "regime_scale": True, "exog": FUEL}),
    "VECM with parts": (tb.VECM, {**MOVING, "priors": FREE}),
    "TVECM with parts": (tb.TVECM, {**MOVING, "priors": FREE | {"shrinkage": 0.2}}),
    "moving band": (tb.TVECM, {"symmetric": True, "thresholds_move_with": "time"}),
    "outside switch": (tb.TVECM, {"switch_on": FUEL, "regimes": 2}),
    "continuous": (tb.TVECM, {"band": "continuous", "symmetric": True, "gap_constant": "estimate"}),
}


@pytest.mark.parametrize("case", slow_except(list(VARIANTS), "VECM"))
def test_a_fit_maps_back_to_the_graphs_free_variables(case):
    """Draws of the prior stand in for a posterior, so the free variables are known."""
    kind, options = VARIANTS[case]
    model = kind(TABLE, quotes="exact", **STILL | options)
    graph = model.build()
    known = pm.sample_prior_predictive(5, model=graph, random_seed=1)["prior"]
    known = xr.DataTree.from_dict({"posterior": known})
    expected, found = (
        pm.compute_log_likelihood(tree, model=graph, **QUIET)["log_likelihood"]
        for tree in (known, model.from_idata(known).idata)
    )
    np.testing.assert_allclose(found["price_change"], expected["price_change"], rtol=1e-5)


def test_the_papers_flat_scores_map_back_beside_a_prior_on_the_adjustment():
    priors = FREE | {"regularization": "paper"}
    model, rng = tb.TVECM(TABLE, errors="normal", priors=priors), np.random.default_rng(0)
    graph = model.build()
    flat = rng.normal(0, 0.1, graph["coefficients_score"].shape.eval())
    known = pm.sample_prior_predictive(5, model=pm.do(graph, {"coefficients_score": flat}))
    fit = model.from_idata(xr.DataTree.from_dict({"posterior": known["prior"]}))
    assert_same_likelihood(fit, graph)


def test_carried_draws_agree_with_their_graph_or_have_none():
    carried = fit_of("VECM").with_prices(prices(80))
    assert_same_likelihood(carried, carried.model.build())
    with pytest.raises(ValueError, match="not draws of this graph"):
        fit_of("parts/format_2.nc").with_prices(
            fit_of("parts/format_2.nc").model.prices[:-2]
        ).model.build()


def test_free_variables_are_worked_out_again_and_never_saved(tmp_path):
    fit = fit_of("VECM")
    before = fit.idata["posterior/coefficients_score"]
    with xr.open_datatree(fit.save(tmp_path / "fit.nc")) as saved:
        assert "coefficients_score" not in saved["posterior"]
    xr.testing.assert_equal(tb.load(tmp_path / "fit.nc").idata["posterior"][before.name], before)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(tb.TVECM, "adjustment"), (tb.VECM, "adjustment"), (tb.PassThrough, "total_adjustment")],
)
def test_setting_the_adjustment_reaches_the_prices(kind, name):
    graph = kind(TABLE, lags=0, errors="normal").build()
    shape, first = graph[name].shape.eval(), [-1.0, 0.0] if name == "adjustment" else 1.0
    (still, gap), (pulled, _) = (
        pm.draw([changed["price_change"], changed["lagged_gap"]], random_seed=1)
        for changed in (pm.do(graph, {name: speed * np.full(shape, first)}) for speed in (0, 0.5))
    )
    np.testing.assert_allclose((pulled - still).reshape(len(gap), -1)[:, 0], -0.5 * gap, atol=1e-9)


def test_the_named_nodes_are_the_steps_of_the_equation():
    graph = tb.TVECM(TABLE, lags=0, errors="normal").build()
    names = "lagged_gap", "active_regime", "mean_change", "threshold", "coefficients"
    gap, regime, mean, threshold, coefficients = pm.draw([graph[k] for k in names], random_seed=3)
    np.testing.assert_allclose(gap, (TABLE["A"] - TABLE["B"])[:-1])
    np.testing.assert_array_equal(regime, np.searchsorted(threshold, gap))
    slopes, intercepts = coefficients[regime].transpose(2, 0, 1)
    np.testing.assert_allclose(mean, slopes * gap[:, None] + intercepts)


def test_other_prices_can_be_set_as_data():
    model, other = MODELS["VECM"](), prices(60, seed=2)
    with model.build() as graph:
        pm.set_data({"price": other})
        found = pm.compute_log_likelihood(fit_of("VECM").idata, **QUIET)["log_likelihood"]
        expected = fit_of("VECM").with_prices(other).add_groups("log_likelihood")["log_likelihood"]
        np.testing.assert_allclose(by_draw(found), by_draw(expected))
        pm.set_data({"price": prices(61)}, coords={"date": prices(61).index})
        with pytest.raises(AssertionError, match="shape"):
            pm.draw(graph["price_change"])
