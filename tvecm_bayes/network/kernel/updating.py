"""The latent prices and common shocks on newer quotes, at each draw of the parameters.

A particle filter collapses on a country's many markets. So each draw keeps its own past and takes
a few of the sampler's moves over the last periods, with its parameters held.
"""

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.compiler.jit import inner
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.equation import Values
from tvecm_bayes.network.kernel.moves import (
    Links,
    Metric,
    density_at,
    diagonal,
    links_of,
    move_price,
    set_position,
    trajectory,
)
from tvecm_bayes.network.kernel.state import LAGS, Problem, State, empty_state, problem_of
from tvecm_bayes.network.parameters import Priors
from tvecm_bayes.parts.quotes import PARAMETERS
from tvecm_bayes.parts.sites import PERIOD, Sites, sites_of

_FEWEST_REVISED, _MOST_REVISED = 6, 36  # periods before the first change that are drawn anew
_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 12
_LENGTH, _MOST_STEPS, _TARGET_ACCEPTANCE = 1.6, 30, 0.75
_CELLS_AT_ONCE = 2_000_000


def updated_states(
    old: Design, priors: Priors, values: Values, alike: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Return ``common_shock`` and the ``latent`` prices on the design of ``priors``, by draw.

    ``values`` are the parameters, terms and states on ``old``, whose first ``alike`` periods have
    the same quotes.
    """
    design, quotes, draws = priors.design, priors.design.parts.quotes, len(values["band"])
    periods, markets = design.is_quoted.shape
    kept = min(periods, len(old.is_quoted))
    is_same = np.zeros((periods, markets), bool)
    is_same[:kept] = np.isclose(design.prices.values[:kept], old.prices.values[:kept], 0, 0, True)
    is_changed = ~is_same.all(axis=1)
    first, sweeps = _window(design, is_same, alike)

    # The chains start from the old draws, wherever those still stand.
    shocks = np.tile(np.r_[0.0, np.diff(design.outline.common)], (draws, 1))
    stands = np.flatnonzero(~is_changed & ~np.r_[False, is_changed[:-1]])
    shocks[:, stands] = values["common_shock"][:, stands]
    is_site = np.zeros((periods, markets), bool)
    is_site[*quotes.sites.T] = True
    is_kept = (is_site & (is_same | ~design.is_quoted))[:kept]

    problem = problem_of(priors, first)
    state, sites = empty_state(problem, quotes.start[first:]), _sites_from(design, first, rng)
    metric, links = _metric(design, values, problem, first), links_of(design)
    is_new = np.zeros(len(state.position), bool)
    is_new[problem.missing :] = problem.cells >= (kept - first) * markets
    # The window's common price starts from the first period's, so the levels make up the rest.
    given = {**values, "level": values["level"] + shocks[:, : first + 1].sum(axis=1, keepdims=True)}
    leading = np.hstack([given[k].reshape(draws, -1) for k, v in priors.shapes.items() if all(v)])
    faults = np.stack([values.get(k, np.zeros((draws, markets))) for k in PARAMETERS], axis=1)
    bands = np.c_[values["band"], 1 - values["band"]].astype(float)

    latent, room = np.empty((draws, len(quotes.sites)), np.float32), np.zeros((3, len(is_new)))
    step, size = 0.3, max(_CELLS_AT_ONCE // is_site.size, 1)
    for start in range(0, draws, size):
        own = slice(start, start + size)
        past = old.parts.quotes.true_values({k: v[own] for k, v in values.items()}, np.arange(kept))
        prices = np.tile(quotes.start, (len(bands[own]), 1, 1))
        prices[:, :kept] = np.where(is_kept, past, prices[:, :kept])
        for draw, path in enumerate(prices, start):
            state.position[: problem.common], state.band[:] = leading[draw], bands[draw]
            if sites is not None:
                sites.parameters[:] = faults[draw]
            window = path[first:], shocks[draw, first:]
            step = _update(
                problem, links, state, sites, metric, *window, is_new, room, step, sweeps, rng
            )
        latent[own] = prices[:, *quotes.sites.T]
    return {"common_shock": shocks, "latent": latent}


def _window(design: Design, is_same: Booleans, alike: int) -> tuple[int, int]:
    """Return its first period, and its number of sweeps.

    A new quote speaks of the whole hole, or run of repeats, that it ends.
    """
    is_fresh = design.is_quoted & ~design.parts.quotes.is_repeat
    silent = (~is_fresh[:alike][::-1]).cumprod(axis=0).sum(axis=0)
    longest = silent[(is_fresh & ~is_same).any(axis=0)].max(initial=0)
    back = int(np.clip(longest, _FEWEST_REVISED, _MOST_REVISED))
    work = (~is_same.all(axis=1)).sum() + back // 2
    return max(alike - back - LAGS, 0), int(np.clip(work, _FEWEST_SWEEPS, _MOST_SWEEPS))


def _sites_from(design: Design, first: int, rng: np.random.Generator) -> Sites | None:
    """Lay out the window's faulty quotes, if the model has any."""
    parts = design.parts
    if not parts.quotes.faults:
        return None
    sites = sites_of(parts.quotes, parts.native(parts.priors()), rng)
    cells, names = parts.quotes.quoted_sites, ("kind", "quote", "half_width", "spread")
    window = {name: getattr(sites, name)[:, first:].copy() for name in names}
    free = cells[cells[:, PERIOD] >= first + LAGS * (first > 0)] - np.array([first, 0])
    return sites._replace(cells=np.ascontiguousarray(free), **window)


def _metric(design: Design, values: Values, problem: Problem, first: int) -> Metric:
    """What is held has a scale of 0. The missing prices' shocks are standard."""
    local, common = (np.median(values[name]) for name in ("local_scale", "common_scale"))
    shocks = (design.is_quoted[first + 1 :].sum(axis=1) / local**2 + 1 / common**2) ** -0.5
    shocks[: (LAGS - 1) * (first > 0)] = 0
    return diagonal(np.r_[np.zeros(problem.common), shocks, np.ones(len(problem.cells))])


@inner
def _update(
    problem: Problem,
    links: Links,
    chain: State,
    sites: Sites | None,
    metric: Metric,
    prices: Floats,
    shocks: Floats,
    is_new: Booleans,
    room: Floats,
    step: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Move one draw's prices and shocks in place. Return the step size for the next draw."""
    density_at(problem, chain)
    for i in range(prices.shape[1]):
        if problem.is_missing[0, i]:
            chain.independent[0, i] = (prices[0, i] - problem.first_row[i]) / problem.first_scale
    for t in range(len(prices)):
        chain.common_shock[t] = shocks[t] * (t > 0)
        for i in range(prices.shape[1]):
            chain.prices[t, i] = prices[t, i]
    set_position(problem, chain)
    for k in range(len(is_new)):
        if is_new[k]:
            chain.position[k] = rng.standard_normal()
    total = 0.0
    for _ in range(sweeps):
        for k in range(len(is_new)):
            room[0, k] = rng.standard_normal() if metric.scales[k] else 0.0
        size = step * (0.5 + rng.random())
        count = min(int(_LENGTH * (0.5 + rng.random()) / size) + 1, _MOST_STEPS)
        total += trajectory(problem, chain, metric, size, count, room, -rng.standard_exponential())
        if sites is not None:
            for site in range(len(sites.cells)):
                move_price(problem, links, chain, sites, site, rng)
            set_position(problem, chain)
    for t in range(len(prices)):
        shocks[t] = chain.common_shock[t] if t else shocks[t]
        for i in range(prices.shape[1]):
            prices[t, i] = chain.prices[t, i]
    return min(step * np.exp(0.2 * (total / sweeps - _TARGET_ACCEPTANCE)), 1.0)
