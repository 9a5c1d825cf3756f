import numpy as np
import pytest

from tvecm_bayes.core.diagnostics import sampling_checks


def verdicts(draws):
    checks = sampling_checks(draws, independent=False, divergences=None, remedy="")
    return [check.verdict for check in checks]


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1000)])
def test_a_run_in_which_nothing_moved_is_a_problem(shape):
    assert verdicts({"slope": np.ones(shape)}) == ["problem", "problem"]


def test_a_fixed_parameter_is_no_problem():
    moving = np.random.default_rng(0).normal(size=(4, 1000))
    assert verdicts({"slope": np.ones_like(moving), "adjustment": moving}) == ["ok", "ok"]
