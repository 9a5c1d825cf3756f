"""Sequential Monte Carlo and bridge sampling, against normal models whose answers are known."""

import numpy as np
import pytest
from scipy import special, stats

from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.priors import POSITIVE, Parameter, Prior, PriorTable
from tvecm_bayes.engines import smc
from tvecm_bayes.engines.evidence import log_bayes_factor
from tvecm_bayes.engines.target import Quantiles, Submodel, Target

DATA = np.array([2.5, -1.0, 0.9])


def log_likelihood(values):
    mean = np.column_stack([values["mean"], values["has_step"] * values["step"]])
    return stats.norm.logpdf(DATA, mean, values["noise"][:, None]).sum(axis=1)


@pytest.mark.parametrize(
    "submodels",
    [
        [Submodel(chances={"has_step": 0.3})],
        [Submodel(0.3, {"has_step": 1}), Submodel(0.7, {"has_step": 0})],
    ],
)
def test_a_hierarchy_with_a_spike_and_slab_equals_quadrature(submodels):
    declared = [
        Parameter("mean", Prior("Normal", mu=[1, 0], sigma=Prior("HalfNormal", sigma=2)), (2,)),
        Parameter("step", Prior("Normal", sigma=1.5)),
        Parameter("noise", Prior("HalfNormal"), support=POSITIVE),
    ]
    quantiles = Quantiles(PriorTable(declared, {"noise": 0.5}))
    target = Target(
        log_likelihood, quantiles, submodels, slabs={"step": "has_step"}, signed=["step"]
    )
    effort = smc.Effort(chains=4, draws=1000, thin=1, seed=1)
    with Workers(1) as workers:
        found = smc.sample(
            {"model": [smc.Sampler(target, effort)]}, effort, workers, lambda _, values: values
        )

    sigma = stats.halfnorm(0, 2).ppf((np.arange(4000) + 0.5) / 4000)
    weights = stats.norm.pdf(DATA[:2], [1, 0], np.hypot(sigma, 0.5)[:, None]).prod(axis=1)
    step = [0.3, 0.7] * stats.norm.pdf(DATA[2], 0, [np.hypot(1.5, 0.5), 0.5])
    assert found.evidence.log[0] == pytest.approx(np.log(weights.mean() * step.sum()), abs=0.05)
    draws, shrunk = found.draws["model"], np.average(sigma**2 / (sigma**2 + 0.25), weights=weights)
    assert draws["has_step"].mean() == pytest.approx(step[0] / step.sum(), abs=0.05)
    assert draws["mean_sigma"].mean() == pytest.approx(np.average(sigma, weights=weights), abs=0.1)
    np.testing.assert_allclose(draws["mean"].mean(axis=0), [1 + 1.5 * shrunk, -shrunk], atol=0.07)


def test_a_hyperprior_must_keep_its_parameter_valid():
    declared = [Parameter("mean", Prior("Normal", sigma=Prior("Normal", mu=1)))]
    with pytest.raises(ValueError, match="no distribution within"):
        Quantiles(PriorTable(declared))


def test_the_bayes_factor_is_the_root_of_the_optimal_bridge():
    rng = np.random.default_rng(1)
    first, second = (3 + rng.normal(mean, 2, (4, 500)) for mean in (-2, 2))
    estimate, error = log_bayes_factor(first, second)
    assert abs(estimate - 3) < 3 * error < 0.15
    # Far apart, the root is midway between the sets' exponential means.
    ends = special.logsumexp(first - 5000) - special.logsumexp(-second - 3000)
    estimate, error = log_bayes_factor(first - 5000, second + 3000)
    assert estimate == pytest.approx(ends / 2, abs=0.2) and error > 1000
