"""Faulty quotes: found, modelled, listed, and never changed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from tests.parts.cases import SHORT, advice, fit, prices
from tests.threshold.cases import draws_of

pytestmark = pytest.mark.filterwarnings(*SHORT)
SPEED = 0.35


def speed(fits):
    return np.median([np.median(draws_of(each, "total_adjustment")) for each in fits])


@pytest.mark.parametrize("kind", [tb.VECM, tb.TVECM])
def test_clean_prices_give_the_draws_of_exact_quotes(kind):
    auto, exact = (fit(kind(prices(120), quotes=q), 20, tune=20) for q in (None, "exact"))
    assert auto.model.quotes == "auto" and auto.suspect_quotes().empty
    assert auto.idata["posterior"].to_dataset().equals(exact.idata["posterior"].to_dataset())


def test_normal_errors_take_quotes_at_their_word():
    model = tb.VECM(prices(100, quotes={"stale": 0.5}), errors="normal")
    assert (model.quotes, model.fit(progressbar=False).engine) == ("exact", "exact")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "words"),
    [({"stale": [0.6, 0]}, "stale quotes"), ({"rounded": 3}, "rounded to 3 in A and 3 in B")],
)
def test_the_default_finds_the_fault_and_the_speed(faults, words):
    tables = [prices(500, seed, quotes=faults) for seed in range(5)]
    fits, exact = ([fit(tb.VECM(t, quotes=q), 100) for t in tables] for q in (None, "exact"))
    assert abs(speed(fits) - SPEED) < 0.07 < abs(speed(exact) - SPEED)
    found, table = fits[0], tables[0]
    assert words in found.findings()[-1] and "quotes='auto' found" in found.findings()[-1]
    true = found.true_prices()
    assert (true["quote"] == table.stack()).all()
    clean = prices(500, 0).stack()
    is_latent = true.iloc[:, 2] > true.iloc[:, 1]
    assert 0.84 < clean.between(true.iloc[:, 1], true.iloc[:, 2])[is_latent].mean() < 0.94


@pytest.mark.parametrize("kind", [tb.VECM, tb.TVECM])
def test_a_mistyped_quote_is_listed_and_a_lasting_jump_is_not(kind):
    table = prices(150)
    true = table.iloc[40, 1]
    table.iloc[40, 1] += 15
    table.iloc[100:] += 15
    listed = fit(kind(table)).suspect_quotes(0.9)
    assert listed["kind"].to_dict() == {(table.index[40], "B"): "spike"}
    assert listed["quote"].item() == table.iloc[40, 1]
    assert listed["true_price"].item() == pytest.approx(true, abs=2)


def test_a_gap_has_the_stale_quotes_of_either_price():
    table = prices(400, quotes={"stale": [0.5, 0]})
    found = fit(tb.GapAR(table, errors="student"))
    assert draws_of(found, "stale_share").mean() == pytest.approx(0.5, abs=0.07)


def test_the_quotes_that_a_gap_of_rounded_prices_can_take_share_its_probability():
    table = prices(60, quotes={"rounded": 3})
    part = tb.GapAR(table, errors="student", quotes="rounded")._design.parts.quotes
    site, grid = part.quoted_sites[[5]], 3 * np.arange(-6, 7)[:, None]
    errors = np.linspace(0, 3, 7) + grid
    density = part.readings(part.sample.values[*site.T] + errors[..., None], site, {})[-1][..., 0]
    assert_allclose(3 * density.sum(axis=0), 1)
    # Two independent errors, each uniform over a step.
    assert np.mean((3 * density * errors**2).sum(axis=0)[:-1]) == pytest.approx(2 * 3**2 / 12)


def test_the_size_of_spikes_is_learnt():
    table = prices(200)
    table.iloc[10::20, 0] += 40 * (-1.0) ** np.arange(10)
    model = tb.VECM(table, priors={"spike_size": tb.Prior("LogNormal", mu=2, sigma=2)})
    sizes = draws_of(fit(model, 100), "spike_size")
    assert np.median(sizes[:, 0]) == pytest.approx(40, rel=0.2)
    assert np.log(sizes[:, 1]).std() > 1  # the other market has none to learn from


@pytest.mark.slow
def test_scores_of_noisy_quotes_match_a_kalman_filter():
    table = prices(40, quotes={"noisy": [0.6, 0.3]})
    found = fit(tb.VECM(table, quotes="noisy", errors="normal", lags=0), 100)
    ours = found.add_groups("log_likelihood")["log_likelihood"]["price_change"].to_numpy()
    theirs, quotes = [], table.to_numpy()
    names = "coefficients", "covariance", "quote_noise"
    for terms, shocks, noise in zip(*(draws_of(found, name) for name in names), strict=True):
        carry, errors = np.eye(2) + np.outer(terms[:, 0], [1, -1]), np.diag(noise**2)
        mean, spread, own = quotes[0], errors, []
        for quote in quotes[1:]:
            mean, spread = carry @ mean + terms[:, 1], carry @ spread @ carry.T + shocks
            own.append(stats.multivariate_normal.logpdf(quote, mean, spread + errors))
            gain = spread @ np.linalg.inv(spread + errors)
            mean, spread = mean + gain @ (quote - mean), spread - gain @ spread
        theirs.append(own)
    assert_allclose(ours.mean(axis=(0, 1))[2:], np.mean(theirs, axis=0)[2:], atol=0.15)


def test_the_model_of_the_fault_predicts_the_quotes_better():
    table = prices(150, quotes={"stale": [0.4, 0]})
    fits = {quotes: fit(tb.VECM(table, quotes=quotes), 100) for quotes in ("exact", "stale")}
    assert tb.compare(fits, random_seed=1).summary().index[0] == "stale"


def test_a_forecast_starts_from_the_true_price():
    table = prices(200, quotes={"stale": [0.4, 0]})
    table.iloc[-8:, 0] = table.iloc[-9, 0]
    table.iloc[-8:, 1] = table.iloc[-9, 1] + np.linspace(1, 9, 8)
    found, exact = (
        fit(tb.VECM(table, quotes=quotes)).forecast(1, random_seed=1).draws.sel(market="A")
        for quotes in ("stale", "exact")
    )
    assert found.median() > exact.median() + 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"quotes": "sticky"}, "quotes must be 'auto' or 'exact', or any of"),
        ({"quotes": []}, "quotes must be"),
        ({"quotes": ["exact", "stale"]}, "cannot be combined"),
        ({"quotes": "rounded"}, "Give it as quote_step"),
        ({"quotes": "stale", "quote_step": 1}, "step of quotes='rounded'"),
        ({"quote_step": {"C": 1}}, "A market in quote_step"),
        ({"quote_step": -1}, "must be positive"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        tb.VECM(prices(60), **options)


def test_rounding_and_noise_together_are_flagged():
    found = fit(tb.VECM(prices(80).round(), quotes=["rounded", "noisy"]), 30, tune=20)
    assert "hardly tell quotes='noisy' from 'rounded'" in advice(found)


def test_pairs_take_the_parts():
    table = prices(80, quotes={"stale": [0.4, 0]}).assign(C=prices(80, 2)["A"])
    options = {"quotes": "stale", "volatility": "changing", "equilibrium": "season"}
    run = tb.fit_pairs(table, draws=50, random_seed=1, progressbar=False, **options)
    plain = tb.fit_pairs(table, quotes="exact", draws=50, random_seed=1, progressbar=False)
    assert "3 of 3 pairs" in str(run) and not run.summary().equals(plain.summary())
