"""The graph against the dense law, and the sampler against the graph."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from tests.effort import assert_same_layout, only_in_full_runs
from tests.network import cases
from tests.network.cases import LAWS, QUIET, TERMS, example
from tests.parts import test_graphs as graphs
from tvecm_bayes.core.summary import mixing, pooled
from tvecm_bayes.engines.evidence import log_bayes_factor
from tvecm_bayes.network.engines import counted_evidence
from tvecm_bayes.network.kernel import state
from tvecm_bayes.network.kernel.chains import Chain, Warp
from tvecm_bayes.network.kernel.moves import (
    _keep_quantiles,
    density_at,
    diagonal,
    trajectory,
    update_quotes,
)

pytestmark = pytest.mark.filterwarnings(cases.SHORT)


def graph_density(model):
    """Return the graph's log density as a function of untransformed values."""
    graph = pm.model.transform.conditioning.remove_value_transforms(model.build())
    function = graph.compile_logp(sum=False, mode="FAST_COMPILE")
    names = [v.name for v in graph.value_vars]
    return lambda values: sum(map(np.sum, function({name: values[name] for name in names})))


def test_the_graph_has_the_dense_density():
    _, prices, shocks, model = example(0)
    density, rng = graph_density(model), np.random.default_rng(1)
    for band in 0, 1, 1:
        v = cases.with_derived(cases.from_the_prior(rng) | {"band": band})
        true = prices + cases.IS_MISSING * rng.normal(0, 0.3, prices.shape)
        terms = [law.logpdf(v[name]).sum() for name, law in LAWS.items()]
        terms += [stats.norm.logpdf(v[name]).sum() for name in TERMS]

        def take(t, i, mean, scale, true=true, terms=terms, v=v):
            value = shocks[t] if i is None else true[t, i]
            terms.append(stats.t.logpdf(value, v["degrees_of_freedom"], mean, scale))
            return value

        cases.follow(v, true[0], take)
        point = v | {"common_step": shocks[1:], "latent_price": true[cases.IS_MISSING]}
        assert_allclose(density(point), sum(terms) + np.log(0.5), rtol=1e-7)


def test_the_graph_simulates_the_dense_law_between_the_quotes():
    true, prices, _, model = example(1)
    graph, rng, ranks = model.build(), np.random.default_rng(0), {True: [], False: []}
    graph = pm.do(graph, {v.name: true[v.name] for v in graph.free_RVs if v.name in true})
    assert not graph.potentials
    paths = [graph["common_shock"], graph["missing_price"]]
    for shocks, missing in zip(*pm.draw(paths, 30, rng, mode="FAST_COMPILE"), strict=True):
        prices[cases.IS_MISSING] = missing

        def take(t, i, mean, scale, shocks=shocks):
            value = shocks[t] if i is None else prices[t, i]
            if i is None or cases.IS_MISSING[t, i]:
                ranks[i is None].append((value - mean) / scale)
            return value

        cases.follow(true, prices[0], take)
    for own in ranks.values():
        assert stats.kstest(own, stats.t(true["degrees_of_freedom"]).cdf).pvalue > 0.001


def chain_of(model, band, seed):
    priors, rng = model._priors, np.random.default_rng(seed)
    chain = Chain(priors, state.problem_of(priors), band, rng)
    chain.state.position[:] += 0.6 * rng.standard_normal(len(chain.state.position))
    return chain


def with_a_late_start(seed, **options):
    model = example(seed, **options)[-1]
    prices = model.prices
    prices.iloc[:2, 3] = np.nan
    return model.replace(prices=prices)


