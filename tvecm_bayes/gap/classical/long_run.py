"""Tests on a stationary gap, with null distributions simulated from the restricted estimate."""

from dataclasses import replace

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.gap.classical.likelihood import Profile
from tvecm_bayes.gap.classical.result import SimulatedTest, Simulation
from tvecm_bayes.gap.classical.unit_root_tests import deterministic
from tvecm_bayes.gap.design import Design
from tvecm_bayes.nulls.draws import Draws, under_a_closing_gap
from tvecm_bayes.nulls.noise import Noise

_NULL = "the long-run gap is zero"
_STEP = 1e-5


def zero_gap_tests(design: Design, plan: Simulation) -> tuple[float, SimulatedTest, SimulatedTest]:
    """Return the long-run gap, and Lemma 1's test and the likelihood-ratio test that it is zero.

    An unknown start is held at its most likely date.
    """
    free, null = Profile(design), Profile(design, zero_gap=True)
    point, onset, _ = free.search()
    null_point = null.search(onset)[0]
    path = [free.columns(point, onset)[0][-1][0]] if design.transition else []
    starts = np.array([null_point, point])

    def measure(series: Floats) -> Floats:
        """Return, by series, both statistics and the estimate."""
        onsets = np.repeat(onset, len(series))
        _, restricted = null.maximise(starts, onsets, series)
        points, squares = free.maximise(starts, onsets, series)
        ratio = np.maximum(int(design.seen.sum()) * np.log(restricted / squares), 0)
        gaps, errors = _long_run_gaps(design, points, onsets, series)
        return np.c_[np.abs(gaps / errors), ratio, gaps]

    def draw(noise: Noise | None) -> Floats:
        return measure(null.simulate(null_point, onset, plan, noise))[:, :2]

    wald, ratio, gap = measure(null.response)[0].tolist()
    draws = (
        under_a_closing_gap(draw, null.dynamics(path), [wald, ratio])
        if plan.wild
        else Draws(draw(None))
    )
    return (
        gap,
        SimulatedTest("Wald", _NULL, wald, draws.column(0)),
        SimulatedTest("Likelihood-ratio", _NULL, ratio, draws.column(1)),
    )


def _long_run_gaps(
    design: Design, points: Floats, onsets: Integers, series: Floats
) -> tuple[Floats, Floats]:
    """Return the estimates and their standard errors by the delta method (Lemma 1).

    With a path that ends at 0 the constant is the long-run gap. Its information is what is left
    of it by the other regressors and by the path's derivatives.
    """
    null, ones = Profile(design, zero_gap=True), np.ones(len(design.seen))
    fitted, slopes = null.regress(points, onsets, ones, series), []
    if design.transition:
        path, size = null.columns(points, onsets)[0][-1], points.shape[1]
        for move in _STEP * np.eye(size)[size - sum(design.transition.sizes.values()) :]:
            slopes.append((null.columns(points - move, onsets)[0][-1] - path) / _STEP)
    left = null.regress(points, onsets, *slopes, ones).innovations
    return fitted.coefficients[:, -1], fitted.scale / np.linalg.norm(left, axis=1)


def transition_test(design: Design, plan: Simulation) -> SimulatedTest:
    """Test a stationary gap for a gain. The simulations repeat the search for the path."""
    steady = Profile(replace(design, transition=None))
    point, onset, _ = steady.search()
    series = _with_simulations(steady, point, onset, plan)
    onsets = np.repeat(onset, len(series))
    points, restricted = steady.maximise(point[None], onsets, series)
    root = float(np.clip(point[0, 0], 0, 0.99))
    paths = deterministic(design, True).chosen(series, design.seen, root)
    _, free = steady.maximise(points[None], onsets, *paths, series)
    ratio = int(design.seen.sum()) * np.log(restricted / free)
    return SimulatedTest("Likelihood-ratio", "the gain is zero", float(ratio[0]), Draws(ratio[1:]))


def equal_persistence_test(design: Design, point: Floats, plan: Simulation) -> SimulatedTest:
    """Test that all periods share one persistence. ``point`` is the estimate where they do not."""
    free, null = Profile(design), Profile(replace(design, regime=None, regime_names=()))
    null_point, onset, _ = null.search()
    series = _with_simulations(null, null_point, onset, plan)
    onsets = np.repeat(onset, len(series))
    points, restricted = null.maximise(null_point[None], onsets, series)
    starts = np.c_[np.repeat(points[:, :1], len(design.regime_names), axis=1), points[:, 1:]]
    starts[0] = point
    _, squares = free.maximise(starts[None], onsets, series)
    ratio = np.maximum(int(design.seen.sum()) * np.log(restricted / squares), 0)
    null_words = "all periods share one persistence"
    return SimulatedTest("Likelihood-ratio", null_words, float(ratio[0]), Draws(ratio[1:]))


def _with_simulations(null: Profile, point: Floats, onset: Integers, plan: Simulation) -> Floats:
    noise = null.dynamics().stationary if plan.wild else None
    return np.vstack([null.response, null.simulate(point, onset, plan, noise)])
