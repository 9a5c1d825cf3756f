"""Quotes drawn from the filter's own predictions: a period ahead, under the prior, and beyond."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis.forecast import Forecast
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.arbitrage import kernel
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.filter import (
    WITHIN_PERIOD,
    Outcome,
    Parameters,
    Row,
    State,
    edges,
    offset,
)
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCES,
    EXPLANATIONS,
    free_variables,
    with_fixed,
)
from tvecm_bayes.arbitrage.posterior import labelled_draws
from tvecm_bayes.arbitrage.shares import Shares, midpoint, prior_shares
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.core.words import counted
from tvecm_bayes.engines.target import Quantiles

if TYPE_CHECKING:
    from tvecm_bayes.arbitrage.explanation_fit import ExplanationFit

_MOST_REDRAWS = 40


class Simulated(NamedTuple):
    """By (period, draw), in the gap's usual changes. The gap is measured from its baseline."""

    gap: Floats
    pull: Floats
    residual: Floats
    drift: Floats  # as filtered


def simulate(
    rule: int, p: Parameters, state: State, rows: Floats, rng: np.random.Generator
) -> Simulated:
    """Simulate every row but the first, to which ``state`` belongs."""
    rows, count = rows.copy(), len(state.deviation)
    fresh = Row(*rows.T)  # a quote of zero, whose residual gives the prediction
    fresh.quoted[:] = 1.0
    fresh.gap[:] = fresh.repeat[:] = fresh.news[:] = fresh.known_share[:] = 0.0
    found = np.empty((4, len(rows) - 1, count))
    for t in range(1, len(rows)):
        window = rows[t - 1 : t + 1]
        ahead = Outcome(*(field[1] for field in kernel.history(rule, p, window, state)[1]))
        gap = _quote(rule, p, state, Row(*rows[t]), ahead, rng)
        # Rows are shared by all draws, so each draw's quote enters through its centre.
        states = kernel.history(rule, p._replace(centre=p.centre - gap), window, state)[0]
        state = State(*(field[1] for field in states))
        found[:, t - 1] = gap, ahead.pull, gap + ahead.residual, state.drift
    return Simulated(*found)


def _quote(
    rule: int, p: Parameters, state: State, row: Row, ahead: Outcome, rng: np.random.Generator
) -> Floats:
    count, mean, spread = len(state.deviation), -ahead.residual, ahead.residual_variance
    shock = p.shock_variance * np.exp(state.log_volatility)
    if rule == WITHIN_PERIOD:
        error = p.noise_variance + row.rounding_variance
        error = error + p.lag_weight * ahead.innovation_variance / 6 + p.drift_variance
        mean_given_trade, spread_given_trade = _traded(p, state, row, shock, rng), error
    else:
        mean_given_trade, spread_given_trade = mean, spread
    ordinary = mean_given_trade + np.sqrt(spread_given_trade) * rng.standard_normal(count)
    scale = spread + (1 - p.lag_weight) ** 2 * p.large_variance * shock
    large = mean + np.sqrt(scale) * rng.standard_t(4, count)
    wild = mean + np.sqrt(spread + p.spike_variance) * rng.standard_t(2, count)
    sound = np.where(rng.random(count) < p.large_chance, large, ordinary)
    jump = mean + np.sqrt(spread + p.jump_variance) * rng.standard_t(4, count)
    sound = np.where(rng.random(count) < p.jump_chance, jump, sound)
    return np.where(rng.random(count) < p.spike_chance, wild, sound)


