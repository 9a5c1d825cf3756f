"""The network's own engine, and what it supports."""

from collections.abc import Mapping

import numpy as np

from tvecm_bayes.arbitrage.evidence import Evidence
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.convergence import draw_until_converged
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.summary import mixing
from tvecm_bayes.engines.engine import Engine, Job, Run
from tvecm_bayes.network.parameters import EXPLANATIONS, HEADLINE, derived, reported_names
from tvecm_bayes.network.priors import Priors

_WARM_UP = 200


def reported(priors: Priors, sampled: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the posterior's variables, from those that were sampled."""
    design = priors.design
    found = {**sampled, **derived(design, sampled), **design.parts.reported(sampled)}
    return {name: found[name] for name in reported_names(priors, found)}


def counted_evidence(bands: Floats, prior: float) -> Evidence:
    """Return the odds from a graph's draws of ``band``, by (chain, draw)."""
    if prior in (0, 1):
        return Evidence((EXPLANATIONS[int(prior)],), *np.zeros((2, 1)))
    counts = np.array([(1 - bands).sum(), bands.sum()]) + 0.5
    # Chains that never switch say nothing of how often they would.
    size = np.nan_to_num(mixing(bands)[0], nan=len(bands))
    error = counts.sum() / np.sqrt(size * counts.prod())
    return Evidence(EXPLANATIONS, np.log(counts), np.array([0.0, error]))


def _sample(priors: Priors, job: Job) -> Run:
    from tvecm_bayes.network.sampler.run import Sampler  # Numba is slow to import

    settings = job.settings
    sampler = Sampler(priors, settings.chains, job.rng)
    with Workers(job.cores, job.progressbar) as workers:
        sampler.warm_up(settings.tune or _WARM_UP, workers)
        draws, thin = draw_until_converged(
            lambda thin: reported(priors, sampler.draw(settings.draws, thin, workers)),
            HEADLINE,
            thin=settings.thin,
            # The limit keeps a fit that cannot converge to some minutes.
            most_thin=int(np.clip(100_000 // priors.design.prices.values.size, 1, 16)),
        )
    return Run(draws, {"thin": thin}, {"evidence": sampler.evidence.to_dataset()})


SAMPLER = Engine("sampler", _sample, ("seasons", "quotes"))
