"""Maximum likelihood, against statsmodels, tsDyn and urca."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tsa.vector_ar.vecm import VECM

import tvecm_bayes as tb
from tests.linear.cases import PAIR, TRIO, prices, process, reference, regression, yields

DETERMINISTIC = {"unrestricted": "co", "restricted": "ci", "none": "n"}


@pytest.mark.parametrize("base", [PAIR, TRIO], ids=["two", "three"])
@pytest.mark.parametrize("constant", DETERMINISTIC)
@pytest.mark.parametrize("lags", [0, 2])
def test_estimates_equal_statsmodels(base, constant, lags):
    table, exog = prices(200, base), np.random.default_rng(2).normal(size=(200, 1))
    rank = table.shape[1] - 1
    ours = tb.VECM(
        table, lags=lags, slope="estimate", constant=constant, exog=exog
    ).maximum_likelihood()
    theirs = VECM(
        table.to_numpy(),
        exog,
        k_ar_diff=lags,
        coint_rank=rank,
        deterministic=DETERMINISTIC[constant],
    ).fit()
    coefficients, errors = ours.coefficients.to_numpy(), ours.standard_errors.to_numpy()
    assert_allclose(np.ravel(ours.slope), -theirs.beta[-1], rtol=1e-7)
    assert_allclose(coefficients[:, :rank], theirs.alpha, rtol=1e-6)
    assert_allclose(coefficients[:, rank + 1 : -1], theirs.gamma, rtol=1e-6)
    assert_allclose(coefficients[:, -1], theirs.det_coef[:, -1], rtol=1e-6)
    assert_allclose(ours.covariance, theirs.sigma_u, rtol=1e-7)
    assert ours.loglik == pytest.approx(theirs.llf)
    assert_allclose(ours.residuals().dropna(), theirs.resid, atol=1e-7)
    # statsmodels divides by the rows, and we by the rows less the regressors.
    factor = np.sqrt(1 - (coefficients.shape[1] - (constant != "unrestricted")) / ours.rows)
    assert_allclose(errors[:, :rank] * factor, theirs.stderr_alpha, rtol=1e-5)
    of_gaps, expected = (
        ours.summary()["standard_error"].filter(regex="slope|constant"),
        theirs.stderr_beta[-1],
    )
    if constant == "restricted":
        assert_allclose(np.ravel(ours.gap_constant), -theirs.det_coef_coint[0], rtol=1e-6)
        # With several gaps statsmodels shuffles these between the slopes and the constants.
        expected = np.c_[expected, theirs.stderr_det_coef_coint[0]].ravel()
    assert_allclose(of_gaps * factor, expected, rtol=1e-5)
    if constant == "unrestricted":
        assert_allclose(coefficients[:, rank], theirs.det_coef[:, 0], rtol=1e-6)


def test_seasons_and_trend_span_statsmodels_terms():
    table = prices(200)
    ours = tb.VECM(table, slope="estimate", seasons="month", trend=True).maximum_likelihood()
    theirs = VECM(table.to_numpy(), k_ar_diff=1, deterministic="colo", seasons=12).fit()
    assert_allclose(ours.adjustment, theirs.alpha.ravel(), rtol=1e-6)
    assert ours.loglik == pytest.approx(theirs.llf)


@pytest.mark.parametrize(
    ("name", "options"),
    [("beta1", {}), ("ML", {"slope": "estimate"}), ("ML_lag2", {"slope": "estimate", "lags": 2})],
)
def test_estimates_equal_tsdyn(shared, name, options):
    ours, theirs = (
        tb.VECM(yields(shared), **options).maximum_likelihood(),
        reference(shared, "tsDyn_VECM")[name],
    )
    assert ours.rows == theirs["nobs"]
    assert ours.slope == pytest.approx(-theirs["coint"][1], rel=1e-9)
    assert_allclose(ours.coefficients, theirs["coef"], rtol=1e-7)
    assert_allclose(ours.standard_errors, theirs["std_err"], rtol=1e-6)
    assert_allclose(ours.covariance, theirs["sigma_ml"], rtol=1e-9)


@pytest.mark.parametrize(("case", "constant"), [("none", "unrestricted"), ("const", "restricted")])
def test_restricted_estimates_equal_urca(shared, case, constant):
    table, urca = yields(shared), reference(shared, "urca_johansen")[f"ecdet_{case}_K2"]
    options = {
        "blrtest_1_minus1": {},
        "alrtest_col1_weakly_exogenous": {
            "slope": "estimate",
            "weakly_exogenous": table.columns[0],
        },
        "alrtest_col2_weakly_exogenous": {
            "slope": "estimate",
            "weakly_exogenous": table.columns[1],
        },
    }
    for name, chosen in options.items():
        ours = tb.VECM(table, constant=constant, **chosen).maximum_likelihood()
        vector = urca[name]["beta"]
        assert_allclose([1, -ours.slope, -ours.gap_constant][: len(vector)], vector, rtol=1e-7)
        assert_allclose(ours.adjustment, urca[name]["alpha"], rtol=1e-7)


def test_weak_exogeneity_maximises_the_joint_likelihood():
    table = prices(120)
    (x, y), ours = regression(table), tb.VECM(table, weakly_exogenous="B").maximum_likelihood()

    def loss(free):
        residuals = y - x @ np.insert(free, 4, 0).reshape(2, 4).T
        return np.linalg.slogdet(residuals.T @ residuals)[1]

    best = optimize.minimize(loss, np.zeros(7), tol=1e-12).x
    assert_allclose(ours.coefficients.to_numpy().ravel(), np.insert(best, 4, 0), atol=1e-5)
    # Generalised least squares on the stacked equations.
    stacked = np.delete(np.kron(np.linalg.inv(ours.covariance), x.T @ x), 4, axis=0)
    errors = np.sqrt(np.linalg.inv(np.delete(stacked, 4, axis=1)).diagonal() * 118 / 114)
    assert_allclose(ours.standard_errors.to_numpy().ravel(), np.insert(errors, 4, 0), rtol=1e-6)


def test_holes_and_stretches_leave_rows_out():
    table = prices(120)
    table.iloc[30, 0] = np.nan
    stretches = pd.Series(np.arange(120) >= 70, table.index)
    ours = tb.VECM(table, stretches=stretches).maximum_likelihood()
    parts = [regression(table[first:stop]) for first, stop in ((0, 30), (31, 70), (70, 120))]
    x, y = (np.concatenate(each) for each in zip(*parts, strict=True))
    assert ours.rows == len(y) == 113
    assert_allclose(ours.coefficients, np.linalg.lstsq(x, y)[0].T)
    assert "113 complete rows; 5 left out" in ours.findings()[0]


@pytest.mark.slow
def test_standard_errors_of_measures_match_their_spread_over_samples():
    names, truth = ["half_life", "shock_correlation", "shock_size[B]", "mean_gap"], process()
    tables = [
        tb.VECM(truth.simulate(400, random_seed=seed)).maximum_likelihood().integration().summary()
        for seed in range(120)
    ]
    estimates, errors = np.transpose([table.loc[names] for table in tables], (2, 0, 1))
    # A standard deviation from 120 samples is itself uncertain by 6.5%.
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0, ddof=1), rtol=0.2)


def test_constant_test_equals_urcas_eigenvalues(shared):
    urca = reference(shared, "urca_johansen")
    free, inside = (
        urca[f"ecdet_{case}_K2"]["trace"]["stat_r0_r1"][1] for case in ("none", "const")
    )
    found = tb.VECM(yields(shared), slope="estimate").constant_test(simulations=0)
    row = found.summary().loc["restricted", "unrestricted"]
    assert row["statistic"] == pytest.approx(inside - free)
    assert row["p_value"] == pytest.approx(stats.chi2.sf(inside - free, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "changes"),
    [
        ("none", {}),
        ("restricted", {"gap_constant": 4}),
        ("unrestricted", {"intercept": [0.6, 0.6]}),
    ],
)
def test_constant_test_finds_the_true_form(form, changes):
    truth = process(**{"intercept": 0} | changes)
    found = [
        tb.VECM(truth.simulate(200, random_seed=k)).constant_test().constant for k in range(30)
    ]
    assert found.count(form) >= 24  # two tests at 5% are right nine times in ten


def test_constant_test_counts_the_restrictions():
    table = tb.VECM(prices(100, TRIO)).constant_test().summary()
    assert table["degrees_of_freedom"].tolist() == [1, 3, 2]
    assert table["statistic"].iloc[1] == pytest.approx(table["statistic"].iloc[[0, 2]].sum())