def _traded(
    p: Parameters, state: State, row: Row, shock: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the gap after trade within the period, apart from errors in its quote."""
    count, (moved, trailed), band = len(state.deviation), offset(p, row), edges(p, row)
    sd = np.sqrt(state.deviation_variance)
    loading = state.covariance / sd
    rest = np.sqrt(np.maximum(state.drift_variance - loading**2, 0))
    found, waiting = np.empty(count), np.ones(count, bool)
    # A stream of its own, so that redraws leave later periods' random numbers as they are.
    rng = np.random.default_rng(rng.integers(2**63))
    for _ in range(_MOST_REDRAWS):
        e, kind = rng.standard_normal((4, count)), rng.random(count)
        old = state.deviation - (trailed - state.trailed) + sd * e[0]
        free = old + np.sqrt(shock * (1 - p.late_share)) * e[1]
        edge = np.clip(free, band.lower, band.upper)
        weak = np.where(free < 0, p.lower_open, p.upper_open)
        bounced = (kind < p.bounced_share) & (weak == 0)
        kept = np.where(bounced, -1.0, np.where(kind < 1 - p.pulled_share, 0.0, p.keep))
        kept = np.where(weak > 0, 1 - weak, kept)
        crosses = bounced & (np.abs(free - edge) > band.width)
        new = edge + ~crosses * kept * (free - edge) + np.sqrt(shock * p.late_share) * e[2]
        drift = state.drift + loading * e[0] + rest * e[3]
        gap = p.centre + moved + drift + p.lag_weight * old + (1 - p.lag_weight) * new
        found[waiting] = gap[waiting]
        if not (waiting := waiting & crosses).any():
            break
    return found


def simulated_gaps(
    draws: Draws, rng: np.random.Generator, after: int = 0, rows: Floats | None = None
) -> Simulated:
    """Simulate the rows that follow row ``after``, given the quotes up to it."""
    known = draws.design.rows
    rows = (known if rows is None else rows)[after:]
    found = np.empty((4, len(rows) - 1, len(draws)))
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
    paths = np.empty((4, len(design.gap) - 1, count))
    each = [Draws(design, name, with_fixed(values, name, chances)) for name in explanations]
    for draws in each:
        part = np.flatnonzero(codes == EXPLANATIONS.index(draws.explanation))
        paths[:, :, part] = simulated_gaps(draws.take(part), rng)
    names = [key for name in explanations for key in free_variables(name, chances)]
    prior: dict[str, Any] = {"explanation": codes}
    prior |= {name: values[name] for name in quantiles.with_hyperparameters(names)}
    if "band" in explanations and chances["one_edge"]:
        prior["fitted_width"] = values["band_width"]
    for draws in each:
        prior |= draws.measures(Simulated(*paths).drift.sum(axis=0) / len(design.gap))
    shares = prior_shares(design, count, rng)
    later = prices_from(design, design.index, 0, Simulated(*paths), shares, rng)
    prices = np.concatenate([np.tile(design.values[0], (count, 1, 1)), later], axis=1)
    observed = design.observed_data()
    gaps = (prices @ [1, -design.slope])[:, design.observed_rows]
    coords = {"time": observed["time"], "date": design.index.rename("date")}
    groups = {
        "prior": labelled_draws(prior, design, 1),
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


def forecast(fit: "ExplanationFit", steps: int, rng: np.random.Generator) -> Forecast:
    design, prices = fit._design, fit._design.prices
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
    gaps = simulated_gaps(fit._draws, rng, last, rows)
    paths = prices_from(design, index, last, gaps, fit._shares, rng)
    coords = {"time": index[-steps:], "market": prices.markets}
    notes = []
    if skipped := len(design.gap) - 1 - last:
        notes.append(
            f"The paths start from {design.label(last)}, when both markets were last quoted. "
            f"Prices in the {counted(skipped, design.period)} after it are simulated."
        )
    ahead = fit._by_chain("price", prices.in_user_units(paths[:, -steps:]), coords)
    return Forecast(ahead, fit._history()[0], design.period, notes=tuple(notes))


class OneStep(NamedTuple):
    """By (draw, period after the first), in the gap's usual changes and from its baseline."""

    pull: Floats
    mean: Floats
    quote: Floats  # simulated


def one_step(draws: Draws, rng: np.random.Generator) -> OneStep:
    design, rows = draws.design, Row(*draws.design.rows[1:].T[..., None])
    found = np.empty((3, len(design.gap) - 1, len(draws)))
    for rule, part, p in draws.by_rule():
        states, outcomes = kernel.history(rule, p, design.rows)
        state, outcome = State(*(v[:-1] for v in states)), Outcome(*(v[1:] for v in outcomes))
        news = p.stale * rows.news  # it comes with the period's own quotes
        mean = rows.gap - outcome.residual - (1 - p.lag_weight) * news
        flat = partial(_flat, shape=mean.shape)
        of_zero = outcome._replace(residual=-mean)  # as a quote of zero would leave it
        quotes = _quote(rule, flat(p), flat(state), flat(rows), flat(of_zero), rng)
        quotes = quotes.reshape(mean.shape)
        found[:, :, part] = outcome.pull - news, mean, quotes
    return OneStep(*found.mT)


def ahead(draws: Draws, shares: Shares, rng: np.random.Generator) -> Ahead:
    """Predict both prices wherever both were quoted in the period before."""
    design = draws.design
    pull, mean, quotes = one_step(draws, rng)
    before = (design.gap[:-1] - design.baseline[1:]) / design.unit
    own = shares.shocks(mean.shape, rng)
    result = Ahead.empty((len(draws), *design.prices.values.shape))
    for prices, gaps, shocks in (result.expected, mean, 0.0), (result.simulated, quotes, own):
        moves = shares.moves(gaps - before, pull, gaps - mean) + shocks
        quoted = gaps * design.unit + design.baseline[1:]
        prices[:, design.first + 1 :] = _prices(design, midpoint(design)[:-1] + moves, quoted)
    # Where a quote may be stale, the draws do not all score the same thing.
    is_scored = (design.used & ~design.repeat)[1:]
    result.log_density[:, design.first + 1 :] = np.where(is_scored, draws.log_densities(), np.nan)
    return result


def prices_from(
    design: Design,
    index: pd.Index,
    row: int,
    paths: Simulated,
    shares: Shares,
    rng: np.random.Generator,
) -> Floats:
    """Return prices by (draw, period, market), for gaps simulated after a quoted row."""
    gaps = paths.gap.T * design.unit + design.middle + design.seasons.pattern(index)[row + 1 :]
    change = np.diff(gaps, prepend=design.gap[row]) / design.unit
    moves = shares.moves(change, paths.pull.T, paths.residual.T) + shares.shocks(gaps.shape, rng)
    return _prices(design, midpoint(design)[row] + moves.cumsum(axis=1), gaps)


def _prices(design: Design, midpoints: Floats, gaps: Floats) -> Floats:
    middle = midpoints * design.unit
    return np.stack([middle + gaps / 2, (middle - gaps / 2) / design.slope], axis=-1)


def _flat(fields: Any, shape: tuple[int, ...]) -> Any:
    """Let every row of every draw stand as a draw of one row."""
    return type(fields)(*(np.broadcast_to(each, shape).ravel() for each in fields))
