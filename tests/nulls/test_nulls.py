"""The fitted null, against statsmodels; and the doubt that a result reports."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvecm_bayes as tb
from tests.gap.series import arma
from tests.nulls.checks import assert_power, assert_size
from tvecm_bayes.core.residuals import ljung_box, robust_ljung_box
from tvecm_bayes.gap.classical.statistics import best_lags
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.noise import Dynamics


@pytest.mark.parametrize("power", [0.0, 0.5, 3.0])
def test_the_check_of_size_refuses_tests_that_never_or_too_often_reject(power):
    even = np.linspace(0.005, 0.995, 100)
    assert_size(even)
    with pytest.raises(AssertionError):
        assert_size(even**power)


@pytest.mark.parametrize("holes", [0.0, 0.15])
def test_the_fitted_walk_is_statsmodels_arima(holes):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    rng = np.random.default_rng(0)
    outside, seen = rng.standard_normal(600).cumsum(), rng.random(600) >= holes
    series = arma(rng, 600, ma=[-0.6]).cumsum() + 0.7 * outside
    walk = Dynamics(series, seen, [outside]).walk
    orders = walk.order - 1, 1, walk.ma_order
    theirs = SARIMAX(np.where(seen, series, np.nan), outside, orders).fit(disp=False).params
    assert walk.ma_order == 1
    assert_allclose([walk.coefficients[0], walk.point[-1]], theirs[[0, -2]], atol=0.015)


def test_simulated_walks_keep_the_moving_average_and_the_calming():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal(400) * np.repeat([3, 1], 200)
    walk = Dynamics(arma(rng, 400, ma=[-0.5], shocks=shocks).cumsum(), np.ones(400, bool)).walk
    changes = np.diff(walk.simulate(wild.signs(rng, 200, 400)))
    assert changes[:, :195].std() / changes[:, 205:].std() == pytest.approx(3, rel=0.2)
    first_lag = np.mean(changes[:, 1:] * changes[:, :-1]) / changes.var()
    assert first_lag == pytest.approx(-0.4, abs=0.1)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_lags_are_those_that_arch_chooses(trend):
    from arch.unitroot import ADF

    walks = arma(np.random.default_rng(0), (12, 156), [0.7, -0.27], [-0.4]).cumsum(axis=1)
    ours = [best_lags(walk, np.ones(156, bool), trend) for walk in walks]
    assert ours == [ADF(walk, trend=trend, max_lags=4, method="bic").lags for walk in walks]
    assert len(set(ours)) > 1


def test_the_robust_ljung_box_test_is_not_misled_by_a_turbulent_spell():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((400, 150)) * np.repeat([3, 1, 1], 50)
    shocks[rng.random(shocks.shape) < 0.1] = np.nan
    assert_size([robust_ljung_box(row, 9) for row in shocks])
    assert np.mean([ljung_box(row, 9) <= 0.05 for row in shocks]) > 0.2
    assert_power([robust_ljung_box(row, 9) for row in arma(rng, (10, 150), [0.5])])


DOUBTERS = {
    "Dickey-Fuller": lambda prices, **plan: tb.gap.dickey_fuller(prices[0] - prices[1], **plan),
    "Seo": tb.seo_test,
    "pretest": tb.linear.pretest,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOUBTERS)
def test_a_doubt_reaches_the_attribute_the_words_and_a_warning(name):
    rng, shares = np.random.default_rng(0), {}
    for average in 0.3, -0.75:
        doubts = []
        for _ in range(8):
            gap, trend = arma(rng, (2, 156), ma=[average]).cumsum(axis=1)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", tb.WeakEvidenceWarning)
                prices = pd.DataFrame(np.c_[trend + gap, trend])
                found = DOUBTERS[name](prices, simulations=19, random_seed=rng)
            warned = any(each.category is tb.WeakEvidenceWarning for each in caught)
            said = "is unreliable" in " ".join(found.findings())
            assert warned == said == (not found.reliable)
            doubts.append(said)
        shares[average] = np.mean(doubts)
    assert shares[0.3] < 0.2 < 0.6 < shares[-0.75]


def test_the_slower_rival_is_more_persistent_and_fits_nearly_as_well():
    for series in arma(np.random.default_rng(0), (10, 60), [0.7], [-0.3]):
        found = Dynamics(series, np.ones(60, bool))
        best, rival = found.stationary, found.slower
        memory = [(1 + n.point[-1]) / np.prod(1 - n.point[:-1]) for n in (best, rival)]
        assert memory[1] > memory[0] and rival.loglik > best.loglik - 4


def test_overdifferencing_trusts_only_a_rejection():
    walk = pd.Series(np.random.default_rng(0).standard_normal(150).cumsum())
    none, spare = (
        tb.gap.integration_checks(walk, order=order, simulations=19, random_seed=0).iloc[0]
        for order in (0, 2)
    )
    assert none["overdifferencing_p"] <= 0.05 < spare["overdifferencing_p"]
    assert none["overdifferencing_reliable"] and not spare["overdifferencing_reliable"]
