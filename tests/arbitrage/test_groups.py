"""ArviZ's groups, the checks, and comparison with other models."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from models.simulators.gaps import simulate
from tvecm_bayes.arbitrage.parameters import ALLOWANCES

pytestmark = pytest.mark.filterwarnings(
    "ignore::tvecm_bayes.SamplingWarning", "ignore:Estimated shape parameter"
)
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def prices():
    rng, gap = np.random.default_rng(3), np.zeros(150)
    for t in range(1, len(gap)):
        gap[t] = 0.6 * gap[t - 1] + 0.03 * rng.standard_normal()
    second = 5 + np.cumsum(0.04 * rng.standard_normal(len(gap)))
    dates = pd.date_range("2000-01-01", periods=len(gap), freq="MS")
    return np.exp(pd.DataFrame({"A": second + 0.1 + gap, "B": second}, dates))


@pytest.fixture(scope="module")
def plain(prices):
    """With no allowance, linear adjustment is a first-order autoregression of the gap."""
    none = dict.fromkeys(ALLOWANCES, 0)
    return tb.Arbitrage(prices, log=True, explanation="linear", allowances=none).fit(**QUIET)


def test_the_groups_are_those_of_an_autoregression(prices, plain):
    tree, gap = plain.add_groups(random_seed=1), np.log(prices["A"] / prices["B"]).to_numpy()
    draws = {name: values[:, None] for name, values in plain._pooled.items()}
    mean = gap[:-1] - draws["linear_pull"] * (gap[:-1] - draws["centre"])
    law = stats.norm(mean, draws["shock_scale"])
    density = tree["log_likelihood"]["gap"].to_numpy().reshape(mean.shape)
    expected = law.logpdf(gap[1:]) - np.log(prices["A"].to_numpy()[1:])
    assert_allclose(density[:, 1:], expected[:, 1:], atol=0.02)  # the filter blurs quotes by 2%
    ranks = law.cdf(tree["posterior_predictive"]["gap"].to_numpy().reshape(mean.shape))
    assert stats.kstest(ranks[::50, 1:].ravel(), "uniform").pvalue > 0.001


def test_the_weighed_fit_takes_each_draw_from_its_own_explanation(band_fit):
    fit = type(band_fit)(band_fit.model, band_fit.idata.copy())
    tree = fit.add_groups("log_likelihood", "log_prior", "posterior_predictive", "prior")
    own = fit.given("band").add_groups("log_likelihood")
    is_band = (own["posterior"]["shock_scale"] == tree["posterior"]["shock_scale"]).to_numpy()
    same = (own["log_likelihood"]["gap"] == tree["log_likelihood"]["gap"]).all("time").to_numpy()
    assert (same == is_band).all()
    assert np.isfinite(tree["log_prior"].to_dataset().to_dataarray()).all()
    assert np.isfinite(az.loo(tree).elpd)
    assert fit.summary().equals(band_fit.summary())
    assert len(fit.predictive_check(draws=50).draws) == 50
    assert "shock_scale" in fit.prior_sensitivity().summary().index


def test_the_check_passes_the_truth_and_fails_a_random_walk(plain):
    assert plain.predictive_check(random_seed=1).summary()["share_below"].between(0.01, 0.99).all()
    walk = plain.model.replace(explanation="unrelated").fit(**QUIET)
    table = walk.predictive_check(random_seed=1).summary()
    assert table.loc["persistence of the gap", "share_below"] < 0.01


@pytest.mark.parametrize("method", ["auto", "lfo"])
def test_it_scores_as_the_same_gap_model_does(prices, plain, method):
    walk = plain.model.replace(explanation="unrelated")
    models = {"same": tb.GapAR(prices, log=True), "linear": plain, "walk": walk}
    table = tb.compare(models, method=method, **QUIET)
    assert abs(table.loc["same", "score"] - table.loc["linear", "score"]) < 1.5
    assert table.index[-1] == "walk"


@pytest.fixture
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def assert_same_likelihood(fit):
    theirs = pm.compute_log_likelihood(
        fit.idata, model=fit.model.build(), extend_inferencedata=False, progressbar=False
    )
    assert_allclose(
        theirs["gap"], fit.add_groups("log_likelihood")["log_likelihood/gap"], atol=1e-4
    )


def test_pymc_gives_each_draw_of_the_weighed_fit_its_own_explanation(interpreted):
    table = np.exp(simulate("linear", "stale", 1, rows=30)[0] / 30)
    table.iloc[9, 0] = np.nan
    fit = tb.Arbitrage(table, log=True).fit(8, 2, **QUIET)
    assert set(fit.idata["posterior/explanation"].values.flat) == {0, 1}
    assert {free.name for free in fit.model.build().free_RVs} <= set(fit.idata["posterior"])
    assert_same_likelihood(fit)
    longer = fit.model.replace(explanation="linear", allowances={"stale": 1}).fit(100, **QUIET)
    assert np.isfinite(az.loo(longer.add_groups("log_likelihood")).elpd)
    with pytest.raises(ValueError, match="mix the explanations"):
        fit.model.from_idata(fit.idata)


def test_the_graph_predicts_as_the_fit_does_and_obeys_an_intervention(prices, plain, interpreted):
    tree = xr.DataTree.from_dict({"posterior": plain.idata["posterior"].isel(draw=slice(25))})
    draws = {name: v.to_numpy()[..., None] for name, v in tree["posterior"].data_vars.items()}
    before, graph = np.log(prices["A"] / prices["B"]).to_numpy()[:-1], plain.model.build()
    for model, pull in (
        (graph, draws["linear_pull"]),
        (pm.do(graph, {"total_adjustment": 0.95}), 0.95),
        (pm.do(graph, {"linear_pull": 0.05}), 0.05),
    ):
        drawn = pm.sample_posterior_predictive(tree, model=model, **QUIET)["posterior_predictive"]
        errors = (drawn["gap"] - before + pull * (before - draws["centre"])) / draws["shock_scale"]
        assert stats.kstest(errors.to_numpy().ravel(), "norm").pvalue > 0.001


def test_a_band_is_a_submodel_whose_reported_width_and_speed_can_be_set(prices, interpreted):
    chances = dict.fromkeys(ALLOWANCES, 0) | {"within_period": 1, "one_edge": 0.3}
    with pm.Model() as whole, pm.Model("north"):
        tb.Arbitrage(prices, log=True, allowances=chances, explanation="band").build()
    wall = {"one_edge": 0, "centre": 0.1, "late_share": 1e-4, "outside_adjustment": 1.0}
    set_to = {f"north::{name}": value for name, value in (wall | {"band_width": 0.04}).items()}
    gaps = pm.draw(pm.do(whole, set_to)["north::gap"], 3, random_seed=1)
    assert 0.018 < np.abs(gaps - 0.1).max() < 0.024


def test_draws_carried_to_newer_prices_keep_their_graph(prices, interpreted):
    chances = dict.fromkeys(ALLOWANCES, 0) | {"shift": 1}
    fit = tb.Arbitrage(prices[:20], log=True, explanation="linear", allowances=chances)
    assert_same_likelihood(fit.fit(4, 1, **QUIET).with_prices(prices[:40]))


def test_a_nested_prior_from_pymc_is_estimated_and_saved(prices, tmp_path):
    priors = {"centre": pm.Normal.dist(0, pm.HalfNormal.dist(0.05))}
    none = dict.fromkeys(ALLOWANCES, 0)
    model = tb.Arbitrage(prices, log=True, explanation="linear", allowances=none, priors=priors)
    fit = tb.load(model.fit(**QUIET).save(tmp_path / "fit.nc"))
    tree, sigma = fit.add_groups("log_prior", "prior"), np.linspace(1e-3, 0.4, 400)
    weights = stats.norm.pdf(fit._pooled["centre"].mean(), 0, sigma) * stats.norm.pdf(sigma / 0.05)
    expected = np.average(sigma, weights=weights)
    assert tree["posterior/centre_sigma"].mean() == pytest.approx(expected, rel=0.05)
    assert "centre_sigma" in tree["log_prior"] and "centre_sigma" in tree["prior"]
    assert "centre_sigma" in model.build().named_vars
    assert az.plot_prior_posterior(tree, var_names="total_adjustment").viz["plot"]


def test_idle_unknowns_do_not_count_as_sensitivity_but_a_tight_prior_does(prices):
    model = tb.Arbitrage(prices, log=True, explanation="linear")
    table = model.fit(**QUIET).prior_sensitivity().summary()
    assert table.loc["adjustment_share[A]", "prior"] < 0.05
    tight = model.replace(priors={"linear_pull": tb.Prior("Beta", alpha=20, beta=80)})
    found = tight.fit(**QUIET).prior_sensitivity().summary().loc["total_adjustment"]
    assert found["prior"] > 0.2 and found["strongest_prior"] == "linear_pull"
