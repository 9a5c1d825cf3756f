import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

from tests.blocks.exact import tree
from tvecm_bayes.blocks import MissingAR, recover
from tvecm_bayes.blocks.autoregression import one_step

RHO, TREND = np.array([0.9, -0.5, 0.2]), 0.3 * np.arange(12)
Y = TREND + np.random.default_rng(0).normal(size=12)
HOLES = np.isin(np.arange(12), [0, 2, 5, 6, 7, 8, 11])
Y[HOLES] = np.nan
COVARIANCE = linalg.toeplitz(arma_acovf(np.r_[1, -RHO], [1], 12, sigma2=0.7**2))


def statsmodels(y, rho, sigma):
    return SARIMAX(y, order=(len(rho), 0, 0)).loglikeobs(np.r_[rho, sigma**2])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(3, 40), st.sampled_from([0, 0.3, 0.8]))
def test_density_equals_statsmodels(seed, order, rows, missing):
    rng = np.random.default_rng(seed)
    rho, mean = constrain_stationary_univariate(rng.normal(size=order)), rng.normal(size=rows)
    y = np.where(rng.random(rows) < missing, np.nan, rng.normal(size=rows))
    found = pm.logp(MissingAR.dist(rho, 1.3, mean=mean), y).eval()
    assert_allclose(found, statsmodels(y - mean, rho, 1.3).sum(), rtol=1e-8, atol=1e-9)


def test_gradient():
    def expected(x):
        return statsmodels(Y - x[4] * TREND, x[:3], x[3]).sum()

    x, at = pt.vector(shape=(5,)), np.r_[RHO, 0.7, 1.1]
    density = pm.logp(MissingAR.dist(x[:3], x[3], mean=x[4] * TREND), Y)
    slopes = [(expected(at + h) - expected(at - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert_allclose(pytensor.function([x], pt.grad(density, x))(at), slopes, rtol=1e-5)


def test_the_filters_gradient_with_moving_averages_and_several_series():
    rng = np.random.default_rng(0)

    def predictions(series, rho, sigma, ma, drift):
        expected, variance = one_step(series, ~HOLES, rho, sigma, ma=ma, drift=drift)
        return pt.concatenate([expected.ravel(), variance])

    at = [rng.uniform(0.2, 0.5, shape) for shape in [(2, 12), (12, 3), 12, 3, 12]]
    pytensor.gradient.verify_grad(predictions, at, rng=rng, mode="FAST_COMPILE", rel_tol=1e-6)


def test_outside_stationarity_the_density_is_zero():
    with pm.Model() as model:
        MissingAR("y", pm.Flat("rho", shape=2), 1, observed=Y)
    density = model.compile_logp()
    assert density({"rho": [0.6, 0.5]}) == -np.inf < density({"rho": [1.2, -0.5]})


def test_simulations_are_stationary_from_the_start_at_any_length():
    with pm.Model() as model:
        series = MissingAR("y", RHO, 0.7, mean=pm.Data("trend", TREND[:5]))
    model.set_data("trend", TREND)
    draws = pm.draw(series, 3000, random_seed=1)
    assert_allclose(draws.mean(axis=0), TREND, atol=0.08)
    assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.1)


def test_recovered_holes_follow_the_conditional_normal():
    dates = pd.date_range("2020", periods=12, freq="MS")
    with pm.Model(coords={"month": dates}) as model:
        rho = pm.Normal("rho", shape=3)
        MissingAR("y", rho, 0.7, mean=TREND, observed=pd.Series(Y, dates), dims="month")
        found = recover(tree(model, 2000, rho=RHO), random_seed=1)
    gain = COVARIANCE[HOLES][:, ~HOLES] @ np.linalg.inv(COVARIANCE[~HOLES][:, ~HOLES])
    mean = TREND[HOLES] + gain @ (Y - TREND)[~HOLES]
    root = np.linalg.cholesky(COVARIANCE[HOLES][:, HOLES] - gain @ COVARIANCE[~HOLES][:, HOLES])
    missing = found["posterior"]["y_missing"]
    scores = np.linalg.solve(root, (missing.to_numpy()[0] - mean).T)
    assert (missing["y_missing_time"].to_index() == dates[HOLES]).all()
    assert stats.kstest(scores.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.cov(scores), np.eye(7), atol=0.12)
    assert_allclose(found["log_likelihood"]["y"][0, 0], statsmodels(Y - TREND, RHO, 0.7)[~HOLES])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": np.ones((2, 2))}, "one value a lag"),
        ({"mean": TREND[1:]}, r"mean has shape \(11,\)"),
        ({"mean": Y}, "mean has a NaN"),
        ({"observed": np.ones((6, 2))}, "one series"),
        ({"observed": np.full(12, np.nan)}, "needs finite values"),
    ],
)
def test_refusals(change, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        MissingAR("y", **{"rho": 0.5, "sigma": 1, "observed": Y} | change)


def test_the_compiled_gradient_has_no_node_for_each_period():
    def nodes(rows):
        with pm.Model() as model:
            MissingAR("y", pm.Normal("rho", 0, 0.3, shape=2), 1.0, observed=np.arange(float(rows)))
        compiled = model.compile_dlogp(mode=pytensor.compile.Mode("py", "fast_run"))
        return sum(len(node.inputs) for node in compiled.f.maker.fgraph.apply_nodes)

    assert nodes(20) == nodes(60)
