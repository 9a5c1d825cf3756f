"""The way from draws of the unknowns to a labelled posterior, and back."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tvecm_bayes.arbitrage import kernel
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.priors import ALLOWANCES, free_variables, with_fixed
from tvecm_bayes.arbitrage.shares import TERMS, draw_shares
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.summary import pooled

_DIMS = {"threshold": ["boundary"], "adjustment_share": ["market"], "midpoint_loading": ["term"]}


def posterior_of(
    draws: Draws, chances: Mapping[str, float], chains: int, rng: np.random.Generator
) -> xr.Dataset:
    design, values = draws.design, draws.values
    margin, total = values["centre"] + _mean_drift(draws), np.zeros(len(draws))
    loadings, scales = draw_shares(draws, rng)
    found = {}
    if draws.explanation == "band":
        found["threshold"] = margin[:, None] + np.outer(values["band_width"], [-0.5, 0.5])
    if draws.explanation != "unrelated":
        for _, part, p in draws.by_rule():
            total[part] = 1 - p.keep * p.pulled_share
        found |= {"margin": margin, "total_adjustment": total, "half_life": half_life(total)}
        found["adjustment_share"] = 0.5 + np.outer(loadings[:, 0], [1, -1])
    for name in free_variables(draws.explanation, chances):
        found[name] = values[name].astype(np.int8) if name in ALLOWANCES else values[name]
    found |= {"midpoint_loading": loadings, "midpoint_scale": scales}
    return labelled(
        {name: each.reshape(chains, -1, *each.shape[1:]) for name, each in found.items()},
        {name: _DIMS.get(name, []) for name in found},
        {"boundary": ["lower", "upper"], "market": design.prices.markets, "term": TERMS},
    )


def draws_of(
    posterior: xr.Dataset, design: Design, explanation: str, chances: Mapping[str, float]
) -> Draws:
    names = free_variables(explanation, chances)
    values = {name: pooled(posterior[name]).astype(float) for name in names}
    return Draws(design, explanation, with_fixed(values, explanation, chances))


def observed_data(design: Design) -> xr.Dataset:
    rows = np.flatnonzero(design.used)[1:]
    return xr.Dataset(
        {"gap": ("time", design.gap[rows])}, {"time": design.index[rows].rename("time")}
    )


def _mean_drift(draws: Draws) -> Floats:
    found, drifting = np.zeros(len(draws)), np.flatnonzero(draws.values["drift"])
    for rule, part, p in draws.take(drifting).by_rule():
        found[drifting[part]] = kernel.log_likelihood(rule, p, draws.design.rows)[1]
    return found * draws.design.unit
