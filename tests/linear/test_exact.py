"""The exact posterior, against dense textbook formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tvecm_bayes as tb
from tests.linear.cases import PAIR, TRIO, draws_of, fit, prices, regression


def prior_of(model):
    covariance = model.priors["covariance"].parameters
    return (
        np.array(model.priors["regressor_moments"]),
        covariance["nu"],
        np.array(covariance["scale"]),
    )


def log_evidence(x, y, moments, nu, scale):
    """Each row's multivariate t density, given the rows before it."""
    precision, cross, squares, total = moments.copy(), np.zeros((x.shape[1], y.shape[1])), scale, 0
    for row, (regressors, change) in enumerate(zip(x, y, strict=True)):
        mean, dof = np.linalg.solve(precision, cross), nu + row - len(scale) + 1
        spread = (squares - cross.T @ mean) * (
            1 + regressors @ np.linalg.solve(precision, regressors)
        )
        total += stats.multivariate_t(regressors @ mean, spread / dof, dof).logpdf(change)
        precision = precision + np.outer(regressors, regressors)
        cross, squares = cross + np.outer(regressors, change), squares + np.outer(change, change)
    return total


@pytest.mark.parametrize("base", [PAIR, TRIO], ids=["two", "three"])
def test_draws_and_evidence_are_the_normal_inverse_wishart(base):
    table = prices(40, base)
    model = tb.VECM(table, errors="normal")
    (x, y), (moments, nu, scale) = regression(table), prior_of(model)
    found, count = fit(model, 10_000), 40_000
    assert found.engine == "exact"
    assert found.log_marginal_likelihood == pytest.approx(log_evidence(x, y, moments, nu, scale))

    precision = x.T @ x + moments
    mean = np.linalg.solve(precision, x.T @ y)
    law = stats.invwishart(nu + len(y), scale + y.T @ y - mean.T @ precision @ mean)
    error = draws_of(found, "covariance").mean(axis=0) - law.mean()
    assert (np.abs(error) < 4 * np.sqrt(law.var() / count)).all()
    root = np.linalg.cholesky(np.kron(law.mean(), np.linalg.inv(precision)))
    scores = np.linalg.solve(root, (draws_of(found, "coefficients") - mean.T).reshape(count, -1).T)
    assert_allclose(scores.mean(axis=1), 0, atol=4 / np.sqrt(count))
    assert_allclose(np.cov(scores), np.eye(len(scores)), atol=6 / np.sqrt(count))


def test_evidence_without_a_constant():
    table = prices(40)
    model = tb.VECM(table, errors="normal", constant="none")
    (x, y), (moments, nu, scale), kept = regression(table), prior_of(model), [0, 2, 3]
    expected = log_evidence(x[:, kept], y, moments[np.ix_(kept, kept)], nu, scale)
    found = fit(model)
    assert found.log_marginal_likelihood == pytest.approx(expected)
    assert not draws_of(found, "coefficients")[..., 1].any()


def test_evidence_with_a_weakly_exogenous_market():
    """B's own equation has no gap; A's, given B's change, is as without the restriction."""
    table = prices(40)
    model = tb.VECM(table, errors="normal", weakly_exogenous="B")
    (x, y), (moments, nu, scale) = regression(table), prior_of(model)
    alone = y[:, 1:], moments, nu - 1, scale[1:, 1:]
    expected = log_evidence(x, y, moments, nu, scale) - log_evidence(x, *alone)
    expected += log_evidence(x[:, 1:], alone[0], moments[1:, 1:], *alone[2:])
    found = fit(model)
    assert found.log_marginal_likelihood == pytest.approx(expected)
    assert not draws_of(found, "adjustment")[:, 1].any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slope", "gap_constant"])
