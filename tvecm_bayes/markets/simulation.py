"""A simulated country, in which every pair's half-life is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import finite_number, one_of, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.markets.geography import distances

_FREQUENCIES = {"week": "7D", "month": "MS"}
_SIDE = 600.0  # of the square country
_REACH = 400.0  # the distance at which the correlation of shocks has fallen to 1/e


class Country(NamedTuple):
    """The result of ``simulate``.

    Attributes
    ----------
    prices : pandas.DataFrame
    coordinates : pandas.DataFrame
        Each market's ``x`` and ``y``.
    half_lives : pandas.DataFrame
        By market and market: the half-life that the first autocorrelation of the log gap implies.
        ``VECM(log=True, lags=0)`` estimates it.
    """

    prices: pd.DataFrame
    coordinates: pd.DataFrame
    half_lives: pd.DataFrame


def simulate(
    markets: int = 8,
    periods: int = 120,
    *,
    period: str = "month",
    typical_half_life: float = 2.0,
    random_seed: Seed = None,
) -> Country:
    """Simulate the prices of a made-up country, for examples and for checks of a method.

    Each log price is a national random walk, plus a local level, plus a local autoregression.
    Markets differ in its speed and in the size of its shocks, which are more alike in near markets.

    Parameters
    ----------
    markets, periods : int
    period : {"month", "week"}
    typical_half_life : float
        The median of the local deviations' half-lives, whose logs have a spread of 0.5.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Country
        A named tuple of ``prices``, ``coordinates`` and the true ``half_lives``.

    Examples
    --------
    >>> tb.markets.simulate(5, 60, random_seed=1).prices.shape
    (60, 5)
    """
    size, length = whole_number("markets", markets, 2), whole_number("periods", periods, 3)
    if finite_number("typical_half_life", typical_half_life) <= 0:
        raise ValueError(f"typical_half_life must be positive, not {typical_half_life!r}.")
    frequency, rng = _FREQUENCIES[one_of("period", period, _FREQUENCIES)], generator(random_seed)
    names = pd.Index([f"M{k + 1:0{len(str(size))}}" for k in range(size)], name="market")
    places = pd.DataFrame(rng.uniform(0, _SIDE, (size, 2)), names, ["x", "y"])
    kept = 0.5 ** (1 / (typical_half_life * rng.lognormal(0, 0.5, size)))
    scales = 0.04 * rng.lognormal(0, 0.2, size)
    alike = 0.8 * np.exp(-distances(places).to_numpy() / _REACH) + 0.2 * np.eye(size)
    noise = alike * np.outer(scales, scales)
    stationary = noise / (1 - np.outer(kept, kept))

    local = rng.standard_normal((length, size)) @ np.linalg.cholesky(noise).T
    local[0] = np.linalg.cholesky(stationary) @ rng.standard_normal(size)
    for now in range(1, length):
        local[now] += kept * local[now - 1]
    logs = np.cumsum(rng.normal(0, 0.03, length))[:, None] + rng.normal(0, 0.1, size) + local
    dates = pd.date_range("2001-01-01", periods=length, freq=frequency, name="time")

    variance, lagged = (_of_gaps(each) for each in (stationary, kept[:, None] * stationary))
    np.fill_diagonal(variance, np.nan)
    lives = np.where(np.isnan(variance), np.nan, half_life(1 - lagged / variance))
    prices = pd.DataFrame(100 * np.exp(logs), dates, list(names))
    return Country(prices, places, pd.DataFrame(lives, names, names))


def _of_gaps(covariance: np.ndarray) -> np.ndarray:
    own = covariance.diagonal()
    return own[:, None] + own - covariance - covariance.T
