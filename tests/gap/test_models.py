"""The two models as users meet them."""

import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tests.gap.series import WHEAT, adjusting_pair, arma, converging, holed, step_path
from tvecm_bayes.gap.kernel.density import Target

QUIET = {"random_seed": 1, "progressbar": False}
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def gap():
    rng = np.random.default_rng(0)
    return holed(rng, 0.3 + 0.2 * arma(rng, 200, [0.8]), 0.3)


@pytest.fixture(scope="module")
def prices():
    found = np.exp(converging(np.random.default_rng(0), 0.5, 0.2, 0.75, -0.8, 0.12, start=1820))
    found.iloc[[30, 31, 140], 0], found.iloc[60, 1] = np.nan, np.nan
    return found


@pytest.fixture(scope="module")
def fits(gap, prices):
    war = tb.gap.event_dummies(gap, {"war": (1300, 1320)}, steps=20)
    monthly = prices.set_axis(pd.period_range("1850-01", periods=156, freq="M"))
    models = {
        "plain": tb.GapAR(gap),
        "rich": tb.GapAR(gap, order=2, trend="ct", exog=war, periods={"late": (1400, 1472)}),
        "student": tb.GapAR(gap, every=2, errors="student", priors={"degrees_of_freedom": 5}),
        "unknown": tb.Convergence(prices, log=True),
        "dated": tb.Convergence(monthly, log=True, start=("1857", "1859-06"), slope="estimate"),
        "cycle": tb.Convergence(prices, log=True, start=1820, path="cycle", ma_order=1),
    }
    return {name: model.fit(**QUIET) for name, model in models.items()}


NAMES = ["plain", "rich", "student", "unknown", "dated", "cycle"]


@pytest.mark.parametrize("name", NAMES)
def test_fits_survive_saving_and_pickling(fits, name, tmp_path):
    fit = fits[name]
    for other in (tb.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit))):
        assert repr(other.model) == repr(fit.model)
        assert other.findings() == fit.findings()
        assert other.forecast(3, random_seed=0).draws.equals(fit.forecast(3, random_seed=0).draws)
    assert fit.diagnose().ok


@pytest.mark.parametrize("name", NAMES)
def test_the_prior_can_be_simulated(fits, name):
    model = fits[name].model
    tree = model.prior_predictive(50, random_seed=0)
    (observed,) = tree["observed_data"].data_vars
    assert tree["prior_predictive"][observed].shape[2:] == tree["observed_data"][observed].shape
    assert np.isfinite(tree["prior_predictive"]["state"]).all()
    assert set(tree["prior"].data_vars) <= set(fits[name].idata["posterior"].data_vars)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rich", "dated"])
def test_reports_plots_and_arviz_work(fits, name, tmp_path):
    import arviz as az

    fit = fits[name]
    assert fit.report(tmp_path / "fit.html").read_text().count("<img") >= 4
    assert isinstance(fit.plot(), Figure)
    assert isinstance(fit.forecast(5).plot(), Figure)
    assert isinstance(fit.model.maximum_likelihood().plot(), Figure)
    assert "half-life" in fit._repr_html_()
    assert az.rhat(fit.idata.isel(time=[0]), var_names=["persistence"])["persistence"].max() < 1.01


@pytest.mark.parametrize("name", ["gap_ar", "convergence"])
def test_fits_saved_by_the_first_format_still_open(name):
    fit = tb.load(FIXTURES / f"{name}_format_1.nc")
    expected = pd.read_csv(FIXTURES / f"{name}_format_1.csv", index_col=0)["median"]
    np.testing.assert_allclose(fit.summary()["median"][expected.index], expected)
    assert np.isfinite(fit.forecast(2, random_seed=0).draws).all()
    assert fit.findings()
    if name == "convergence":
        assert (fit.model.feedback, fit.model.anchor) == (False, "origin")


