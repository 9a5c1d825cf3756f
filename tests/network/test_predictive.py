"""ArviZ's groups and the checks of a network's fit."""

from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from tests.network import cases
from tvecm_bayes.core.checks import SENSITIVE
from tvecm_bayes.network.checks import implied_log_likelihood

pytestmark = pytest.mark.filterwarnings(cases.SHORT, "ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def fit():
    return cases.example(0)[-1].fit(200, chains=2, random_seed=1, **cases.QUIET)


def dense_laws(fit, draw):
    """Return each quote's Student-t law under one draw, from the model written term by term."""
    v = {name: values[draw] for name, values in fit._pooled.items()}
    true = fit.model.prices.to_numpy().copy()
    true[cases.IS_MISSING] = v["missing_price"]
    mean, scale = np.zeros((2, *true.shape))

    def take(t, i, centre, size):
        if i is None:
            return v["common_shock"][t]
        mean[t, i], scale[t, i] = centre, size
        return true[t, i]

    cases.follow(v, true[0], take)
    known = ~cases.IS_MISSING[1:]
    return stats.t(v["degrees_of_freedom"], mean[1:][known], scale[1:][known])


def test_the_groups_follow_the_dense_law(fit):
    tree = fit.add_groups(random_seed=1)
    quotes = tree["observed_data"]["price"].to_numpy()
    density, predicted = (
        tree[name]["price"].to_numpy().reshape(-1, len(quotes))
        for name in ("log_likelihood", "posterior_predictive")
    )
    ranks = []
    for draw in range(0, 400, 20):
        law = dense_laws(fit, draw)
        assert_allclose(density[draw], law.logpdf(quotes), atol=1e-3)  # draws are single precision
        ranks.extend(law.cdf(predicted[draw]))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert np.isfinite(az.loo(tree).elpd)


@pytest.mark.parametrize("is_saved", [False, True])
def test_the_free_variables_give_the_reported_ones_back(fit, is_saved):
    if is_saved:
        fit = tb.load(Path(__file__).parent / "saved" / "format_2.nc")
    posterior = fit.idata["posterior"].to_dataset().isel(draw=slice(10))
    with pytensor.config.change_flags(mode="FAST_COMPILE"), fit.model.build():
        nodes = pm.compute_deterministics(posterior, progressbar=False)
    for name in set(nodes) - {"lagged_gap", "active_regime", "mean_price"}:
        assert_allclose(nodes[name], posterior[name], atol=1e-9, err_msg=name)
    assert (
        (nodes["active_regime"] == 0) == (abs(nodes["lagged_gap"]) <= posterior["trade_cost"])
    ).all()


def test_the_prior_is_laid_out_as_the_quotes_are(network_fit):
    fit = type(network_fit)(network_fit.model, network_fit.idata.copy())
    tree = fit.add_groups("prior", random_seed=1)
    quotes, prior = tree["observed_data"]["price"], tree["prior_predictive"]["price"]
    assert prior.shape[2:] == quotes.shape
    assert abs(prior[..., :4].median() - quotes[:4].median()) < 0.3


def test_the_check_passes_its_own_prices_and_sees_turbulent_spells(fit):
    shares = fit.predictive_check(random_seed=1).summary()["share_below"]
    assert shares.between(0.005, 0.995).all()
    prices, coordinates, _ = tb.markets.simulate(5, 100, random_seed=2)
    logs, size = np.log(prices), np.where(np.arange(100) // 25 % 2, 5.0, 0.5)
    logs = logs.sub(logs.mean(axis=1), axis=0).mul(size, axis=0).add(logs.mean(axis=1), axis=0)
    model = tb.Network(np.exp(logs), log=True, coordinates=coordinates, accept="jumps")
    check = model.fit(100, chains=2, random_seed=1, **cases.QUIET).predictive_check(random_seed=1)
    assert "do not reproduce" in check.findings()[0]


def test_a_prior_at_odds_with_the_prices_is_named(fit):
    tight = {"shock_scale": tb.Prior("LogNormal", mu=np.log(1.0), sigma=0.05)}
    model = fit.model.replace(priors=cases.PRIORS | tight)
    table = model.fit(random_seed=1, **cases.QUIET).prior_sensitivity().summary()
    assert table.loc["shock_scale", "prior"] > SENSITIVE
    assert table.loc["shock_scale", "strongest_prior"] == "shock_scale"


def test_well_known_scales_are_as_sensitive_to_the_likelihood_as_any_normal_mean(network_fit):
    """With a flat prior, power-scaling gives a normal mean 0.1, to which the draws add noise."""
    table = network_fit.prior_sensitivity().summary()
    assert table.loc[["shock_scale", "common_scale"], "likelihood"].between(SENSITIVE, 0.2).all()


def test_the_implied_likelihood_is_that_of_two_conjugate_models():
    """A count has one of two exposures, and its rate a gamma prior. Beside it is a normal mean."""
    rng, count, exposures = np.random.default_rng(0), 12, np.array([2.0, 5.0])
    evidence = stats.nbinom.pmf(count, 3, 1 / (1 + exposures))
    band = (rng.random(4000) < evidence[1] / evidence.sum()).astype(int)
    rate, mean = rng.gamma(3 + count, 1 / (1 + exposures[band])), rng.normal(0.8, 0.2**0.5, 4000)
    prior = stats.gamma.logpdf(rate, 3) + stats.norm.logpdf(mean)
    exact = stats.poisson.logpmf(count, rate * exposures[band]) + stats.norm.logpdf(1, mean, 0.5)
    implied = implied_log_likelihood(np.c_[rate, mean], prior, band)
    assert (implied - exact).std() < 0.1 * exact.std()
