"""Which cases are slow, and what FULL_RUNS=1 adds that CI has no time for."""

import os

import pytest

FULL_RUNS = bool(os.environ.get("FULL_RUNS"))
only_in_full_runs = pytest.mark.skipif(not FULL_RUNS, reason="takes minutes; set FULL_RUNS=1")


def runs(count):
    """Return how many of a full run's simulations to do."""
    return count if FULL_RUNS else count // 3


def slow_except(cases, *quick):
    """Return one parameter's cases, of which only those named are among the quick tests."""
    assert set(quick) <= set(cases)
    return [pytest.param(case, marks=[pytest.mark.slow] * (case not in quick)) for case in cases]


def full_except(cases, *kept):
    """Return one parameter's cases, of which only those named run without FULL_RUNS=1."""
    assert set(kept) <= set(cases)
    return [pytest.param(case, marks=[only_in_full_runs] * (case not in kept)) for case in cases]


def assert_same_layout(fit, other):
    """What a few uncompiled draws can show: the same variables, in the same shapes, as numbers."""
    ours, theirs = (one.idata["posterior"].to_dataset() for one in (fit, other))
    assert fit.engine != other.engine
    assert {n: dict(v.sizes) for n, v in ours.items()} == {
        n: dict(v.sizes) for n, v in theirs.items()
    }
    assert not any(values.isnull().any() for values in ours.values())
