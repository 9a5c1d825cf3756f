"""The filter is a likelihood, equals the graph's, and agrees with independent computations."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import tvecm_bayes as tb
from models.simulators.gaps import simulate
from tvecm_bayes.arbitrage import kernel, predictive
from tvecm_bayes.arbitrage.draws import Draws, draw_paths, log_likelihood
from tvecm_bayes.arbitrage.filter import (
    LINEAR,
    NEXT_PERIOD,
    WITHIN_PERIOD,
    Parameters,
    Row,
    State,
    step,
)
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    filter_parameters,
    free_variables,
    unknowns_of,
    with_fixed,
)

RULES = pytest.mark.parametrize("rule", [LINEAR, NEXT_PERIOD, WITHIN_PERIOD])
ROW = Row(5.0, 0.0, 1.0, 0.0, 0.01, 0.5, -0.3, 0.2, 0.9, 0.0, 0.0)


def awkward(rule, count, **changes):
    """Every allowance at once, with a state near an edge."""
    within = rule == WITHIN_PERIOD
    values = dict.fromkeys(Parameters._fields, 0.0) | {
        "shock_variance": 1.3, "keep": 0.4, "half_width": 2.0, "later_half_width": 0.9,
        "width_row": 3.0, "target": 1.0 if within else 1 / 3, "gradual_season": 1.0,
        "jump_chance": 0.03, "jump_variance": 6.0,
        "late_share": 0.1, "pulled_share": 0.5 if within else 1.0, "bounced_share": 0.3 * within,
        "stopped_share": 0.2 * within, "large_chance": 0.1, "large_variance": 4.0,
        "noise_variance": 0.03, "spike_chance": 0.04, "spike_variance": 9.0, "lag_weight": 0.5,
        "drift_variance": 0.02, "centre": 0.4, "sin_1": 0.6, "gradual": 1.0,
    } | changes  # fmt: skip
    state = (0.7, 0.2, 0.3, -0.1, 0.15, 0.2, 0.1)
    return (
        Parameters(**{name: np.full(count, value) for name, value in values.items()}),
        State(*(np.full(count, value) for value in state)),
    )


@RULES
@pytest.mark.parametrize("absent", [{}, {"upper_open": 0.1}])
def test_simulated_quotes_follow_the_density_which_integrates_to_one(rule, absent):
    grid = np.sinh(np.linspace(-8, 8, 8001))
    density = step(rule, *awkward(rule, len(grid), **absent), ROW._replace(gap=grid))[1].density
    below = np.cumsum(density * np.gradient(grid))
    assert below[-1] == pytest.approx(1, abs=1e-4)
    rng = np.random.default_rng(1)
    many = awkward(rule, 40_000, **absent)
    quotes = predictive.simulate(rule, *many, np.array([ROW, ROW]), rng).gap[0]
    assert stats.kstest(quotes, lambda x: np.interp(x, grid, below)).pvalue > 0.001


@RULES
def test_the_updated_state_averages_to_the_predicted_one(rule):
    grid = np.sinh(np.linspace(-8, 8, 8001))
    p, state = awkward(rule, len(grid))
    p = p._replace(large_chance=0 * grid, jump_chance=0 * grid)
    new, outcome = step(rule, p, state, ROW._replace(gap=grid))
    unseen = step(rule, p, state, ROW._replace(quoted=0.0))[0]
    weights = outcome.density * np.gradient(grid)
    for mean, variance in (0, 2), (1, 4):
        assert weights @ new[mean] == pytest.approx(unseen[mean][0], abs=0.01)
        total = weights @ (new[variance] + (new[mean] - unseen[mean]) ** 2)
        assert total == pytest.approx(unseen[variance][0], rel=0.03)


@pytest.mark.parametrize("rule", [NEXT_PERIOD, WITHIN_PERIOD])
def test_beyond_a_missing_edge_the_gap_is_a_random_walk(rule):
    p, state = awkward(rule, 1, upper_open=1e-12)
    state, row = state._replace(deviation=np.array([30.0])), ROW._replace(gap=31.0)
    walk = step(LINEAR, p._replace(keep=np.ones(1)), state, row)
    for ours, theirs in zip(step(rule, p, state, row), walk, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@RULES
def test_compiled_steps_equal_plain_ones(rule):
    row = ROW._replace(gap=1.7)
    plain = step(rule, *awkward(rule, 3), row)
    p, state = awkward(rule, 3)
    for ours, theirs in zip(
        kernel.history(rule, p, np.array([row, row]), state), plain, strict=True
    ):
        np.testing.assert_allclose(np.array(ours)[:, 1], np.array(theirs), rtol=1e-5, atol=1e-7)


@RULES
def test_news_moves_the_true_gap_only_if_a_repeat_is_stale(rule):
    p, state = awkward(rule, 2)
    p = p._replace(stale=np.array([0.0, 1.0]), later_half_width=np.full(2, 50.0))
    plain, told = (
        step(rule, p, state, ROW._replace(repeat=1.0, news=news, known_share=share))[0]
        for news, share in ((0.0, 0.0), (0.6, 0.25))
    )
    np.testing.assert_allclose(told.deviation - plain.deviation, [0, 0.6], atol=1e-9)
    known = plain.deviation_variance - told.deviation_variance
    np.testing.assert_allclose(known, [0, 0.25 * 1.3 * np.exp(0.2)], atol=1e-9)


def test_a_wall_gains_nothing_by_sitting_on_the_lattice_of_rounded_gaps():
    design = tb.Arbitrage(simulate("linear", "rounded", 1)[0])._design
    values = dict.fromkeys(unknowns_of("band"), 0.5) | dict.fromkeys(ALLOWANCES, 0.0)
    values |= {"centre": 4.5, "band_width": 3.0, "shock_scale": 1.4, "late_share": 0.0}
    values |= {"band_pull": 0.99, "stickiness": 0.99}
    p = filter_parameters({k: np.full(1, v) for k, v in values.items()}, WITHIN_PERIOD, design)
    state = State(*(field[-1] for field in kernel.history(WITHIN_PERIOD, p, design.rows)[0]))
    row = Row(*design.rows[-1])._replace(gap=(np.arange(-30, 31, 3) - design.middle) / design.unit)
    total = step(WITHIN_PERIOD, p, state, row)[1].density.sum() * 3 / design.unit
    assert total == pytest.approx(1, abs=0.005)


def test_linear_rule_with_noise_drift_and_holes_equals_the_dense_normal():
    prices = simulate("linear", "drift", 1, rows=40)[0]
    prices.iloc[[7, 8, 20], 0] = np.nan
    design = tb.Arbitrage(prices)._design
    values = dict.fromkeys(unknowns_of("linear"), 0.5) | dict.fromkeys(ALLOWANCES, 0.0)
    values |= {"noisy": 1.0, "drift": 1.0, "noise_scale": 0.4, "drift_scale": 0.3}
    values |= {"shock_scale": 0.9, "linear_pull": 0.25, "centre": 3.5}
    draws = Draws(design, "linear", {name: np.full(4000, value) for name, value in values.items()})

    t, seen = np.arange(40), np.flatnonzero(design.used)[1:]
    noise = 0.4**2 + (0.02 * design.unit) ** 2
    carry = np.tril(0.75 ** (t[:, None] - t).clip(0))
    deviation = carry * np.r_[noise, np.full(39, 0.81)] @ carry.T
    drift = 0.09 * np.minimum.outer(t, t)
    mean = 3.5 + (design.gap[0] - 3.5) * 0.75**t
    covariance = (deviation + drift + noise * np.eye(40))[np.ix_(seen, seen)]
    expected = stats.multivariate_normal(mean[seen], covariance).logpdf(design.gap[seen])
    assert log_likelihood(draws.values, LINEAR, design)[0] == pytest.approx(expected, abs=1e-3)

    gain = drift[:, seen] @ np.linalg.inv(covariance)
    margin = draw_paths(draws, np.random.default_rng(1)).margin
    np.testing.assert_allclose(
        margin.mean(axis=0), 3.5 + gain @ (design.gap - mean)[seen], atol=0.05
    )
    np.testing.assert_allclose(margin.var(axis=0), np.diag(drift - gain @ drift[seen]), 0.12, 1e-6)


@pytest.mark.parametrize("explanation", ["band", "linear", "unrelated"])
def test_the_engine_has_the_graphs_density(explanation):
    prices = simulate("to centre", "several", 2, rows=36)[0]
    prices.iloc[[0, 9], 1] = np.nan
    model = tb.Arbitrage(prices)
    graph, rng = model.build(explanation), np.random.default_rng(3)
    names = free_variables(explanation, model.allowances)
    in_graph = {name: name.replace("band_width", "fitted_width") for name in names}
    assert {"stale", "season"} <= set(in_graph.values()) == {each.name for each in graph.free_RVs}
    bare = pm.model.transform.conditioning.remove_value_transforms(graph)
    logp, quantiles = (
        bare.compile_logp(bare.observed_RVs, mode="FAST_COMPILE"),
        model._quantiles,
    )
    for _ in range(6):
        point = {
            name: np.array(rng.integers(2)) if name in ALLOWANCES else quantiles(name, rng.random())
            for name in names
        }
        values = with_fixed(
            {k: 1.0 * v[None] for k, v in point.items()}, explanation, model.allowances
        )
        [(rule, _, _)] = Draws(model._design, explanation, values).by_rule()
        assert log_likelihood(values, rule, model._design)[0] == pytest.approx(
            logp({in_graph[k]: v for k, v in point.items()}), abs=1e-4
        )
