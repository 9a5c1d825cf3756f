"""The Kalman kernel against dense Gaussian algebra, and the graph against the kernel."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import signal, special, stats

import tvecm_bayes as tb
from tests.effort import slow_except
from tests.gap.series import arma, holed, response_matrix, step_path
from tvecm_bayes.gap.kernel.density import Target

LENGTH = 26
POINT = {
    "persistence": [0.7, 1.0],
    "short_run": [-0.35, 0.2],
    "moving_average": [0.45, -0.3],
    "mean_lag": [2.5],
    "damping": [0.75],
    "cycle_period": [7.0],
    "later_share": [0.3, -0.4],
    "shock_scale": [0.8],
}


def models():
    rng = np.random.default_rng(3)
    gap = holed(rng, 1 + arma(rng, LENGTH, [0.6]), 0.25)
    gap.iloc[[0, -1]] = np.nan
    exog = pd.Series(2 + rng.standard_normal(LENGTH), gap.index, name="x")
    second = pd.Series(5 + rng.standard_normal(LENGTH).cumsum(), gap.index)
    prices = pd.DataFrame({"a": gap + 0.8 * second, "b": second})
    gain = {"gain": tb.Prior("Normal", mu=0.5, sigma=1.5)}
    return {
        "ar1": tb.GapAR(gap, trend="n"),
        "arma": tb.GapAR(gap, order=2, ma_order=2, trend="ct", exog=exog),
        "periods": tb.GapAR(gap, order=3, ma_order=1, periods=[(1283, 1292)]),
        "known": tb.Convergence(prices, start=1283, delay=1, numerator_order=2, priors=gain),
        "unknown": tb.Convergence(prices, order=2, ma_order=1, priors=gain),
        "cycle": tb.Convergence(prices, path="cycle", numerator_order=1, exog=exog),
        "slope": tb.Convergence(prices, path="abrupt", slope="estimate", ma_order=1),
    }


MODELS = models()


def point(model, rows=1):
    sizes = model._priors.sizes
    return {name: np.tile(POINT[name][:size], (rows, 1)) for name, size in sizes.items()}


def dense(model, variances):
    """Return the response's mean and covariance over every period, for each start."""
    design, values = model._design, point(model)
    ar, ma = design.polynomials(values)
    effects = response_matrix(ar[0][design.regimes[:LENGTH]], ma[0, 1:])
    shocks = 0.8**2 * np.r_[np.ones(128), variances]
    columns = [
        effects[:, 128:] @ column if moves_shock else column
        for column, moves_shock in zip(design.regressors, design.in_shock, strict=False)
    ]
    mean, spread = model._priors.normal(list(model._priors.linear_sizes))
    for onset in design.transition.onsets if design.transition else [None]:
        path = []
        if onset is not None:
            later = np.array(POINT["later_share"][: model.numerator_order])
            cycle = [1.5 * np.cos(2 * np.pi / 7), -(0.75**2)]
            delta = {"monotone": [2.5 / 3.5], "abrupt": [0.0], "cycle": cycle}[model.path]
            omega = (1 - sum(delta)) * np.r_[1 - later.sum(), later]
            path = [step_path(LENGTH, onset - 1, omega, delta)]
        x = np.reshape(columns + path, (-1, LENGTH)).T
        yield x @ mean, (effects * shocks) @ effects.T + (x * spread**2) @ x.T


