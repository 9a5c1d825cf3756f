"""Grade each month's price against what the prices up to a year earlier led one to expect.

A log price is the country's index plus the market's deviation from it. Each of the two is a
structural time series: a level, a trend, a season and a cycle. A Kalman filter runs over each, so
no grade sees a later price. The network's draws, which have seen them all, are not used.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.errors import DataError

FALSE_ALARMS = {"high": 0.1, "very high": 0.02}  # shares of calm months at this level or above
LEVELS = ("normal", *FALSE_ALARMS)
YEAR = 12
_CURRENT_MONTHS = 3

# The models that are averaged. Variances are multiples of that of the cycle's monthly shock.
_PERSISTENCES = (0.5, 0.8, 0.9, 0.95, 0.99)
_MOMENTA_AND_NOISES = ((0.4, 0.0), (0.0, 0.0), (0.0, 0.5), (0.0, 4.0))
_LEVEL_SHOCKS = (0.0, 0.1)
_HARMONICS = np.arange(1, 4)
_DIFFUSE = 1e6
_MEMORY = 60  # quotes, over which the shocks' size is averaged
_FIRST_SCALE = 0.03  # of a shock. It counts as one quote.
_BORROWED = 6  # quotes' worth of the typical market's variance, added to each market's own
_FEWEST_MONTHS = 6  # of the country's index, to predict from it
_TAILS = 8  # degrees of freedom of a prediction, whose scale rests on few years
_CLIP = 4.0  # standard deviations, so that one wild month does not blunt later grades

_IFPA_WEIGHTS = {3: 0.4, YEAR: 0.6}  # by the months that a growth rate spans
_IFPA_FEWEST_YEARS = 3


class _Prior(NamedTuple):
    """Standard deviations, in monthly shocks."""

    trend: float
    season: float


_COUNTRY, _MARKET = _Prior(trend=1.5, season=2.0), _Prior(trend=0.02, season=0.5)


def has_dates(prices: PriceTable) -> bool:
    return isinstance(prices.calendar.index, pd.DatetimeIndex)


def month_numbers(dates: Any) -> Integers:
    dates = pd.DatetimeIndex(dates)
    return np.asarray(YEAR * dates.year + dates.month - 1)


def anomaly_table(prices: PriceTable) -> pd.DataFrame:
    """Tabulate each market's quoted months. Finer prices are averaged over the month."""
    if not has_dates(prices):
        raise DataError("Grades need seasons, and so dates. Index the prices by date.")
    dates = prices.calendar.index
    months = month_numbers(dates)
    given = pd.DataFrame(prices.calendar.place(prices.given.index, prices.given.to_numpy()))
    monthly = given.groupby(months).mean().reindex(range(months[0], months[-1] + 1))
    positive = monthly.where(monthly > 0)
    logs = np.log(positive.to_numpy())

    index, deviations = _country_index(_without_spikes(logs))
    common, common_variance = _predicted(index[:, None], _COUNTRY, _FEWEST_MONTHS)
    local, local_variance = _predicted(deviations, _MARKET, 1)
    expected, scale = common + local, np.sqrt(common_variance + local_variance)
    columns = {
        "price": monthly,
        "month_change": positive / positive.shift(1) - 1,
        "year_change": positive / positive.shift(YEAR) - 1,
        "expected": np.exp(expected),
        "high_from": np.exp(expected - scale * special.stdtrit(_TAILS, FALSE_ALARMS["high"])),
        "probability": special.stdtr(_TAILS, (logs - expected) / scale),
        "ifpa": ifpa(positive),
    }
    rows, first = np.unique(months - months[0], return_index=True)
    table = pd.DataFrame(
        {name: np.asarray(values)[rows].ravel() for name, values in columns.items()},
        pd.MultiIndex.from_product([dates[first], prices.markets], names=["time", "market"]),
    )
    limits = [0, *(1 - share for share in FALSE_ALARMS.values()), np.inf]
    table.insert(0, "level", pd.cut(table["probability"], limits, right=False, labels=LEVELS))
    return table.dropna(subset="price")