def test_the_sampler_matches_quadrature_where_a_unit_root_is_in_doubt():
    rng = np.random.default_rng(1)
    model = tb.GapAR(holed(rng, arma(rng, 70, [0.9]), 0.3))
    roots, scales = np.r_[np.arange(0.001, 1, 0.002), 1.0], np.linspace(0.4, 2.2, 90)
    grid = {
        "persistence": np.repeat(roots, 90)[:, None],
        "shock_scale": np.tile(scales, 501)[:, None],
    }
    mass = np.exp(Target(model._priors).log_likelihood(grid)).reshape(501, 90)
    mass *= stats.halfnorm.pdf(scales, scale=model.priors["shock_scale"].parameters["sigma"])
    mass *= np.where(roots < 1, 0.002, 0.5)[:, None]
    mass /= mass.sum()
    with pytest.warns(tb.WeakEvidenceWarning, match="unit root"):
        fit = model.fit(4000, **QUIET)
    table = fit.summary()
    assert fit.unit_root_probability() == pytest.approx(mass[-1].sum(), abs=0.015)
    assert table.loc["half_life", "share_infinite"] == fit.unit_root_probability()
    assert table.loc["persistence", "mean"] == pytest.approx(mass.sum(axis=1) @ roots, abs=0.003)
    assert table.loc["shock_scale", "mean"] == pytest.approx(mass.sum(axis=0) @ scales, abs=0.004)


@pytest.mark.slow
def test_the_student_sampler_matches_quadrature():
    rng = np.random.default_rng(2)
    values = arma(rng, 60, [0.6], shocks=rng.standard_t(2.5, 360))
    priors = {"persistence": tb.Prior("Uniform", lower=0, upper=0.95)}
    model = tb.GapAR(pd.Series(values), trend="n", errors="student", priors=priors)
    axes = np.linspace(0.005, 0.945, 48), np.linspace(0.4, 2.6, 45), np.geomspace(0.6, 120, 50)
    root, scale, tails = np.meshgrid(*axes, indexing="ij", sparse=True)
    log_mass = sum(stats.t.logpdf(b - root * a, tails, scale=scale) for a, b in pairwise(values))
    before, weights = np.polynomial.hermite_e.hermegauss(40)
    carried = root * scale / np.sqrt(1 - root**2)
    first = sum(
        w * stats.t.pdf(values[0] - carried * z, tails, scale=scale)
        for z, w in zip(before, weights, strict=True)
    )
    prior = stats.halfnorm.pdf(scale, scale=model.priors["shock_scale"].parameters["sigma"])
    mass = np.exp(log_mass) * first * prior * stats.gamma.pdf(tails, 2, scale=10) * tails
    posterior = model.fit(2000, **QUIET).idata["posterior"]
    for name, axis in zip(
        ["persistence", "shock_scale", "degrees_of_freedom"], [root, scale, tails], strict=True
    ):
        transform = np.log if name != "persistence" else np.asarray
        mean = (mass * transform(axis)).sum() / mass.sum()
        spread = np.sqrt((mass * (transform(axis) - mean) ** 2).sum() / mass.sum())
        draws = transform(posterior[name].to_numpy())
        assert draws.mean() == pytest.approx(mean, abs=0.08 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.08)


def test_the_state_keeps_the_data_and_fills_the_holes(fits, gap):
    fit = fits["plain"]
    state = fit.idata["posterior"]["state"]
    known = gap.dropna()
    assert (state.sel(time=known.index) == known.to_numpy()).all()
    assert list(fit.missing_values().index) == list(gap.index[gap.isna()])
    assert (state.sel(time=gap.index[gap.isna()]).std(["chain", "draw"]) > 0.1).all()
    assert tb.GapAR(known).maximum_likelihood().loglik == pytest.approx(
        fit.model.maximum_likelihood().loglik
    )


def test_the_data_note_gives_the_span_in_which_the_gap_is_known():
    gap = pd.Series(arma(np.random.default_rng(0), 20), range(1700, 1720)).drop(1705)
    (note,) = tb.GapAR(gap.reindex(range(1698, 1730)))._design.notes()
    assert note.startswith("19 values of the gap, one a year, from 1700 to 1719. 1 more (5.0%)")
    assert "12 dates" in note


def test_the_seed_decides_the_draws_on_any_number_of_cores(fits):
    model = fits["unknown"].model
    one, two = (model.fit(cores=cores, **QUIET).idata["posterior"] for cores in (1, 2))
    assert one.equals(two)


