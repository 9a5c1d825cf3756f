"""How often each test rejects a true null at 5%.

Run with -m slow -s to see the shares, and with FULL_RUNS=1 for three times the series.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tvecm_bayes as tb
from tests.effort import runs
from tests.gap.series import (
    WHEAT,
    YEARS,
    arma,
    assert_share,
    converging,
    holed,
    system_prices,
)
from tvecm_bayes.gap.classical import long_run, statistics, triangular, unit_root_tests
from tvecm_bayes.gap.classical.result import Simulation, simulation

pytestmark = pytest.mark.slow
LENGTH = len(YEARS)


def check(name, rejections):
    print(f"\n{name}: {np.mean(rejections):.3f} of {len(rejections)}", end="")
    assert_share(rejections, 0.05)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.6])
@pytest.mark.parametrize("trend", ["c", "ct"])
def test_dickey_fuller(share, trend):
    """The null has short-run dynamics and a drift, which the test's own simulations lack."""
    rng = np.random.default_rng(0)
    walks = 5 + (arma(rng, (1000, LENGTH), [0.4]) + 0.3 * (trend == "ct")).cumsum(axis=1)
    gap = holed(rng, walks[0], share)
    test = tb.gap.dickey_fuller(
        gap, lags=1, trend=trend, bootstrap="normal", simulations=3999, random_seed=rng
    )
    found = statistics.dickey_fuller(walks, gap.notna().to_numpy(), 1, trend)
    check(f"Dickey-Fuller, {trend}, {share:.0%} missing", found < test.critical_values["5%"])


@pytest.mark.parametrize(
    ("name", "options", "run"),
    [
        (
            "Dickey-Fuller, path",
            {"start": 1847},
            lambda d, p: unit_root_tests.residual_test(d, True, None, p),
        ),
        (
            "Engle-Granger",
            {"slope": "estimate"},
            lambda d, p: unit_root_tests.residual_test(d, False, 0, p),
        ),
        (
            "Saikkonen-Lütkepohl",
            {"start": 1847},
            lambda d, p: unit_root_tests.residual_test(d, True, 0, p, gls=True),
        ),
        (
            "Saikkonen-Lütkepohl, no date",
            {},
            lambda d, p: unit_root_tests.residual_test(d, True, 0, p, gls=True),
        ),
        (
            "Shin-Fuller, path",
            {"start": 1847, "order": 2},
            lambda d, p: unit_root_tests.likelihood_test(d, True, p),
        ),
    ],
)
def test_unit_root_tests_of_the_table(name, options, run):
    """With 19 simulations, a p-value of 0.05 is an exact test at 5%."""
    rng, rejections = np.random.default_rng(0), []
    omega = 0.0 if "slope" in options else 0.13
    for _ in range(runs(400)):
        prices = converging(rng, 1.0, omega, 0.77, -0.7, 0.15, link=-0.5)
        model = tb.Convergence(prices.mask(rng.random(prices.shape) < 0.1), **options)
        rejections.append(run(model._design, simulation(19, rng)).p_value <= 0.05)
    check(name, rejections)


def test_overdifferencing():
    rng = np.random.default_rng(0)
    levels, seen = 3 + arma(rng, (runs(300), LENGTH), [0.6]), rng.random(LENGTH) > 0.2
    tests = [
        unit_root_tests.overdifferencing_test(row[None], seen, 1, simulation(19, rng))[0]
        for row in levels
    ]
    check("Over-differencing", [test.p_value <= 0.05 for test in tests])


@pytest.mark.parametrize("options", [{"start": 1847}, {"start": 1847, "slope": "estimate"}, None])
def test_zero_long_run_gap(options):
    rng, rejections, (phi, omega, delta, _, sigma) = np.random.default_rng(0), [], WHEAT["Vienna"]
    for _ in range(runs(300)):
        gain = omega if options else 0.0
        prices = converging(rng, phi, gain, delta, -gain / (1 - delta), sigma, link=-0.5)
        design = tb.Convergence(prices, **options or {})._design
        _, *tests = long_run.zero_gap_tests(
            design if options else replace(design, transition=None), simulation(19, rng)
        )
        rejections.append([test.p_value <= 0.05 for test in tests])
    for name, own in zip(["Wald", "Likelihood-ratio"], np.transpose(rejections), strict=True):
        check(f"{name} of a zero gap, {options or 'steady state'}", own)


def test_zero_gain_with_an_unknown_date():
    rng = np.random.default_rng(0)
    designs = [
        tb.Convergence(holed(rng, 1 + arma(rng, LENGTH, [0.6]), 0.2))._design
        for _ in range(runs(400))
    ]
    check(
        "Zero gain",
        [long_run.transition_test(d, simulation(19, rng)).p_value <= 0.05 for d in designs],
    )


def test_equal_persistence():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(runs(200)):
        model = tb.GapAR(
            holed(rng, arma(rng, 719, [0.84]), 0.3), trend="n", periods=[(1900, 1972), (1973, 1991)]
        )
        rejections.append(model.maximum_likelihood().equal_persistence["p_value"] <= 0.05)
    check("Equal persistence", rejections)


def test_the_joint_test_of_the_triangular_system(monkeypatch):
    """A few simulations for each system, pooled, stand in for many for each."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr(triangular, "simulation", lambda *_: Simulation(3, rng))
    prices = (system_prices(rng, LENGTH, start=127) for _ in range(runs(150)))
    tests = [tb.gap.triangular_system(own, numeraire="L", start=127).joint_test for own in prices]
    ratios = np.array([test.statistic for test in tests])
    print(f"\nJoint test by chi-squared: {np.mean(ratios > stats.chi2.isf(0.05, 2)):.3f}", end="")
    check("Joint test", ratios > np.quantile([test.simulated for test in tests], 0.95))
