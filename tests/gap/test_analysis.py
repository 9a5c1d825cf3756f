"""Pointwise densities, predictions, responses and missing prices, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma2ma

import tvecm_bayes as tb
from tests.gap.series import WHEAT, arma, converging, holed, response_matrix, step_path
from tvecm_bayes.gap.graph import draw_prior
from tvecm_bayes.gap.parameters import reported
from tvecm_bayes.gap.predictive import OneStep, one_step

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
SHORT = {"chains": 1, "tune": 40, "thin": 1, "cores": 1, "progressbar": False, "random_seed": 0}


def first_draw(fit):
    return {name: values[0] for name, values in fit._pooled.items()}


def pointwise(fit):
    (values,) = fit.add_groups("log_likelihood", random_seed=0)["log_likelihood"].values()
    return values.to_numpy()[0]


def sequential(errors, covariance):
    """Each normal value's log density given those before it."""
    root = np.linalg.cholesky(covariance)
    return stats.norm.logpdf(np.linalg.solve(root, errors)) - np.log(np.diag(root))


def test_densities_are_those_of_statsmodels_in_the_users_units():
    rng = np.random.default_rng(0)
    rain = rng.standard_normal(150)
    gap = holed(rng, 1 + 0.3 * rain + 0.2 * arma(rng, 150, [0.5, -0.3], [0.4]), 0.3, first=0)
    fit = tb.GapAR(np.exp(gap), log=True, order=2, ma_order=1, exog=rain).fit(5, **SHORT)
    at = first_draw(fit)
    values = np.r_[at["mean_gap"], at["coefficients"], at["ar"], at["ma"], at["shock_scale"] ** 2]
    expected = ARIMA(gap, rain, (2, 0, 1)).loglikeobs(values) - gap
    assert_allclose(pointwise(fit)[0], expected.dropna(), atol=1e-6)


def test_densities_under_periods_and_changing_variances_are_the_dense_ones():
    rng = np.random.default_rng(0)
    gap = holed(rng, arma(rng, 60, [0.6], [0.3]), 0.3, first=0)
    fit = tb.GapAR(gap, ma_order=1, periods=[(30, 59)]).fit(5, **SHORT)
    at, variances, seen = first_draw(fit), rng.lognormal(size=(5, 60)), gap.notna()
    effects = response_matrix(np.repeat(at["ar"], 30, axis=0), at["ma"])[seen]
    covariance = at["shock_scale"] ** 2 * effects * np.r_[np.ones(128), variances[0]] @ effects.T
    found = one_step(
        fit._design, fit._pooled | {"volatility": np.sqrt(variances)}, rng
    ).log_density()
    assert_allclose(found[0], sequential(gap[seen] - at["mean_gap"], covariance), atol=1e-6)


def test_densities_with_a_path_and_an_estimated_slope_are_the_dense_ones():
    prices = converging(np.random.default_rng(0), *WHEAT["Vienna"], slope=0.8, link=0.5)
    prices.iloc[[20, 21, 90], 0] = np.nan
    fit = tb.Convergence(prices, slope="estimate", feedback=False).fit(5, **SHORT)
    at, seen, london = first_draw(fit), prices["market"].notna(), prices["London"].to_numpy()
    delta, changes = at["delta"][0], np.diff(london, prepend=london[0])
    mean = at["initial_gap"] + at["slope"] * london + (1 - at["slope"]) * london[seen].mean()
    mean += step_path(156, at["start"] - 1720, at["gain"] * (1 - delta), delta)
    mean += signal.lfilter(at["pass_through"], [1, -at["ar"][0]], changes - changes.mean())
    effects = at["shock_scale"] * response_matrix(np.tile(at["ar"], (156, 1)), [])[seen]
    expected = sequential((prices["market"] - mean)[seen], effects @ effects.T)
    assert_allclose(pointwise(fit)[0], expected, atol=1e-6)


