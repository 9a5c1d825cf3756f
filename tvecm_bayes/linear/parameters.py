"""From what the engines sample to what users read: one definition, shared with the graph.

The engines produce these, each with leading (chain, draw) axes where they are draws:

- ``coefficients`` by (market, term), and ``covariance``;
- ``offsets`` by (direction, gap), as ``Design`` defines them;
- where the model has them, ``degrees_of_freedom`` and the variables of its parts.

With an estimated slope, intercepts and constants are sampled for gaps that turn about
``Design.pivot``. Here they are restated for the gaps as the user defines them.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.parts import parts

type Draws = dict[str, Floats]

# With two markets there is one gap, and no variable has that dimension.
DIMS: dict[str, tuple[str, ...]] = {
    "adjustment": ("market", "gap"),
    "total_adjustment": ("gap",),
    "half_life": ("gap",),
    "slope": ("gap",),
    "gap_constant": ("gap",),
    "degrees_of_freedom": (),
    "coefficients": ("market", "term"),
    "covariance": ("market", "other_market"),
}
HEADLINE = tuple(DIMS)[: tuple(DIMS).index("coefficients")] + parts.HEADLINE
MONITORED = (*HEADLINE, "covariance")


def dimensions(design: Design, time: str = "time") -> dict[str, tuple[str, ...]]:
    absent = "gap" if design.dynamics.rank == 1 else None
    own = {name: tuple(dim for dim in dims if dim != absent) for name, dims in DIMS.items()}
    return own | design.parts.dimensions(time)


def coordinates(design: Design, time: str = "time") -> dict[str, Any]:
    """Label every dimension in ``DIMS`` that this model has."""
    labels = {"market": design.markets, "other_market": design.markets, "term": design.terms}
    if design.dynamics.rank > 1:
        labels["gap"] = design.gap_names
    return labels | design.parts.coordinates(time)


def as_dataset(design: Design, draws: Draws) -> xr.Dataset:
    """Label draws by (chain, draw, ...). Unlike ``labelled`` it copies none that are writable."""
    dims, (chains, count) = dimensions(design), draws["covariance"].shape[:2]
    data = {
        k: (("chain", "draw", *dims[k]), np.require(v, requirements="W")) for k, v in draws.items()
    }
    labels = {"chain": np.arange(chains), "draw": np.arange(count)} | coordinates(design)
    used = {dim for own, _ in data.values() for dim in own}
    return xr.Dataset(data, {dim: each for dim, each in labels.items() if dim in used})


def restated(design: Design, sampled: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return the coefficients, and the slopes and constants that are estimated."""
    values, rank = {"coefficients": sampled["coefficients"]}, design.dynamics.rank
    for k, name in enumerate(design.options.estimated):
        first = design.slope if name == "slope" else design.constant
        values[name] = first + sampled["offsets"][..., k, :]
    if design.pivot:
        shift = sampled["offsets"][..., 0, :] * design.pivot
        if "gap_constant" in values:
            values["gap_constant"] = values["gap_constant"] - shift
        else:
            moved = values["coefficients"][..., :rank] @ shift[..., None]
            intercept = np.eye(len(design.terms))[rank]
            values["coefficients"] = values["coefficients"] + moved * intercept
    return values


def reported(
    design: Design,
    sampled: Mapping[str, Tensor],
    xp: Any = np,
    from_profile: Callable[..., Tensor] = profile_half_life,
) -> dict[str, Tensor]:
    """Return the variables of ``DIMS``."""
    dynamics, values = design.dynamics, restated(design, sampled)
    values |= {k: sampled[k] for k in ("covariance", "degrees_of_freedom") if k in sampled}
    weights = dynamics.gap_weights(values.get("slope", design.slope))
    adjustment = values["adjustment"] = values["coefficients"][..., : dynamics.rank].copy()
    total = values["total_adjustment"] = -(weights.mT * adjustment).sum(axis=-2)
    if dynamics.rank == 1 and not dynamics.lags:
        values["half_life"] = half_life(total, xp)
    else:
        lagged = values["coefficients"][..., dynamics.lag_terms]
        values["half_life"] = from_profile(weights, adjustment, lagged, values["covariance"])
    own = {
        name: values[name][..., 0] if dynamics.rank == 1 and "gap" in dims else values[name]
        for name, dims in DIMS.items()
        if name in values
    }
    return own | design.parts.reported({**sampled, "slope": values.get("slope")}, xp)
