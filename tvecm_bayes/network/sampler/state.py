"""The sampler's constants and each chain's arrays.

A chain's *position* is unconstrained: the parameters, the terms, one number for each common shock,
and one for each missing price. A missing price is held as its own shock (non-centred), so that a
long hole follows a change of parameters and does not hold it back. A common shock is held as its
distance from what the period's exact quotes imply, which keeps the recursion stable.
"""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.references import by_reference
from tvecm_bayes.network.parameters import SCALARS, TERMS, VECTORS
from tvecm_bayes.network.priors import FAMILIES, Priors

NORMAL, LOG_NORMAL, HALF_NORMAL, GAMMA, BETA = range(len(FAMILIES))
(
    BAND_COST,
    DISTANCE_SHARE,
    COST_SPREAD,
    PULL,
    PULL_BY_DISTANCE,
    PULL_SPREAD,
    CROWDING,
    OPENNESS_SPREAD,
    COMMON_PULL,
    MOMENTUM,
    SHOCK_SCALE,
    SHOCK_SPREAD,
    CORRELATION,
    TAILS,
    COMMON_SCALE,
    PERSISTENCE,
    LOADING_SPREAD,
    SEASON_SPREAD,
) = range(len(SCALARS))
SLOPES = len(SCALARS)
_FAR = 24  # periods before the market's next quote, beyond which it says little of a shock


@by_reference
class Problem(NamedTuple):
    family: Integers  # of each parameter's prior. A fixed one is normal, with a scale of 0.
    prior: Floats  # (parameter, the family's two)
    groups: Integers  # (group of terms; first, stop and spread)
    # Where each kind begins in the position. Among the values, a term's slot holds what it makes.
    drift: int
    level: int
    cost: int
    pull: int
    openness: int
    scale: int
    loading: int
    season: int
    common: int
    missing: int
    first: Integers  # these five are by route
    second: Integers
    length: Floats
    log_length: Floats
    covariates: Floats
    log_degree: Floats
    order: Integers
    earlier_from: Integers  # by market: where its earlier neighbours begin in ``earlier``
    earlier: Integers
    waves: Floats  # (period, wave)
    is_missing: Any  # (period, market), like the next
    weights: Floats  # of each exact quote in its period's common shock
    cells: Integers  # of the missing prices in the flattened table, the far ones first
    far: int
    quoted: Floats  # each market's count after the first period
    quotes: float  # their sum
    shocks: int  # how many Student-t densities there are
    first_row: Floats
    first_scale: float
    first_common: float


@by_reference
class Chain(NamedTuple):
    position: Floats
    gradient: Floats
    band: Floats  # the factors on the costs and on the common pull: (1, 0) under bands
    values: Floats  # what the parameters and terms stand for
    adjoint: Floats  # the density's derivative by each of the values
    neighbours: Floats  # (weight and scale, the derivative by each, two reciprocals; market)
    brake: Floats  # (the share by which openness is held back, all pulls together; market)
    scratch: Floats  # (3, market)
    common: Floats  # (price, shock and the derivative by the shock; period)
    beyond: Floats  # (period, route): how far the last gap was outside its band
    flows: Floats  # room for one period's routes
    # The rest are by (period, market).
    prices: Floats
    pulls: Floats  # before the market's openness
    local: Floats  # standard local shocks
    independent: Floats  # the same, given those of earlier neighbours
    score: Floats  # the derivative by each independent shock
    by_price: Floats


def problem_of(priors: Priors) -> Problem:
    design, sizes = priors.design, [int(np.prod(shape)) for shape in priors.shapes.values()]
    starts = dict(zip(priors.shapes, np.cumsum([0, *sizes]).tolist(), strict=False))
    family, prior = [], []
    for name in (*SCALARS, *VECTORS):
        if name in priors.native:
            code, given = list(FAMILIES).index(priors.named[name].distribution), priors.native[name]
        else:
            code, given = NORMAL, [priors.fixed_values()[name], np.zeros(priors.shapes[name])]
        prior.append(np.c_[given[0].ravel(), given[-1].ravel()])
        family += [code] * len(prior[-1])
    groups = [
        (first, first + priors.shapes[name][-1], SCALARS.index(spread))
        for name, (spread, _) in TERMS.items()
        for first in starts[name]
        + np.arange(0, np.prod(priors.shapes[name]), priors.shapes[name][-1])
    ]
    routes, scales, is_missing = design.routes, design.scales, ~design.is_quoted
    is_exact = design.is_quoted.copy()
    is_exact[*design.parts.quotes.quoted_sites.T] = False
    periods = np.arange(len(is_missing))[:, None]
    next_quote = np.minimum.accumulate(np.where(is_missing, np.inf, periods)[::-1])[::-1]
    is_far = next_quote - periods > _FAR
    weights = is_exact / (is_exact.sum(axis=1, keepdims=True) + (scales.local / scales.common) ** 2)

    def indices(values: Any) -> Any:  # unsigned, so that compiled code need not check their sign
        return np.array(values, np.uint32)

    fields: list[Any] = [
        np.array(family),
        np.ascontiguousarray(np.vstack(prior)),
        np.array(groups, np.int64),
        *(starts[name] for name in ("common_drift", "level", *TERMS)),
        sum(sizes),
        sum(sizes) + len(periods) - 1,
        indices(routes.first),
        indices(routes.second),
        *(
            np.array(design.regressors[name], order="C")
            for name in ("length", "log_length", "covariates", "log_degree")
        ),
        indices(design.order),
        indices(np.r_[0, design.earlier.sum(axis=1).cumsum()]),
        indices(routes.ends.neighbour[design.earlier > 0]),
        np.array(design.waves(design.prices.calendar.index), order="C"),
        np.ascontiguousarray(is_missing),
        np.ascontiguousarray(weights),
        indices(np.r_[np.flatnonzero(is_far), np.flatnonzero(is_missing & ~is_far)]),
        int(is_far.sum()),
        design.is_quoted[1:].sum(axis=0).astype(float),
        float(design.is_quoted[1:].sum()),
        int(is_missing[1:].size + is_missing[0].sum() + len(periods) - 1),
        design.first_row[0],
        float(design.first_row[1]),
        float(design.outline[0][0]),
    ]
    return Problem(*fields)


def empty_chain(problem: Problem, prices: Floats) -> Chain:
    size, (periods, markets) = problem.missing + len(problem.cells), prices.shape
    arrays: list[Any] = [
        *np.zeros((2, size)),
        np.zeros(2),
        *np.zeros((2, problem.common)),
        np.zeros((6, markets)),
        np.zeros((2, markets)),
        np.zeros((3, markets)),
        np.zeros((3, periods)),
        np.zeros((periods, len(problem.first))),
        np.zeros(len(problem.first)),
        np.array(prices, order="C"),
        *np.zeros((5, periods, markets)),
    ]
    return Chain(*arrays)
