"""Choose the way to the posterior, and take it."""

from dataclasses import asdict

import numpy as np
import xarray as xr

from tvecm_bayes.core.convergence import draw_until_converged
from tvecm_bayes.core.fit import provenance
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.linear.parameters import MONITORED, Draws, as_dataset, reported
from tvecm_bayes.linear.posterior.exact import ExactPosterior, obstacles
from tvecm_bayes.linear.posterior.sampler import Sampler
from tvecm_bayes.linear.priors import Priors

WARM_UP = 200


def choose_engine(priors: Priors, asked: str) -> str:
    in_the_way = obstacles(priors.design)
    if asked == "auto":
        return "pymc" if priors.free_form else "sampler" if in_the_way else "exact"
    for name in priors.free_form if asked != "pymc" else ():
        raise ValueError(
            f"engine={asked!r} cannot take the prior {name!r}: {priors.overrides[name]!r}. Leave "
            "it to PyMC's samplers, as fit() does by default."
        )
    if asked == "exact" and in_the_way:
        raise ValueError(
            f"engine='exact' cannot take {', '.join(in_the_way)}. Use engine='sampler'."
        )
    return asked


def posterior_tree(
    priors: Priors, settings: Settings, cores: int | None, progressbar: bool
) -> xr.DataTree:
    """Return the groups of ``fit.idata``."""
    design, engine = priors.design, choose_engine(priors, settings.engine)
    rng, attrs = np.random.default_rng(settings.random_seed), provenance(engine, asdict(settings))
    cores, groups = Workers(cores).cores, {"observed_data": design.observed_data()}
    if engine == "exact":
        exact = ExactPosterior(priors)
        draws = reported(design, exact.draw(settings.chains, settings.draws, rng))
        attrs["log_marginal_likelihood"] = exact.log_marginal_likelihood
    elif engine == "sampler":
        draws, attrs["thin"] = _sample(priors, settings, rng, progressbar)
    else:
        from tvecm_bayes.linear.posterior.graph import sample_with_pymc

        if settings.thin is not None:
            raise ValueError("thin is for the library's own sampler. With PyMC's, raise draws.")
        passed = {k: getattr(settings, k) for k in ("draws", "chains", "tune", "target_accept")}
        draws, groups["sample_stats"] = sample_with_pymc(
            priors, rng, cores=cores, progressbar=progressbar, **passed
        )
    posterior = as_dataset(design, draws)
    posterior.attrs = attrs
    return xr.DataTree.from_dict({"posterior": posterior, **groups})


def _sample(
    priors: Priors, settings: Settings, rng: np.random.Generator, progressbar: bool
) -> tuple[Draws, int]:
    design, sampler = priors.design, Sampler(priors, settings.chains, rng)
    with Workers(1, progressbar) as workers:
        sampler.warm_up(settings.tune or WARM_UP, workers)
        return draw_until_converged(
            lambda thin: reported(design, sampler.draw(settings.draws, thin, workers)),
            MONITORED,
            thin=settings.thin,
            # The limit keeps a fit that cannot converge to a few minutes.
            most_thin=int(np.clip(200_000 // (design.complete.size // 4 + 4000), 2, 32)),
        )
