import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import tvecm_bayes as tb
from models.simulators.chains import follow, simulate
from tests.pass_through.cases import rockets, with_outside_series


def test_estimates_and_tests_equal_statsmodels():
    prices, options = with_outside_series(150)
    ours = tb.PassThrough(prices, log=True, **options).least_squares()
    logs = np.log(prices)
    first = sm.OLS(logs["shop"], sm.add_constant(logs["depot"]), missing="drop").fit()
    price, cost = logs["shop"].diff(), logs["depot"].diff()
    terms = {"x0": cost, "x1": cost.shift(), "y1": price.shift(), "y2": price.shift(2)}
    terms = pd.DataFrame(terms).assign(e=-first.resid.reindex(logs.index).shift())
    split = terms.clip(lower=0).add_suffix("r").join(terms.clip(upper=0).add_suffix("f"))
    theirs = sm.OLS(price, split.assign(one=1.0, heat=options["exog"]), missing="drop").fit()
    assert_allclose([ours.margin, ours.slope], first.params)
    expected = np.c_[theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues]
    assert_allclose(ours.summary(), expected, rtol=1e-6)
    assert_allclose(ours.residuals, theirs.resid, atol=1e-10)
    hypotheses = {
        "impact": "x0r = x0f",
        "distributed lag": "x0r = x0f, x1r = x1f",
        "cumulative": "x0r + x1r = x0f + x1f",
        "own lags": "y1r = y1f, y2r = y2f",
        "adjustment": "er = ef",
        "all": ", ".join(f"{term}r = {term}f" for term in terms),
    }
    tests = [theirs.f_test(text) for text in hypotheses.values()]
    assert list(ours.tests.index) == list(hypotheses)
    expected = [[test.fvalue, test.df_num, test.pvalue] for test in tests]
    assert_allclose(ours.tests.iloc[:, :3], expected, rtol=1e-6)


def test_without_the_same_period_it_equals_apt(shared):
    """From R's ecmAsyFit(y, x, lag=1, split=TRUE, model="tar", thresh=0)."""
    yields = pd.read_csv(shared / "data/tidy/zeroyld.csv").iloc[:, -2:]
    ours = tb.PassThrough(yields, lags=1).least_squares(same_period=False)
    rises, falls = [-0.0358688, -0.05673624, 0.02264032], [0.04190444, 0.1615951, 0.01694856]
    assert_allclose(ours.coefficients, [*rises, *falls, 0.04494459], rtol=1e-6)
    assert_allclose(ours.summary()["standard_error"].iloc[[0, -1]], [0.06354299, 0.02498171], 1e-6)
    assert "impact" not in ours.tests.index and not ours.pass_through().loc[0].any()


def test_the_paths_are_those_of_the_equation_from_rest():
    found = tb.PassThrough(rockets(), lags=1).least_squares()
    split, step = found.coefficients.to_numpy()[:8].reshape(2, 4), np.r_[0, 0, np.ones(9)]
    expected = [follow(k * step, 0 * step, split, found.slope, 0.0)[2:] / k for k in (3, -0.5)]
    assert_allclose(found.pass_through(8).T, expected)
    assert "wild bootstrap" in " ".join(found.findings()) and len(found.plot().axes[0].lines) == 3


@pytest.mark.slow
def test_the_wild_bootstrap_keeps_its_size_where_the_f_test_does_not():
    chains = (simulate(200, seed, "shocks grow with the cost") for seed in range(30))
    tests = [tb.PassThrough(p, lags=1).least_squares().tests.loc["all"] for p in chains]
    rejected = (pd.DataFrame(tests)[["p_value", "robust_p"]] <= 0.05).sum()
    assert rejected["robust_p"] <= 5 < rejected["p_value"]  # the 99.7% point of a true 5%


def test_a_moving_margin_is_refused():
    with pytest.raises(ValueError, match="no moving equilibrium"):
        tb.PassThrough(rockets(), equilibrium="drift").least_squares()
