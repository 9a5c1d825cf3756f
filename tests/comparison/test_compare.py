import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tests.gap.series import converging
from tests.threshold.cases import QUIET, months, process, with_holes

BANDED = process().simulate(months(400), start=[80, 80], random_seed=1)
NORMAL = {"errors": "normal"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "method"), [("normal", "marginal_likelihood"), ("student", "loo")]
)
def test_finds_a_band_that_is_there(errors, method):
    models = {"linear": tb.VECM(BANDED, errors=errors), "band": tb.TVECM(BANDED, errors=errors)}
    table = tb.compare(models, random_seed=1)
    assert isinstance(table, pd.DataFrame)
    assert table["verdict"].to_dict() == {"band": "best", "linear": "clearly worse"}
    assert (table["method"] == method).all()
    assert "band is clearly the best" in table.findings()[0] and table.plot().axes


@pytest.mark.parametrize("kind", ["VECM", "TVECM"])
def test_marginal_likelihoods_are_taken_on_the_same_dates(kind):
    short, long = (getattr(tb, kind)(BANDED[:90], lags=lags, **NORMAL) for lags in (0, 3))
    table = tb.compare({"short": short, "long": long}, random_seed=1)
    trimmed = short.replace(prices=BANDED[3:90], priors=dict(short.priors)).fit(random_seed=1)
    assert table.loc["short", "score"] == pytest.approx(trimmed.log_marginal_likelihood, abs=1e-6)
    assert (table["dates"] == 86).all() and table["probability"].sum() == pytest.approx(1)


def test_holes_leave_only_the_dates_that_every_model_can_use():
    patchy = with_holes(BANDED, 0.03, 1)
    models = {lags: tb.VECM(patchy, lags=lags, missing="drop", **NORMAL) for lags in (0, 2)}
    expected = patchy.notna().all(axis=1).rolling(4).sum().eq(4).sum()
    assert (tb.compare(models, random_seed=1)["dates"] == expected).all()


def test_logs_and_levels_are_scored_as_densities_of_the_same_prices():
    scale = {"covariance": [[0.01, 0], [0, 0.04]], "adjustment": [0, 0], "lag_coefficients": None}
    truth = process(log=True, **scale)
    prices = truth.simulate(200, random_seed=1)
    table = tb.compare({"truth": truth.as_fit(prices), "levels": tb.VECM(prices, lags=0, **NORMAL)})
    density = stats.lognorm.logpdf(prices[1:], [0.1, 0.2], scale=prices[:-1].to_numpy())
    assert table.loc["truth", "score"] == pytest.approx(density.sum())
    assert table.index[0] == "truth"


def test_leave_future_out_matches_the_exact_sequential_density():
    """Under one prior, the density of the later dates is a ratio of marginal likelihoods."""
    model = tb.TVECM(BANDED[:102], **NORMAL)
    model = model.replace(priors=dict(model.priors))
    whole, early = (
        m.fit(random_seed=1, **QUIET) for m in (model, model.replace(prices=BANDED[:82]))
    )
    table = tb.compare({"band": whole}, method="lfo", holdout=0.2, random_seed=1)
    expected = whole.log_marginal_likelihood - early.log_marginal_likelihood
    assert table["dates"].item() == 20
    assert table["score"].item() == pytest.approx(expected, abs=0.4)


def test_refuses_what_does_not_compare(oil):
    model = tb.VECM(oil, **NORMAL)
    with pytest.raises(tb.DataError, match="different prices"):
        tb.compare({"a": model, "b": tb.VECM(np.log(oil))})
    with pytest.raises(tb.DataError, match="share 0 dates"):
        tb.compare({"a": tb.VECM(oil[:100]), "b": tb.VECM(oil[100:])})
    with pytest.raises(TypeError, match="not a TVECM"):
        tb.compare({"a": model, "b": oil})
    with pytest.raises(ValueError, match="no exact marginal likelihood"):
        tb.compare({"a": model, "b": tb.VECM(oil)}, method="marginal_likelihood", random_seed=1)


@pytest.mark.slow
def test_one_call_chooses_lags_and_regimes():
    prices = process(lag_coefficients=[[0.4, -0.2], [0.1, 0.3]]).simulate(500, random_seed=1)
    choice = tb.select_model(prices, max_lags=2, band_contains=0.0, random_seed=1, **NORMAL)
    assert (choice.regimes, choice.lags) == (3, 1)
    assert choice.fit.model.band_contains == 0
    with pytest.raises(TypeError, match="erors"):
        tb.select_model(prices, regimes=[1], erors="normal")


@only_in_full_runs
@pytest.mark.slow
def test_rarely_invents_a_band():
    linear = process(adjustment=[-0.15, 0.05])
    chosen = [
        tb.select_model(
            linear.simulate(150, random_seed=seed), max_lags=1, random_seed=seed, **NORMAL
        )
        for seed in range(30)
    ]
    assert sum(choice.regimes > 1 for choice in chosen) <= 2


@pytest.mark.parametrize("tails", [None, 4])
def test_beside_a_gap_model_the_score_is_of_the_first_price_given_the_second(tails):
    covariance = np.array([[0.01, 0.012], [0.012, 0.04]])
    walk = {"covariance": covariance, "adjustment": [0, 0], "lag_coefficients": None}
    truth = process(log=True, degrees_of_freedom=tails, **walk)
    prices = truth.simulate(100, random_seed=1)
    gap = tb.GapAR(prices[["B", "A"]], log=True)
    table = tb.compare({"truth": truth.as_fit(prices), "gap": gap}, random_seed=1)
    a, b = np.log(prices).diff().dropna().to_numpy().T
    variance = (0.04 - 1.2 * 0.012) * (1 if tails is None else (tails + a**2 / 0.01) / (tails + 1))
    density = stats.t.logpdf(b, tails + 1 if tails else np.inf, 1.2 * a, np.sqrt(variance))
    assert table.loc["truth", "score"] == pytest.approx((density - np.log(prices["B"][1:])).sum())
    assert "B given A on the same date" in table.findings()[0]


@pytest.mark.parametrize("method", ["loo", "lfo"])
def test_a_gap_model_ties_with_the_linear_model_that_contains_it(method):
    rng = np.random.default_rng(0)
    prices = np.exp(converging(rng, 0.6, 0, 0.5, 0.3, 0.1))
    models = {
        "gap": tb.GapAR(prices, log=True),
        "both": tb.VECM(prices, log=True, lags=0, **NORMAL),
    }
    table = tb.compare(models, method=method, random_seed=1)
    assert table["difference"].min() > -4


def test_finds_a_transition_that_is_there():
    prices = converging(np.random.default_rng(0), 0.3, 0.4, 0.5, -0.8, 0.1, start=1800)
    table = tb.compare({"still": tb.GapAR(prices), "moved": tb.Convergence(prices)}, random_seed=1)
    assert table["verdict"].to_dict() == {"moved": "best", "still": "clearly worse"}


def test_refuses_gap_models_that_predict_other_things(oil):
    others = {
        "different orders": tb.GapAR(oil[["WTI", "Brent"]]),
        "same every": tb.GapAR(oil, every=2),
        "not a gap made from it": tb.GapAR(oil["Brent"] - oil["WTI"]),
    }
    for message, other in others.items():
        with pytest.raises(tb.DataError, match=message):
            tb.compare({"a": tb.GapAR(oil), "b": other})
    with pytest.raises(ValueError, match="feedback=False"):
        tb.compare({"a": tb.GapAR(oil), "b": tb.Convergence(oil, slope="estimate")})
