"""Invariants of the lag polynomials, the half-life and the transition path."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tests.gap.series import step_path
from tvecm_bayes.core.dates import as_numbers, as_positions, plain_date, plain_spans, within
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.transition import Transition

partials = st.lists(st.floats(-0.95, 0.95), max_size=5)


@given(st.floats(-0.99, 1), partials)
def test_coefficients_sum_to_the_persistence_and_never_explode(persistence, short_run):
    ar = arma.ar_coefficients(persistence, short_run)
    assert sum(ar) == pytest.approx(persistence, abs=1e-9)
    assert np.abs(np.roots([1, *-np.array(ar)])).max(initial=0) <= 1 + 1e-6


@given(partials)
def test_moving_averages_are_invertible(values):
    assert np.abs(np.roots([1, *arma.ma_coefficients(values)])).max(initial=0) < 1


@given(st.floats(0.01, 0.99999))
def test_the_general_half_life_is_the_usual_one_for_one_lag(root):
    found = arma.half_life(np.array([[root, 0.0]]), np.array([[1.0, 0.0]]))
    assert found[0] == pytest.approx(np.log(0.5) / np.log(root), rel=1e-6)


def test_half_lives_follow_the_impulse_response():
    ar, ma = (
        np.array([[1.2, -0.3], [1.3, -0.3], [1.0, 0.0]]),
        np.array([[1, 0.2], [1, 0], [1, -0.75]]),
    )
    response = signal.lfilter(ma[0], [1, *-ar[0]], np.eye(1, 60)[0])
    humped, walk, mostly_noise = arma.half_life(ar, ma)
    assert np.ceil(humped) == (response <= 0.5).argmax()
    assert (walk, mostly_noise) == (np.inf, pytest.approx(0.5))


@given(
    st.sampled_from(["monotone", "abrupt", "cycle"]),
    st.floats(0.05, 0.9),
    st.floats(3, 30),
    st.lists(st.floats(-0.6, 0.6), max_size=2),
    st.integers(0, 3),
)
def test_paths_mean_lags_and_durations_follow_the_papers_definition(
    shape, pace, period, later, delay
):
    given_values = {"mean_lag": [pace / (1 - pace)], "damping": [pace], "cycle_period": [period]}
    values = {k: np.array([v]) for k, v in (given_values | {"later_share": later}).items()}
    cycle = [2 * pace * np.cos(2 * np.pi / period), -(pace**2)]
    delta = {"monotone": [pace], "abrupt": [0.0], "cycle": cycle}[shape]
    omega = (1 - sum(delta)) * np.array([0] * delay + [1 - sum(later), *later])
    expected, transition = (
        step_path(600, 4, omega, delta),
        Transition(shape, len(later), delay, np.array([4])),
    )
    np.testing.assert_allclose(
        transition.paths(values, transition.onsets, 600)[0], expected, atol=1e-9
    )
    assert transition.mean_lag(values) == pytest.approx(
        np.diff(expected[4:]) @ np.arange(595), abs=1e-6
    )
    duration = int(transition.duration(values, 1)[0])
    assert (
        np.abs(expected[4 + duration :] - 1).max()
        <= 0.1 + 1e-8
        < abs(expected[3 + duration] - 1) + 2e-8
    )


@given(st.sampled_from(["D", "W", "MS", "ME", "YS"]), st.integers(0, 80))
def test_dates_survive_being_numbers(frequency, position):
    dates = pd.date_range("1847-01-01", periods=50, freq=frequency)
    assert as_positions(dates, as_numbers(dates, position)) == position


@given(st.dates(min_value=pd.Timestamp("1000-01-01").date()))
def test_a_date_lies_within_itself_and_its_year(day):
    dates = pd.DatetimeIndex([day])
    text = plain_date(day, "start")
    assert within((text, text), dates).all()
    assert within((day.year, day.year), dates).all()


@pytest.mark.parametrize("spans", [[], "1900", (1900, 1950), [(1, 2, 3)], [(1.5, 2)], [1900, 1900]])
def test_unclear_spans_are_refused(spans):
    with pytest.raises(ValueError, match="periods"):
        plain_spans(spans, "periods")
