"""The network's own engine, and what it supports."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.summary import mixing
from tvecm_bayes.engines.engine import Engine, Job, Run
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.engines.runner import sample
from tvecm_bayes.network.parameters import EXPLANATIONS, Priors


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
    from tvecm_bayes.network.kernel.chains import NetworkKernel  # Numba is slow to import

    return sample(NetworkKernel, priors, job)


SAMPLER = Engine("sampler", _sample, ("seasons", "quotes"))