@pytest.mark.parametrize("tails", [0.7, 2.5, 30.0, 1e4])
def test_a_student_shock_after_a_hole_has_the_convolved_density(tails):
    errors, variances = np.meshgrid([0.0, 1.0, 6.0], [0.0, 0.01, 1.0, 40.0])
    errors, variances = errors.reshape(1, -1), variances.reshape(1, -1)
    found = OneStep(errors, np.full((1, 12), 0.5), variances, np.array([[tails]])).log_density()
    law, scores = stats.t(tails, scale=0.5), np.linspace(-12, 12, 20_001)[:, None]
    joint = law.pdf(errors - np.sqrt(variances) * scores) * stats.norm.pdf(scores)
    assert_allclose(found[0], np.log(integrate.trapezoid(joint, scores, axis=0)), atol=2e-3)


@pytest.mark.slow
def test_student_densities_are_exact_between_quotes_and_unbiased_across_a_hole():
    rng, root, scale = np.random.default_rng(0), 0.8, 0.5
    gap = pd.Series(scale * arma(rng, 40, [root], shocks=rng.standard_t(3, 340)))
    gap[20], gap[21] = np.nan, gap[19] + 3
    fixed = {"persistence": root, "shock_scale": scale, "degrees_of_freedom": 3}
    fit = tb.GapAR(gap, trend="n", errors="student", quotes="exact", priors=fixed).fit(
        3000, **SHORT
    )
    found, law = pd.DataFrame(pointwise(fit), columns=gap.dropna().index), stats.t(3, scale=scale)
    shocks = (gap - root * gap.shift()).dropna()
    assert_allclose(found.loc[0, shocks.index], law.logpdf(shocks))
    hidden = np.linspace(-60, 60, 40_001)
    both = law.pdf(hidden - root * gap[19]) * law.pdf(gap[21] - root * hidden)
    left_out = 1 / np.exp(-found[21]).mean()
    assert left_out == pytest.approx(integrate.trapezoid(both, hidden), rel=0.1)


@pytest.mark.parametrize("errors", ["normal", "student"])
def test_predictions_widen_after_holes_as_much_as_they_should(errors):
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(3, 1800) if errors == "student" else None
    gap = holed(rng, arma(rng, 1500, [0.9], shocks=shocks), 0.5, first=0)
    tree = (
        tb.GapAR(gap, errors=errors)
        .fit(200, **SHORT)
        .add_groups("posterior_predictive", random_seed=0)
    )
    ranks = (tree["posterior_predictive"]["gap"][0] < tree["observed_data"]["gap"]).mean("draw")
    for after_a_hole in True, False:
        chosen = ranks.to_numpy()[gap.shift().isna()[gap.notna()] == after_a_hole]
        assert np.mean(np.abs(chosen - 0.5) < 0.4) == pytest.approx(0.8, abs=0.07)


def test_earlier_draws_score_later_dates_as_they_would_their_own():
    rng = np.random.default_rng(0)
    rain = pd.Series(rng.standard_normal(80))
    gap = holed(rng, 0.02 * rain.index + rain + arma(rng, 80, [0.6]), 0.2, first=0)
    whole = tb.GapAR(gap, trend="ct", exog=rain)
    early = whole.replace(gap=gap[:50]).fit(5, **SHORT)
    at, seen = first_draw(early), gap.notna()
    mean = at["mean_gap"] + at["trend"] * (np.arange(80) - 24.5) + at["coefficients"] * rain
    effects = at["shock_scale"] * response_matrix(np.tile(at["ar"], (80, 1)), [])[seen]
    found = early._log_density(whole._design, gap.index[seen], rng)
    assert_allclose(found[0], sequential((gap - mean)[seen], effects @ effects.T), atol=1e-6)


def test_an_estimated_slope_keeps_its_anchor_on_later_dates():
    prices = converging(np.random.default_rng(0), *WHEAT["Vienna"], slope=0.6, link=0.5, start=1750)
    whole = tb.Convergence(prices, slope="estimate", feedback=False, start=1750)
    early = whole.replace(prices=prices[:100]).fit(5, **SHORT)
    at, london = first_draw(early), prices["London"].to_numpy()
    anchor, delta, changes = london[:100].mean(), at["delta"][0], np.diff(london, prepend=london[0])
    noise = prices["market"] - anchor - at["slope"] * (london - anchor) - at["initial_gap"]
    noise -= step_path(156, 30, at["gain"] * (1 - delta), delta)
    moves = signal.lfilter(at["pass_through"], 1, changes - changes[:100].mean())
    shocks = (noise - at["ar"][0] * noise.shift() - moves)[100:]
    found = early._log_density(whole._design, shocks.index, np.random.default_rng(0))
    assert_allclose(found[0], stats.norm.logpdf(shocks, 0, at["shock_scale"]), atol=1e-6)


