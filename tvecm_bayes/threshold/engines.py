"""Choose the way to the posterior, and take it."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.core.convergence import draw_until_converged
from tvecm_bayes.core.fit import labelled, provenance
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import build_cells, check_grid_size
from tvecm_bayes.threshold.grid.exact import ExactPosterior, obstacles
from tvecm_bayes.threshold.parameters import DIMS, MONITORED, Draws, coordinates, reported
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler.run import Sampler

WARM_UP = 400


def refuse_free_form(priors: Priors, user: str) -> None:
    if priors.free_form:
        name = priors.free_form[0]
        raise ValueError(
            f"{user} cannot take the prior {name!r}: {priors.named[name]!r}. Leave it to PyMC's "
            "samplers, as fit() does by default."
        )


def choose_engine(design: Design, priors: Priors, asked: str) -> str:
    if asked == "auto":
        return "pymc" if priors.free_form else "sampler" if obstacles(design) else "exact"
    if asked != "pymc":
        refuse_free_form(priors, f"engine={asked!r}")
    if asked == "exact" and (found := obstacles(design)):
        raise ValueError(f"engine='exact' cannot take {', '.join(found)}. Use engine='sampler'.")
    return asked


def posterior_tree(
    design: Design, priors: Priors, settings: Settings, cores: int | None, progressbar: bool
) -> xr.DataTree:
    """Return the groups of ``fit.idata``."""
    engine = choose_engine(design, priors, settings.engine)
    rng, attrs = np.random.default_rng(settings.random_seed), provenance(engine, asdict(settings))
    groups: dict[str, Any] = {}
    with Workers(cores, progressbar) as workers:
        if engine == "exact":
            exact = exact_posterior(design, priors, workers)
            draws = reported(design, priors, exact.draw(settings.chains, settings.draws, rng))
            attrs["log_marginal_likelihood"] = exact.log_marginal_likelihood
        elif engine == "sampler":
            draws, attrs["thin"] = _sample(design, priors, settings, rng, workers)
        else:
            from tvecm_bayes.threshold.graph.draws import sample_with_pymc

            if settings.thin is not None:
                raise ValueError("thin is for the compiled sampler. With PyMC's, raise draws.")
            passed = {k: getattr(settings, k) for k in ("draws", "chains", "tune", "target_accept")}
            draws, groups["sample_stats"] = sample_with_pymc(
                design, priors, rng, cores=workers.cores, progressbar=progressbar, **passed
            )
    posterior = labelled(draws, DIMS, coordinates(design)).assign_attrs(attrs)
    groups["observed_data"] = design.observed_data()
    return xr.DataTree.from_dict({"posterior": posterior, **groups})


def exact_posterior(design: Design, priors: Priors, workers: Workers) -> ExactPosterior:
    switch, alternative = design.reference.switch, "Use fit(engine='sampler'), which has no limit."
    check_grid_size(switch, design.options.regimes, len(design.terms), alternative)
    return ExactPosterior(design, priors, build_cells(switch, priors.threshold), workers)


def _sample(
    design: Design, priors: Priors, settings: Settings, rng: np.random.Generator, workers: Workers
) -> tuple[Draws, int]:
    workers.stage("Preparing (the first run compiles, for about a minute)", 1)
    (sampler,) = workers.map(lambda own: Sampler(design, priors, settings.chains, own), [rng])
    sampler.warm_up(settings.tune or WARM_UP, workers)
    # The limit keeps a fit that cannot converge to a few minutes.
    most_thin = int(np.clip(100_000 // (len(design.rows) + 2000), 2, 32))
    return draw_until_converged(
        lambda thin: reported(design, priors, sampler.draw(settings.draws, thin, workers)),
        MONITORED,
        thin=settings.thin,
        most_thin=most_thin,
        adapt=sampler.adapt,
    )
