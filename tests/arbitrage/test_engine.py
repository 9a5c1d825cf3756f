"""The sampler finds the posterior and the evidence, whatever the units and the order."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import tvecm_bayes as tb
from models.simulators.gaps import simulate
from tests.effort import only_in_full_runs
from tvecm_bayes.arbitrage.draws import Draws, log_likelihood
from tvecm_bayes.arbitrage.engines import RuleTarget, margin_maps
from tvecm_bayes.arbitrage.filter import LINEAR
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    EXPLANATIONS,
    free_variables,
    with_fixed,
)
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.engines.target import _distribution

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")


def fitted(prices, seed=1, **options):
    return tb.Arbitrage(prices, **options).fit(100, random_seed=seed, progressbar=False)


def weighted_draws(model, name, rng):
    """Return the prior's quantiles, draws of them, and the draws' log weights in the posterior.

    A pilot shows which eighths of a few priors to draw from more often.
    """
    levels, quantiles = (np.arange(4096) + 0.5) / 4096, {}
    for each in free_variables(name, model.allowances):
        if each in ALLOWANCES:
            quantiles[each] = stats.bernoulli(model.allowances[each]).ppf(levels)
        else:
            quantiles[each] = _distribution(each, model.priors[each], {}).ppf(levels)
    adapted = ("shock_scale", "centre", "season", "season_size", "season_phase", "shift")
    chances = dict.fromkeys(adapted, np.full(8, 1 / 8))
    for count in 200_000, 600_000:
        eighths = {each: rng.choice(8, count, p=p) for each, p in chances.items()}
        places = {each: rng.integers(4096, size=count) for each in quantiles}
        places |= {each: 512 * own + places[each] // 8 for each, own in eighths.items()}
        free = {each: quantiles[each][own] for each, own in places.items()}
        scores = -sum(np.log(8 * chances[each][own]) for each, own in eighths.items())
        draws = Draws(model._design, name, with_fixed(free, name, model.allowances))
        for rule, part, _ in draws.by_rule():
            scores[part] += log_likelihood(draws.take(part).values, rule, model._design)
        weights = special.softmax(scores)
        chances = {each: 0.8 * np.bincount(own, weights) + 0.2 / 8 for each, own in eighths.items()}
    return quantiles, free, scores


@pytest.mark.slow
def test_evidence_and_posterior_equal_those_of_plain_monte_carlo():
    """On so few rows, weighting draws from the prior is exact enough.

    A fifth of this posterior lies in a narrow mode, which only longer runs find. So the default
    run is held to its own Monte Carlo error.
    """
    model = tb.Arbitrage(
        simulate("to centre", "clean", 1, rows=24)[0], allowances={"own_levels": 0}
    )
    usual, fit = (model.fit(thin=thin, random_seed=1, progressbar=False) for thin in (1, 5))
    rng, exact = np.random.default_rng(1), []
    for name in EXPLANATIONS:
        quantiles, free, scores = weighted_draws(model, name, rng)
        assert (special.softmax(scores) ** 2).sum() < 1 / 200  # or it is no reference
        own = fit.given(name)
        exact.append(special.logsumexp(scores) - np.log(len(scores)))
        assert own.log_marginal_likelihood == pytest.approx(exact[-1], abs=0.2)
        for each, values in free.items():
            # band_width itself is infinite where an edge is open.
            found = own.idata["posterior"]["fitted_width" if each == "band_width" else each].mean()
            prior_sd = quantiles[each].std()
            assert found == pytest.approx(special.softmax(scores) @ values, abs=0.2 * prior_sd)
    assert (abs(usual.probabilities - special.softmax(exact)) < 2 * usual.probability_errors).all()


def test_importance_maps_leave_the_prior_as_it_is():
    model = tb.Arbitrage(-simulate("linear", "several", 1)[0])
    design, chances, quantiles = model._design, model.allowances, model._quantiles
    target = RuleTarget(
        design, quantiles, chances, "linear", LINEAR, margin_maps(design, quantiles, chances)
    )
    points = stats.qmc.Sobol(len(target.coordinates), rng=1).random(2**17)
    priors = np.exp(target.log_priors)
    submodels = np.searchsorted(priors.cumsum(), np.random.default_rng(1).random(len(points)))
    values, log_slope = target._elements(points, submodels)
    weights = np.exp(log_slope) / len(points)
    assert weights.sum() == pytest.approx(1, abs=0.05)
    assert weights @ values["shift"] == pytest.approx(0.2, abs=0.02)
    assert weights @ values["season"] == pytest.approx(0.2, abs=0.02)
    early = values["shift"] * (values["shift_place"] < 0.265)
    assert weights @ early / (weights @ values["shift"]) == pytest.approx(0.25, abs=0.03)


def test_units_and_order_change_nothing():
    prices = simulate("to centre", "stale", 3, rows=70)[0]
    fit, other = fitted(prices), fitted(1000 * prices.iloc[:, ::-1] + 7)
    np.testing.assert_allclose(other.probabilities, fit.probabilities, atol=1e-3)
    edges, mirrored = (each.given("band").summary("threshold")["median"] for each in (fit, other))
    np.testing.assert_allclose(-mirrored[::-1] / 1000, edges, rtol=1e-3)


def test_the_seed_repeats_a_fit_on_any_number_of_cores():
    model = tb.Arbitrage(simulate("linear", "clean", 1, rows=30)[0], explanation="band")
    one, two = (model.fit(20, random_seed=5, cores=k, progressbar=False) for k in (1, 2))
    assert one.idata["posterior"].equals(two.idata["posterior"])


@given(st.lists(st.floats(-50, 50), min_size=3, max_size=3), st.floats(0, 2))
def test_a_verdict_needs_ten_to_one_beyond_its_error(logs, error):
    exact, rough = (Evidence(EXPLANATIONS, np.array(logs), np.full(3, e)) for e in (0, error))
    assert exact.probabilities.sum() == pytest.approx(1)
    assert (exact.verdict != "undecided") == (exact.probabilities.max() >= 10 / 11)
    assert rough.verdict in (exact.verdict, "undecided")


def test_the_monte_carlo_error_can_withhold_a_verdict():
    verdicts = [
        Evidence(EXPLANATIONS, np.array([3.0, 0, -9]), np.full(3, e)).verdict for e in (0.1, 0.5)
    ]
    assert verdicts == ["band", "undecided"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", ["shift", "season", "harvest", "stale", "rounded", "spikes", "several"]
)
def test_a_fault_is_named_and_is_no_band(fault):
    fit = fitted(simulate("linear", fault, 1)[0])
    assert fit.verdict != "band"
    words = {"shift": "the margin [rf]", "harvest": "sharp", "spikes": "wild", "several": "stale"}
    word = words.get(fault, fault)
    assert pd.Series(fit.findings()).str.contains(f"mattered.*{word}").any()


@pytest.mark.slow
def test_random_walks_are_not_said_to_be_linked():
    fit = fitted(simulate("unrelated", "clean", 1)[0])
    assert fit.verdict in ("unrelated", "undecided") and "are linked" not in fit.findings()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "edge", "stride"),
    [
        ("aave_pool030_binance_hourly", 30, 1),
        pytest.param("eth_pool005_binance_1min", 5, 1, marks=only_in_full_runs),
        ("hkd_usd_daily", 64, 5),
    ],
)
def test_known_bands(shared, name, edge, stride):
    prices = pd.read_csv(shared / f"data/known/{name}.csv", index_col=0)[::stride][-1000:]
    prices = prices if prices.shape[1] == 2 else prices.assign(parity=7.8)
    fit = fitted(prices.to_numpy(), log=True)
    assert fit.verdict == "band"
    np.testing.assert_allclose(1e4 * fit.summary("threshold")["median"], [-edge, edge], rtol=0.2)


@pytest.mark.slow
def test_many_chains_give_the_evidence_of_few():
    model = tb.Arbitrage(simulate("linear", "clean", 1, rows=20)[0], explanation="band")
    few, many = (model.fit(4, chains, random_seed=1, progressbar=False) for chains in (1, 24))
    assert many.log_marginal_likelihood == pytest.approx(few.log_marginal_likelihood, abs=0.5)