@pytest.mark.slow
def test_the_log_prior_is_taken_at_the_values_that_were_sampled():
    rng = np.random.default_rng(0)
    options = {"order": 3, "ma_order": 2, "numerator_order": 1, "delay": 2, "slope": "estimate"}
    model = tb.Convergence(converging(rng, *WHEAT["Vienna"]), exog=rng.normal(3, 1, 156), **options)
    sampled, fit = draw_prior(model._priors, 20, rng), model.fit(5, **SHORT)
    fit._pooled = reported(model._design, sampled)
    found = fit._prior_values()
    for name in model.priors:
        assert_allclose(found[name].reshape(20, -1), sampled[name], atol=1e-6, err_msg=name)


def test_the_predictive_check_sees_tails_that_the_model_lacks():
    shocks = np.random.default_rng(0).standard_normal(300)
    shares = []
    for outlier in 0, 12:
        shocks[150] = outlier
        gap = pd.Series(signal.lfilter([1], [1, -0.6], shocks))
        fit = tb.GapAR(gap.mask(gap.index % 40 == 7), errors="normal").fit(100, **SHORT)
        shares.append(fit.predictive_check(random_seed=0).summary()["share_below"])
    assert shares[0].between(0.01, 0.99).all()
    assert shares[1]["largest change in the gap"] == 1


def test_prior_sensitivity_names_a_prior_at_odds_with_the_gap():
    gap = pd.Series(arma(np.random.default_rng(0), 200, [0.5], []))
    tight = {"persistence": tb.Prior("Normal", mu=0.0, sigma=0.05)}
    usual, pulled = (
        tb.GapAR(gap, priors=priors).fit(300, **SHORT).prior_sensitivity().table.loc["persistence"]
        for priors in (None, tight)
    )
    assert usual["prior"] < 0.05 < pulled["prior"]
    assert pulled["strongest_prior"] == "persistence"


def test_responses_are_the_moving_average_weights():
    gap = pd.Series(arma(np.random.default_rng(0), 200, [0.5, 0.2], [0.3]))
    fit = tb.GapAR(gap, order=2, ma_order=1, periods={"late": (100, 199)}).fit(5, **SHORT)
    at = first_draw(fit)
    weights = arma2ma(np.r_[1, -at["ar"][1]], np.r_[1, at["ma"]], 7)
    for units, unit in ("price", 1), ("scale", at["shock_scale"]):
        found = fit.impulse_response(6, sizes=-2, units=units).draws.sel(draw=0, period="late")
        assert_allclose(found.squeeze(), -2 * unit * weights)
    with pytest.raises(ValueError, match="one shock"):
        fit.impulse_response(ordering=["gap"])


def test_a_missing_price_follows_from_the_gap_and_the_other_price():
    truth = np.exp(converging(np.random.default_rng(0), 0.5, 0, 0.5, 0.4, 0.01, slope=0.8))
    prices = truth.copy()
    prices.loc[[1750, 1800], "market"] = prices.loc[[1760, 1800], "London"] = np.nan
    table = tb.GapAR(prices, log=True, slope=0.8).fit(200, **SHORT).missing_prices()
    told = [(1750, "market"), (1760, "London")]
    assert list(table.index) == [*told, (1800, "market"), (1800, "London")]
    assert_allclose(table["median"][:2], [truth.loc[key] for key in told], rtol=0.035)
    assert table.loc[1800].isna().all(axis=None)
    alone = tb.GapAR(prices["market"], log=True).fit(51, **SHORT)
    assert_allclose(alone.missing_prices()["median"], np.exp(alone.missing_values()["median"]))
