"""The pooling model's PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.sparse.linalg import lsqr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.model import open_graph
from tvecm_bayes.core.priors import PriorTable
from tvecm_bayes.markets.pooling.design import Design


def build_graph(design: Design, priors: PriorTable) -> pm.Model:
    coords = {"market": design.markets, "pair": design.labels}
    coords |= {"covariate": design.covariates} if design.covariates else {}
    for_markets, for_pairs = _centring(design)
    with open_graph(coords) as graph:
        drawn = priors.variables(*priors.drawn)
        # The likelihood passes through each reported node, so that pm.do on it acts.
        centre = pt.log(pm.Deterministic(f"typical_{design.measure}", pt.exp(drawn["log_typical"])))
        if design.covariates:
            per_unit = drawn["coefficients"] / design.scales
            per_unit = pm.Deterministic("coefficients", per_unit, dims="covariate")
            centre = centre + (design.scores * design.scales * per_unit).sum(axis=1)
        market_scale, pair_scale = drawn["market_scale"], drawn["pair_scale"]
        free = pm.ZeroSumNormal("free_isolation", market_scale**for_markets, dims="market")
        isolation = market_scale ** (1 - for_markets) * free
        isolation = pm.Deterministic("isolation", isolation, dims="market")
        centre = centre + isolation[design.ends[0]] + isolation[design.ends[1]]
        free = pm.Normal("free_pair", for_pairs * centre, pair_scale**for_pairs, dims="pair")
        logs = centre + pair_scale ** (1 - for_pairs) * (free - for_pairs * centre)
        logs = pt.log(pm.Deterministic(design.measure, pt.exp(logs), dims="pair"))
        pm.CustomDist(
            "first_stage",
            design.expected(logs, pt),
            logp=lambda value, expected: design.log_density(value, expected, pt),
            random=design.draw,
            signature="(n)->(n)",
            observed=pm.Data("estimate", design.observed, dims="pair"),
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