def test_units_do_not_matter(fits, gap):
    scaled = tb.GapAR(1e6 * gap + 5e6).fit(**QUIET).summary()["median"]
    plain = fits["plain"].summary()["median"]
    assert scaled["persistence"] == pytest.approx(plain["persistence"], abs=0.005)
    assert scaled["shock_scale"] == pytest.approx(1e6 * plain["shock_scale"], rel=0.01)


def test_every_fifth_value_gives_half_lives_in_years():
    gap = holed(np.random.default_rng(0), arma(np.random.default_rng(1), 900, [0.9]), 0.1)
    gap.iloc[:2], gap.iloc[2] = np.nan, 0.5
    found = tb.GapAR(gap, every=5, trend="ct").maximum_likelihood()
    cut = tb.GapAR(gap.iloc[2::5].reset_index(drop=True), trend="ct").maximum_likelihood()
    assert found.loglik == pytest.approx(cut.loglik)
    assert found.half_life == pytest.approx(5 * cut.half_life, rel=1e-4)
    trends = [estimate.summary().loc["trend", "estimate"] for estimate in (found, cut)]
    assert 5 * trends[0] == pytest.approx(trends[1], rel=1e-3)


def test_forecasts_match_statsmodels_at_known_parameters(gap):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    x = pd.Series(np.sin(np.arange(204.0)) + 1, range(1273, 1477), name="x")
    patchy = gap.mask(gap.index == 1472)
    sure = {"mean_gap": 0.3, "trend": 0.002, "coefficients": 0.5}
    priors = {name: tb.Prior("Normal", mu=value, sigma=1e-9) for name, value in sure.items()}
    priors |= {"persistence": 0.7, "short_run": -0.4, "moving_average": 0.5, "shock_scale": 0.2}
    fit = tb.GapAR(patchy, order=2, ma_order=2, trend="ct", exog=x, priors=priors).fit(
        2500, **QUIET
    )
    first = fit.idata["posterior"].isel(chain=0, draw=0)
    exog = np.c_[np.ones(204), np.arange(204) - 99.5, x]
    known = [first["mean_gap"], 0.002, 0.5, *first["ar"].values, *first["ma"].values, 0.04]
    other = SARIMAX(patchy.to_numpy(), exog[:200], order=(2, 0, 2)).filter(np.array(known))
    expected, draws = other.get_forecast(4, exog=exog[200:]), fit.forecast(4, random_seed=0).draws
    assert list(draws["time"]) == [1473, 1474, 1475, 1476]
    assert (
        abs(draws.mean(["chain", "draw"]) - expected.predicted_mean) < 0.04 * expected.se_mean
    ).all()
    np.testing.assert_allclose(draws.std(["chain", "draw"]), expected.se_mean, rtol=0.03)


def test_forecasts_take_future_regressors_by_date_or_by_row(fits):
    fit = fits["rich"]
    peace = fit.forecast(2, random_seed=0).draws
    effect = fit.idata["posterior"]["coefficients"].sel(term="war", drop=True)
    for war in ([1, 1], pd.Series(1.0, [1473, 1474])):
        np.testing.assert_allclose(fit.forecast(2, exog=war, random_seed=0).draws, peace + effect)
    with pytest.raises(tb.DataError, match=r"\['war'\] for 1 year from 1493"):
        fit.forecast(21)
    with pytest.raises(tb.DataError, match="needs 3 rows"):
        fit.forecast(3, exog=[1, 1])
    assert list(np.diff(fits["student"].forecast(3).draws["time"])) == [2, 2]


