"""Prices that return to levels of their own are told from prices that answer each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import tvecm_bayes as tb
from models.simulators.gaps import simulate
from tvecm_bayes.analysis.link import with_own_levels
from tvecm_bayes.arbitrage.parameters import EXPLANATIONS
from tvecm_bayes.engines.evidence import Evidence


def factor(prices):
    return tb.Arbitrage(prices)._design.log_link_factor()


def independent(seed, keep, season=0.0, rows=300):
    shocks = np.random.default_rng(seed).standard_t(4, (rows, 2)) * [1.0, 1.6]
    prices = 100 + signal.lfilter([1], [1, -keep], shocks, axis=0)
    prices += season * np.sin(2 * np.pi * np.arange(rows) / 12)[:, None]
    return pd.DataFrame(prices, pd.date_range("1995", periods=rows, freq="MS"), ["A", "B"])


@pytest.mark.parametrize(("keep", "season"), [(0.5, 0), (0.9, 0), (1.0, 0), (0.9, 4)])
def test_independent_prices_show_no_link_even_with_a_common_season(keep, season):
    factors = [factor(independent(seed, keep, season)) for seed in range(8)]
    assert np.median(factors) < -np.log(10) and max(factors) < np.log(3)


@pytest.mark.parametrize("fault", ["clean", "shift", "stale", "spikes", "noisy"])
def test_linked_prices_show_one(fault):
    assert min(factor(simulate("linear", fault, seed)[0]) for seed in range(4)) > np.log(10)


def test_a_pull_is_a_link_without_shared_shocks():
    shocks, prices = np.random.default_rng(1).standard_normal((300, 2)), np.zeros((300, 2))
    for t in range(1, 300):
        prices[t] = prices[t - 1] + (prices[t - 1] @ [1, -1]) * np.array([-0.2, 0.1]) + shocks[t]
    assert factor(100 + prices) > np.log(10)


def test_units_and_order_leave_the_factor_as_it_is():
    prices = simulate("to edge", "several", 1)[0]
    assert factor(250 * prices.iloc[:, ::-1] + 3) == pytest.approx(factor(prices), abs=1e-6)


def test_a_parity_has_no_past_of_its_own():
    prices = independent(1, 0.9)
    assert tb.Arbitrage(prices).allowances["own_levels"] == 0.5
    for parity in 100.0, np.where(np.arange(300) < 120, 100.0, 103.0):
        assert tb.Arbitrage(prices.assign(B=parity)).allowances["own_levels"] == 0


def test_the_rival_takes_its_share_of_the_linked_evidence():
    gap = Evidence(EXPLANATIONS, np.log([6.0, 2.0, 1.0]) + 900, np.full(3, 0.1))
    found = with_own_levels(gap, np.log(0.1), 0.25).probabilities
    np.testing.assert_allclose(found, special.softmax(np.log([6, 2, 0.75 * 1 + 0.25 * 4 * 10])))


def test_an_error_that_the_rival_shares_cancels_from_its_odds():
    """Against the scatter of the odds when each of the gap's evidences is disturbed."""
    logs, errors = np.array([5.0, 3.5, 4.0]), np.array([0.08, 0.03, 0.05])

    def weighed(log):
        return with_own_levels(Evidence(EXPLANATIONS, log, errors), np.log(0.02), 0.5)

    noise = errors * np.random.default_rng(1).standard_normal((400, 3))
    others, found = [weighed(each) for each in logs + noise], weighed(logs)
    assert found.log_odds[1] < 0.01
    assert found.log_odds[1] == pytest.approx(np.std([e.log_odds[0] for e in others]), rel=0.15)
    scatter = np.std([each.probabilities for each in others], axis=0)
    np.testing.assert_allclose(found.probability_errors, scatter, rtol=0.15)
    assert Evidence.from_dataset(found.to_dataset()).log_odds == found.log_odds