def log_densities(model, variances):
    seen, known = model._design.seen, model._design.response[model._design.seen]
    return np.array(
        [
            stats.multivariate_normal.logpdf(known, mean[seen], cov[seen][:, seen])
            for mean, cov in dense(model, variances)
        ]
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_marginal_likelihood_is_the_dense_one(name):
    model, variances = MODELS[name], np.random.default_rng(1).gamma(3, 1 / 3, (1, LENGTH))
    by_start = log_densities(model, variances[0])
    found = Target(model._priors).log_likelihood(point(model), variances)
    assert found[0] == pytest.approx(special.logsumexp(by_start) - np.log(len(by_start)), abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_holes_and_dates_are_drawn_from_the_dense_conditional(name):
    model, rng, count = MODELS[name], np.random.default_rng(2), 20_000
    variances, seen = rng.gamma(3, 1 / 3, (1, LENGTH)), model._design.seen
    found = Target(model._priors).complete(point(model, count), variances, rng)
    chances, means, moments = special.softmax(log_densities(model, variances[0])), 0, 0
    for chance, (mean, cov) in zip(chances, dense(model, variances[0]), strict=True):
        weights = np.linalg.solve(cov[seen][:, seen], cov[seen][:, ~seen]).T
        centre = mean[~seen] + weights @ (model._design.response - mean)[seen]
        spread = cov[~seen][:, ~seen] - weights @ cov[seen][:, ~seen]
        means, moments = (
            means + chance * centre,
            moments + chance * (spread + np.outer(centre, centre)),
        )
    expected = moments - np.outer(means, means)
    sizes, holes = np.sqrt(np.diag(expected)), found["filled"][:, ~seen]
    assert (np.abs(holes.mean(axis=0) - means) < 4 * sizes / np.sqrt(count)).all()
    assert (np.abs(np.cov(holes.T) - expected) < 0.05 * np.outer(sizes, sizes)).all()
    if len(chances) > 1:
        np.testing.assert_allclose(found["chances"] / count, chances, atol=1e-7)
        shares = np.bincount(found["date"], minlength=len(chances)) / count
        np.testing.assert_allclose(shares, chances, atol=0.015)


def test_drawn_shocks_make_the_drawn_series():
    model = MODELS["arma"]
    found = Target(model._priors).complete(point(model), None, np.random.default_rng(0))
    design, (ar, ma) = model._design, model._design.polynomials(point(model))
    beta = np.hstack([found[name] for name in design.terms])
    noise = (found["filled"] - beta @ design.regressors)[0]
    left = signal.lfilter([1, *-ar[0, 0]], 1, noise)
    np.testing.assert_allclose(
        left[3:], signal.lfilter(ma[0], 1, found["shocks"][0])[3:], atol=1e-8
    )


@pytest.mark.parametrize("errors", slow_except(["normal", "student"], "normal"))
@pytest.mark.parametrize(
    "name", slow_except(["periods", "known", "unknown", "cycle", "slope"], "known")
)
def test_the_graph_integrates_to_the_kernel(name, errors):
    """The graph's density is quadratic in what the kernel integrates out, so Laplace is exact.

    With very many degrees of freedom that holds for the Student-t graph too.
    """
    model = MODELS[name]
    tails = {"degrees_of_freedom": 1e6} if errors == "student" else {}
    priors = (model._arguments["priors"] or {}) | tails
    plain = {key: "constant" for key in ("volatility", "equilibrium") if key in model._arguments}
    graph = remove_value_transforms(model.replace(errors=errors, priors=priors, **plain).build())
    shapes = {v.name: graph[v.name].shape.eval(mode="FAST_COMPILE") for v in graph.value_vars}
    variables = {model._priors.drawn[key].variable: value for key, value in point(model).items()}
    fixed = {key: value.reshape(shapes[key]) for key, value in variables.items()}
    fixed |= {"start_number": np.array(4)} if "start_number" in shapes else {}
    latent = [v for v in graph.value_vars if v.name not in fixed]
    density = graph.logp([rv for rv in graph.basic_RVs if rv.name not in fixed])
    gradient = pt.concatenate([each.ravel() for each in pytensor.grad(density, latent)])
    evaluate = pytensor.function(graph.value_vars, [density, gradient], mode="FAST_COMPILE")
    ends = np.cumsum([np.prod(shapes[v.name], dtype=int) for v in latent])

    def at(vector):
        pieces = zip(latent, np.split(vector, ends[:-1]), strict=True)
        return evaluate(**fixed, **{v.name: own.reshape(shapes[v.name]) for v, own in pieces})

    centre = np.zeros(ends[-1])
    for _ in range(2):  # the second time near the mode, where the tails matter least
        height, slope = at(centre)
        precision = np.array([slope - at(centre + unit / 8)[1] for unit in np.eye(ends[-1])]) * 8
        centre = centre + (step := np.linalg.solve(precision, slope))
    integral = height + slope @ step / 2 - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    by_start = log_densities(model, np.ones(LENGTH))
    expected = by_start[4 if len(by_start) > 1 else 0]
    assert integral == pytest.approx(expected, abs=3e-4 if tails else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "student"])
def test_the_marginal_graph_sums_the_start_out(errors):
    model = MODELS["cycle"].replace(errors=errors)
    explicit, summed = model.build(), model.build(marginalize=True)
    rng = np.random.default_rng(0)
    shapes = {
        v.name: summed.values_to_rvs[v].shape.eval(mode="FAST_COMPILE") for v in summed.value_vars
    }
    values = {name: rng.normal(0.5, 0.3, shape) for name, shape in shapes.items()}
    joint = explicit.compile_logp(mode="FAST_COMPILE")
    count = len(model._design.transition.starts)
    total = special.logsumexp([joint(values | {"start_number": k}) for k in range(count)])
    assert summed.compile_logp(mode="FAST_COMPILE")(values) == pytest.approx(total)
