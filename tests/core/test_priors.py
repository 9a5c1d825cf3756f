"""Priors from PyMC, nested priors, and graphs that PyMC's own functions can use."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import tvecm_bayes as tb
from tests.parts.cases import SHORT, prices
from tvecm_bayes.core.priors import FAMILIES, Parameter, as_prior, pymc_variable

pytestmark = pytest.mark.filterwarnings(*SHORT)
TABLE = prices(50)
PLAIN = {"errors": "normal"}
SPREAD = tb.Prior("HalfNormal", sigma=0.5)
NESTED = tb.Prior("Normal", mu=0, sigma=SPREAD)


@pytest.fixture(autouse=True)
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize("family", FAMILIES)
def test_a_dist_becomes_the_prior_that_it_was_made_from(family):
    given = {key: 0.3 + 0.4 * k for k, key in enumerate(FAMILIES[family])}
    assert as_prior(getattr(pm, family).dist(**given)) == tb.Prior(family, **given)


@pytest.mark.parametrize(
    "dist",
    [
        pm.Normal.dist([0.5, 1], tau=4),
        pm.Gamma.dist(mu=2, sigma=0.5),
        pm.Exponential.dist(scale=3),
        pm.Beta.dist(mu=0.3, sigma=0.1),
        pm.StudentT.dist(4, lam=9),
        pm.TruncatedNormal.dist(1, 2, lower=0),
    ],
    ids=str,
)
def test_other_ways_to_write_a_dist_keep_their_density(dist):
    again = pymc_variable(as_prior(dist))
    np.testing.assert_allclose(pm.logp(again, 0.4).eval(), pm.logp(dist, 0.4).eval(), rtol=1e-6)


def test_a_dist_may_hold_another():
    spread = pm.HalfNormal.dist(0.5)
    assert as_prior(pm.Normal.dist([0, 1], spread)) == tb.Prior("Normal", mu=[0, 1], sigma=SPREAD)
    assert as_prior(pm.Gamma.dist(2, spread)) == tb.Prior("Gamma", alpha=2, beta=SPREAD)


def test_a_dist_like_the_default_keeps_the_librarys_sampler():
    priors = {"differences": pm.Normal.dist(0, 2), "degrees_of_freedom": pm.Gamma.dist(3, 0.2)}
    for kind in tb.TVECM, tb.PassThrough:
        model = kind(TABLE, priors=priors)
        assert model.priors["degrees_of_freedom"] == tb.Prior("Gamma", alpha=3, beta=0.2)
        assert not model._priors.free_form


def test_refusals():
    with pm.Model():
        named = pm.Normal("named")
    for prior in named, pm.Weibull.dist(1, 1), pm.Normal.dist(2 * pm.Normal.dist()):
        with pytest.raises(ValueError, match=r"unnamed \.dist"):
            tb.VECM(TABLE, priors={"coefficients": prior})
    with pytest.raises(ValueError, match="cannot hold another prior"):
        tb.TVECM(TABLE, priors={"threshold": NESTED})
    with pytest.raises(ValueError, match="positive scale"):
        tb.VECM(TABLE, priors={"coefficients": tb.Prior("Normal", sigma=pm.HalfNormal.dist(-1))})
    with pytest.raises(ValueError, match="cannot take the prior 'coefficients'"):
        tb.VECM(TABLE, priors={"coefficients": NESTED}).fit(engine="sampler")


def test_each_draw_of_a_nested_prior_has_its_own_hyperparameter():
    prior = tb.Prior("Normal", mu=tb.Prior("Normal", sigma=3), sigma=0.01)
    drawn = Parameter("x", prior, (2,)).draw(prior, 400, np.random.default_rng(0))
    np.testing.assert_allclose(drawn[:, 0], drawn[:, 1], atol=0.1)
    assert drawn.std() == pytest.approx(3, rel=0.15)


def test_a_hyperparameter_is_kept_saved_and_scored(tmp_path):
    model = tb.VECM(TABLE, priors={"coefficients": NESTED}, **PLAIN)
    with model.build():  # the fit is made while the graph is still open
        prior = pm.sample_prior_predictive(10, random_seed=1)["prior"]
        fit = model.from_idata(xr.DataTree.from_dict({"posterior": prior}))
    loaded = tb.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model.priors["coefficients"] == NESTED
    found = loaded.add_groups("log_prior")["log_prior"]
    assert set(found) == {"covariance", "coefficients_sigma"}
    expected = stats.halfnorm(scale=0.5).logpdf(prior["coefficients_sigma"])
    np.testing.assert_allclose(found["coefficients_sigma"], expected)


@pytest.mark.slow
def test_a_nested_prior_is_fitted():
    model = tb.VECM(TABLE, lags=0, priors={"coefficients": NESTED}, **PLAIN)
    with pytensor.config.change_flags(mode="FAST_RUN"):
        fit = model.fit(20, chains=1, tune=20, cores=1, random_seed=1, progressbar=False)
    assert fit.engine == "pymc" and fit.idata["posterior/coefficients_sigma"].std() > 0
