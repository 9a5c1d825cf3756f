"""Simulation, prediction and recovery, within PyMC's own functions."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from tests.blocks.exact import splits, tree
from tests.effort import only_in_full_runs
from tvecm_bayes.blocks import Threshold, recover

pytestmark = pytest.mark.filterwarnings("error:The thresholds of")
ROWS = np.arange(10.0)
STEP = 100.0 * (ROWS > 2)


def step_model(name=""):
    with pm.Model(name, coords={"row": list("abcdefghij")}) as model:
        regimes = [pm.Normal.dist(mean) for mean in pm.Normal("mean", [0, 100], shape=2)]
        switch, y = pm.Data("q", ROWS, dims="row"), pm.Data("seen", STEP, dims="row")
        Threshold("y", switch, regimes, observed=y, dims="row")
    return model


def upper_share(idata, model, name="y"):
    found = pm.sample_posterior_predictive(
        idata, model, random_seed=1, progressbar=False, predictions=True
    )
    return (found["predictions"][name] > 50).mean(("chain", "draw")).to_numpy()


def fitted(model, draws=300):
    model.logp()
    return tree(model, draws, **{model.name_for("mean"): [0, 100]})


def test_prior_predictions_ignore_the_observations():
    found = pm.sample_prior_predictive(1000, step_model(), random_seed=1)["prior_predictive"]["y"]
    assert_allclose((found > 50).mean(("chain", "draw")), ROWS / 9, atol=0.06)


def test_posterior_predictions_keep_the_fitted_thresholds_at_new_rows():
    model = step_model("sub")
    idata = fitted(model)
    assert_array_equal(upper_share(idata, model, "sub::y"), ROWS > 2)
    pm.set_data({"sub::q": [20, 2.25, -5]}, model, coords={"row": list("xyz")})
    recovered = recover(idata, model, random_seed=1)
    assert list(recovered["log_likelihood"]["sub::y"]["row"]) == list("abcdefghij")
    for each in idata, recovered:
        assert_allclose(upper_share(each, model, "sub::y"), [1, 0.25, 0], atol=0.1)
    pm.set_data({"sub::q": [3]}, model, coords={"row": ["x"]})
    assert upper_share(idata, model, "sub::y") == [1]


def test_predictions_warn_where_the_fitted_data_are_in_doubt():
    model = step_model()
    with pytest.warns(UserWarning, match="has not been sampled"):
        assert_array_equal(upper_share(tree(model, 5, mean=[0, 100]), model), ROWS > 2)
    first = fitted(model, 5)
    pm.set_data({"seen": 100.0 * (ROWS > 6)}, model)
    with pytest.warns(UserWarning, match="several sets of data"):
        assert_array_equal(upper_share(fitted(model, 5), model), ROWS > 6)
    first = recover(first, model)
    with pytest.warns(UserWarning, match="several sets of data"):
        assert_array_equal(upper_share(first, model), ROWS > 2)

    with pm.Model() as other:
        regimes = [pm.Normal.dist(mean) for mean in pm.Flat("mean", shape=2)]
        Threshold("y", [1, 5], regimes, threshold=pm.Flat("y_threshold", shape=1))
        assert_array_equal(upper_share(first, other), [0, 1])


def test_interventions_and_later_observations():
    with pm.Model() as model:
        low, high = pm.Normal("low"), pm.Normal("high", 100)
        Threshold("y", pm.Data("q", ROWS), [pm.Normal.dist(low), pm.Normal.dist(high)])
    seen = pm.observe(model, {"y": STEP})
    seen.logp()
    idata = tree(seen, 5, low=0, high=100)
    assert_array_equal(upper_share(idata, pm.do(seen, {"q": ROWS + 2})), ROWS > 0)
    with pytest.warns(UserWarning, match="values of high that are not the fit's"):
        upper_share(idata, pm.do(seen, {"high": 90.0}))
    with pytest.warns(UserWarning, match="all of its parameters are fixed"):
        upper_share(idata, pm.do(seen, {"low": 0.0, "high": 90.0}))


def test_rows_with_holes_are_predicted_and_not_scored():
    seen = np.where(ROWS == 3, np.nan, STEP)
    with pm.Model(coords={"row": list("abcdefghij")}) as model:
        regimes = [pm.Poisson.dist(mean) for mean in pm.HalfNormal("mean", shape=2)]
        Threshold("y", ROWS, regimes, observed=seen, dims="row")
    idata = fitted(model)
    assert_allclose(upper_share(idata, model), np.clip(ROWS / 2 - 1, 0, 1), atol=0.1)
    scored = recover(idata, model)["log_likelihood"]["y"]
    assert list(scored["y_observed_time"]) == list("abcefghij")
    assert_allclose(scored[0, 0], stats.poisson(STEP).logpmf(STEP)[ROWS != 3])


def test_a_block_without_parameters_and_an_observed_switch():
    with pm.Model() as model:
        pm.Normal("unrelated")
        Threshold("y", ROWS, [pm.Normal.dist(0), pm.Normal.dist(100)], observed=STEP)
        switch = pm.Normal("x", pm.Normal("shift") + ROWS, 1e-6, observed=ROWS)
        Threshold("z", switch, [pm.Normal.dist(0), pm.Normal.dist(100)], observed=STEP)
    model.logp()
    idata = tree(model, 5, unrelated=0, shift=0)
    assert_array_equal(upper_share(idata, model), ROWS > 2)
    idata["posterior"]["shift"] = idata["posterior"]["shift"] + 100
    assert_array_equal(upper_share(idata, model, "z"), 1)
    assert set(recover(idata, model)["log_likelihood"].data_vars) == {"x", "y", "z"}


@pytest.mark.parametrize(("regimes", "least"), [(4, 0), (3, 2)])
def test_recovered_splits_follow_their_exact_posterior(regimes, least):
    switch, y = np.array([3, 0, 1, 1, 2, 4, 6, 7.0]), np.array([2, 0, 0.5, 1, 1, 1.5, 3, 2])
    with pm.Model() as model:
        means = pm.Normal("mean", shape=regimes)
        Threshold("y", switch, [pm.Normal.dist(m) for m in means], min_rows=least, observed=y)
        idata = tree(model, 2000, mean=np.arange(regimes))
        found = recover(idata, random_seed=1)
    assert "y_threshold" not in idata["posterior"] and "log_likelihood" not in idata.children

    density = stats.norm(np.arange(regimes)[:, None]).logpdf(y)
    cells, prior, likelihood = splits(switch, density, stats.uniform(0, 7).cdf, least)
    draws = found["posterior"]["y_threshold"].to_numpy()[0]
    drawn = np.unique(switch).searchsorted(draws, "right")
    counts = (drawn[:, None] == cells).all(axis=2).sum(axis=0)
    tails = stats.binom(2000, softmax(prior + likelihood))
    assert counts.sum() == 2000 and np.minimum(tails.cdf(counts), tails.sf(counts - 1)).min() > 1e-4
    regime = (switch[:, None] > draws[:, None]).sum(axis=2)
    assert_allclose(found["log_likelihood"]["y"][0], density[regime, np.arange(8)])


@pytest.mark.slow
def test_within_its_cell_a_threshold_follows_its_prior():
    """The second threshold is above every row, in a cell without an end."""
    with pm.Model() as model:
        prior = pm.Normal.dist(pm.Normal("centre"), 2)
        regimes = [pm.Normal.dist(mean) for mean in (0, 100, 200)]
        Threshold("y", [-3, -1, 4, 5], regimes, prior=prior, observed=[0, 0, 100, 100])
        found = recover(tree(model, 2000, centre=0.5), random_seed=1)
    draws = found["posterior"]["y_threshold"].to_numpy()[0].T
    for each, cell in zip(draws, np.array([[-1, 4], [5, np.inf]]), strict=True):
        assert stats.kstest(each, stats.truncnorm(*(cell - 0.5) / 2, 0.5, 2).cdf).pvalue > 0.001


def test_whole_thresholds_and_the_same_seed():
    with pm.Model() as model:
        regimes = [pm.Normal.dist(mean) for mean in pm.Normal("mean", shape=2)]
        Threshold("y", [0, 2, 5], regimes, prior=pm.DiscreteUniform.dist(0, 9), observed=[0, 0, 9])
        first, second = (recover(tree(model, 30, mean=[0, 9]), random_seed=1) for _ in range(2))
    assert set(first["posterior"]["y_threshold"].to_numpy().ravel()) == {2, 3, 4}
    assert first["posterior"].to_dataset().equals(second["posterior"].to_dataset())


def test_the_model_can_be_drawn_and_scored_whole():
    model = step_model()
    assert "mean --> y" in pm.model_to_mermaid(model)
    idata = pm.compute_log_likelihood(fitted(model, 2), model=model, progressbar=False)
    assert_allclose(idata["log_likelihood"]["y"], 10 * stats.norm.logpdf(0) - np.log(9))


def test_another_models_tree_is_refused():
    model = step_model()
    with pytest.raises(ValueError, match="lacks mean"):
        recover(tree(model, 2, other=0), model)


@pytest.mark.slow
@only_in_full_runs
def test_the_whole_workflow():
    model = step_model()
    idata = pm.sample(model=model, draws=300, chains=2, cores=1, quiet=True, random_seed=1)
    assert_array_equal(upper_share(idata, model), ROWS > 2)
    idata = recover(idata, model, random_seed=1)
    assert az.summary(idata, "y_threshold", round_to=3)["mean"].item() == pytest.approx(
        2.5, abs=0.1
    )
    assert az.loo(idata).n_data_points == 10
