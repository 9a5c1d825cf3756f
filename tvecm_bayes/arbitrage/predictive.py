"""An explanation's predictions: of the next quotes, under the prior, and beyond the last date."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis.forecast import Forecast
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.arbitrage import kernel
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.filter import Outcome, Row, State
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    EXPLANATIONS,
    free_variables,
    with_fixed,
)
from tvecm_bayes.arbitrage.posterior import observed_data
from tvecm_bayes.arbitrage.shares import _TAILS, _terms, midpoint, prices_from, prior_shares
from tvecm_bayes.arbitrage.simulation import Simulated, _quote, simulate
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.core.words import counted
from tvecm_bayes.engines.target import Quantiles
from tvecm_bayes.errors import DataError


def simulated_gaps(
    draws: Draws, rng: np.random.Generator, after: int = 0, rows: Floats | None = None
) -> Simulated:
    """Simulate the rows that follow row ``after``, given the quotes up to it."""
    known = draws.design.rows
    rows = (known if rows is None else rows)[after:]
    found = np.empty((3, len(rows) - 1, len(draws)))
    for rule, part, p in draws.by_rule():
        state = State(*(field[-1] for field in kernel.history(rule, p, known[: after + 1])[0]))
        found[:, :, part] = simulate(rule, p, state, rows, rng)
    return Simulated(*found)


def prior_tree(
    design: Design,
    quantiles: Quantiles,
    chances: Mapping[str, float],
    explanations: Sequence[str],
    count: int,
    rng: np.random.Generator,
) -> xr.DataTree:
    values = quantiles.draw(count, rng)
    values |= {name: (rng.random(count) < chances[name]).astype(float) for name in ALLOWANCES}
    codes = rng.choice([EXPLANATIONS.index(name) for name in explanations], count)
    paths = np.empty((3, len(design.gap) - 1, count))
    prior: dict[str, np.ndarray] = {"explanation": codes}
    for name in explanations:
        own = {key: values[key] for key in free_variables(name, chances)}
        part = np.flatnonzero(codes == EXPLANATIONS.index(name))
        draws = Draws(design, name, with_fixed(own, name, chances)).take(part)
        paths[:, :, part], prior = simulated_gaps(draws, rng), prior | own
    shares = prior_shares(design, count, rng)
    later = prices_from(design, design.index, 0, Simulated(*paths), shares, rng)
    prices = np.concatenate([np.tile(design.values[0], (count, 1, 1)), later], axis=1)
    observed = observed_data(design)
    gaps = (prices @ [1, -design.slope])[:, np.flatnonzero(design.used)[1:]]
    coords = {"time": observed["time"], "date": design.index.rename("date")}
    groups = {
        "prior": labelled({k: v[None] for k, v in prior.items()}, dict.fromkeys(prior, ()), {}),
        "prior_predictive": labelled(
            {"gap": gaps[None], "price": design.prices.in_user_units(prices)[None]},
            {"gap": ["time"], "price": ["date", "market"]},
            coords | {"market": design.prices.markets},
        ),
        "observed_data": observed,
    }
    return xr.DataTree.from_dict(groups)


def prior_gaps(fit: Any, count: int, rng: np.random.Generator) -> Floats:
    """Return the observed gaps of histories simulated under the prior of a fit's model."""
    return pooled(fit.model.prior_predictive(count, random_seed=rng)["prior_predictive"]["gap"])


def forecast(
    draws: Draws, shares: tuple[Floats, Floats], chains: int, steps: int, rng: np.random.Generator
) -> Forecast:
    design, prices = draws.design, draws.design.prices
    calendar, last = prices.calendar.future(steps), int(np.flatnonzero(~np.isnan(design.gap))[-1])
    index = calendar.index[design.first :]
    sin_1, cos_1, sin_2, cos_2 = design.seasons.waves(index).T
    future = Row(*np.zeros((len(Row._fields), len(index))))._replace(
        number=np.arange(len(index)),
        rounding_variance=np.full(len(index), Row(*design.rows[last]).rounding_variance),
        sin_1=sin_1,
        cos_1=cos_1,
        sin_2=sin_2,
        cos_2=cos_2,
    )
    rows = np.column_stack(future)
    paths = prices_from(design, index, last, simulated_gaps(draws, rng, last, rows), shares, rng)
    ahead = prices.in_user_units(paths[:, -steps:]).reshape(chains, -1, steps, 2)
    coords = {"time": index[-steps:], "market": prices.markets}
    notes = []
    if skipped := len(design.gap) - 1 - last:
        notes.append(
            f"The paths start from {design.label(last)}, when both markets were last quoted. "
            f"Prices in the {counted(skipped, design.period)} after it are simulated."
        )
    return Forecast(
        labelled({"price": ahead}, {"price": list(coords)}, coords)["price"],
        pd.DataFrame(prices.in_user_units(prices.values), prices.calendar.index, prices.markets),
        design.period,
        notes=tuple(notes),
    )


