import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import tvecm_bayes as tb
from tests.threshold.cases import process, regression, variant


def test_matches_nlme(shared, yields):
    result = tb.TVECM(yields).empirical_bayes()
    for case in json.loads((shared / "reference/nlme.json").read_text())["fits"]:
        ours, theirs = result.at(*case["psi"]), case["nlme"]
        assert result.log_marginal(*case["psi"]) == pytest.approx(theirs["reml_loglik"], abs=1e-5)
        assert ours.counts.tolist() == case["regime_counts"]
        assert_allclose(ours.residual_sd, theirs["resid_sd"], atol=1e-4)
        assert_allclose(ours.difference_sd, [theirs["sd_delta1"], theirs["sd_delta3"]], atol=2e-4)
        assert_allclose(ours.coefficients, [theirs[f"beta{k}"] for k in (1, 2, 3)], atol=2e-4)
        assert_allclose(ours.standard_errors[1].values.ravel(), np.ravel(theirs["se_beta2"]), 1e-3)


def test_matches_the_reference_posterior(shared):
    reference = json.loads((shared / "reference/empirical_bayes.json").read_text())
    expected, tolerance = reference["thresholds"], reference["tolerance"]
    result = tb.TVECM(pd.read_csv(shared / "reference/sim_n200.csv")).empirical_bayes()
    assert_allclose(result.thresholds, expected["median"], atol=tolerance)
    assert_allclose(result.quantile(0.055), expected["quantile_0055"], atol=tolerance)
    assert_allclose(result.quantile(0.945), expected["quantile_0945"], atol=tolerance)
    assert result.max_log_marginal == pytest.approx(expected["max_reml_loglik"], abs=1e-4)


def dense_reml(x, y, lower, upper, columns=None):
    """Maximise eq. 7 as printed, from many starts. ``columns`` are those of each equation."""
    rows, columns = len(x), columns or [slice(None)] * 2

    def both(part):
        one, two = (part[:, own] for own in columns)
        return np.block([[one, 0 * two], [0 * one, two]])

    fixed, response = both(x), y.T.ravel()
    sides = [both(x * side[:, None]) for side in (x[:, 0] <= lower, x[:, 0] > upper)]
    sides = [side @ side.T for side in sides]

    def loss(logs):
        one, two, first, third = np.exp(2 * logs)
        variance = np.diag(np.repeat([one, two], rows)) + first * sides[0] + third * sides[1]
        inverse = np.linalg.inv(variance)
        information = fixed.T @ inverse @ fixed
        residual = response - fixed @ np.linalg.solve(information, fixed.T @ inverse @ response)
        terms = np.linalg.slogdet(variance)[1] + np.linalg.slogdet(information)[1]
        constant = (2 * rows - fixed.shape[1]) * np.log(2 * np.pi)
        return (constant + terms + residual @ inverse @ residual) / 2

    scale = np.log(y.std(axis=0))
    bounds = [(s - 3, s + 1) for s in scale] + [(-16, 4)] * 2
    starts = [np.r_[scale, a, b] for a in (-6, -3, -0.5) for b in (-6, -3, -0.5)]
    options = {"ftol": 1e-13}
    return -min(minimize(loss, start, bounds=bounds, options=options).fun for start in starts)


@pytest.mark.slow
@pytest.mark.parametrize("units", [1.0, 0.02])
def test_reaches_the_dense_formulas_highest_mode(units):
    prices = units * process(degrees_of_freedom=3).simulate(36, random_seed=4)
    x, y = regression(prices)
    result = tb.TVECM(prices).empirical_bayes()
    for shares in [0.04, 0.9], [0.3, 0.6], [0.5, 0.51], [0.8, 0.99]:
        pair = np.quantile(x[:, 0], shares)
        assert result.log_marginal(*pair) == pytest.approx(dense_reml(x, y, *pair), abs=1e-4)


@pytest.mark.slow
def test_a_market_that_does_not_adjust_matches_the_dense_formula():
    prices = process().simulate(36, random_seed=5)
    x, y = regression(prices)
    pair = np.quantile(x[:, 0], [0.3, 0.7])
    result = tb.TVECM(prices, weakly_exogenous="B").empirical_bayes()
    expected = dense_reml(x, y, *pair, [slice(None), slice(1, None)])
    assert result.log_marginal(*pair) == pytest.approx(expected, abs=1e-4)
    assert (result.adjustment.sel(market="B") == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["two regimes", "contains", "inactive", "symmetric", "adjustment only", "delay"]
)
def test_variants_find_their_thresholds(name):
    truth, model = variant(name, 500)
    result = model.empirical_bayes()
    low, high = result.quantile([0.0005, 0.9995])
    assert (low <= truth._values["threshold"]).all() and (truth._values["threshold"] <= high).all()
    assert (result.threshold_sd < 1.5).all()


def test_band_contains_bounds_both_posteriors(oil):
    result = tb.TVECM(oil[:150], log=True, band_contains=-0.06).empirical_bayes()
    assert result.quantile(1)[0] <= -0.06 <= result.quantile(0)[1]


def test_summary_has_the_content_of_the_papers_table(oil):
    result = tb.TVECM(oil[:150], log=True).empirical_bayes()
    table = result.summary()
    assert_allclose(table["standard_error"].iloc[:2], result.threshold_sd)
    total = table.loc["adjustment[upper, WTI]"] - table.loc["adjustment[upper, Brent]"]
    assert table.loc["total_adjustment[upper]", "estimate"] == pytest.approx(total["estimate"])
    assert "depends on the prices' units" in repr(result)