def test_quadrature_over_a_slope_or_a_constant(name):
    table = prices(25, seed=3)
    options = {"slope": "estimate"} if name == "slope" else {"constant": "restricted"}
    model = tb.VECM(table, errors="normal", lags=0, **options)
    (moments, nu, scale), prior = prior_of(model), model.priors[name].parameters
    law, grid = stats.norm(prior["mu"], prior["sigma"]), np.linspace(-6, 6, 241)
    grid = prior["mu"] + prior["sigma"] * grid
    if name == "slope":
        law, grid = stats.lognorm(prior["sigma"], scale=np.exp(prior["mu"])), np.exp(grid)

    def evidence(value):
        if name == "slope":  # the gap turns about the second price's mean
            moved = value - np.polyfit(table["B"][1:], table["A"][1:], 1)[0]
            x, y = regression(table, 0, value, -moved * table["B"][1:].mean())
            turn = np.array([[1, 0, -moved], [0, 1, 0]])
            return log_evidence(x, y, turn @ moments @ turn.T, nu, scale)
        x, y = regression(table, 0, 1.0, value)
        return log_evidence(x[:, :1], y, moments[:1, :1], nu, scale)

    density = np.exp([*map(evidence, grid)]) * law.pdf(grid)
    mass, found = integrate.cumulative_simpson(density, x=grid, initial=0), fit(model, 5000)
    assert found.engine == "exact"
    assert found.log_marginal_likelihood == pytest.approx(np.log(mass[-1]), abs=1e-3)
    below = (draws_of(found, name)[:, None] < grid).mean(axis=0)
    assert_allclose(below, mass / mass[-1], atol=1.95 / np.sqrt(20_000))  # Kolmogorov's 0.1% point


def test_quadrature_finds_a_narrow_posterior_far_from_its_prior():
    table = prices(
        3000, slope=1.3, covariance=[[1.69 + 1e-4, 1.3], [1.3, 1]], lag_coefficients=None
    )
    prior = {"slope": tb.Prior("Normal", mu=-5, sigma=1)}
    model = tb.VECM(table, errors="normal", lags=0, slope="estimate", priors=prior)
    slope, classical = (
        draws_of(fit(model), "slope"),
        model.maximum_likelihood().summary().loc["slope"],
    )
    assert slope.std() == pytest.approx(classical["standard_error"], rel=0.2)
    assert abs(slope.mean() - classical["estimate"]) < 0.5 * slope.std()


@pytest.mark.parametrize("options", [{}, {"slope": 0.8, "seasons": "quarter", "trend": True}])
def test_default_priors_are_the_threshold_models(options):
    table = prices(holes=0.05, degrees_of_freedom=3)
    linear, threshold = tb.VECM(table, **options).priors, tb.TVECM(table, **options).priors
    for name, prior in linear.items():
        if name == "regressor_moments":
            assert_allclose(prior, threshold[name], rtol=1e-7, atol=1e-9)
            continue
        assert prior.distribution == threshold[name].distribution
        for key, value in prior.parameters.items():
            assert_allclose(value, threshold[name].parameters[key], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"trend": True, "seasons": "quarter"}])
def test_evidence_is_that_of_a_threshold_model_whose_regimes_are_equal(options):
    table = prices(80)
    threshold = tb.TVECM(table, errors="normal", priors={"shrinkage": 1e-7}, **options)
    expected = fit(threshold).log_marginal_likelihood
    found = fit(tb.VECM(table, errors="normal", **options)).log_marginal_likelihood
    assert found == pytest.approx(expected, abs=1e-4)


@given(st.floats(-6, 6), st.floats(-100, 100), st.sampled_from(["unrestricted", "restricted"]))
def test_units_and_levels_do_not_matter(log_unit, level, constant):
    unit, table = 10**log_unit, prices(60)
    plain, other = (
        fit(tb.VECM(each, errors="normal", constant=constant), 400, chains=1)
        for each in (table, (table + np.array([level, 0])) * unit)
    )
    assert_allclose(draws_of(other, "half_life"), draws_of(plain, "half_life"), rtol=1e-3)
    jacobian = 2 * 58 * np.log(unit)
    assert other.log_marginal_likelihood + jacobian == pytest.approx(plain.log_marginal_likelihood)


def test_evidence_does_not_depend_on_the_reference_or_on_the_order():
    table = prices(80, TRIO)
    found = [
        fit(tb.VECM(each, errors="normal", reference=reference)).log_marginal_likelihood
        for each, reference in ((table, None), (table, "A"), (table[["C", "A", "B"]], None))
    ]
    assert_allclose(found, found[0], rtol=1e-9)


@pytest.mark.parametrize("constant", ["unrestricted", "none"])
@pytest.mark.parametrize("seed", range(4))
def test_swapping_the_markets_gives_the_reciprocal_slope(seed, constant):
    table = prices(120, seed=seed, adjustment=[-0.04, 0.03], intercept=[0, 0], slope=0.7)
    first, second = (
        fit(tb.VECM(table[order], slope="estimate", errors="normal", constant=constant), 5000)
        for order in (["A", "B"], ["B", "A"])
    )
    assert first.log_marginal_likelihood == pytest.approx(second.log_marginal_likelihood, abs=0.05)
    slopes = draws_of(first, "slope").ravel(), 1 / draws_of(second, "slope").ravel()
    assert stats.ks_2samp(*slopes).statistic < 0.025
