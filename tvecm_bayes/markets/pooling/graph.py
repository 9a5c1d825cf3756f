"""The pooling model's PyMC graph."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.sparse.linalg import lsqr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.priors import Prior, pymc_variable
from tvecm_bayes.markets.pooling.design import Design


def build_graph(design: Design, priors: Mapping[str, Prior]) -> pm.Model:
    coords = {"market": design.markets, "pair": design.labels}
    coords |= {"covariate": design.covariates} if design.covariates else {}
    for_markets, for_pairs = _centring(design)
    with pm.Model(coords=coords) as graph:
        centre = pymc_variable(priors["log_typical"], "log_typical")
        pm.Deterministic(f"typical_{design.measure}", pt.exp(centre))
        if design.covariates:
            scores = pymc_variable(priors["coefficients"], "scaled_coefficients", dims="covariate")
            pm.Deterministic("coefficients", scores / design.scales, dims="covariate")
            centre = centre + (design.scores * scores).sum(axis=1)
        market_scale, pair_scale = (
            pymc_variable(priors[k], k) for k in ("market_scale", "pair_scale")
        )
        free = pm.ZeroSumNormal("free_isolation", market_scale**for_markets, dims="market")
        isolation = market_scale ** (1 - for_markets) * free
        pm.Deterministic("isolation", isolation, dims="market")
        centre = centre + isolation[design.ends[0]] + isolation[design.ends[1]]
        free = pm.Normal("free_pair", for_pairs * centre, pair_scale**for_pairs, dims="pair")
        logs = centre + pair_scale ** (1 - for_pairs) * (free - for_pairs * centre)
        pm.Deterministic(design.measure, pt.exp(logs), dims="pair")
        pm.CustomDist(
            "first_stage",
            design.expected(logs, pt),
            logp=lambda value, expected: design.log_density(value, expected, pt),
            random=design.draw,
            signature="(n)->(n)",
            observed=design.observed,
            dims="pair",
        )
    return graph


def _centring(design: Design) -> tuple[float, Floats]:
    """Choose between 0 (sample standard scores) and 1 (sample the effects themselves).

    NUTS needs the first where the data say little and the second where they say much. The choice
    leaves the posterior as it is.
    """
    logs, errors = design.rough
    logs, marks = logs - np.median(logs), design.by_market(np.ones(design.ends.shape))
    effects = lsqr(marks, logs, damp=0.1)[0]
    spare = max(len(logs) - len(effects), 1)
    noise = np.mean(errors**2)
    between_pairs = max(((logs - marks @ effects) ** 2).sum() / spare - noise / 2, 0.0)
    market_noise = noise / 4 + (noise / 2 + between_pairs) * len(effects) / (2 * len(logs))
    between_markets = max(effects.var() - market_noise, 0.0)
    for_markets = between_markets / (between_markets + market_noise)
    return float(for_markets), between_pairs / (between_pairs + errors**2 / 2)
