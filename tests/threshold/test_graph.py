"""The graph, its marginal form, the simulator's transition and the engines are one model."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import tvecm_bayes as tb
from tests.blocks.exact import tree
from tests.effort import only_in_full_runs
from tests.threshold.cases import QUIET, STILL, VARIANTS, draws_of, variant
from tests.threshold.test_sampler import assert_same_posterior
from tvecm_bayes.threshold.equation import threshold_transition
from tvecm_bayes.threshold.parameters import DIMS, fixed_values


def evaluator(graph, outputs):
    mode = pm.pytensorf.pytensor.compile.Mode("py", None)  # compiling would take a minute
    return graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore", mode=mode)


def some_point(graph, seed=0):
    rng = np.random.default_rng(seed)
    mode = pm.pytensorf.pytensor.config.change_flags(mode="FAST_COMPILE")
    with mode:
        start = graph.initial_point()
    return {name: value + 0.05 * rng.normal(size=value.shape) for name, value in start.items()}


def likelihood(graph):
    factors = [v for v in graph.potentials if v.name != "latent_price_cancelled"]
    return graph.logp([*graph.observed_RVs, *factors], jacobian=False)


def shared_point(explicit, marginal):
    """Return a point of the explicit graph but for its thresholds, and the marginal likelihood."""
    point = some_point(marginal)
    outputs = [
        likelihood(marginal),
        *marginal.replace_rvs_by_values([marginal["differences_score"]]),
    ]
    density, point["differences_score"] = evaluator(marginal, outputs)(point)
    del point["differences_score_stretched__"]
    return point, density


@pytest.mark.parametrize("name", VARIANTS)
def test_the_graphs_likelihood_is_the_transitions(name):
    _, model = variant(name, 70, holes=0.05, quotes="exact", **STILL)
    graph, design = model.build(), model._design
    names = [name for name in (*DIMS, "missing_price") if name in graph.named_vars]
    outputs = [likelihood(graph), *graph.replace_rvs_by_values([graph[n] for n in names])]
    density, *values = evaluator(graph, outputs)(some_point(graph))
    values = {name: value[None] for name, value in zip(names, values, strict=True)}
    transition = threshold_transition(design.dynamics, values, fixed_values(design, model._priors))
    prices = design.prices.values[None].copy()
    prices[:, *design.missing.T] = values["missing_price"]
    shocks, scale = transition.residuals(prices, design.rows)
    law = stats.multivariate_t(shape=values["covariance"][0], df=values["degrees_of_freedom"][0])
    assert density == pytest.approx(law.logpdf(shocks[0]).sum() - 2 * np.log(scale).sum())
    assert density == pytest.approx(transition.log_density(shocks, scale).sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "two regimes", "contains", "symmetric", "regime scale"])
def test_the_marginal_graph_sums_the_explicit_one_over_thresholds(name):
    _, model = variant(name, 16, errors="normal", lags=0)
    explicit, marginal = model.build(), model.build(marginalize=True)
    own = "free_threshold" if name == "symmetric" else "threshold"
    joint = evaluator(explicit, likelihood(explicit) + explicit.logp(explicit[own]))
    point, expected = shared_point(explicit, marginal)
    gap = (model.prices["A"] - model.prices["B"]).to_numpy()[:-1]
    cuts = np.unique(np.r_[gap, -gap, 0.0, 0.5] if name == "symmetric" else np.r_[gap, 0.5])
    middle, width = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    cells = [([[a]] if name == "symmetric" else [a], w) for a, w in zip(middle, width, strict=True)]
    if name not in ("symmetric", "two regimes"):
        pairs = zip(*np.triu_indices(len(middle)), strict=True)
        cells = [(middle[[i, j]], width[i] * width[j] / (1 + (i == j))) for i, j in pairs]
    terms = [joint(point | {own: np.array(at)}) + np.log(area) for at, area in cells]
    assert expected == pytest.approx(logsumexp(terms))


@pytest.mark.slow
def test_the_marginal_graph_with_holes_parts_a_slope_and_a_tabulated_prior():
    priors = {"threshold": tb.Prior("Normal", mu=1.0, sigma=2.0)}
    options = STILL | {"slope": "estimate", "volatility": "changing", "quotes": "exact"}
    _, model = variant("two regimes", 40, holes=0.05, priors=priors, **options)
    explicit, marginal, design = model.build(), model.build(marginalize=True), model._design
    assert len(design.missing) and len(design.rows) > len(design.observed_rows)
    point, expected = shared_point(explicit, marginal)
    own = explicit["free_threshold"]
    joint = evaluator(explicit, likelihood(explicit) + explicit.logp(own))
    names = [*(each.name for each in marginal.free_RVs), "missing_price"]
    outputs = marginal.replace_rvs_by_values([marginal[name] for name in names])
    values = dict(zip(names, evaluator(marginal, outputs)(some_point(marginal)), strict=True))
    prices = design.prices.values.copy()
    prices[*design.missing.T] = values["missing_price"]
    scale, shift = model._priors.switch_map(values["slope"])
    gap = scale * (prices[design.rows - 1] @ [1, -values["slope"]]) + shift
    cuts = np.unique(np.r_[gap, model._priors.threshold.edges])
    middle = (cuts[1:] + cuts[:-1]) / 2
    terms = [joint(point | {own.name: np.array([[at]])}) for at in middle] + np.log(np.diff(cuts))
    assert expected == pytest.approx(logsumexp(terms))

    with pm.pytensorf.pytensor.config.change_flags(mode="FAST_COMPILE"):
        found = tb.blocks.recover(tree(marginal, 300, **values), marginal, random_seed=1)
    assert found["log_likelihood"]["price_change"].shape == (1, 300, len(design.observed_rows))
    drawn = scale * found["posterior"]["price_change_threshold"].to_numpy().ravel() + shift
    shares = np.r_[0, np.exp(terms - expected).cumsum()]
    assert stats.kstest(drawn, lambda x: np.interp(x, cuts, shares)).pvalue > 1e-3


def test_the_marginal_graph_has_the_explicit_ones_prior_on_the_differences():
    _, model = variant("plain", 200, errors="normal")
    graph = model.build(marginalize=True)
    point, score = some_point(graph), graph["differences_score"]
    outputs = [graph.logp(score), *graph.replace_rvs_by_values([score])]
    density, values = evaluator(graph, outputs)(point)
    stretch = point["differences_score_stretched__"] / values
    assert (stretch > 1.05).all()
    assert density == pytest.approx(stats.norm(0, stretch).logpdf(values * stretch).sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The thresholds of", "ignore::tvecm_bayes.SamplingWarning")
def test_a_fits_draws_give_its_thresholds_and_predictions_on_the_marginal_graph():
    _, model = variant("symmetric", 120, errors="normal")
    fit, graph = model.fit(400, chains=1, random_seed=1, **QUIET), model.build(marginalize=True)
    idata = fit.idata.copy()
    idata["posterior"] = idata["posterior"].to_dataset().drop_vars(["threshold", "band_width"])
    with pm.pytensorf.pytensor.config.change_flags(mode="FAST_COMPILE"):
        again = model.from_idata(idata, random_seed=1)
        found = pm.sample_posterior_predictive(fit.idata, graph, random_seed=1, progressbar=False)
    pair = (draws_of(each, "threshold")[:, 0] for each in (fit, again))
    assert stats.ks_2samp(*pair).pvalue > 1e-3
    changes = found["posterior_predictive"]["price_change"][0].to_numpy()
    transition, rows = fit._transition, model._design.rows
    shocks = transition.residuals(transition.observed_state(), rows)[0].mean(axis=0)
    expected = fit.idata["observed_data"]["price_change"].to_numpy() - shocks
    assert np.abs((changes.mean(axis=0) - expected) / stats.sem(changes)).max() < 4.5


def test_marginalizing_is_refused_by_name_where_it_is_not_exact():
    with pytest.raises(ValueError, match="band='continuous'"):
        variant("continuous", 60)[1].build(marginalize=True)


def test_prior_draws_follow_the_stated_priors():
    _, model = variant("plain", 60)
    drawn = model.prior_predictive(1500, random_seed=1)
    prior = drawn["prior"]
    low, high = model.priors["threshold"].parameters.values()
    lower = (prior["threshold"].values[0, :, 0] - low) / (high - low)
    assert stats.kstest(lower, stats.beta(1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(prior["shrinkage"][0, :, 0], stats.halfcauchy(0, 0.15).cdf).pvalue > 1e-3
    spread = (
        prior["covariance"][0, :, 1, 1] * np.linalg.inv(model.priors["regressor_moments"])[0, 0]
    )
    assert stats.kstest(prior["adjustment"][0, :, 1, 1] / np.sqrt(spread), "norm").pvalue > 1e-3
    assert not np.isnan(drawn["prior_predictive"]["price"]).any()


@pytest.mark.slow
def test_pymc_keeps_gradient_samplers_off_the_thresholds():
    from pymc.sampling.mcmc import assign_step_methods

    graph = variant("plain", 40, errors="normal")[1].build()
    _, chosen = assign_step_methods(graph)
    assert "threshold" not in [variable.name for variable in chosen[pm.NUTS]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
@only_in_full_runs
def test_nuts_on_the_graph_agrees_with_the_sampler():
    _, model = variant("plain", 70, holes=0.03, tails=5.0)
    fits = [model.fit(chains=2, random_seed=1, engine=e, **QUIET) for e in ("pymc", "sampler")]
    names = ["threshold", "adjustment", "covariance", "degrees_of_freedom", "missing_price"]
    assert_same_posterior(*fits, names)


@pytest.mark.parametrize("name", ["plain", "exogenous", "inactive"])
def test_a_prior_on_adjustment_leaves_no_flat_score_unidentified(name):
    priors = {"regularization": "paper", "adjustment": tb.Prior("Normal", sigma=0.5)}
    graph = variant(name, 40, errors="normal", priors=priors)[1].build()
    (output,) = graph.replace_rvs_by_values([graph["coefficients"]])
    coefficients = graph.compile_fn(
        output, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    point = graph.initial_point(0)
    steps = np.eye(point["coefficients_score"].size)
    moves = [coefficients(point | {"coefficients_score": s}) - coefficients(point) for s in steps]
    assert np.linalg.matrix_rank(np.reshape(moves, (len(steps), -1)), tol=1e-9) == len(steps)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
def test_free_form_priors_go_to_pymc():
    bounded = tb.Prior("Uniform", lower=[-1, 0], upper=[0, 1])
    priors = {"regularization": "paper", "adjustment": bounded}
    _, model = variant("plain", 250, errors="normal", priors=priors)
    fit = model.fit(300, tune=400, chains=1, random_seed=1, **QUIET)
    assert fit.engine == "pymc"
    assert not fit.idata["sample_stats"]["reached_max_treedepth"].any()
    assert (draws_of(fit, "adjustment") * [-1, 1] >= 0).all()
    assert np.allclose(np.median(draws_of(fit, "threshold"), axis=0), [-2, 3], atol=0.5)


@pytest.mark.slow
def test_the_step_method_targets_an_extended_posterior():
    _, model = variant("plain", 80, errors="normal")
    exact = draws_of(model.fit(10_000, random_seed=1, **QUIET), "band_width")
    weights = stats.norm.pdf(2.0, exact, 1.5)
    with model.build() as graph:
        pm.Normal("survey", graph["band_width"], 1.5, observed=2.0)
        step = tb.ThresholdStep(model)
        idata = pm.sample(2000, tune=100, chains=1, step=step, random_seed=1, quiet=True)
    width = idata["posterior"]["band_width"].to_numpy()
    from arviz_stats.base import array_stats

    expected, error = np.average(exact, weights=weights), array_stats.mcse(width)
    assert abs(width.mean() - expected) < 4 * error < abs(exact.mean() - expected)


def test_the_step_method_refuses_another_models_graph():
    _, model = variant("plain", 40)
    with model.build(marginalize=True), pytest.raises(ValueError, match="own build"):
        tb.ThresholdStep(model)