def latest(anomalies: pd.DataFrame) -> pd.DataFrame:
    """Return each market's last row: first those that still report, the most unusual on top."""
    table = anomalies.groupby("market").tail(1).reset_index("time")
    months = month_numbers(table["time"])
    table["is_current"] = months > months.max() - _CURRENT_MONTHS
    return table.sort_values(["is_current", "probability"], ascending=False, kind="stable")


def high_markets(anomalies: pd.DataFrame) -> list[str]:
    table = latest(anomalies)
    return list(table.index[table["is_current"] & table["level"].isin(FALSE_ALARMS)])


def ifpa(monthly: pd.DataFrame) -> pd.DataFrame:
    """Compute FAO's indicator of food price anomalies, from a row for every month.

    A compound growth rate is standardised by its mean and standard deviation in the same month of
    earlier years, weighted 1, 2, 3, ... from the earliest.
    """
    month = np.arange(len(monthly)) % YEAR

    def earlier_sum(values: pd.DataFrame) -> pd.DataFrame:
        return values.fillna(0).groupby(month).cumsum().shift(YEAR)

    def score(span: int) -> pd.DataFrame:
        rate = (monthly / monthly.shift(span)) ** (1 / span) - 1
        years = earlier_sum(rate.notna().astype(float))
        weight = (years.fillna(0) + 1).where(rate.notna())
        mean, square = (earlier_sum(weight * rate**k) / earlier_sum(weight) for k in (1, 2))
        variance = (square - mean**2) * years / (years - 1)
        is_known = (years >= _IFPA_FEWEST_YEARS) & (variance > 1e-12)
        return (rate - mean) / np.sqrt(variance.where(is_known))

    return sum(share * score(span) for span, share in _IFPA_WEIGHTS.items())


def _without_spikes(logs: Floats) -> Floats:
    """Drop a price that is over twice, or under half, both the one before and the one after.

    This looks a few months ahead, and no prediction uses the result until a year has passed.
    """
    table = pd.DataFrame(logs)
    before, after = table.shift(1).ffill(limit=2), table.shift(-1).bfill(limit=2)
    excess = np.maximum(logs - np.maximum(before, after), np.minimum(before, after) - logs)
    return np.where(excess > np.log(2), np.nan, logs)


def _country_index(logs: Floats) -> tuple[Floats, Floats]:
    """Return the index and the deviations from it.

    The index is the median price, net of each market's recent deviation, so that it does not jump
    when a dear market begins or ceases to report.
    """
    index, deviations, last = np.full(len(logs), np.nan), np.full(logs.shape, np.nan), 0.0
    usual, seen = np.zeros((2, logs.shape[1]))
    for month, (row, is_quoted) in enumerate(zip(logs, ~np.isnan(logs), strict=True)):
        is_linked = is_quoted & (seen > 0) if seen.any() else is_quoted
        if is_linked.any():
            index[month] = last = np.median((row - usual)[is_linked])
        # A market that alone makes the index would seem never to stray from it.
        deviations[month] = np.where((seen == 0) | (is_linked.sum() > 1), row - last, np.nan)
        seen += is_quoted
        usual += np.where(is_quoted, row - last - usual, 0) / seen.clip(1, YEAR)
    return index, deviations


class _Models(NamedTuple):
    """State-space matrices. All but ``loading`` begin with the axes (model, series)."""

    transition: Floats
    shocks: Floats
    start: Floats
    noise: Floats
    loading: Floats


