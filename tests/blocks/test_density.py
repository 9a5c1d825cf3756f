"""Threshold's density, against sums over every split."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import logsumexp

from tests.blocks.exact import marginal, splits
from tests.effort import only_in_full_runs
from tvecm_bayes.blocks import Threshold
from tvecm_bayes.blocks.splits import sum_splits

RNG = np.random.default_rng(0)
SWITCH = np.array([0.5, -1.0, 2.0, 0.5, 3.5, -1.0, 1.25, 0.5, 2.75, -0.25, 2.0])
Y, MEANS = RNG.normal(SWITCH), np.array([-1.0, 0.3, 1.5, 2.8])
DENSITY = stats.norm(MEANS[:, None]).logpdf(Y)
UNIFORM = stats.uniform(-1, 4.5).cdf
MODES = ["FAST_COMPILE", pytest.param("NUMBA", marks=[pytest.mark.slow, only_in_full_runs])]


def normals(count):
    return [pm.Normal.dist(mean) for mean in MEANS[:count]]


def logp(dists, y=Y, **options):
    return pm.logp(Threshold.dist(SWITCH, dists, shape=np.shape(y), **options), y)


@pytest.mark.parametrize("regimes", [2, 3, 4])
@pytest.mark.parametrize(("options", "least"), [({}, 0), ({"min_share": 0.15}, 2)])
def test_every_split_with_ties(regimes, options, least):
    expected = marginal(SWITCH, DENSITY[:regimes], UNIFORM, least)
    assert_allclose(logp(normals(regimes), **options).eval(), expected, rtol=1e-12)


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(0, 3), st.sampled_from([1, 1e3, 1e18]))
def test_the_recursion_and_its_gradient(seed, regimes, least, scale):
    """With impossible rows, and regimes so far apart that sums of exponentials would underflow."""
    rng = np.random.default_rng(seed)
    rows = max(regimes * least, 2) + rng.integers(4 if regimes * least < 10 else 1)
    density = -rng.exponential(size=(regimes, rows))
    density[rng.integers(regimes), rng.integers(rows)] *= scale
    density *= min(scale, 1e3)
    density[rng.random(density.shape) < 0.05] = -np.inf
    mass = np.log(rng.dirichlet(np.ones(rows + 1)))
    cdf = np.r_[0, np.exp(mass).cumsum()]
    cells, prior, likelihood = splits(np.arange(rows), density, lambda _: cdf, least)

    order = rng.permutation(rows)
    inputs = density[:, order.argsort()], np.tile(mass, (regimes - 1, 1)), np.r_[1.0 * least]
    inputs += (1.0 * order,)
    (total,), in_regime, in_cell = sum_splits.compiled(inputs)(*inputs)
    (constant,), *_ = sum_splits.compiled(inputs)(np.zeros_like(density), *inputs[1:])
    assert_allclose(total - constant, logsumexp(prior + likelihood), rtol=1e-10)
    if total > -1e9:
        chance = np.exp(prior + likelihood - (total - constant))
        regime = (cells[:, :, None] <= np.arange(rows)).sum(axis=1)
        expected = [chance @ (regime == k) for k in range(regimes)]
        assert_allclose(in_regime[:, order], expected, atol=1e-9)
        assert_allclose(in_cell, [np.bincount(c, chance, rows + 1) for c in cells.T], atol=1e-9)


PRIORS = {
    "normal": (lambda: pm.Normal.dist(1, 2), stats.norm(1, 2).cdf, 1e-12),
    "positive": (lambda: pm.Gamma.dist(2, 1), stats.gamma(2).cdf, 1e-12),
    "narrow": (lambda: pm.Uniform.dist(0.2, 2.1), stats.uniform(0.2, 1.9).cdf, 1e-12),
    "whole": (
        lambda: pm.DiscreteUniform.dist(-1, 3),
        lambda x: stats.randint(-1, 4).cdf(np.ceil(x) - 1),
        1e-12,
    ),
    "no cdf": (lambda: pm.SkewNormal.dist(2, 0, 1.5), stats.skewnorm(2, 0, 1.5).cdf, 1e-6),
}


@pytest.mark.parametrize("name", PRIORS)
def test_any_prior(name):
    prior, cdf, tolerance = PRIORS[name]
    found = logp(normals(3), prior=prior()).eval()
    assert_allclose(found, marginal(SWITCH, DENSITY[:3], cdf), rtol=tolerance)


def test_a_prior_for_each_threshold_is_normalised_over_their_order():
    lower, upper = stats.norm(1.5, 2), stats.norm(0.5, 0.7)
    edges, total = np.r_[-30, np.unique(SWITCH), 30], 0.0
    for i, j in zip(*np.triu_indices(len(edges) - 1), strict=True):
        mass = integrate.quad(
            lambda x, i=i: upper.pdf(x) * (lower.cdf(min(x, edges[i + 1])) - lower.cdf(edges[i])),
            *edges[j : j + 2],
        )[0]
        regime = np.searchsorted(edges[[i, j]], SWITCH)
        total += mass * np.exp(DENSITY[regime, np.arange(len(Y))].sum())
    found = logp(normals(3), prior=pm.Normal.dist([1.5, 0.5], [2, 0.7])).eval()
    assert_allclose(found, np.log(total / stats.norm.cdf(-1 / np.hypot(2, 0.7))), atol=1e-3)


def test_counts():
    y, rates = RNG.poisson(2, len(Y)), RNG.uniform(1, 3, len(Y))
    density = np.array([stats.poisson(rates).logpmf(y), stats.binom(2, 0.6).logpmf(y)])
    found = logp([pm.Poisson.dist(rates), pm.Binomial.dist(2, 0.6)], y).eval()
    assert_allclose(found, marginal(SWITCH, density, UNIFORM))


def test_vectors():
    y, means, scale = RNG.normal(size=(11, 2)), RNG.normal(size=(11, 2)), [[1, 0.6], [0.6, 2]]
    dists = [pm.MvStudentT.dist(4, mu=means, scale=scale), pm.Normal.dist([0, 1], 2)]
    density = [
        stats.multivariate_t(shape=scale, df=4).logpdf(y - means),
        stats.norm([0, 1], 2).logpdf(y).sum(axis=1),
    ]
    assert_allclose(logp(dists, y).eval(), marginal(SWITCH, np.array(density), UNIFORM))


def test_holes_are_integrated_out():
    """Whole rows of counts, and single elements of vectors whose scale differs by row."""
    counts = np.where(SWITCH == 2, np.nan, RNG.poisson(2, len(Y)))
    with pm.Model() as model:
        Threshold("y", SWITCH, [pm.Poisson.dist(1), pm.Poisson.dist(3)], observed=counts)
    density = np.nan_to_num(stats.poisson([[1], [3]]).logpmf(counts))
    assert_allclose(model.compile_logp()({}), marginal(SWITCH, density, UNIFORM))

    rng = np.random.default_rng(1)
    y, mean = np.where(rng.random((11, 4)) < 0.3, np.nan, rng.normal(size=(11, 4))), MEANS / 2
    scales = stats.wishart(6, np.eye(4)).rvs(11, random_state=rng)
    dists = [pm.MvNormal.dist(mean, scales), pm.MvStudentT.dist(5, mu=-mean, scale=scales)]
    density = []
    for row, scale, seen in zip(y, scales, ~np.isnan(y), strict=True):
        own = scale[np.ix_(seen, seen)]
        laws = stats.multivariate_normal(mean[seen], own), stats.multivariate_t(-mean[seen], own, 5)
        density.append([law.logpdf(row[seen]) for law in laws])
    assert_allclose(logp(dists, y).eval(), marginal(SWITCH, np.transpose(density), UNIFORM))
    with pytest.raises(ValueError, match="partly NaN"):
        logp([pm.Dirichlet.dist(np.ones(4))] * 2, y)


def test_latent_rows_count_like_the_others():
    latent = SWITCH[7:], normals(3), pt.as_tensor(Y[7:])
    dist = Threshold.dist(SWITCH[:7], normals(3), latent=latent, min_rows=3)
    assert_allclose(pm.logp(dist, Y[:7]).eval(), marginal(SWITCH, DENSITY[:3], UNIFORM, 3))


@pytest.mark.parametrize("mode", MODES)
def test_gradient_with_impossible_rows_and_a_random_switch_and_prior(mode):
    def expected(x):
        density = np.array([stats.norm(x[0]).logpdf(Y), stats.lognorm(x[1]).logpdf(Y)])
        return marginal(SWITCH + x[2] * Y, density, stats.lognorm(1, scale=np.exp(x[3])).cdf)

    x, at = pt.vector(shape=(4,)), np.array([0.2, 0.9, 0.3, 0.1])
    dists = [pm.Normal.dist(x[0]), pm.LogNormal.dist(0, x[1])]
    density = pm.logp(Threshold.dist(SWITCH + x[2] * Y, dists, prior=pm.LogNormal.dist(x[3])), Y)
    value, gradient = pytensor.function([x], [density, pt.grad(density, x)], mode=mode)(at)
    assert (Y < 0).any()
    assert_allclose(value, expected(at))
    slopes = [(expected(at + h) - expected(at - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(gradient, slopes, rtol=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_gradient_with_rows_far_in_both_tails_of_the_prior(mode):
    x = pt.vector(shape=(2,))
    density = logp(normals(2), prior=pm.Normal.dist(x[0], x[1]))
    gradient = pytensor.function([x], pt.grad(density, x), mode=mode)

    def expected(x):
        return marginal(SWITCH, DENSITY[:2], stats.norm(*x).cdf)

    for at in np.array([[0.55, 0.03], [1.2, 0.15]]):
        slopes = [(expected(at + h) - expected(at - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
        assert_allclose(gradient(at), slopes, rtol=1e-5)


def test_given_thresholds_score_each_row_and_take_an_intervention():
    with pm.Model() as model:
        threshold = pm.Normal("c", [0, 1], shape=2)
        Threshold("y", SWITCH, normals(3), threshold=threshold, observed=Y)
    assert pm.NUTS not in pm.sampling.mcmc.assign_step_methods(model)[1]
    assert model.compile_logp()({"c": [1, 0]}) == -np.inf
    (found,) = pm.do(model, {"c": [0.5, 2.0]}).compile_logp(sum=False)({})
    assert_allclose(found, DENSITY[np.searchsorted([0.5, 2], SWITCH), np.arange(len(Y))])


def test_a_threshold_that_moves_from_row_to_row():
    moving = np.linspace(-1, 3, 11)
    found = logp(normals(2), threshold=moving).eval()
    assert_allclose(found, np.where(moving < SWITCH, DENSITY[1], DENSITY[0]))
    found = logp(normals(3), threshold=np.c_[moving - 1, moving]).eval()
    assert_allclose(found, DENSITY[np.searchsorted([-1, 0], SWITCH - moving), np.arange(11)])


def test_thresholds_with_a_multivariate_prior_are_sampled_and_sorted():
    law = stats.multivariate_normal([0, 1], [[1, 0.8], [0.8, 2]])
    with pm.Model("sub") as model:
        Threshold("y", SWITCH, normals(3), prior=pm.MvNormal.dist(law.mean, law.cov), observed=Y)
    assert pm.NUTS not in pm.sampling.mcmc.assign_step_methods(model)[1]
    assert "sub::y_threshold" in model.named_vars
    likelihood = DENSITY[np.searchsorted([0.5, 2], SWITCH), np.arange(len(Y))].sum()
    found = model.compile_logp()({"sub::y_unsorted": [2, 0.5]})
    assert_allclose(found, likelihood + law.logpdf([2, 0.5]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"switch": np.ones(11)}, "switch is constant"),
        ({"switch": np.where(SWITCH == 2, np.nan, SWITCH)}, "NaN or infinite in row 2"),
        ({"switch": SWITCH[:, None]}, "one value a row"),
        ({"switch": SWITCH[1:]}, "switch has 10 rows"),
        ({"switch": pd.date_range("2000", periods=11)}, "dates as years"),
        ({"observed": np.nan * Y}, "observed needs finite values"),
        ({"observed": Y[1:], "dims": "row"}, r"observed has shape \(10,\)"),
        ({"comp_dists": normals(1)}, "at least two"),
        ({"comp_dists": [0.0, 1.0]}, r"from \.dist"),
        ({"comp_dists": [pm.Normal.dist(Y[1:])] * 2}, r"comp_dists\[0\] has shape \(10,\)"),
        ({"comp_dists": [pm.Normal.dist(), pm.Poisson.dist(1)]}, "all continuous or all discrete"),
        ({"prior": pm.Normal.dist(shape=3)}, "one element a threshold"),
        ({"prior": pm.MvNormal.dist([0], [[1]]), "min_rows": 2}, "leave out min_rows"),
        ({"prior": pm.Flat.dist()}, "proper"),
        ({"min_rows": 6}, "cannot fill 2 regimes"),
        ({"threshold": [0, 1]}, r"threshold of shape \(1,\)"),
        ({"threshold": 0, "min_rows": 2}, "leave out"),
    ],
)
def test_refusals(change, message):
    arguments = {"switch": SWITCH, "comp_dists": normals(2), "observed": Y} | change
    with pm.Model(coords={"row": range(11)}), pytest.raises((TypeError, ValueError), match=message):
        Threshold("y", **arguments)


def test_data_set_later_are_checked_too():
    with pm.Model() as model:
        Threshold("y", pm.Data("q", SWITCH), normals(2), observed=Y)
    density = model.compile_logp()
    model.set_data("q", np.ones(11))
    with pytest.raises(ValueError, match="switch is constant"):
        density({})
