"""The PyMC graph defines the model, and the fast engines must draw from its posterior."""

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvecm_bayes as tb
from tests.effort import assert_same_layout, only_in_full_runs, slow_except
from tests.linear.cases import TRIO, draws_of, fit, prices, regression

# Short, heavily thinned runs: their R-hat is mostly noise.
pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

CASES = {
    "exact": lambda: tb.VECM(prices(30), errors="normal", seasons="quarter", slope="estimate"),
    "patchy heavy tails": lambda: tb.VECM(prices(30, holes=0.15, degrees_of_freedom=4), log=True),
    "three markets": lambda: tb.VECM(
        prices(45, TRIO, holes=0.04),
        lags=0,
        slope="estimate",
        constant="restricted",
        reference="A",
        weakly_exogenous="B",
        priors={"degrees_of_freedom": 5},
    ),
}


def plain_graph(model):
    from pymc.model.transform.conditioning import remove_value_transforms

    return remove_value_transforms(model.build())


def points(found):
    """Return the graph's free variables at each of the fit's draws."""
    model, priors = found.model, found._prior_values()
    root = np.linalg.cholesky(model.priors["covariance"].parameters["scale"])
    values = {
        "standard_precision": root.T @ np.linalg.inv(priors["covariance"]) @ root,
        "coefficients_score": priors["coefficients"],
    }
    values |= {k: priors[k] for k in ("slope", "degrees_of_freedom") if k in priors}
    if model.constant == "restricted":
        values["free_constant"] = priors["gap_constant"]
    if "missing_price" in found.idata["posterior"]:
        latent = draws_of(found, "missing_price")
        values["latent_price"] = np.log(latent) if model.log else latent
    return values


def at(values, draw):
    return {name: np.asarray(each[draw]) for name, each in values.items()}


@pytest.mark.parametrize("case", slow_except(CASES, "exact"))
def test_draws_satisfy_steins_identity_under_the_graph(case):
    """Under the graph's posterior, and only there, E[score] = 0 and E[(x - mean) score] = -1."""
    found = fit(CASES[case](), 125, **({} if case == "exact" else {"thin": 12}))
    graph, values = plain_graph(found.model), points(found)
    names = [variable.name for variable in graph.free_RVs]
    assert set(names) == set(values)

    shown = [name for name in found.idata["posterior"] if name not in names]
    outputs = graph.replace_rvs_by_values([graph[name] for name in shown])
    report = graph.compile_fn(
        outputs, inputs=graph.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    for name, value in zip(shown, report(at(values, 7)), strict=True):
        assert_allclose(value, draws_of(found, name)[7], rtol=1e-6, atol=1e-9, err_msg=name)

    gradient = graph.compile_dlogp(graph.free_RVs, mode="FAST_COMPILE")
    scores = np.array([gradient(at(values, draw)) for draw in range(500)])
    sizes = [values[name][0].size for name in names]
    for name, score in zip(names, np.split(scores, np.cumsum(sizes)[:-1], axis=1), strict=True):
        x = values[name].reshape(500, -1)
        free = x.shape[1]
        if name == "standard_precision":  # symmetric, so its entries are tested together
            size = len(values[name][0])
            score, free = (
                (score + score.reshape(-1, size, size).mT.reshape(x.shape)) / 2,
                size * (size + 1) / 2,
            )
        spread = ((x - x.mean(axis=0)) * score).sum(axis=1) + free
        for terms in (*score.T, spread):
            assert abs(terms.mean()) < 4 * stats.sem(terms), name


def test_graph_likelihood_is_the_student_t_regression():
    table = prices(30)
    found = fit(tb.VECM(table, slope=0.8), 10)
    graph, (x, y) = plain_graph(found.model), regression(table, slope=0.8)
    density = graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")(at(points(found), 0))
    coefficients, covariance, tails = (
        draws_of(found, name)[0] for name in ("coefficients", "covariance", "degrees_of_freedom")
    )
    expected = stats.multivariate_t(shape=covariance, df=tails).logpdf(y - x @ coefficients.T)
    assert density == pytest.approx(expected.sum())
    found.add_groups("log_likelihood")
    assert_allclose(found.idata["log_likelihood"]["price_change"][0, 0], expected)


def test_prior_predictive_draws_from_the_stated_prior():
    model = tb.VECM(
        prices(60), errors="normal", priors={"coefficients": tb.Prior("Normal", sigma=2)}
    )
    tree = model.prior_predictive(600, random_seed=1)
    prior = tree["prior"].to_dataset().squeeze("chain")
    scale = model.priors["covariance"].parameters["scale"][0][0]
    variance = prior["covariance"][:, 0, 0].to_numpy()
    assert stats.kstest(variance, stats.invgamma(1.5, scale=scale / 2).cdf).pvalue > 0.001
    whitened = prior["coefficients"][:, 0].to_numpy() @ np.linalg.cholesky(
        model.priors["regressor_moments"]
    )
    assert stats.kstest((whitened / np.sqrt(variance)[:, None]).ravel() / 2, "norm").pvalue > 0.001
    assert_allclose(
        tree["prior_predictive"]["price"][0, :, :2], np.tile(model.prices[:2], (600, 1, 1))
    )


def test_a_prior_on_the_adjustment_is_taken_as_given():
    prior = tb.Prior("Uniform", lower=[[-0.5], [0.1], [0.2]], upper=0.25)
    model = tb.VECM(prices(60, TRIO), weakly_exogenous="B", priors={"adjustment": prior})
    adjustment = model.prior_predictive(100, random_seed=1)["prior"]["adjustment"][0].to_numpy()
    assert not adjustment[:, 1].any()
    assert adjustment[:, 0].min() < -0.4
    assert ((adjustment[:, 2] >= 0.2) & (adjustment[:, 2] <= 0.25)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
def test_nuts_returns_the_samplers_variables():
    model = tb.VECM(prices(40, holes=0.08, degrees_of_freedom=4), slope="estimate")
    options = {"chains": 1, "draws": 4, "tune": 1, "cores": 1}
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        nuts = fit(model, engine="pymc", **options)
    assert_same_layout(nuts, fit(model, **options))


@pytest.mark.slow
@only_in_full_runs
def test_nuts_agrees_with_the_sampler():
    model = tb.VECM(prices(80, holes=0.08, degrees_of_freedom=4), slope="estimate")
    names = ["adjustment", "slope", "degrees_of_freedom", "covariance", "missing_price"]
    nuts = fit(model, engine="pymc", chains=2, draws=1500, tune=700, cores=1, target_accept=0.9)
    slow, fast = nuts.summary(names), fit(model, 2000).summary(names)
    error = np.hypot(slow["sd"] / np.sqrt(slow["ess_bulk"]), fast["sd"] / np.sqrt(fast["ess_bulk"]))
    assert ((slow["mean"] - fast["mean"]).abs() < 4 * error).all()
    width = [table.iloc[:, 4] - table.iloc[:, 3] for table in (slow, fast)]
    assert_allclose(*width, rtol=0.15)
    assert np.median(draws_of(nuts, "half_life")) == pytest.approx(
        np.median(draws_of(fit(model), "half_life")), rel=0.05
    )
