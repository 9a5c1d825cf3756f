"""The way from draws of the unknowns to a labelled posterior, and back."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from tvecm_bayes.arbitrage.checks import is_incidental
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.parameters import ALLOWANCES, free_variables, with_fixed
from tvecm_bayes.arbitrage.shares import TERMS, draw_shares
from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.summary import pooled

_DIMS = {"threshold": ["boundary"], "adjustment_share": ["market"], "midpoint_loading": ["term"]}


def posterior_of(
    draws: Draws, names: Iterable[str], chains: int, rng: np.random.Generator
) -> xr.Dataset:
    """Label the measures, and these of the unknowns and allowances."""
    found, values = draws.measures(), draws.values
    loadings, scales, shares = draw_shares(draws, rng)
    if draws.explanation != "unrelated":
        found["adjustment_share"] = np.column_stack([shares, 1 - shares])
    for name in names:
        found.setdefault(name, values[name].astype(np.int8) if name in ALLOWANCES else values[name])
    found |= {"midpoint_loading": loadings, "midpoint_scale": scales}
    return labelled_draws(found, draws.design, chains)


def labelled_draws(found: Mapping[str, Floats], design: Design, chains: int) -> xr.Dataset:
    return labelled(
        {name: each.reshape(chains, -1, *each.shape[1:]) for name, each in found.items()},
        {name: _DIMS.get(name, []) for name in found},
        {"boundary": ["lower", "upper"], "market": design.prices.markets, "term": TERMS},
    )


def with_open_edges(band: xr.Dataset, draws: Draws) -> xr.Dataset:
    """Open the intervals of incidental edges. The filter keeps the width it was fitted with."""
    is_open = is_incidental(draws)
    ends = xr.DataArray([-np.inf, np.inf], dims="boundary")
    return band.assign(
        fitted_width=band["band_width"].copy(
            data=draws.values["band_width"].reshape(band["band_width"].shape)
        ),
        threshold=band["threshold"].where(xr.DataArray(~is_open, dims="boundary"), ends),
        band_width=band["band_width"] + (np.inf if is_open.any() else 0.0),
    )


def linked_posterior(band: xr.Dataset, linear: xr.Dataset, is_band: Booleans) -> xr.Dataset:
    """Average what both explanations have, and take the rest from the one that has it."""
    chosen = xr.DataArray(is_band.reshape(band.sizes["chain"], -1), dims=("chain", "draw"))
    both = {name: band[name].where(chosen, linear[name]) for name in band if name in linear}
    return band.assign(linear).assign(both).drop_attrs()


def draws_of(
    posterior: xr.Dataset, design: Design, explanation: str, chances: Mapping[str, float]
) -> Draws:
    kept = {"band_width": "fitted_width"} if "fitted_width" in posterior else {}
    names = free_variables(explanation, chances)
    values = {name: pooled(posterior[kept.get(name, name)]).astype(float) for name in names}
    return Draws(design, explanation, with_fixed(values, explanation, chances))