def test_a_transition_is_recovered_dated_and_carried_into_the_forecast(fits):
    fit = fits["unknown"]
    table = fit.summary(ci_prob=0.99)
    truth = {"gain": 0.8, "long_run_gap": 0, "mean_lag": 3, "start": 1820, "completion": 1829}
    for name, value in truth.items():
        assert table.loc[name, "eti99_lb"] <= value <= table.loc[name, "eti99_ub"]
    chances = fit.start_probabilities()
    assert chances.sum() == pytest.approx(1)
    assert chances @ chances.index == pytest.approx(table.loc["start", "mean"], abs=0.1)
    assert fit.class_probabilities()["strong catching-up"] > 0.9
    assert fit.class_probabilities(tolerance=2)["strong steady-state"] > 0.9
    assert fit.class_probabilities(tolerance=1e-6)["weak catching-up"] > 0.9
    far = fit.forecast(40, random_seed=0).summary()["median"].iloc[-1]
    assert far == pytest.approx(table.loc["long_run_gap", "median"], abs=0.015)
    assert fits["dated"].start_probabilities().idxmax().year == 1858


def test_a_delayed_damped_cycle_is_recovered():
    rng = np.random.default_rng(0)
    delta = [2 * 0.85 * np.cos(2 * np.pi / 12), -(0.85**2)]
    path = step_path(150, 62, 1 - sum(delta), delta)
    gap = holed(rng, path - 1 + 0.06 * arma(rng, 150, [0.3]), 0.2, first=0)
    model = tb.Convergence(gap, start=(50, 70), path="cycle", delay=2)
    table = model.fit(**QUIET).summary()["median"]
    np.testing.assert_allclose(table[["damping", "cycle_period", "gain"]], [0.85, 12, 1], rtol=0.08)
    assert table["start"] == model.maximum_likelihood().start == 60


@pytest.mark.slow
def test_a_random_walk_is_no_convergence_and_white_noise_dates_nothing():
    rng = np.random.default_rng(0)
    walks = [
        tb.Convergence(pd.Series(rng.standard_normal(300).cumsum()), start=150) for _ in range(5)
    ]
    assert np.median([model.fit(**QUIET).class_probabilities()["none"] for model in walks]) > 0.5
    with pytest.warns(tb.WeakEvidenceWarning, match="hardly date"):
        tb.Convergence(pd.Series(rng.standard_normal(200))).fit(**QUIET)


@pytest.mark.parametrize(
    ("family", "parameters", "reference"),
    [
        ("Normal", {"mu": 0.3, "sigma": 0.02}, stats.norm(0.3, 0.02)),
        ("LogNormal", {"mu": -1, "sigma": 0.1}, stats.lognorm(0.1, scale=np.exp(-1))),
        ("HalfNormal", {"sigma": 0.1}, stats.halfnorm(scale=0.1)),
        ("Exponential", {"lam": 20}, stats.expon(scale=0.05)),
        ("Gamma", {"alpha": 2, "beta": 30}, stats.gamma(2, scale=1 / 30)),
        ("Uniform", {"lower": 0.2, "upper": 0.7}, stats.uniform(0.2, 0.5)),
        ("Beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ],
)
def test_the_engine_reads_priors_as_pymc_does(gap, family, parameters, reference):
    model = tb.GapAR(gap, priors={"persistence": tb.Prior(family, **parameters)})
    scores = np.linspace(-4, 4, 9)[:, None]
    found = model._priors.quantile("persistence", scores)
    np.testing.assert_allclose(found, reference.ppf(stats.norm.cdf(scores)), rtol=1e-7)
    draws = model.prior_predictive(400, random_seed=0)["prior"]["persistence"].to_numpy().ravel()
    assert stats.kstest(draws, reference.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda g, p: tb.GapAR(g, order=0), "order must be"),
        (lambda g, p: tb.GapAR(g, trend="t"), "trend must be"),
        (lambda g, p: tb.GapAR(g, slope=2), "two prices"),
        (lambda g, p: tb.GapAR(p.assign(c=p["London"])), "3 columns"),
        (lambda g, p: tb.GapAR(g[:8]), "needs at least"),
        (lambda g, p: tb.GapAR(p.assign(market=2 * p["London"]), log=True), "no noise"),
        (lambda g, p: tb.GapAR(g, exog=0 * g + 1), "repeats the constant"),
        (lambda g, p: tb.GapAR(g, exog=g.dropna()[5:] ** 2), "no value for"),
        (lambda g, p: tb.GapAR(g, periods=[(1300, 1400), (1400, 1450)]), "overlaps"),
        (lambda g, p: tb.GapAR(g, periods=[(1900, 1950)]), "0 known"),
        (lambda g, p: tb.GapAR(g, periods=[(1400, 1300)]), "ends before"),
        (lambda g, p: tb.GapAR(g, periods=[(1000, 2000)]), "two or more"),
        (lambda g, p: tb.GapAR(g, priors={"rho": 0.5}), "Valid names: persistence"),
        (lambda g, p: tb.GapAR(g, priors={"persistence": 1.2}), "must lie between"),
        (lambda g, p: tb.GapAR(g, priors={"mean_gap": 0}), "must be a tb.Prior"),
        (lambda g, p: tb.GapAR(g, priors={"mean_gap": tb.Prior("Normal", sigma=-1)}), "positive"),
        (lambda g, p: tb.GapAR(g, priors={"mean_gap": tb.Prior("Normal", mu=[1, 2])}), "one value"),
        (
            lambda g, p: tb.GapAR(g, priors={"mean_gap": tb.Prior("Flat")}).fit(engine="sampler"),
            "PyMC",
        ),
        (lambda g, p: tb.Convergence(p, start=1874), "from 1720 to 1872"),
        (lambda g, p: tb.Convergence(p, start=1500), "from 1720 to 1872"),
        (lambda g, p: tb.Convergence(p, start=(1900, 1950)), "from 1720 to 1872"),
        (lambda g, p: tb.Convergence(p, start="1847-06"), "whole numbers"),
        (lambda g, p: tb.Convergence(p, delay=400), "delay=400"),
        (lambda g, p: tb.Convergence(p, path="linear"), "path must be"),
        (lambda g, p: tb.Convergence(g, slope="estimate"), "two prices"),
        (lambda g, p: tb.Convergence(p.mask(np.c_[p.index > 1800, p.index < 1799])), "overlap"),
    ],
)
def test_bad_models_are_explained(gap, prices, make, message):
    with pytest.raises(ValueError, match=message):
        make(gap, prices)


