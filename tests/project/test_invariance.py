"""No conclusion depends on the currency, on the order of the columns or on the start date.

Each property restates the same prices, and turns the answers back into the first statement's terms.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

ROWS = 120
QUIET = {"random_seed": 1, "progressbar": False}
EXACT = {"errors": "normal", "missing": "drop"}


@dataclass(frozen=True)
class Restated:
    rate: float = 1.0
    swapped: bool = False
    months: int = 0

    def __call__(self, prices):
        dates = prices.index.shift(self.months)
        return (self.rate * prices.set_axis(dates)).iloc[:, :: self.sign]

    @property
    def sign(self):
        return -1 if self.swapped else 1

    def gap(self, values, log):
        """Turn back a level of a gap whose slope is 1."""
        return self.sign * values / (1 if log else self.rate)


def restatements(examples, swaps=True):
    """The first example changes everything at once. Shrinking would cost many fits."""
    rates = st.floats(-4, 6).map(lambda power: 10.0**power)
    changes = st.builds(
        Restated, rates, st.booleans() if swaps else st.just(False), st.integers(-2400, 600)
    )
    few = settings(max_examples=examples, phases=[Phase.explicit, Phase.generate])
    first = example(change=Restated(1000.0, swaps, -1207))
    return lambda test: few(first(given(change=changes)(test)))


@cache
def pair(speed=0.3, slope=1.0, band=0.0, holes=0.0, seed=0):
    """Both prices adjust, unequally, to correlated shocks of unequal sizes."""
    rng = np.random.default_rng(seed)
    logs = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1.7]], ROWS + 30) * 0.04
    for t in range(1, len(logs)):
        gap = logs[t - 1] @ [1, -slope]
        logs[t] += logs[t - 1] + speed * gap * np.array([-0.7, 0.3]) * (abs(gap) > band)
    prices = np.where(rng.random((ROWS, 2)) < holes, np.nan, np.exp(logs[30:] + np.array([3.1, 3])))
    return pd.DataFrame(prices, pd.date_range("1990-01", periods=ROWS, freq="MS"), ["A", "B"])


def draws(fit, name):
    values = fit.idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def assert_same_posteriors(ours, theirs):
    """With 1,000 effective draws a side, one right distance in 10,000 is above 0.1."""
    for name, values in ours.items():
        columns = (each.reshape(len(each), -1).T for each in (values, theirs[name]))
        for one, other in zip(*columns, strict=True):
            assert stats.ks_2samp(one, other, method="asymp").statistic < 0.1, name


def cases(names):
    marks = {name: [pytest.mark.slow] * ("sampled" in name) for name in names}
    return pytest.mark.parametrize("case", [pytest.param(n, marks=m) for n, m in marks.items()])


def held_fixed(answers, change):
    assert_same_posteriors(answers(Restated()), answers(change))


@cache
def threshold_answers(case, change):
    data, options = THRESHOLD[case]
    fit, log = tb.TVECM(change(pair(**data)), **options).fit(2000, **QUIET), options["log"]
    found = {"speeds": draws(fit, "total_adjustment")[:, :: change.sign]}
    if "slope" in options:
        return found | {"slope": draws(fit, "slope") ** change.sign}
    return found | {"band": change.gap(draws(fit, "threshold"), log)[:, :: change.sign]}


# A series that says little of its slope: priors about least squares gave 0.57 or 0.85, by order.
WEAK = {"speed": 0.07, "slope": 0.7, "seed": 2}
BAND = {"speed": 0.7, "band": 0.08}
THRESHOLD = {
    "exact": (BAND, {"log": True, **EXACT}),
    "levels": (BAND, {"log": False, **EXACT}),
    "sampled": (BAND | {"holes": 0.04}, {"log": True}),
    "slope": (WEAK, {"log": True, "slope": "estimate", **EXACT}),
    "slope, constant": (
        WEAK,
        {"log": True, "slope": "estimate", "gap_constant": "estimate", "symmetric": True, **EXACT},
    ),
}


@pytest.mark.slow
@cases(THRESHOLD)
@restatements(2)
def test_threshold_model(case, change):
    held_fixed(lambda each: threshold_answers(case, each), change)


LINEAR = {
    "exact": ({}, {"log": True, **EXACT}),
    "levels, seasons": ({}, {"log": False, "seasons": "month", "trend": True, **EXACT}),
    "sampled": ({"holes": 0.04}, {"log": True, "constant": "restricted"}),
    "slope": (WEAK, {"log": True, "slope": "estimate", **EXACT}),
    "slope, sampled": (WEAK, {"log": False, "slope": "estimate", "constant": "restricted"}),
}


@cache
def linear_answers(case, change):
    data, options = LINEAR[case]
    fit = tb.VECM(change(pair(**data)), **options).fit(1000, **QUIET)
    found = {name: draws(fit, name) for name in ("total_adjustment", "half_life")}
    if "slope" in options:
        return found | {"slope": draws(fit, "slope") ** change.sign}
    return found | {"who": draws(fit, "adjustment")[:, :: change.sign] * change.sign}


@cases(LINEAR)
@restatements(2)
def test_linear_model(case, change):
    held_fixed(lambda each: linear_answers(case, each), change)


@cache
def persistence_answers(log, change):
    fit = tb.GapAR(change(pair(holes=0.1)), log=log, trend="ct").fit(**QUIET)
    levels = {name: change.gap(draws(fit, name), log) for name in ("mean_gap", "trend")}
    return levels | {"persistence": draws(fit, "persistence")}


@pytest.mark.parametrize("log", [True, False])
@restatements(2)
def test_gap_autoregression(log, change):
    held_fixed(lambda each: persistence_answers(log, each), change)


def converging():
    left = 0.8 ** np.maximum(np.arange(ROWS) - 60, 0)
    return pair(speed=0.5, holes=0.04) * np.exp(np.outer(0.3 * left - 0.1, [1, 0]))


@cache
def convergence_fit(log, slope, change):
    return tb.Convergence(change(converging()), log=log, slope=slope).fit(**QUIET)


def assert_same_convergence(log, slope, change):
    def answers(each):
        fit = convergence_fit(log, slope, each)
        levels = {name: each.gap(draws(fit, name), log) for name in ("gain", "long_run_gap")}
        return levels | {"persistence": draws(fit, "persistence")}

    held_fixed(answers, change)
    ours, theirs = (convergence_fit(log, slope, each) for each in (Restated(), change))
    assert_allclose(ours.class_probabilities(), theirs.class_probabilities(), atol=0.05)
    dates = (fit.start_probabilities().cumsum() for fit in (ours, theirs))
    assert_allclose(*dates, atol=0.05)


@restatements(2)
def test_convergence(change):
    assert_same_convergence(True, 1.0, change)


@pytest.mark.slow
@pytest.mark.parametrize("log", [True, False])
@restatements(1, swaps=False)
def test_convergence_with_a_slope(log, change):
    """The second price is then the numéraire, whose path is taken as given: order matters."""
    assert_same_convergence(log, "estimate", change)


@cache
def arbitrage_fit(log, change):
    return tb.Arbitrage(change(pair(**BAND, holes=0.04)), log=log).fit(**QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("log", [True, False])
@restatements(1)
def test_arbitrage(log, change):
    ours, theirs = (arbitrage_fit(log, each) for each in (Restated(), change))
    assert_allclose(ours.probabilities, theirs.probabilities, atol=0.1)
    band, other = (draws(fit.given("band"), "threshold") for fit in (ours, theirs))
    other = change.gap(other, log)[:, :: change.sign]
    spread = band.std(axis=0, where=np.isfinite(band))  # an edge is open in a few draws
    assert (np.abs(np.median(band, 0) - np.median(other, 0)) < 0.3 * spread).all()


@pytest.mark.slow
def test_trade_cost(cost_fit):
    change = Restated(1000.0, True, -1207)
    other = tb.TradeCost(change(cost_fit.model.prices.asfreq("MS")), log=False).fit(**QUIET)
    assert other.link_probability == pytest.approx(cost_fit.link_probability)
    for market in "Inland", "Port":
        ours, theirs = (fit.trade_costs().xs(market, level="to") for fit in (cost_fit, other))
        apart = ours["median"] - theirs["median"].to_numpy() / change.rate
        assert (apart.abs() / (ours["eti89_ub"] - ours["eti89_lb"])).mean(skipna=False) < 0.1


@restatements(3)
def test_every_pair(change):
    prices = pair(holes=0.03).assign(C=pair(seed=1)["A"] / pair(seed=1)["B"] * pair()["B"])
    ours, theirs = (
        tb.fit_pairs(each, log=True, method="maximum_likelihood", progressbar=False).table
        for each in (prices, change(prices))
    )
    measures = ["half_life", "shock_correlation", "mean_shock_size"]
    assert_allclose(ours[measures], theirs[measures][:: change.sign], rtol=1e-6)


@restatements(4)
def test_classical_threshold_estimates(change):
    ours, theirs = (
        tb.TVECM(each, **EXACT).profile_likelihood()
        for each in (pair(**BAND), change(pair(**BAND)))
    )
    # A threshold is the last gap below the split, so mirrored ones are neighbours in the sample.
    gaps = np.sort((pair(**BAND) @ [1, -1]).to_numpy()[1:-1])
    turned = change.gap(np.asarray(theirs.thresholds), False)[:: change.sign]
    places = (gaps.searchsorted(each - 1e-9) for each in (np.asarray(ours.thresholds), turned))
    assert list(next(places) + change.swapped) == list(next(places))


def simulated(test, prices, **options):
    found = test(prices, simulations=39, random_seed=1, **options)
    return [found.statistic, found.p_value, found.critical_values["5%"]]


def of_the_gap(test):
    return lambda prices, log, **options: test(
        (np.log(prices) if log else prices) @ [1, -1], **options
    )


EITHER_ORDER = {
    "Dickey-Fuller": (of_the_gap(tb.gap.dickey_fuller), {}),
    "Saikkonen-Lütkepohl": (of_the_gap(tb.gap.saikkonen_lutkepohl), {}),
    "Shin-Fuller": (of_the_gap(tb.gap.shin_fuller), {}),
    "Seo": (tb.seo_test, {}),
    "Hansen-Seo": (tb.hansen_seo_test, {}),
    "Hansen-Seo, slope": (tb.hansen_seo_test, {"slope": "estimate"}),
    "Enders-Siklos": (tb.enders_siklos_test, {"slope": 1.0}),
}
ONE_ORDER = {"Engle-Granger": tb.gap.engle_granger, "Enders-Siklos": tb.enders_siklos_test}


@pytest.mark.parametrize("name", EITHER_ORDER)
@pytest.mark.parametrize("log", [True, False])
@restatements(2)
def test_tests(name, log, change):
    (test, options), prices = EITHER_ORDER[name], pair(speed=0.15, holes=0.01)
    ours, theirs = (simulated(test, each, log=log, **options) for each in (prices, change(prices)))
    assert_allclose(ours, theirs, rtol=5e-3)


@pytest.mark.parametrize("name", ONE_ORDER)
@pytest.mark.parametrize("log", [True, False])
@restatements(2, swaps=False)
def test_tests_that_regress_the_first_price_on_the_second(name, log, change):
    test, prices = ONE_ORDER[name], pair(speed=0.15, holes=0.01)
    ours, theirs = (simulated(test, each, log=log) for each in (prices, change(prices)))
    assert_allclose(ours, theirs, rtol=5e-3)


@pytest.mark.parametrize("log", [True, False])
@restatements(2)
def test_pretests(log, change):
    prices = pair(speed=0.15, holes=0.01)
    ours, theirs = (
        tb.linear.pretest(each, log=log, simulations=39).summary()[["statistic", "p_value"]]
        for each in (prices, change(prices))
    )
    pd.testing.assert_frame_equal(ours, theirs.loc[ours.index], rtol=1e-4)


@pytest.mark.parametrize("log", [True, False])
@restatements(2)
def test_full_adjustment(log, change):
    prices, columns = pair(holes=0.01), ["pass_through", "p_value", "joint_p_value"]
    ours, theirs = (
        tb.full_adjustment_test(each, log=log, step=3, simulations=39).summary()[columns]
        for each in (prices, change(prices))
    )
    pd.testing.assert_frame_equal(ours, theirs.loc[ours.index], rtol=1e-6)


@restatements(1)
def test_classify(change):
    ours, theirs = (
        tb.Convergence(each, log=True, start=each.index[60]).classify(simulations=99, random_seed=1)
        for each in (converging(), change(converging()))
    )
    assert (ours.strength, ours.kind) == (theirs.strength, theirs.kind)
    assert_allclose(ours.summary()["p_value"], theirs.summary()["p_value"], atol=0.011)