def graph_point(model, chain):
    """Return the graph's values at a chain's position, and the free ones in one vector."""
    density_at(chain.problem, chain.state)
    found, first, leading = (
        {"band": int(chain.state.band[state.ON_COSTS])},
        0,
        chain.values()["leading"],
    )
    for name, shape in model._priors.shapes.items():
        size = int(np.prod(shape))
        found[name], first = leading[first : first + size].reshape(shape), first + size
    prior, at = chain.problem.prior[state.COMMON_PULL], chain.state.position[state.COMMON_PULL]
    found["pull_to_common"] = np.exp(prior[0] + prior[1] * at)
    found["common_step"] = chain.state.common_shock[1:].copy()
    found["latent_price"] = chain.state.prices[model.prices.isna()]
    return found, np.hstack([np.ravel(v) for name, v in found.items() if name != "band"])


def test_the_sampler_has_the_density_of_the_graph():
    """They differ by a constant, and by the Jacobian of the sampler's coordinates."""
    model = with_a_late_start(2)
    density, differences = graph_density(model), []
    for seed, band in enumerate((0, 1, 0, 1)):
        chain = chain_of(model, band, seed)
        position, ours = chain.state.position, density_at(chain.problem, chain.state)
        point, vector = graph_point(model, chain)
        jacobian = np.empty((len(position),) * 2)
        for k in range(len(position)):
            position[k] += 1e-7
            jacobian[k] = (graph_point(model, chain)[1] - vector) / 1e-7
            position[k] -= 1e-7
        differences.append(ours - density(point) - np.linalg.slogdet(jacobian)[1])
    assert 0 < chain.problem.far < len(chain.problem.cells)
    assert np.ptp(differences) < 1e-3


@pytest.mark.parametrize("band", [0, 1])
def test_the_gradient_is_that_of_the_density(band):
    chain = chain_of(with_a_late_start(3), band, 0)
    problem, own, size = chain.problem, chain.state, len(chain.state.position)
    trajectory(problem, own, diagonal(np.ones(size)), 0.0, 0, np.zeros((3, size)), -1.0)
    gradient, start, slopes = own.gradient.copy(), own.position.copy(), []
    for step in 1e-6 * np.eye(size):
        ends = []
        for point in start + step, start - step:
            own.position[:] = point
            ends.append(density_at(problem, own))
        slopes.append((ends[0] - ends[1]) / 2e-6)
    assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


def test_moves_of_the_quotes_leave_the_other_prices_and_the_shocks_consistent():
    chain = chain_of(with_a_late_start(4, quotes=["noisy", "spikes"]), 1, 0)
    problem, own = chain.problem, chain.state
    density_at(problem, own)
    before = own.prices.copy()
    for _ in range(3):  # from a random start, one update moves only about half of the prices
        update_quotes(problem, chain.links, own, chain.sites, chain.rng)
    after, shocks = own.prices.copy(), own.common_shock.copy()
    density_at(problem, own)
    assert_allclose(after[problem.is_missing], before[problem.is_missing], atol=1e-9)
    assert (after != before)[~problem.is_missing].mean() > 0.5
    assert_allclose(own.prices, after, atol=1e-7)
    assert_allclose(own.common_shock, shocks, atol=1e-7)


def test_the_move_of_the_tails_comes_back_and_knows_its_jacobian():
    problem = state.problem_of(example(0)[-1]._priors)
    start = np.random.default_rng(0).normal(0, 1.5, len(problem.cells))
    there, beside = start.copy(), start + 1e-6
    jacobian, _ = (_keep_quantiles(problem, each, 3.0, 7.0) for each in (there, beside))
    assert_allclose(np.log((beside - there) / 1e-6).sum(), jacobian, atol=1e-3)
    assert_allclose(_keep_quantiles(problem, there, 7.0, 3.0), -jacobian)
    assert_allclose(there, start)


def test_the_warp_comes_back_and_knows_its_jacobian():
    problem, rng = state.problem_of(example(0)[-1]._priors), np.random.default_rng(0)
    shape = 200, problem.common
    warp = Warp(
        problem, [rng.gamma(2, 0.3, shape), rng.gamma(5, rng.uniform(0.1, 0.3, shape[1]), shape)]
    )
    point = rng.gamma(2, 0.3, shape[1])
    there, jacobian = warp.across(point, 0.1, 0.8)
    assert_allclose(warp.across(there, 0.8, 0.1)[0], point)
    slopes = [(warp.across(point + h, 0.1, 0.8)[0] - there) / 1e-7 for h in 1e-7 * np.eye(shape[1])]
    assert_allclose(np.linalg.slogdet(slopes)[1], jacobian, atol=1e-3)


