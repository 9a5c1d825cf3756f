"""What quotes="auto" finds does not depend on units, the order of the markets or the start."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvecm_bayes as tb
from tests.parts.cases import prices
from tvecm_bayes.parts.quote_faults import rounding_step

SEEDS = st.integers(0, 10_000)
FAULTS = [None, {"stale": [0.5, 0]}, {"rounded": [2, 3]}, {"spikes": 0.04}]
quick = settings(max_examples=20, derandomize=True, deadline=None)


def faults(table, **options):
    return tb.VECM(table, **options)._design.parts.features().get("quotes", ())


@quick
@given(SEEDS, st.sampled_from([0.01, 0.25, 1 / 3, 5, 50, 1250]), st.floats(0, 1))
def test_the_step_of_a_grid_is_found(seed, step, origin):
    walk = 100 + np.random.default_rng(seed).normal(0, 2, 80).cumsum()
    assert rounding_step((walk.round() + origin) * step) == pytest.approx(step)
    assert rounding_step(walk * step) < 1e-4 * step


@quick
@given(SEEDS, st.sampled_from(FAULTS), st.sampled_from([1e-3, 0.37, 2500]), st.booleans())
def test_the_faults_do_not_depend_on_units_order_or_dates(seed, quotes, unit, log):
    table = prices(100, seed, quotes=quotes)
    other = (unit * table[["B", "A"]]).shift(7, freq="MS")
    assert faults(other, log=log) == faults(table, log=log)


@quick
@given(SEEDS)
def test_in_a_turbulent_spell_only_its_own_large_changes_may_be_spikes(seed):
    changes = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.5], [0.5, 2]], 600)
    changes[300:450] *= 5
    levels = 1000 + changes.cumsum(axis=0)
    levels[[100, 375], 0] += 8, 60
    may_spike = tb.VECM(levels, quotes="spikes")._design.parts.quotes.may_spike
    assert may_spike[[100, 375], 0].all()
    assert may_spike[300:450].mean() < 0.25  # about 0.7 by the calm periods' measure


@pytest.mark.slow
@pytest.mark.parametrize("quotes", FAULTS)
def test_each_fault_is_found_alone(quotes):
    found = [faults(prices(300, seed, quotes=quotes)) for seed in range(40)]
    assert np.mean([each == tuple(quotes or ()) for each in found]) >= 0.9
