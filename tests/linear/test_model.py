"""The model and its fit as a user meets them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

import tvecm_bayes as tb
from tests.linear.cases import COVARIANCE, PAIR, TRIO, draws_of, fit, prices, process

RAIN = pd.Series(np.random.default_rng(1).normal(size=150), prices().index, name="rain")
MODELS = {
    "plain": lambda: tb.VECM(prices(), errors="normal", lags=0),
    "patchy": lambda: tb.VECM(
        prices(holes=0.05) + 100,
        log=True,
        slope="estimate",
        seasons="quarter",
        exog=RAIN,
        trend=True,
    ),
    "three": lambda: tb.VECM(
        prices(base=TRIO).rename(columns={"B": "_$b$"}),
        errors="normal",
        slope=[1, 0.9],
        constant="restricted",
        reference="A",
        weakly_exogenous="C",
        stretches=[("1990", "1995"), ("1997", "2002")],
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def found(request):
    return fit(MODELS[request.param](), 500)


def test_saving_keeps_everything(found, tmp_path):
    again = tb.load(found.save(tmp_path / "fit.nc"))
    assert again.idata["posterior"].equals(found.idata["posterior"])
    assert (repr(again), repr(again.model)) == (repr(found), repr(found.model))
    assert again.integration().summary().equals(found.integration().summary())
    assert pickle.loads(pickle.dumps(found)).summary().equals(found.summary())


@pytest.mark.slow
def test_report_and_plots(found, tmp_path):
    page = found.report(tmp_path / "fit.html").read_text()
    assert page.count("data:image/png") == 6
    assert "half-life" in page
    assert len(found.plot().axes) == 4
    assert found.pass_through(3).plot().axes[0].lines


def test_arviz_takes_the_tree(found):
    import arviz as az

    tree = found.add_groups(random_seed=1)
    assert np.isfinite(az.summary(tree, var_names="total_adjustment")["mean"].astype(float)).all()
    assert az.loo(tree).n_data_points == tree["observed_data"].sizes["time"]
    assert {"covariance", "coefficients"} <= set(tree["log_prior"])
    assert found.diagnose().ok


@pytest.mark.parametrize(
    ("name", "half_lives"), [("pair", [1.532007]), ("trio", [2.907303, 11.980102])]
)
def test_fits_saved_in_format_1_still_open(name, half_lives):
    old = tb.load(Path(__file__).parent / "saved" / f"{name}_format_1.nc")
    assert_allclose(old.summary()["median"].filter(like="half_life"), half_lives, rtol=1e-5)
    assert_allclose(old.integration().draws["half_life"], old.idata["posterior"]["half_life"])
    assert np.isfinite(old.impulse_response(3).draws).all()
    assert old.residuals().count().min() > 40


def test_a_saved_fit_keeps_the_slope_prior_that_it_was_made_with():
    old = tb.load(Path(__file__).parent / "saved" / "slope_format_1.nc")
    assert old.model.priors["slope"].distribution == "Normal"
    again = fit(old.model).log_marginal_likelihood
    assert again == pytest.approx(old.log_marginal_likelihood, abs=1e-6)


@pytest.mark.parametrize("base", [PAIR, TRIO], ids=["two", "three"])
def test_forecasts_and_responses_equal_statsmodels(base):
    table, size = prices(200, base), len(base["markets"])
    theirs = VECM(table.to_numpy(), k_ar_diff=1, coint_rank=size - 1, deterministic="co").fit()
    known = process(
        base,
        adjustment=theirs.alpha,
        intercept=theirs.det_coef[:, 0],
        lag_coefficients=theirs.gamma,
        covariance=theirs.sigma_u,
        slope=-theirs.beta[-1],
    ).as_fit(table, draws=20_000)
    paths = known.forecast(6, random_seed=1).draws[0].to_numpy()
    mean, _, upper = theirs.predict(6, alpha=2 * 0.158655)  # one standard deviation
    assert_allclose(paths.mean(axis=0), mean, atol=4 * (upper - mean).max() / np.sqrt(20_000))
    assert_allclose(paths.std(axis=0), upper - mean, rtol=0.02)
    response = known.impulse_response(8, sizes=1, ordering=base["markets"], draws=1).draws
    assert_allclose(response[0, :, 0, :size].to_numpy().T, theirs.irf(8).orth_irfs, atol=1e-9)
    assert (
        response["response"][size:].to_numpy().tolist() == {2: ["gap"], 3: ["gap A", "gap B"]}[size]
    )


def test_a_known_process_leaves_its_own_shocks():
    options = {
        "exog": RAIN,
        "seasons": "quarter",
        "gap_constant": 2,
        "slope": 0.8,
        "reference": "A",
    }
    effects = {"rain": [1, -2], "Q2": [0.5, 0.1], "trend": [0.01, 0.02]}
    known = process(adjustment=[0.09, -0.22], effects=effects, **options)
    table = known.simulate(RAIN.index, random_seed=1)
    shocks = np.random.default_rng(1).standard_normal((148, 2)) @ np.linalg.cholesky(COVARIANCE).T
    assert_allclose(known.as_fit(table, draws=2).residuals().dropna(), shocks, atol=1e-9)
    estimate = tb.VECM(
        table, slope=0.8, reference="A", exog=RAIN, seasons="quarter", trend=True
    ).maximum_likelihood()
    for term, truth in (effects | {"gap": [0.09, -0.22]}).items():
        assert (
            abs(estimate.coefficients.sel(term=term) - truth)
            < 3 * estimate.standard_errors.sel(term=term)
        ).all()


def test_compare_prefers_the_true_lags():
    table = prices(400, lag_coefficients=[[0.5, -0.2], [0.1, 0.3]])
    models = {f"{lags} lags": tb.VECM(table, lags=lags, errors="normal") for lags in (0, 1, 4)}
    assert tb.compare(models).index[0] == "1 lags"


def test_words_name_the_market_that_adjusts():
    found = fit(tb.VECM(prices(600, adjustment=[-0.3, 0.0], degrees_of_freedom=3)), 500)
    text = " ".join(found.findings())
    assert "A adjusts" in text
    assert "tails are heavy" in text
    assert f"a half-life of {np.median(draws_of(found, 'half_life')):.3g} months" in text


def test_the_callers_prices_are_not_changed_or_shared():
    table = prices() + 100
    copy, model = table.copy(), tb.VECM(table, log=True)
    before = model.maximum_likelihood().half_life
    assert table.equals(copy)
    table.iloc[5] = 1.0
    assert model.maximum_likelihood().half_life == before
    with pytest.raises(AttributeError, match="replace"):
        model.lags = 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p[["A"]], {}, "at least two markets"),
        (lambda p: p[:7], {}, "too few"),
        (lambda p: p.assign(B=p["A"] + 1), {}, "identical"),
        (lambda p: p.assign(B=p["A"]), {"constant": "none"}, "identical"),
        (lambda p: p.assign(B=np.arange(150.0)), {}, "B changes by a constant"),
        (
            lambda p: p.assign(B=np.arange(150.0)),
            {"constant": "none", "lags": 0},
            "B changes by a constant",
        ),
        (lambda p: p.assign(C=p.mean(axis=1)), {}, "exact combination"),
        (lambda p: p.assign(B=p["A"].shift(1)), {"missing": "drop"}, "exact combination"),
        (lambda p: p - 100, {"log": True}, "positive prices"),
        (lambda p: p, {"exog": RAIN * 0}, "'rain' is an exact combination"),
        (lambda p: p, {"exog": RAIN.rename("gap")}, "name in use"),
        (lambda p: p, {"exog": RAIN[:100]}, "exog has no value"),
    ],
)
def test_unusable_prices_are_refused(change, options, message):
    with pytest.raises(tb.DataError, match=message):
        tb.VECM(change(prices()), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constant": "co"}, "constant must be one of"),
        ({"constant": "none", "trend": True}, "cannot be combined"),
        ({"reference": "Z"}, "reference must be one of 'A', 'B'"),
        ({"weakly_exogenous": "Z"}, "weakly_exogenous must be one of"),
        ({"slope": [1, 2]}, "one for each"),
        ({"slope": ["estimate"]}, "Fix every slope"),
        ({"slope": 0}, "must not be 0"),
        ({"priors": "paper"}, "must be a dict"),
        ({"priors": {"threshold": 1}}, "Valid names: covariance, coefficients"),
        ({"priors": {"coefficients": 1}}, "must be a tb.Prior"),
        ({"priors": {"coefficients": tb.Prior("Normal", sigma=0)}}, "positive scale"),
        ({"priors": {"degrees_of_freedom": -1}}, "must be positive"),
        ({"priors": {"covariance": tb.Prior("Normal")}}, "InverseWishart"),
        ({"slope": "estimate", "priors": {"slope": tb.Prior("Normal", mu=[1, 2])}}, "shape"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tb.VECM(prices(), **options)


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({}, {"engine": "exact"}, "cannot take errors='student'"),
        (
            {"priors": {"adjustment": tb.Prior("Normal")}},
            {"engine": "sampler"},
            "prior 'adjustment'",
        ),
        ({"priors": {"coefficients": tb.Prior("Laplace", mu=0, b=1)}}, {"thin": 2}, "raise draws"),
        ({}, {"draws": 0}, "draws must be"),
        ({}, {"random_seed": -1}, "random_seed must be"),
    ],
)
def test_unusable_settings_are_refused(options, settings, message):
    with pytest.raises(ValueError, match=message):
        tb.VECM(prices(), **options).fit(**settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"adjustment": [0.1, 0.2, 0.3]}, "3 different names"),
        ({"lag_coefficients": [[1, 2, 3], [1, 2, 3]]}, "lag_coefficients must hold"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"degrees_of_freedom": 0}, "must be positive"),
        ({"effects": {"rain": [1, 1]}}, "A name in effects"),
        ({"adjustment": [2, -2]}, "overflow"),
    ],
)
def test_unusable_processes_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        process(**changes).simulate(300)
