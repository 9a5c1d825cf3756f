"""The sampler's constants and each chain's arrays.

A chain's *position* is unconstrained: the parameters, the terms, one number for each common shock,
and one for each missing price. A missing price is held as its own shock (non-centred), so that a
long hole follows a change of parameters and does not hold it back. A common shock is held as its
distance from what the period's exact quotes imply, which keeps the recursion stable.
"""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.compiler.jit import by_reference
from tvecm_bayes.network.parameters import FAMILIES, SCALARS, TERMS, VECTORS, Priors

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
FIRST, STOP, SPREAD = range(3)  # the columns of ``Problem.groups``
ON_COSTS, ON_PULL = range(2)  # the factors in ``State.band``
LAGS = 2  # the periods that a price depends on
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
class State(NamedTuple):
    position: Floats
    gradient: Floats
    band: Floats  # the factors on the costs and on the common pull: (1, 0) under bands
    values: Floats  # what the parameters and terms stand for
    adjoint: Floats  # the density's derivative by each of the values
    # These are by market. A name with ``by_`` is the density's derivative by that variable.
    weight: Floats  # of earlier neighbours' shocks
    narrowing: Floats  # of the shock's scale, given theirs
    by_weight: Floats
    by_narrowing: Floats
    per_scale: Floats  # one over the scale
    widening: Floats  # one over the narrowing
    brake: Floats  # the share by which openness is held back
    total_pull: Floats
    scratch: Floats  # three rows of them
    common: Floats  # the common price; this and the next two are by period
    common_shock: Floats
    by_common_shock: Floats
    beyond: Floats  # (period, route): how far the last gap was outside its band
    flows: Floats  # room for one period's routes
    # The rest are by (period, market).
    prices: Floats
    pulls: Floats  # before the market's openness
    local: Floats  # standard local shocks
    independent: Floats  # the same, given those of earlier neighbours
    score: Floats  # the derivative by each independent shock
    by_price: Floats


def problem_of(priors: Priors, first: int | None = None) -> Problem:
    """With ``first``, it is that of the states from this period on, at given parameters.

    The position then holds the parameters as they are. Unless ``first`` is 0, the window opens
    with ``LAGS`` periods whose prices are given.
    """
    design, sizes = priors.design, [int(np.prod(shape)) for shape in priors.shapes.values()]
    starts = dict(zip(priors.shapes, np.cumsum([0, *sizes]).tolist(), strict=False))
    family, prior = [], []
    for name in (*SCALARS, *VECTORS):
        if first is not None:
            code, given = NORMAL, [np.zeros(priors.shapes[name]), np.ones(priors.shapes[name])]
        elif name in priors.native:
            code = list(FAMILIES).index(priors.named[name].distribution)
            given = list(priors.native[name].values())
        else:
            code, given = NORMAL, [priors.fixed_values()[name], np.zeros(priors.shapes[name])]
        prior.append(np.c_[given[0].ravel(), given[-1].ravel()])
        family += [code] * len(prior[-1])
    groups = [
        (start, start + priors.shapes[name][-1], SCALARS.index(spread))
        for name, (spread, _) in TERMS.items()
        for start in starts[name]
        + np.arange(0, np.prod(priors.shapes[name]), priors.shapes[name][-1])
    ]
    routes, scales, is_missing = design.routes, design.scales, ~design.is_quoted
    is_exact = design.is_quoted.copy()
    is_exact[*design.parts.quotes.quoted_sites.T] = False
    if first:
        is_missing, is_exact = is_missing[first:], is_exact[first:]
        is_missing[:LAGS] = is_exact[:LAGS] = False
    periods = np.arange(len(is_missing))[:, None]
    next_quote = np.minimum.accumulate(np.where(is_missing, np.inf, periods)[::-1])[::-1]
    is_far = next_quote - periods > _FAR
    weights = is_exact / (is_exact.sum(axis=1, keepdims=True) + (scales.local / scales.common) ** 2)

    def indices(values: Any) -> Any:  # unsigned, so that compiled code need not check their sign
        return np.array(values, np.uint32)

    return Problem(
        family=np.array(family),
        prior=np.ascontiguousarray(np.vstack(prior)),
        groups=np.array(groups, np.int64),
        drift=starts["common_drift"],
        level=starts["level"],
        cost=starts["cost_term"],
        pull=starts["pull_term"],
        openness=starts["openness_term"],
        scale=starts["shock_term"],
        loading=starts["loading_term"],
        season=starts["season_term"],
        common=sum(sizes),
        missing=sum(sizes) + len(periods) - 1,
        first=indices(routes.first),
        second=indices(routes.second),
        length=np.array(design.regressors["length"], order="C"),
        log_length=np.array(design.regressors["log_length"], order="C"),
        covariates=np.array(design.regressors["covariates"], order="C"),
        log_degree=np.array(design.regressors["log_degree"], order="C"),
        order=indices(design.order),
        earlier_from=indices(np.r_[0, design.earlier.sum(axis=1).cumsum()]),
        earlier=indices(routes.ends.neighbour[design.earlier > 0]),
        waves=np.array(design.waves(design.prices.calendar.index[first:]), order="C"),
        is_missing=np.ascontiguousarray(is_missing),
        weights=np.ascontiguousarray(weights),
        cells=indices(np.r_[np.flatnonzero(is_far), np.flatnonzero(is_missing & ~is_far)]),
        far=int(is_far.sum()),
        quoted=(~is_missing[1:]).sum(axis=0).astype(float),
        quotes=float((~is_missing[1:]).sum()),
        shocks=int(is_missing[1:].size + is_missing[0].sum() + len(periods) - 1),
        first_row=design.first_row[0],
        first_scale=float(design.first_row[1]),
        first_common=design.first_common,
    )


def empty_state(problem: Problem, prices: Floats) -> State:
    size, (periods, markets) = problem.missing + len(problem.cells), prices.shape
    shapes: dict[str, Any] = {"band": 2, "scratch": (3, markets), "flows": len(problem.first)}
    shapes["beyond"] = periods, len(problem.first)
    for names, shape in (
        ("position gradient", size),
        ("values adjoint", problem.common),
        ("weight narrowing by_weight by_narrowing per_scale widening brake total_pull", markets),
        ("common common_shock by_common_shock", periods),
        ("pulls local independent score by_price", prices.shape),
    ):
        shapes |= dict.fromkeys(names.split(), shape)
    return State(prices=np.array(prices, order="C"), **{k: np.zeros(v) for k, v in shapes.items()})
