"""What the slow tests add with FULL_RUNS=1, which CI has no time for."""

import os

import pytest

FULL_RUNS = bool(os.environ.get("FULL_RUNS"))
only_in_full_runs = pytest.mark.skipif(not FULL_RUNS, reason="takes minutes; set FULL_RUNS=1")


def runs(count):
    """Return how many of a full run's simulations to do."""
    return count if FULL_RUNS else count // 3