def carried_design(fitted: Design, new: Design) -> Design:
    if (new.first, new.constant) != (fitted.first, fitted.constant):
        raise DataError(
            "These prices differ from the fitted ones in their first shared date, or in which "
            "market is constant. Keep the fitted prices and add to them, or fit again."
        )
    news = new.news._replace(shock=new.news.shock * new.unit / fitted.unit)
    kept = {name: getattr(fitted, name) for name in ("seasons", "middle", "spread", "unit")}
    carried = replace(new, news=news, **kept)
    vars(carried).update({k: getattr(fitted, k) for k in ("orientation", "span", "coarseness")})
    return carried


class OneStep(NamedTuple):
    """By (draw, period after the first), in the gap's usual changes and from its baseline."""

    pull: Floats
    mean: Floats
    quote: Floats  # simulated
    log_density: Floats  # of the quoted gap, in its own units


def one_step(draws: Draws, rng: np.random.Generator) -> OneStep:
    design, rows = draws.design, Row(*draws.design.rows[1:].T[..., None])
    found = np.empty((4, len(design.gap) - 1, len(draws)))
    for rule, part, p in draws.by_rule():
        states, outcomes = kernel.history(rule, p, design.rows)
        state, outcome = State(*(v[:-1] for v in states)), Outcome(*(v[1:] for v in outcomes))
        news = p.stale * rows.news  # it comes with the period's own quotes
        mean = rows.gap - outcome.residual - (1 - p.lag_weight) * news
        flat = partial(_flat, shape=mean.shape)
        of_zero = outcome._replace(residual=-mean)  # as a quote of zero would leave it
        quotes = _quote(rule, flat(p), flat(state), flat(rows), flat(of_zero), rng)
        quotes = quotes.reshape(mean.shape)
        density = np.log(outcome.density / design.unit)
        density += p.stale * design.news.log_densities[1:, None]
        found[:, :, part] = outcome.pull - news, mean, quotes, density
    return OneStep(*found.mT)


def ahead(draws: Draws, shares: tuple[Floats, Floats], rng: np.random.Generator) -> Ahead:
    """Predict both prices wherever both were quoted in the period before."""
    design = draws.design
    pull, mean, quotes, density = one_step(draws, rng)
    before = (design.gap[:-1] - design.baseline[1:]) / design.unit
    own = shares[1][:, None] * rng.standard_t(_TAILS, mean.shape)
    result = Ahead.empty((len(draws), *design.prices.values.shape))
    for prices, gaps, shocks in (result.expected, mean, 0.0), (result.simulated, quotes, own):
        moves = (shares[0][:, None] @ _terms(gaps - before, pull, gaps - mean))[:, 0] + shocks
        middle = (midpoint(design)[:-1] + moves) * design.unit
        half = (gaps * design.unit + design.baseline[1:]) / 2
        prices[:, design.first + 1 :] = np.stack(
            [middle + half, (middle - half) / design.slope], -1
        )
    # Where a quote may be stale, the draws do not all score the same thing.
    is_scored = (design.used & ~design.repeat)[1:]
    result.log_density[:, design.first + 1 :] = np.where(is_scored, density, np.nan)
    return result


def _flat(fields: Any, shape: tuple[int, ...]) -> Any:
    """Let every row of every draw stand as a draw of one row."""
    return type(fields)(*(np.broadcast_to(each, shape).ravel() for each in fields))
