"""Brunt and Cannon's measures, against their formulas and against long simulations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import tvecm_bayes as tb
from tests.linear.cases import COVARIANCE, PAIR, TRIO, draws_of, fit, prices, process

GAP = np.array([1.0, -1.0])


def paper_profile(adjustment, lagged, covariance, vectors, horizon):
    """Eqs. A5.9 to A5.13, through the VAR in levels, by (period, gap)."""
    size = len(covariance)
    short = [np.zeros((size, size))]
    short = [*np.split(np.array(lagged), np.shape(lagged)[1] // size, axis=1), *short]
    levels = [
        np.eye(size) + np.reshape(adjustment, (size, -1)) @ vectors + short[0],
        *np.diff(short, axis=0),
    ]
    responses = [np.eye(size)]
    for _ in range(horizon):
        responses.append(sum(phi @ b for phi, b in zip(levels, responses[::-1], strict=False)))
    variances = np.array([np.diag(vectors @ b @ covariance @ b.T @ vectors.T) for b in responses])
    return np.sqrt(variances / variances[0])


def first_crossing(profile):
    after = np.argmax(profile <= 0.5)
    return (
        after - 1 + np.log(0.5 / profile[after - 1]) / np.log(profile[after] / profile[after - 1])
    )


@pytest.mark.parametrize(
    ("base", "vectors"),
    [(PAIR, [[1, -1.1]]), (TRIO, [[1, 0, -1.1], [0, 1, -1.1]])],
    ids=["two", "three"],
)
def test_profile_and_half_life_follow_the_paper(base, vectors):
    lagged = np.hstack([base["lag_coefficients"], -0.5 * np.transpose(base["lag_coefficients"])])
    known = process(base, lag_coefficients=lagged, slope=1.1)
    expected = paper_profile(
        base["adjustment"], lagged, np.array(base["covariance"]), np.array(vectors), 30
    )
    assert_allclose(known.persistence_profile(30).estimates["persistence"], expected.squeeze())
    assert_allclose(
        known.integration().estimates["half_life"], np.squeeze([*map(first_crossing, expected.T)])
    )


@given(
    arrays(float, 2, elements=st.floats(0.0005, 0.4)),
    arrays(float, (2, 2), elements=st.floats(-0.3, 0.3)),
)
def test_half_life_is_the_profiles_first_crossing(speeds, lagged):
    found = process(adjustment=speeds * [-1, 1], lag_coefficients=lagged).integration()
    life = found.estimates["half_life"].item()
    profile = paper_profile(
        speeds * [-1, 1], lagged, COVARIANCE, GAP[None], int(min(life, 3000) * 1.2) + 2
    )
    assert life == pytest.approx(first_crossing(profile[:, 0]), rel=1e-6)


@given(st.floats(1e-6, 1.999).filter(lambda total: abs(total - 1) > 1e-6))
def test_without_lags_the_half_life_has_its_closed_form(total):
    for lagged in (None, np.zeros((2, 2))):
        known = process(adjustment=[-0.7 * total, 0.3 * total], lag_coefficients=lagged)
        expected = np.log(0.5) / np.log(abs(1 - total))
        assert known.integration().estimates["half_life"].item() == pytest.approx(
            expected, rel=1e-6
        )


@pytest.mark.parametrize(
    ("total", "lag", "kind", "halves"),
    [
        (0.3, 0.0, "gradual", True),
        (1.6, 0.0, "overshoot", True),
        (0.0, 0.0, "none", False),
        (-0.05, 0.0, "none", False),
        (2.2, 0.0, "explosive overshoot", False),
        (0.0, -0.6, "none", False),  # the profile dips to 0.4, and then stays at 0.625
        (0.6, -0.6, "overshoot", True),
    ],
)
def test_overshoot_and_no_correction_are_told_apart(total, lag, kind, halves):
    found = process(
        adjustment=[-total / 2, total / 2], lag_coefficients=lag * np.eye(2)
    ).integration()
    assert found.correction[kind] == found.correction.sum() == 1
    assert np.isfinite(found.estimates["half_life"]) == halves
    assert np.isfinite(found.estimates["mean_squared_gap"]) == halves
    assert ("no half-life" in found.findings()[0]) != halves


def test_shocks_size_correlation_and_ratio():
    found = process(degrees_of_freedom=5).integration().estimates
    assert_allclose(found["shock_scale"], np.sqrt([1, 1.9]))
    assert_allclose(found["shock_size"], np.sqrt([5 / 3, 1.9 * 5 / 3]))
    assert found["mean_shock_size"] == found["shock_size"].mean()
    assert found["shock_correlation"].item() == pytest.approx(0.55 / np.sqrt(1.9))
    assert found["shock_ratio"].item() == pytest.approx(np.sqrt(1.9))
    heavy = process(degrees_of_freedom=1.5).integration()
    assert np.isinf(heavy.estimates["shock_size"]).all()
    assert "no variance" in heavy.findings()[-1]


def test_decomposition_without_lags_solves_the_papers_equation():
    found = process(lag_coefficients=None).integration().estimates
    left, drift, shocks = 1 - 0.31, 0.4, GAP @ COVARIANCE @ GAP
    mean, total = found["mean_gap"].item(), found["mean_squared_gap"].item()
    assert total == pytest.approx(left**2 * total + drift**2 + shocks + 2 * left * drift * mean)
    assert_allclose(
        found["decomposition"], [shocks, (drift / 0.31) ** 2, shocks * left**2 / (1 - left**2)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("base", [PAIR, TRIO], ids=["two", "three"])
def test_decomposition_adds_up_to_a_long_samples_mean_square(base):
    known = process(base, gap_constant=0.5, degrees_of_freedom=12)
    values = known.simulate(40_000, random_seed=1).to_numpy()
    gaps, found = (values[:, :-1] - values[:, -1:]).squeeze(), known.integration().estimates
    assert_allclose(found["decomposition"].sum("part"), found["mean_squared_gap"])
    assert_allclose(found["mean_squared_gap"], (gaps**2).mean(axis=0), rtol=0.05)
    assert_allclose(found["mean_gap"], gaps.mean(axis=0), atol=0.08)


def test_seasons_are_a_part_of_their_own():
    table = prices(2400, seasons=1, effects={"sin_1": [1.5, -0.5]})
    found = tb.VECM(table, seasons=1).maximum_likelihood().integration().estimates
    assert (
        found["decomposition"].sel(part="seasons and regressors") > 0.4 * found["mean_squared_gap"]
    )
    observed = ((table["A"] - table["B"])[2:] ** 2).mean()
    assert found["observed_mean_squared_gap"].item() == pytest.approx(observed)
    assert found["mean_squared_gap"].item() == pytest.approx(observed, rel=0.02)


def test_every_second_period_follows_the_papers_formulas():
    found = process(lag_coefficients=None).integration(step=2).estimates
    alpha, omega = np.array(PAIR["adjustment"]), COVARIANCE
    carry = np.eye(2) + np.outer(alpha, GAP)
    assert_allclose(found["adjustment"], alpha * (2 + alpha[0] - alpha[1]))  # A7.5
    assert_allclose(found["intercept"], (np.eye(2) + carry) @ PAIR["intercept"])  # A7.3
    within = alpha[0] * (omega[0, 1] - omega[1, 1]) + alpha[1] * (omega[0, 0] - omega[0, 1])
    within += alpha.prod() * (GAP @ omega @ GAP)  # A7.8
    covariance = found["shock_correlation"] * found["shock_size"].prod()
    assert covariance.item() == pytest.approx(2 * omega[0, 1] + within)


@given(st.integers(1, 60))
def test_sampling_less_often_moves_the_parts_but_not_their_sum(step):
    known = process(lag_coefficients=None)
    fine, coarse = known.integration().estimates, known.integration(step).estimates
    assert coarse["mean_squared_gap"].item() == pytest.approx(fine["mean_squared_gap"].item())
    assert coarse["total_adjustment"].item() == pytest.approx(1 - 0.69**step)
    assert coarse["half_life"].item() * step == pytest.approx(fine["half_life"].item())


@pytest.mark.slow
def test_coarse_parameters_with_lags_are_those_of_a_regression_over_the_step():
    known = process()
    values, found = known.simulate(40_000, random_seed=2).to_numpy(), known.integration(3).estimates
    past = np.column_stack(
        [values[1:-3] @ GAP, np.ones(len(values) - 4), np.diff(values, axis=0)[:-3]]
    )
    change = values[4:] - values[1:-3]
    effects = np.linalg.lstsq(past, change)[0]
    assert_allclose(found["adjustment"], effects[0], atol=0.03)
    assert_allclose(found["intercept"], effects[1], atol=0.08)
    assert_allclose(found["shock_size"], (change - past @ effects).std(axis=0), rtol=0.02)


def test_posterior_measures_are_each_draws_own():
    found = fit(tb.VECM(prices(100), slope="estimate"), 300, thin=5)
    measures = found.integration()
    assert_allclose(measures.draws["half_life"], found.idata["posterior"]["half_life"])
    coefficients, covariance, slope, tails = (
        draws_of(found, name)[17]
        for name in ("coefficients", "covariance", "slope", "degrees_of_freedom")
    )
    known = process(
        adjustment=coefficients[:, 0],
        intercept=coefficients[:, 1],
        lag_coefficients=coefficients[:, 2:],
        covariance=covariance,
        slope=slope,
        degrees_of_freedom=tails,
    )
    for name, value in known.integration().estimates.items():
        assert_allclose(measures.draws[name][0, 17], value, err_msg=name)


def test_draws_that_never_halve_are_counted_and_kept():
    table = prices(40, adjustment=[0, 0], intercept=0, seed=2)
    with pytest.warns(tb.WeakEvidenceWarning, match="do not show that the markets are integrated"):
        found = fit(tb.VECM(table, errors="normal", lags=0))
    share, measures = (draws_of(found, "total_adjustment") <= 0).mean(), found.integration(step=501)
    assert share > 0
    assert found.summary().loc["half_life", "share_infinite"] == share
    assert measures.summary().loc["half_life", "share_infinite"] == share
    assert measures.correction["none"] == share
    assert not measures.summary().isna().any(axis=None)
    assert np.isfinite(found.prior_sensitivity().summary()["prior"]).all()
