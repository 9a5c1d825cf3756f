"""Series simulated without the library, and dense textbook formulas to check it against."""

import numpy as np
import pandas as pd
from scipy import signal

# García-Hiernaux and Guerrero, Table 4, panel A: phi, omega, delta, mu and sigma.
WHEAT = {
    "Arnhem": (0.46, 0.074, 0.79, -0.32, 0.234),
    "Vienna": (0.56, 0.13, 0.77, -0.70, 0.247),
    "Strasbourg": (0.70, 0.13, 0.66, -0.39, 0.207),
    "Pennsylvania": (0.54, 0.086, 0.82, -0.43, 0.189),
}
YEARS = pd.Index(range(1720, 1876))


def arma(rng, shape, ar=(), ma=(), shocks=None):
    """Return ARMA noise along the last axis, after a long run-in."""
    *rows, length = np.atleast_1d(shape)
    shocks = rng.standard_normal((*rows, length + 300)) if shocks is None else shocks
    return signal.lfilter([1, *ma], [1, *-np.array(ar)], shocks)[..., -length:]


def holed(rng, values, share, first=1273):
    values = np.where(rng.random(len(values)) < share, np.nan, values)
    return pd.Series(values, range(first, first + len(values)))


def step_path(length, start, omega, delta):
    """The paper's eq. 2: the step is 1 after the start."""
    step = (np.arange(length) > start).astype(float)
    return signal.lfilter(np.atleast_1d(omega), [1, *-np.atleast_1d(delta)], step)


def converging(rng, phi, omega, delta, mu, sigma, *, slope=1.0, start=1847, link=0.0):
    """Return log prices. ``link`` is the correlation of the gap's shocks with the numéraire's."""
    length = len(YEARS)
    own, other = rng.standard_normal((2, length + 300))
    noise = arma(rng, length, [phi], shocks=link * other + np.sqrt(1 - link**2) * own)
    london = 1 + 0.166 * other[-length:].cumsum()
    gap = mu + step_path(length, start - YEARS[0], omega, delta) + sigma * noise
    return pd.DataFrame({"market": slope * london + gap, "London": london}, YEARS)


def response_matrix(ar_by_period, ma, past=128):
    """Return the effect of each shock, those of the past first, on each period's noise."""
    ar = np.vstack([np.repeat(ar_by_period[:1], past, axis=0), ar_by_period])
    total = len(ar)
    left = np.eye(total) - sum(np.diag(ar[k + 1 :, k], -k - 1) for k in range(ar.shape[1]))
    right = sum(value * np.eye(total, k=-k) for k, value in enumerate([1.0, *ma]))
    return np.linalg.solve(left, right)[past:]


def assert_share(hits, expected):
    """Allow 3.3 binomial standard errors: a right share misses once in a thousand."""
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert abs(np.mean(hits) - expected) < 3.3 * error, (np.mean(hits), expected)


def system_prices(rng, length, long_run=(0.0, 0.0), slopes=(1.0, 1.0), start=None):
    """Return a numéraire L and two markets, with feedback and correlated shocks."""
    factor = np.array([[0.17, 0, 0], [-0.08, 0.16, 0], [0.05, 0.07, 0.2]])
    shocks = factor @ rng.standard_normal((3, length + 300))
    earlier = np.roll(shocks, 1, axis=1)
    changes = shocks[0] + 0.15 * earlier[1] + 0.2 * earlier[2]
    prices = {"L": 1 + arma(rng, length, [0.2], shocks=changes).cumsum()}
    for k, (name, gain, delta) in enumerate([("A", 0.6, 0.75), ("V", 0.9, 0.8)]):
        noise = arma(rng, length, [0.5 + k / 10], shocks=shocks[k + 1] + (0.3 - k / 5) * earlier[0])
        path = step_path(length, start or length // 2, 1 - delta, delta) - 1
        prices[name] = slopes[k] * prices["L"] + long_run[k] + gain * path + noise
    return pd.DataFrame(prices)


def adjusting_pair(rng, length, loadings=(-0.1, 0.25), slope=0.67, link=0.3):
    """Return log prices that both correct their gap."""
    shocks = 0.05 * rng.multivariate_normal([0, 0], [[1, link], [link, 1.5]], length + 50)
    prices = np.zeros_like(shocks)
    for t in range(1, len(prices)):
        prices[t] = prices[t - 1] + np.multiply(loadings, prices[t - 1] @ [1, -slope]) + shocks[t]
    return pd.DataFrame(prices[50:], range(1720, 1720 + length), ["market", "London"])
