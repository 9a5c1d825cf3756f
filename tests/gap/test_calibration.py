"""Calibration by simulation, recovery of the papers' estimates, and the two engines together."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import tvecm_bayes as tb
from tests.effort import assert_same_layout, full_except, only_in_full_runs
from tests.gap.series import WHEAT, arma, assert_share, converging, holed, step_path

pytestmark = pytest.mark.slow
SHORT = {"draws": 100, "chains": 1, "progressbar": False, "cores": 1, "tune": 100}


def ranks(fit, truth, rng):
    """Return where each true value falls among the draws, from 0 to 1. Ties fall at random."""
    found = {}
    for name, value in truth.items():
        draws = fit.idata["posterior"][name].to_numpy().reshape(100, -1)
        own, value = (draws[:, value[0]], value[1]) if name == "state" else (draws[:, 0], value)
        found[name] = ((own < value).sum() + rng.random() * ((own == value).sum() + 1)) / 101
    return found


def assert_uniform(rows):
    for name, column in pd.DataFrame(rows).items():
        assert stats.kstest(column.dropna(), "uniform").pvalue > 0.001, name
        assert_share(column.dropna().between(0.1, 0.9), 0.8)


def noise_from_prior(rng, length):
    root, scale = min(rng.uniform(0, 1.2), 1.0), rng.lognormal(-1.5, 0.3)
    noise = scale * arma(rng, length, [root], shocks=rng.standard_normal(length + 128))
    return {"persistence": root, "shock_scale": scale}, noise


NOISE = {
    "persistence": tb.Prior("Uniform", lower=0, upper=1.2),
    "shock_scale": tb.Prior("LogNormal", mu=-1.5, sigma=0.3),
}


@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
@pytest.mark.parametrize("share", full_except([0.0, 0.3, 0.6], 0.3))
@pytest.mark.parametrize("kind", ["GapAR", "Convergence"])
def test_ranks_of_the_truth_are_uniform(kind, share):
    rng, rows, unit = np.random.default_rng(0), [], tb.Prior("Normal", sigma=1)
    for _ in range(120):
        truth, gap = noise_from_prior(rng, 100)
        level, gain, lag, start = (
            *rng.standard_normal(2),
            rng.lognormal(1, 0.5),
            rng.integers(30, 71),
        )
        if kind == "GapAR":
            truth["mean_gap"], options = level, {"priors": NOISE | {"mean_gap": unit}}
        else:
            truth |= {"long_run_gap": level + gain, "gain": gain, "mean_lag": lag, "start": start}
            gap += step_path(100, start, gain / (1 + lag), lag / (1 + lag))
            pace = tb.Prior("LogNormal", mu=1, sigma=0.5)
            priors = NOISE | {"initial_gap": unit, "gain": unit, "mean_lag": pace}
            options = {"start": (30, 70), "priors": priors}
        series = holed(rng, level + gap, share, first=0)
        if share:
            hole = rng.choice(series.index[series.isna()])
            truth["state"] = hole, level + gap[hole]
        rows.append(
            ranks(getattr(tb, kind)(series, **options).fit(random_seed=rng, **SHORT), truth, rng)
        )
    assert_uniform(rows)


@only_in_full_runs
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
def test_intervals_cover_the_persistence_of_froot_kim_and_rogoff():
    rng, rows = np.random.default_rng(0), []
    for root in [0.839, 0.894, 0.784] * 25:
        gap = holed(rng, 0.2 * arma(rng, 719, [root]), 0.3)
        fit = tb.GapAR(gap, trend="n").fit(random_seed=rng, **SHORT)
        rows.append(ranks(fit, {"persistence": root, "half_life": np.log(0.5) / np.log(root)}, rng))
    assert_uniform(rows)


@only_in_full_runs
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
def test_intervals_cover_the_estimates_and_the_date_of_garcia_hiernaux_and_guerrero():
    rng, rows, spreads = np.random.default_rng(0), [], []
    for phi, omega, delta, mu, sigma in list(WHEAT.values()) * 25:
        fit = tb.Convergence(converging(rng, phi, omega, delta, mu, sigma)).fit(
            random_seed=rng, **SHORT
        )
        gain = omega / (1 - delta)
        truth = {"gain": gain, "long_run_gap": mu + gain, "mean_lag": delta / (1 - delta)}
        rows.append(ranks(fit, truth | {"start": 1847, "persistence": phi}, rng))
        spreads.append(np.log(fit.idata["posterior"]["mean_lag"]).std().item())
    covered = pd.DataFrame(rows).apply(lambda column: column.between(0.055, 0.945))
    print(f"\nCoverage of 89% intervals:\n{covered.mean()}")
    for name in "gain", "long_run_gap", "start", "persistence":
        assert_share(covered[name], 0.89)
    # These data say little of the mean lag, whose truths lie at its prior's centre. So its
    # intervals must cover too often, and the upper bound is the prior's own width.
    assert covered["mean_lag"].mean() > 0.89
    assert np.mean(spreads) < fit.model.priors["mean_lag"].parameters["sigma"]


@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
def test_nuts_returns_the_compiled_samplers_variables():
    rng = np.random.default_rng(0)
    gap = holed(rng, step_path(30, 15, 0.5, 0.6) + 0.2 * arma(rng, 30, [0.3], [0.3]), 0.2, first=0)
    model = tb.Convergence(gap, start=(14, 16), ma_order=1, errors="student")
    options = {"chains": 1, "tune": 1, "random_seed": 0, "progressbar": False, "cores": 1}
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        nuts = model.fit(4, engine="pymc", **options)
    assert_same_layout(nuts, model.fit(4, **options))


@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
@only_in_full_runs
def test_nuts_on_the_graph_agrees_with_the_compiled_sampler():
    rng = np.random.default_rng(0)
    gap = holed(rng, step_path(60, 30, 0.5, 0.6) + 0.2 * arma(rng, 60, [0.3], [0.3]), 0.2, first=0)
    native = {
        "persistence": tb.Prior("Uniform", lower=-0.5, upper=0.8),
        "gain": tb.Prior("Normal", sigma=2),
    }
    model = tb.Convergence(gap, start=(27, 33), ma_order=1, errors="student", priors=native)
    same = tb.Prior("StudentT", nu=1e6, sigma=2)
    options = {"random_seed": 0, "progressbar": False, "cores": 1}
    nuts = model.replace(priors=native | {"gain": same}).fit(2500, chains=2, tune=700, **options)
    compiled = model.fit(**options)
    assert (nuts.engine, compiled.engine) == ("pymc", "sampler")
    names = ["gain", "mean_lag", "start", "persistence", "ma", "shock_scale", "last_shock", "state"]
    ours, theirs = (fit.summary(names).query("sd > 1e-9") for fit in (compiled, nuts))
    error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()
    np.testing.assert_allclose(theirs["sd"], ours["sd"], rtol=0.2)
    np.testing.assert_allclose(
        nuts.start_probabilities(), compiled.start_probabilities(), atol=0.05
    )
