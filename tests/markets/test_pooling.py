import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tests.markets.cases import classical

STUDY = Path(__file__).resolve().parents[2] / "models/pooling.py"


def test_the_graph_has_the_dense_normal_density(patchy, country):
    prices = patchy.iloc[:, :6]
    found = classical(prices, coordinates=country.coordinates)
    graph = tb.markets.Pooling(found, covariates="distance").build()
    rng = np.random.default_rng(0)
    point = {k: v + 0.2 * rng.normal(size=v.shape) for k, v in graph.initial_point().items()}
    outputs = [*graph.replace_rvs_by_values([graph["half_life"]]), graph.observedlogp]
    compiled = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    lives, density = compiled(point)

    table = found.table.dropna(subset="decay")
    periods, decay, kept = (
        table["overlap"].to_numpy(),
        table["decay"].to_numpy(),
        0.5 ** (1 / lives),
    )
    mean = 1 - kept + (1 + 3 * kept) / periods
    ratio = (mean * (2 - mean) + 3 / periods) / (decay * (2 - decay) + 3 / periods)
    spread = table["decay_sd"].to_numpy() * np.sqrt(ratio)
    marks = np.array([(table[["first", "second"]] == name).any(axis=1) for name in prices]).T
    loadings = marks * np.sqrt(periods[:, None] / prices.count().to_numpy()) / 2
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    expected = stats.multivariate_normal(mean, correlation * np.outer(spread, spread))
    assert density == pytest.approx(expected.logpdf(decay))

    design = tb.markets.Pooling(found)._design
    scores = (design.draw(mean, rng, (20_000,)) - mean) / spread
    np.testing.assert_allclose(scores.T @ scores / 20_000, correlation, atol=0.04)


def test_the_first_stages_bias_and_correlation_are_as_the_model_takes_them():
    """Three markets of one speed, many times over, give pairs that share a market."""
    rng, periods, kept, count = np.random.default_rng(0), 60, 0.7, 600
    local = rng.normal(size=(periods + 50, 3 * count))
    for now in range(1, len(local)):
        local[now] += kept * local[now - 1]
    prices = local[50:] + np.repeat(np.cumsum(rng.normal(size=(periods, count)), axis=0), 3, axis=1)
    pairs = [(f"market_{3 * k + 1}", f"market_{3 * k + j}") for k in range(count) for j in (2, 3)]
    found = classical(prices + 100, log=False, lags=0, pairs=pairs)
    decay, design = found.table["decay"].to_numpy(), tb.markets.Pooling(found)._design
    expected = design.expected(np.log(np.log(0.5) / np.log(kept)))
    assert decay.mean() == pytest.approx(expected[0], abs=0.01) and expected[0] > 1 - kept + 0.04
    assert decay.std() == pytest.approx(np.median(design.spread(expected)), rel=0.1)
    assert np.corrcoef(decay[::2], decay[1::2])[0, 1] == pytest.approx(0.25, abs=0.1)


def test_priors_from_pymc_in_a_submodel_whose_reported_values_can_be_set(found):
    priors = {"log_typical": pm.Normal.dist(1, pm.HalfNormal.dist(2))}
    with pm.Model() as whole, pm.Model("north"):
        tb.markets.Pooling(found, covariates="distance", priors=priors).build()
    assert "north::log_typical_sigma" in whole.named_vars
    lives = np.ones(whole["north::half_life"].shape.eval(mode="FAST_COMPILE"))
    slow, fast = (
        pm.draw(
            pm.do(whole, {"north::half_life": k * lives})["north::first_stage"],
            mode="FAST_COMPILE",
            random_seed=1,
        )
        for k in (50.0, 1.0)
    )
    assert fast.mean() - slow.mean() == pytest.approx(0.5, abs=0.1)


def test_bad_input_is_named(found, by_window, country):
    roads = found.table[["first", "second"]].assign(roads=found.table["distance"])
    for pairs, options, message in (
        (found.table, {}, "result of tb.fit_pairs"),
        (found, {"measure": "band_width"}, "tb.TVECM"),
        (found, {"covariates": roads[1:]}, r"roads has no value for M1 \| M2"),
        (found, {"covariates": roads.assign(roads=1)}, "same for all pairs"),
        (found, {"priors": {"scale": 1}}, "Valid names: log_typical"),
        (found, {"priors": {"pair_scale": 1}}, "must be a tb.Prior"),
        (by_window, {}, "window must be one of"),
        (classical(country.prices.iloc[:, :2]), {}, "needs 3 pairs"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            tb.markets.Pooling(pairs, **options)
    one = tb.markets.Pooling(by_window, window=by_window.table["window"].max())
    assert repr(one) == "Pooling(half_life of 15 pairs and 6 markets)"


@pytest.mark.slow
def test_long_series_give_each_markets_true_isolation(tmp_path):
    prices, places, truth = tb.markets.simulate(10, 1500, period="week", random_seed=1)
    prices, places = prices.assign(Empty=np.nan), places.T.assign(Empty=0.0).T
    found = classical(prices, lags=0, coordinates=places)
    model = tb.markets.Pooling(found, covariates="distance")
    fit = model.fit(random_seed=1, progressbar=False, cores=1)
    pairs, table = found.table.dropna(subset="decay"), fit.isolation()
    marks = [(pairs[["first", "second"]] == name).any(axis=1) for name in truth]
    lives = truth.stack().loc[list(pairs[["first", "second"]].itertuples(False, None))]
    solution = np.linalg.lstsq(np.column_stack([*marks, pairs["distance"]]), np.log(lives))[0][:-1]
    effects = pd.Series(solution - solution.mean(), truth.index)
    np.testing.assert_allclose(table["median"][effects.index], effects, atol=0.15)
    assert fit.diagnose().ok and table.index[0] == effects.idxmax()
    assert table.index[0] in fit.findings()[1] and "10 pairs had no estimate" in fit.findings()[0]
    assert table["pairs"]["Empty"] == 0 and np.isnan(table["median"]["Empty"])
    assert "Isolation scores" in found.report(tmp_path / "page.html", pooled=fit).read_text()
    prior = model.prior_predictive(2000, random_seed=1)
    assert prior["prior_predictive"]["first_stage"].shape == (1, 2000, 45)
    # Sampling in another form must leave the prior as it is stated.
    scores = prior["prior"]["isolation"] / prior["prior"]["market_scale"]
    assert scores.std().item() == pytest.approx(np.sqrt(9 / 10), rel=0.03)


@only_in_full_runs
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
@pytest.mark.parametrize(
    ("design", "countries", "score"),
    [("half_lives", 3, "median size of error"), ("band_widths", 2, "90th percentile of size")],
)
def test_pooling_beats_separate_fits_on_short_series(design, countries, score):
    """For bands the study finds a gain in the large errors only."""
    study = runpy.run_path(str(STUDY))
    scores = sum(study["replicate"](*study[design](k, 14), k, 400) for k in range(countries))
    errors = scores.loc[score]
    assert errors["pooled"] < errors["separate"]
