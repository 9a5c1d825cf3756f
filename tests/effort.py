"""What the slow tests add with FULL_RUNS=1, which CI has no time for."""

import os

import pytest

FULL_RUNS = bool(os.environ.get("FULL_RUNS"))
only_in_full_runs = pytest.mark.skipif(not FULL_RUNS, reason="takes minutes; set FULL_RUNS=1")


def runs(count):
    """Return how many of a full run's simulations to do."""
    return count if FULL_RUNS else count // 3


def assert_same_layout(fit, other):
    """What a few uncompiled draws can show: the same variables, in the same shapes, as numbers."""
    ours, theirs = (one.idata["posterior"].to_dataset() for one in (fit, other))
    assert fit.engine != other.engine
    assert {n: dict(v.sizes) for n, v in ours.items()} == {
        n: dict(v.sizes) for n, v in theirs.items()
    }
    assert not any(values.isnull().any() for values in ours.values())
