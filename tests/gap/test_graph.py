"""The gap models' graph: PyMC's functions on it, and both kernels' draws from its posterior."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from tests.effort import slow_except
from tests.gap.series import arma, holed, step_path
from tests.gap.test_kernel import MODELS
from tests.parts import test_graphs as graphs
from tests.parts.cases import SHORT, fit, prices
from tvecm_bayes.gap.parameters import gap_mean
from tvecm_bayes.parts.quotes import STALE

pytestmark = pytest.mark.filterwarnings(*SHORT, "error::pymc.exceptions.ImplicitFreezeWarning")
FIRST, LAST = 17, 23
FAST = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
STUDENT = {"errors": "student", "volatility": "constant"}


def densities(found):
    """Return PyMC's and the fit's own by (draw, date)."""
    graph, design = found.model.build(), found._design
    assert {free.name for free in graph.free_RVs} <= set(found.idata["posterior"].data_vars)
    tree = pm.compute_log_likelihood(found.idata.copy(), model=graph, **FAST)
    own = found.add_groups("log_likelihood", random_seed=0)
    by_pymc, own = (each["log_likelihood"][design.observed_name] for each in (tree, own))
    return np.vstack(by_pymc.to_numpy()), np.vstack(own.to_numpy())


@pytest.mark.parametrize("name", slow_except(list(MODELS), "arma"))
def test_pymc_finds_the_fits_own_densities(name):
    assert_allclose(*densities(fit(MODELS[name], 5, tune=20)), atol=1e-5)


@pytest.mark.slow
def test_student_densities_of_a_saved_fit_are_those_of_its_own_shocks():
    """With holes and a moving average, they are given the filled series."""
    found = tb.load(Path(__file__).parent / "fixtures" / "gap_ar_format_1.nc")
    design, at = found._design, found._pooled
    noise, shock = at["state"] - gap_mean(design, at), at["last_shock"][:, 0]
    ar, shocks = at["ar"][:, design.regimes], np.zeros_like(noise)
    # Backwards from the last shock would be unstable, so start from 0 and skip the early periods.
    for t in range(2, noise.shape[1]):
        expected = (ar[:, t] * noise[:, [t - 1, t - 2]]).sum(axis=1) + at["ma"][:, 0] * shocks[
            :, t - 1
        ]
        shocks[:, t] = noise[:, t] - expected
    is_settled = np.abs(shocks[:, -1] - shock) < 1e-9
    expected = stats.t.logpdf(shocks, 6, scale=at["shock_scale"][:, None])[:, design.seen]
    assert is_settled.sum() >= 3
    assert_allclose(densities(found)[0][is_settled, -5:], expected[is_settled, -5:], atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_logs_and_faulty_quotes_are_in_the_graph():
    table = prices(40, quotes={"stale": [0.4, 0.4]})
    assert_allclose(*densities(fit(tb.GapAR(table, log=True, slope=0.9, every=2), 5)), atol=1e-5)
    found = fit(tb.GapAR(table["A"], quotes="stale"), 100, tune=20)
    drawn = pm.sample_posterior_predictive(
        found.idata, model=found.model.build(), random_seed=0, **FAST
    )
    repeats = drawn["posterior_predictive/gap"][..., 1:] == table["A"].to_numpy()[:-1]
    assert repeats.mean() == pytest.approx(found._pooled[STALE].mean(), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "data"), [("arma", "gap"), ("slope", "prices")])
def test_the_graph_of_a_carried_fit_keeps_the_estimates_meaning(name, data):
    whole = getattr(MODELS[name], data)
    early = fit(MODELS[name].replace(**{data: whole.iloc[:-2]}), 5, tune=20)
    assert_allclose(*densities(early.with_prices(whole)), atol=1e-5)


@pytest.mark.slow
def test_student_densities_agree_where_the_gap_before_is_known():
    rng = np.random.default_rng(0)
    gap = holed(rng, arma(rng, 60, [0.7], shocks=rng.standard_t(3, 360)), 0.2)
    model = tb.GapAR(gap, errors="student", volatility="changing", equilibrium="shift")
    by_pymc, own = densities(fit(model, 10, tune=20))
    follows = gap.shift().notna()[gap.notna()]
    assert_allclose(by_pymc[:, follows], own[:, follows], atol=1e-4)


@pytest.mark.slow
def test_a_prior_on_one_number_may_hold_a_list_of_one():
    model = MODELS["arma"].replace(priors={"trend": tb.Prior("Normal", mu=[0.1])})
    assert_allclose(*densities(fit(model, 5, tune=20)), atol=1e-5)


def test_pymc_predicts_as_the_fit_does():
    found = fit(MODELS["arma"], 200, tune=20)
    graph = found.model.build()
    by_pymc = pm.sample_posterior_predictive(found.idata, model=graph, random_seed=0, **FAST)
    own = found.add_groups("posterior_predictive", random_seed=0)
    by_pymc, own = (np.vstack(each["posterior_predictive/gap"]) for each in (by_pymc, own))
    assert stats.ks_2samp(by_pymc, own).pvalue.min() > 0.01 / own.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "student"])
def test_draws_of_the_graph_give_back_the_fits_holes_and_last_shocks(errors):
    """They are equal where the graph has them as variables, and else drawn anew."""
    found = fit(MODELS["slope"].replace(**STUDENT | {"errors": errors}), 300, tune=40)
    again = found.model.from_idata(found.idata, random_seed=0)._pooled
    holes, own = ~found._design.seen, found._pooled
    if errors == "student":
        assert_allclose(again["state"], own["state"], atol=1e-3)
    new, old = (np.c_[each["state"][:, holes], each["last_shock"]] for each in (again, own))
    assert stats.ks_2samp(new, old, method="asymp").pvalue.min() > 0.01 / old.shape[1]


@pytest.mark.parametrize("name", slow_except(["mean_gap", "persistence", "ar"], "persistence"))
def test_interventions_reach_the_predictions(name):
    gap = pd.Series(arma(np.random.default_rng(0), 20, [0.5]))
    known = {"persistence": 0.2, "mean_gap": 1.0} | {name: [0.6] if name == "ar" else 0.6}
    graph = pm.do(tb.GapAR(gap).build(), known)
    root, mean = (0.2, 0.6) if name == "mean_gap" else (0.6, 1.0)
    found = pm.draw(graph["prediction"], random_seed=0, mode="FAST_COMPILE")
    assert_allclose(found[1:], mean + root * (gap[:-1] - mean))


@pytest.mark.slow
def test_setting_the_start_moves_the_path():
    known = {"start": 1285.0, "mean_lag": 1.5, "gain": 2.0, "initial_gap": -1.0}
    found = pm.draw(pm.do(MODELS["unknown"].build(), known)["mean"], mode="FAST_COMPILE")
    assert_allclose(found, step_path(26, 12, 0.8, 0.6) - 1)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "student"])
def test_the_sampler_draws_from_the_graphs_posterior(errors):
    rng = np.random.default_rng(0)
    gap = holed(rng, step_path(40, 20, 0.3, 0.6) + 0.2 * arma(rng, 40, [0.3]), 0.15, first=0)
    priors = {"persistence": tb.Prior("Uniform", lower=-0.5, upper=0.8)}
    model = tb.Convergence(gap, start=(FIRST, LAST), errors=errors, priors=priors)
    found = fit(model, graphs.DRAWS, chains=graphs.CHAINS, thin=4)
    values = {k: np.vstack(v.to_numpy()[..., None]) for k, v in found.idata["posterior"].items()}
    density, draws = graphs.density_and_draws(found, rng, values)
    scores = graphs.drift_scores(density, draws, rng)
    assert not scores[~(scores.abs() < 4)].to_dict()
    draws["gain"] += 0.5 * draws["gain"].std()
    assert abs(graphs.drift_scores(density, draws, rng, ["gain"])["gain", "shift"]) > 4
