"""The gap models' own engine, and what it supports."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.convergence import draw_until_converged
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.engines.engine import Engine, Job, Run
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.engine.sampler import NormalSampler, StudentSampler
from tvecm_bayes.gap.fit import GapFit
from tvecm_bayes.gap.parameters import reported
from tvecm_bayes.gap.priors import Priors

_WARM_UP = 400


def by_chain(design: Design, values: Mapping[str, Floats], chains: int) -> dict[str, Floats]:
    """Return the reported variables by (chain, draw, ...), from values with the chains pooled."""
    return {k: v.reshape(chains, -1, *v.shape[1:]) for k, v in reported(design, values).items()}


def start_group(design: Design, chances: Floats) -> dict[str, xr.Dataset]:
    if not design.transition or len(chances) < 2:
        return {}
    dates = design.dates[design.transition.starts].rename("date")
    return {"start_posterior": xr.Dataset({"probability": ("date", chances)}, {"date": dates})}


def _sample(priors: Priors, job: Job) -> Run:
    design, settings = priors.design, job.settings
    kind = StudentSampler if priors.features() else NormalSampler
    with Workers(job.cores, job.progressbar) as workers:
        sampler = kind(priors, settings.chains, job.rng, workers)
        sampler.warm_up(settings.tune or _WARM_UP)
        draws, thin = draw_until_converged(
            lambda thin: by_chain(design, sampler.draw(settings.draws, thin), settings.chains),
            GapFit._MONITORED,
            thin=settings.thin,
            # The limit keeps a fit that cannot converge to a few minutes.
            most_thin=int(np.clip(100_000 // (len(design.response) + 2000), 4, 32)),
            adapt=sampler.adapt,
        )
    return Run(draws, {"thin": thin}, start_group(design, sampler.start_chances))


SAMPLER = Engine("sampler", _sample, ("errors", "volatility", "quotes", "equilibrium"))
