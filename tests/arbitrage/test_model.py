"""What a user does with ``tb.Arbitrage``."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure

import tvecm_bayes as tb
from models.simulators.gaps import simulate

PRICES, WIDTH = simulate("to centre", "clean", 1)
ROUGH = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")


@pytest.fixture(scope="module")
def fit():
    return tb.Arbitrage(PRICES).fit(random_seed=1, progressbar=False)


def test_a_band_is_found_and_measured(fit):
    assert fit.verdict == "band" and fit.diagnose().ok
    assert fit.probabilities.sum() == pytest.approx(1)
    found = fit.given("band").summary()["median"]
    np.testing.assert_allclose(found.iloc[:2], [4 - WIDTH / 2, 4 + WIDTH / 2], atol=0.25)
    assert found["adjustment_share[Inland]"] == pytest.approx(0.7, abs=0.15)
    assert "in the next month" in " ".join(fit.findings())
    outside = 1 - fit.given("band").regime_probabilities()["middle"]
    distance = (PRICES["Inland"] - PRICES["Port"] - 4).abs() - WIDTH / 2
    assert outside[distance > 0.4].min() > 0.8 and outside[distance < -0.4].max() < 0.2
    assert "The verdict is 'band'" in fit.given("linear").findings()[0]


@ROUGH
def test_names_keep_their_meaning_and_the_tree_its_layout(fit):
    other = tb.Arbitrage(simulate("unrelated", "stale", 1, rows=20)[0]).fit(20, random_seed=1)
    layouts = [
        {k: set(v.data_vars) for k, v in each.idata.children.items()} for each in (fit, other)
    ]
    assert layouts[0] == layouts[1] and "half_life" not in layouts[0]["given_band"]
    for each in fit, other:
        for name, explanation in {"half_life": "linear", "outside_half_life": "band"}.items():
            assert each.summary(name).equals(each.given(explanation).summary(name))


def test_the_checks_cover_the_table(fit):
    finding = fit.diagnose().summary().loc["R-hat", "finding"]
    assert f"is {fit.summary()['r_hat'].max():.3f}," in finding


def test_responses_depend_on_where_the_gap_stands(fit):
    found = fit.given("band").impulse_response(3, sizes=1, draws=30, random_seed=1)
    effects = found.draws.sel(shock="Inland", size=1).median("draw")
    gap = effects.sel(response="gap")
    assert gap.sel(start="centre", horizon=1) == pytest.approx(gap.sel(start="centre", horizon=0))
    assert gap.sel(start="upper edge", horizon=1) < gap.sel(start="centre", horizon=1) / 2
    assert effects.sel(start="upper edge", response="Port", horizon=1) > 0
    prices = found.draws.sel(response="Inland") - found.draws.sel(response="Port")
    np.testing.assert_allclose(prices, found.draws.sel(response="gap"), atol=1e-12)
    assert isinstance(found.plot(), Figure) and "upper edge" in repr(found)

    linear = fit.given("linear")
    gap = linear.impulse_response(3, draws=1).draws.isel(
        draw=0, start=0, shock=0, size=0, response=2
    )
    keep = 1 - linear.idata["posterior"]["total_adjustment"][0, 0].item()
    np.testing.assert_allclose(gap / gap[0], keep ** np.arange(4), atol=0.02)


def test_forecasts_have_the_simulators_spread(fit):
    paths = fit.forecast(40, random_seed=1).draws.stack(path=["chain", "draw"])
    first = paths.isel(time=0).to_numpy() - PRICES.to_numpy()[-1:].T
    spread = np.subtract(*np.quantile(first, [0.84, 0.16], axis=1)) / 2
    np.testing.assert_allclose(spread, np.sqrt([1.2, 0.8]), rtol=0.2)
    gap = paths.isel(time=-1, market=0) - paths.isel(time=-1, market=1)
    assert 0.8 < (abs(gap - 4) < WIDTH / 2).mean() < 0.97


@pytest.mark.slow
def test_it_saves_reports_and_plots(fit, tmp_path):
    for each in fit, fit.given("linear"), fit.given("unrelated"):
        again = tb.load(each.save(tmp_path / "fit.nc"))
        assert type(again) is type(each) and repr(again) == repr(each)
        assert isinstance(again.plot(), Figure)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Verdict: a band") < page.index("<img") < page.index("The gap is")
    assert len(az.summary(fit.idata, var_names="threshold")) == 2
    assert repr(pickle.loads(pickle.dumps(fit.model))) == "Arbitrage(prices)"


@ROUGH
def test_a_peg_with_holes():
    gap = simulate("wall", "clean", 1, rows=120)[0] @ [1, -1]
    rate = (7.8 + (gap - 4) / 100).mask(np.arange(120) % 7 == 0).to_numpy()
    prices = np.column_stack([np.full(120, 7.8), rate])
    fit = tb.Arbitrage(prices, log=True, explanation="band").fit(50, random_seed=1)
    assert "market_2 does all of it" in " ".join(fit.findings())
    assert "unknown in 18 periods" in repr(fit).replace("\n", " ")
    ahead = fit.forecast(2, random_seed=1)
    np.testing.assert_allclose(ahead.draws.sel(market="market_1"), 7.8)
    assert "last quoted" in ahead.notes[0]
    assert fit.impulse_response(2, draws=5).draws["shock"].values.tolist() == ["market_2"]


@ROUGH
def test_priors_and_allowances_are_obeyed_and_saved(tmp_path):
    model = tb.Arbitrage(
        PRICES[:40],
        priors={"band_width": tb.Prior("Uniform", lower=1, upper=1.5)},
        allowances=dict.fromkeys(["shift", "spikes", "within_period"], 0) | {"noisy": 1},
    )
    fit = tb.load(model.fit(30, 1, random_seed=1).save(tmp_path / "fit.nc"))
    assert fit.model.priors == model.priors
    width = fit.given("band").idata["posterior"]["band_width"]
    assert 1 <= width.min() < width.max() <= 1.5
    assert fit.allowances().loc[["shift", "noisy"], "posterior"].tolist() == pytest.approx([0, 1])
    assert fit.verdict == "undecided" and 1.4 < fit.widest_band < 1.5
    prior = model.prior_predictive(30, random_seed=1)
    assert prior["prior"]["band_width"].max() <= 1.5
    prices = prior["prior_predictive"]["price"]
    assert np.isfinite(prices).all() and (prices.isel(date=0) == PRICES.to_numpy()[0]).all()


@ROUGH
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_samples_the_same_posterior():
    off = dict.fromkeys(tb.Arbitrage(PRICES).allowances, 0)
    model = tb.Arbitrage(PRICES[:60], allowances=off | {"noisy": 0.5}, explanation="linear")
    with model.build():
        idata = pm.sample(800, tune=100, chains=2, cores=1, random_seed=1, quiet=True)
        assert pm.sample_prior_predictive(3)["prior_predictive"]["gap"].shape == (1, 3, 59)
    theirs, ours = model.from_idata(idata).summary(), model.fit(random_seed=1).summary()
    assert ((theirs["median"] - ours["median"]).abs() < 0.25 * ours["sd"]).all()


@pytest.mark.parametrize(
    ("prices", "options", "error", "message"),
    [
        (PRICES.assign(Third=1.0), {}, tb.DataError, "takes two markets"),
        (PRICES[["Port"]], {}, tb.DataError, "holds the parity"),
        (PRICES[:8], {}, tb.DataError, "only 8 months"),
        (PRICES.assign(Port=PRICES["Inland"] - 1), {}, tb.DataError, "never changes"),
        (pd.DataFrame({"a": [1.0] * 20, "b": 2.0}), {}, tb.DataError, "constant"),
        (PRICES.assign(Port=0.0), {"log": True}, tb.DataError, "positive"),
        (PRICES, {"slope": "estimate"}, ValueError, "finite number"),
        (PRICES, {"slope": -1}, ValueError, "positive"),
        (PRICES, {"allowances": {"trend": 1}}, ValueError, "'drift'"),
        (PRICES, {"allowances": {"drift": 2}}, ValueError, "from 0 to 1"),
        (PRICES[:20], {"allowances": {"season": 1}}, ValueError, "two years"),
        (PRICES, {"priors": {"width": tb.Prior("Normal")}}, ValueError, "band_width"),
        (PRICES, {"priors": {"band_width": tb.Prior("Normal")}}, ValueError, "be positive"),
        (PRICES, {"priors": {"aim": 0.5}}, ValueError, "narrow prior"),
        (PRICES, {"priors": {"aim": tb.Prior("Kumaraswamy", a=1, b=2)}}, ValueError, "'Beta'"),
        (PRICES, {"explanation": "threshold"}, ValueError, "'band'"),
    ],
)
def test_bad_input_is_explained(prices, options, error, message):
    with pytest.raises(error, match=message):
        tb.Arbitrage(prices, **options)


def test_misuse_of_a_fit_is_explained(fit):
    with pytest.raises(ValueError, match="'unrelated'"):
        fit.given("undecided")
    with pytest.raises(ValueError, match="Only a band"):
        fit.given("linear").regime_probabilities()
    with pytest.raises(ValueError, match="lacks"):
        fit.model.replace(explanation="band").from_idata(fit.given("linear").idata)
