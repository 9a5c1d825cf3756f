"""The classical parity bounds model, against its definition and its own simulations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess1

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tvecm_bayes.trade_cost.classical import parity_bounds

TRUTH = pd.Series(
    {
        "mean_cost": 40.0,
        "cost_effect[fuel]": 0.3,
        "parity_share": 0.5,
        "inside_share": 0.3,
        "outside_share": 0.2,
        "parity_scale": 1.5,
        "inside_scale": 9.0,
        "outside_scale": 14.0,
    }
)


def baulch(seed, rows=300, shares=(0.5, 0.3, 0.2)):
    """Return the importer's margin, and fuel, whose mean is exactly 100."""
    rng = np.random.default_rng(seed)
    fuel = 100 + 12 * stats.zscore(rng.normal(size=rows))
    beyond = rng.choice([0, -9.0, 14.0], rows, p=shares) * abs(rng.normal(size=rows))
    margin = 10 + 0.3 * fuel + beyond + rng.normal(0, 1.5, rows)
    return pd.Series(margin, name="A - B"), pd.DataFrame({"fuel": fuel})


def convolved(values, margin, fuel):
    """Return each regime's share times its density, by integrating over the half-normal."""
    cost, effect, parity, inside, outside, error, below, above = values
    left = (margin - cost - effect * (fuel - fuel.mean())).to_numpy()
    u = np.linspace(0, 80, 401)[:, None]
    sides = [
        integrate.simpson(
            stats.norm.pdf(left, sign * u, error) * stats.halfnorm.pdf(u, 0, s), u, axis=0
        )
        for sign, s in ((-1, below), (1, above))
    ]
    return np.array([parity, inside, outside]) * np.c_[stats.norm.pdf(left, 0, error), *sides]


def test_the_estimate_maximises_the_likelihood_as_it_is_defined():
    margin, fuel = baulch(1, 150)
    found = parity_bounds(margin, fuel, 1)
    estimate, error = found.summary().to_numpy().T
    joint = convolved(estimate, margin, fuel["fuel"])
    assert found.loglik == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-4)
    assert_allclose(found.regime_probabilities(), joint / joint.sum(axis=1)[:, None], atol=1e-5)
    assert_allclose(found.cost, estimate[0] + estimate[1] * (fuel["fuel"] - 100))

    def loglik(steps):
        """Move each estimate by some of its standard errors. The shares sum to one."""
        values = estimate + np.insert(steps, 2, 0) * error
        values[2] = 1 - values[3:5].sum()
        return np.log(convolved(values, margin, fuel["fuel"]).sum(axis=1)).sum()

    assert abs(approx_fprime(np.zeros(7), loglik, 1e-5)).max() < 0.01
    assert_allclose(np.diag(np.linalg.inv(-approx_hess1(np.zeros(7), loglik, 1e-3))), 1, rtol=0.02)


@pytest.mark.slow
@only_in_full_runs
def test_estimates_are_centred_and_scatter_as_their_errors_say():
    tables = [parity_bounds(*baulch(seed, 400), 1).summary() for seed in range(30)]
    z = pd.DataFrame([(t["estimate"] - TRUTH) / t["standard_error"] for t in tables])
    assert (z.mean().abs() < 3.3 / np.sqrt(30)).all()
    assert z.std().between(0.6, 1.45).all()


def test_directions_units_and_holes():
    margin, fuel = baulch(2, 120)
    margin[[3, 50]], fuel.loc[7] = np.nan, np.nan
    first = parity_bounds(margin, fuel, 1)
    assert list(np.flatnonzero(first.regime_probabilities()["parity"].isna())) == [3, 7, 50]
    signs = np.random.default_rng(0).choice([-1, 1], len(margin))
    assert_allclose(parity_bounds(signs * margin, fuel, None).cost, first.cost, rtol=1e-4)
    second = parity_bounds(-1000 * margin, fuel / 50, -1)
    assert_allclose(second.cost, 1000 * first.cost, rtol=1e-4)
    assert second.loglik == pytest.approx(first.loglik - 117 * np.log(1000), abs=1e-3)


def test_an_empty_regime_has_no_scale_and_spoils_no_other_error():
    rng = np.random.default_rng(3)
    margin = pd.Series(np.minimum(rng.normal(30, 15, 300), 30) + rng.uniform(-1, 1, 300))
    table = parity_bounds(margin, pd.DataFrame(index=margin.index), 1).summary()
    assert table.loc["outside_scale"].isna().all()
    cost, error = table.loc["mean_cost"]
    assert abs(cost - 30) < 3.3 * error < 0.3


def test_tied_gaps_are_doubted():
    margin = pd.Series(np.random.default_rng(4).normal(20, 5, 100))
    margin[:12] = 22.0
    assert "do not rely" in repr(parity_bounds(margin, pd.DataFrame(index=margin.index), 1))
    assert "do not rely" not in repr(parity_bounds(*baulch(4, 100), 1))


def test_refusals():
    margin, fuel = baulch(5, 60)
    for covariates in fuel.assign(duty=1.0), fuel.assign(twice=2 * fuel["fuel"]):
        with pytest.raises(tb.DataError, match="constant, or repeats"):
            parity_bounds(margin, covariates, 1)
    with pytest.raises(tb.DataError, match="never changes"):
        parity_bounds(0 * margin + 1, fuel, 1)