def test_the_bridge_finds_a_known_ratio_and_admits_a_gap():
    """Between two normal laws, log ratios have the mean log B, less or plus half their variance."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(100):
        ratios = 1.7 + 2 * rng.standard_normal((2, 4, 50)) + np.reshape([-2, 2], (2, 1, 1))
        estimate, error = log_bayes_factor(*ratios)
        scores.append((estimate - 1.7) / error)
    assert abs(np.mean(scores)) < 0.3 and 0.7 < np.std(scores) < 1.3
    estimate, error = log_bayes_factor(rng.normal(-80, 1, (2, 20)), rng.normal(30, 1, (2, 20)))
    assert estimate - 2 * error < -70 and estimate + 2 * error > 20


def test_chains_that_never_switch_do_not_settle_the_verdict():
    assert counted_evidence(np.ones((2, 5)), 0.5).verdict == "undecided"
    assert counted_evidence(np.ones((2, 5)), 1.0).verdict == "band"
    switching = np.random.default_rng(0).random((4, 1000)) < 0.03
    assert counted_evidence(switching.astype(float), 0.5).verdict == "linear"


@pytest.mark.slow
def test_another_family_of_prior_goes_to_pymc():
    # Uncompiled, PyTensor cannot add more than 32 densities, so some parameters are fixed.
    fixed = dict.fromkeys([name for name in LAWS if name.endswith("spread")], 0.1)
    fixed |= dict.fromkeys(["crowding", "momentum", "pull_by_distance", "common_persistence"], 0.1)
    fixed |= dict.fromkeys(["distance_share", "neighbour_correlation", "common_scale"], 0.5)
    model = example(0, priors=fixed)[-1]
    bounded = model.replace(priors=fixed | {"pull": tb.Prior("Beta", alpha=2, beta=6)})
    with pytest.raises(ValueError, match="cannot take the prior 'pull'"):
        bounded.fit(engine="sampler")
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = bounded.fit(3, chains=1, tune=2, random_seed=1, **QUIET)
    assert_same_layout(model.fit(3, chains=1, tune=20, random_seed=1, **QUIET), theirs)
    assert theirs.forecast(2).draws.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("band", [0, 1])
def test_the_sampler_draws_from_the_graphs_posterior(band):
    model, rng = example(5, priors={"band": band})[-1], np.random.default_rng(0)
    fit = model.fit(graphs.DRAWS, chains=graphs.CHAINS, thin=2, random_seed=1, **QUIET)
    values = {name: pooled(draws) for name, draws in fit.idata["posterior"].items()}
    density, draws = graphs.density_and_draws(fit, rng, values)
    scores = graphs.drift_scores(density, draws, rng)
    assert not scores[~(scores.abs() < 4)].to_dict()
    draws["momentum"] += 0.5 * draws["momentum"].std()
    assert abs(graphs.drift_scores(density, draws, rng, ["momentum"])["momentum", "shift"]) > 4


@pytest.mark.slow
@only_in_full_runs
def test_the_sampler_agrees_with_nuts():
    model = example(5, priors={"band": 1})[-1]
    ours = model.fit(1500, chains=2, random_seed=1, **QUIET).idata["posterior"]
    with model.build():
        draws = pm.sample(500, tune=500, chains=2, random_seed=1, **QUIET)
    theirs = model.from_idata(draws).idata["posterior"]
    for name in "typical_cost", "pull", "shock_scale", "neighbour_correlation", "momentum":
        pair = [each[name].to_numpy() for each in (ours, theirs)]
        error = np.sqrt(sum(v.var() / mixing(v)[0] for v in pair))
        assert abs(pair[0].mean() - pair[1].mean()) < 3.5 * error, name