@pytest.mark.slow
def test_default_fits_converge_on_real_wheat(shared):
    tidy = shared / "data" / "tidy"
    north = pd.read_csv(tidy / "wheat_dutch_london_1596_1855.csv", index_col=0)
    spain = pd.read_csv(tidy / "wheat_spain_monthly_1814_1883.csv", index_col=0)
    for pair in (north[["London_Mitchell", "Utrecht"]], spain[["Oviedo", "León"]]):
        for model in (tb.GapAR, tb.Convergence):
            assert model(pair, log=True).fit(**QUIET).diagnose().ok


def test_an_estimated_slope_is_not_misled_by_correlated_shocks():
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        prices = converging(rng, 0.8, *WHEAT["Vienna"][1:], slope=0.85, link=-0.7)
        model = tb.Convergence(prices, start=1847, slope="estimate", log=False, accept="jumps")
        found.append(model.maximum_likelihood().summary().loc["slope", "estimate"])
    assert np.mean(found) == pytest.approx(0.85, abs=3 * stats.sem(found))


@only_in_full_runs
@pytest.mark.slow
def test_the_slopes_interval_covers_when_both_prices_adjust():
    rng, found = np.random.default_rng(0), []
    for seed in range(100):
        model = tb.Convergence(adjusting_pair(rng, 156), slope="estimate", start=1800)
        slope = model.fit(500, random_seed=seed, progressbar=False).idata["posterior"]["slope"]
        found.append(np.quantile(slope, [0.055, 0.5, 0.945]))
    low, median, high = np.transpose(found)
    covered = np.mean((low < 0.67) & (high > 0.67))
    print(f"median {np.median(median):.3f}, covered {covered:.0%}")
    assert covered >= 0.82
    assert np.median(median) == pytest.approx(0.67, abs=0.04)


def test_the_class_does_not_depend_on_the_currency():
    prices = np.exp(converging(np.random.default_rng(0), *WHEAT["Vienna"], slope=0.9))
    first, second = (
        tb.Convergence(prices * rate, log=True, slope="estimate", start=1847).fit(**QUIET)
        for rate in (1, 1000)
    )
    np.testing.assert_allclose(first.class_probabilities(), second.class_probabilities(), atol=0.02)