def _models(prior: _Prior) -> _Models:
    angles = 2 * np.pi * _HARMONICS / YEAR
    seasons = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
    season_start = np.diag((prior.season / _HARMONICS.repeat(2)) ** 2)
    trend, trend_start = [[1, 1], [0, 1]], np.diag([_DIFFUSE, prior.trend**2])
    found = []
    for persistence, (momentum, noise), level_shock in product(
        _PERSISTENCES, _MOMENTA_AND_NOISES, _LEVEL_SHOCKS
    ):
        cycle, shock = np.array([[persistence, momentum], [0, momentum]]), np.ones((2, 2))
        start = linalg.solve_discrete_lyapunov(cycle, shock)
        found.append((
            linalg.block_diag(trend, cycle, *seasons),
            linalg.block_diag(np.diag([level_shock, 0]), shock, 0 * season_start),
            linalg.block_diag(trend_start, start, season_start),
            noise,
        ))  # fmt: skip
    transition, shocks, start, noises = (np.array(a)[:, None] for a in zip(*found, strict=True))
    return _Models(transition, shocks, start, noises, np.tile([1.0, 0.0], 2 + len(seasons)))


def _predicted(series: Floats, prior: _Prior, fewest: int) -> tuple[Floats, Floats]:
    """Return each value's mean and variance, by (month, series), given those a year before.

    Both are NaN where the series then had under ``fewest`` values. The series share what they know
    of the shocks' size and of the models' weights.
    """
    transition, shocks, covariance, noise, loading = _models(prior)
    ahead, unforeseen = loading, noise
    for _ in range(YEAR):
        unforeseen = unforeseen + _variance(ahead, shocks)
        ahead = np.vecdot(transition.mT, ahead[..., None, :])

    is_known = ~np.isnan(series)
    seen = is_known.cumsum(axis=0)
    state = np.zeros((len(transition), series.shape[1], len(loading)))
    state[..., 0] = np.nan_to_num(series[is_known.argmax(axis=0), np.arange(series.shape[1])])
    log_score, count = np.zeros(state.shape[:2]), np.ones(series.shape[1])
    own = size = np.full(state.shape[:2], _FIRST_SCALE**2)  # the shocks' variance
    means, variances = np.full((2, len(series) + YEAR, series.shape[1]), np.nan)
    for month, (row, known) in enumerate(zip(series, is_known, strict=True)):
        state = np.vecdot(transition, state[..., None, :])
        covariance = transition @ covariance @ transition.mT + shocks
        gain = covariance @ loading
        spread = gain @ loading + noise
        surprise = np.where(known, row - state @ loading, 0) / np.sqrt(spread * size)
        error = surprise.clip(-_CLIP, _CLIP) * np.sqrt(spread * size)
        gain = gain * (known / spread)[..., None]
        state = state + gain * error[..., None]
        covariance = covariance - spread[..., None, None] * gain[..., None] * gain[..., None, :]

        counts = known & (seen[month] > 1)  # a first value only sets the level
        # A Student-t density with five degrees of freedom and unit variance.
        log_score -= counts * (np.log(spread * size) / 2 + 3 * np.log1p(surprise**2 / 3))
        count = (count + counts).clip(max=_MEMORY)
        own = own + counts * (error**2 / spread - own) / count
        typical = np.exp(np.average(np.log(own), axis=1, weights=seen[month] + 1e-9, keepdims=True))
        size = (count * own + _BORROWED * typical) / (count + _BORROWED)

        shared = (log_score.sum(axis=1, keepdims=True) - log_score) / max(sum(seen[month] > 1), 1)
        weight, mean = special.softmax(log_score + shared, axis=0), np.vecdot(ahead, state)
        variance = size * (_variance(ahead, covariance) + unforeseen)
        centre = np.where(seen[month] >= fewest, (weight * mean).sum(axis=0), np.nan)
        means[month + YEAR] = centre
        variances[month + YEAR] = (weight * (variance + (mean - centre) ** 2)).sum(axis=0)
    return means[:-YEAR], variances[:-YEAR]


def _variance(weights: Floats, covariance: Floats) -> Floats:
    return np.einsum("...i,...ij,...j", weights, covariance, weights)
