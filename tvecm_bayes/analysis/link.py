"""Do the two prices answer each other, or does each answer only its own past?

Real prices return to levels of their own, so the gap of any two returns as well, and the gap alone
cannot show a link. Here each price is cleared of all that its own past foretells. A link must show
in what is left: in shocks that the two share, or in one price's moving towards the other.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.data.prices import PriceTable, numeric_frame, price_table
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.quote_faults import change_scale

_CORRELATIONS = np.linspace(-0.99, 0.99, 199)
# Different goods share some shocks too, through the dollar, freight and the business cycle.
_UNRELATED = stats.norm(0.0, 0.15)
_LINKED = stats.beta(1.5, 1.5)
_WAYS = (0.6, 0.3, 0.1)  # the chances that a link shows in both ways, in the pull, in the shocks
# One persistent series seems to follow another by about this much, over the number of quotes.
_SPURIOUS = 6.0
_SHARES = np.linspace(0, 1, 5)
_FEWEST_FRESH = 30
_WILD = 3.5  # usual changes
_MEMORY = 18.0  # quotes: the half-life of the average that stands for a moving margin
_VOLATILITY_MEMORY = 8.0
_FEWEST_MOVES = 0.05  # a price that changes in a smaller share of periods is a parity


def pair_table(prices: Any, log: bool, model: str) -> tuple[PriceTable, int | None]:
    """Check two prices. Also return the position of one that is constant, such as a parity."""
    given = numeric_frame(prices, "prices", stem="market")
    if given.shape[1] != 2:
        raise DataError(
            f"{model} takes two markets, and the prices have {given.shape[1]}. Select two "
            "columns, or use tb.fit_pairs for many. For a peg, add a column that holds the parity."
        )
    flat = np.flatnonzero(given.nunique() == 1)
    if len(flat) != 1:
        return price_table(given, log=log), None
    constant = int(flat[0])
    level = given.iloc[:, constant].max()
    if log and level <= 0:
        raise DataError(
            f"{given.columns[constant]} is {level:g}, and log=True needs positive prices. Give "
            "the parity itself, or use log=False."
        )
    table = price_table(given.iloc[:, [1 - constant]], log=log)
    values = np.insert(table.values, constant, np.log(level) if log else level, axis=1)
    values[np.isnan(table.calendar.place(given.index, given.to_numpy()))] = np.nan
    values.flags.writeable = False
    return replace(table, given=given, values=values), constant


def is_parity(prices: Floats) -> bool:
    """Say whether one price is set by decree, so that it has no past of its own to answer."""
    changes = np.diff(prices[~np.isnan(prices).any(axis=1)], axis=0)
    return bool((changes != 0).mean(axis=0).min() < _FEWEST_MOVES)


def with_own_levels(gap: Evidence, log_factor: float, chance: float) -> Evidence:
    """Let unrelated prices return to levels of their own, with this prior chance.

    Such prices are granted a gap of any shape that a link would give. So their evidence is that of
    the linked explanations, less the Bayes factor of the link. Unrelated prices come last.
    """
    linked = special.logsumexp(gap.log[:-1], b=1 / (len(gap.log) - 1))
    unrelated = special.logsumexp([gap.log[-1], linked - log_factor], b=[1 - chance, chance])
    wandering = (1 - chance) * np.exp(min(gap.log[-1] - unrelated, 30.0))
    log, error = np.r_[gap.log[:-1], unrelated], np.r_[gap.error[:-1], gap.error[-1] * wandering]
    return replace(gap, log=log, error=error, tied=float(1 - wandering))


def log_bayes_factor(prices: Floats, used: Booleans, stale: Booleans, waves: Floats) -> float:
    """Weigh linked prices against two that each answer only their own past.

    All are by period. ``prices`` are the two whose difference is the gap, over its usual change.
    """
    fresh = used & ~stale  # a stale quote would hide a shared shock
    rows = np.flatnonzero(fresh if fresh.sum() >= _FEWEST_FRESH else used)
    prices = prices[rows]
    sound = ~(_is_spike(prices[:, 0]) | _is_spike(prices[:, 1]))
    rows, prices = rows[sound], prices[sound]
    waves = waves[rows]
    shocks, gaps = zip(
        *(_innovations(own, other, rows, waves) for own, other in (prices.T, prices.T[::-1])),
        strict=True,
    )

    def averaged(pulls: Floats) -> Floats:
        """Return the log likelihood by correlation, over pulls by (trial, market) and margins."""
        found = [
            _log_likelihood(*(shocks[k] + np.outer(pulls[:, k], gaps[k][kind]) for k in (0, 1)))
            for kind in range(len(gaps[0]))
        ]
        return special.logsumexp(np.vstack(found), axis=0) - np.log(len(found) * len(pulls))

    totals = np.geomspace(min(20 / len(rows), 0.1), 0.8, 16)
    pulled = averaged(np.array([(k * s, k * (1 - s)) for k, s in product(totals, _SHARES)]))
    spurious = stats.laplace.ppf(np.linspace(0, 1, 31)[1::2]) * _SPURIOUS / len(rows)
    still = averaged(np.array(list(product(spurious, spurious))))
    apart, shared = (special.log_softmax(d.logpdf(_CORRELATIONS)) for d in (_UNRELATED, _LINKED))
    ways = [special.logsumexp(each) for each in (pulled + shared, pulled + apart, still + shared)]
    return float(special.logsumexp(ways, b=_WAYS) - special.logsumexp(still + apart))


def _is_spike(price: Floats) -> Booleans:
    """Mark each quote that lies far beyond both of its neighbours."""
    changes = np.diff(price)
    far = np.sign(changes) * (np.abs(changes) > _WILD * change_scale(price))
    return np.r_[False, far[:-1] * far[1:] < 0, False]


def _distances(series: Floats) -> Floats:
    """Measure a series from its mean, from its recent mean, and from its middle half."""
    recent = pd.Series(series).ewm(halflife=_MEMORY).mean().to_numpy()
    beyond = series - series.clip(*np.quantile(series, [0.25, 0.75]))
    return np.column_stack([series - series.mean(), series - recent, 2 * beyond])[:-1]


def _innovations(
    own: Floats, other: Floats, rows: Integers, waves: Floats
) -> tuple[Floats, Floats]:
    """Return a price's standardised shocks, and what the gap adds to its own past."""
    ages, changes = np.diff(rows), np.diff(own)
    root = np.sqrt(ages)[:, None]
    past = [_distances(own), np.r_[0.0, changes[:-1]], np.diff(waves, axis=0)]
    terms = np.column_stack([*past, ages, ages * rows[1:] / rows[-1]]) / root
    changes, weights = changes / root[:, 0], np.ones(len(ages))
    for _ in range(3):
        estimate = np.linalg.lstsq(terms * weights[:, None], changes * weights)[0]
        residuals = changes - terms @ estimate
        scale = _local_scale(residuals)
        weights = 1 / np.maximum(scale, np.abs(residuals) / 2)
    # Normal scores, so that no few shocks can decide.
    shocks = special.ndtri(stats.rankdata((residuals / scale).round(9)) / (len(ages) + 1))
    terms, added = terms / scale[:, None], _distances(own - other) / root / scale[:, None]
    return shocks / (shocks.std() + 1e-12), (added - terms @ np.linalg.lstsq(terms, added)[0]).T


def _local_scale(residuals: Floats) -> Floats:
    """Return the standard deviation around each quote, from the sizes of the others."""
    sizes = np.minimum(np.abs(residuals), 5 * np.abs(residuals).mean()) + 1e-9
    usual = sizes.mean()
    before, after = (
        pd.Series(np.r_[usual, each[:-1]]).ewm(halflife=_VOLATILITY_MEMORY).mean().to_numpy()
        for each in (sizes, sizes[::-1])
    )
    return np.sqrt(np.pi / 2) * (0.4 * (before + after[::-1]) + 0.2 * usual)


def _log_likelihood(first: Floats, second: Floats) -> Floats:
    """Take shocks by (trial, quote). Return their normal log density by (trial, correlation)."""
    squares, products = (first**2 + second**2).sum(axis=1), (first * second).sum(axis=1)
    left = 1 - _CORRELATIONS**2
    distance = (squares[:, None] - 2 * np.outer(products, _CORRELATIONS)) / left
    return -0.5 * (distance + first.shape[1] * np.log(left))
