"""Lag polynomials from parameters that keep them stable, and what follows from them."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core import measures
from tvecm_bayes.core.kalman import responses

_HORIZONS = (32, 256, 2048)


def from_partials(partials: list[Tensor]) -> list[Tensor]:
    """Turn partial autocorrelations into autoregressive coefficients (Durbin and Levinson)."""
    found: list[Tensor] = []
    for partial in partials:
        found = [a - partial * b for a, b in zip(found, found[::-1], strict=True)] + [partial]
    return found


def to_partials(coefficients: Floats) -> Floats:
    """Undo ``from_partials``, by (row, lag)."""
    found = coefficients.copy()
    for lag in range(found.shape[1] - 1, 0, -1):
        partial, earlier = found[:, [lag]], found[:, :lag]
        found[:, :lag] = (earlier + partial * earlier[:, ::-1]) / (1 - partial**2)
    return found


def short_run(ar: Floats) -> Floats:
    """Return the ``short_run`` from which ``ar_coefficients`` makes these, by (row, lag)."""
    partials, shortfall = to_partials(ar)[:, 1:], 1 - ar.sum(axis=1)
    for lag in range(partials.shape[1], 0, -1):
        partial = partials[:, lag - 1].copy()
        partials[:, lag - 1] = (partial + 1) / (1 - shortfall / 2 ** (lag + 1)) - 1
        shortfall = shortfall / (1 - partial)
    return partials


def ar_coefficients(persistence: Tensor, short_run: list[Tensor]) -> list[Tensor]:
    """Return stable coefficients that sum to ``persistence``, with a unit root where it is 1.

    One less the sum is the product of one less each partial autocorrelation. Each number in
    ``short_run`` places one partial, from the second on, in the range that the sum leaves it.
    """
    shortfall, partials = 1.0 - persistence, []
    for lag in range(len(short_run), 0, -1):
        partial = (short_run[lag - 1] + 1) * (1 - shortfall / 2 ** (lag + 1)) - 1
        shortfall = shortfall / (1 - partial)
        partials.append(partial)
    return from_partials([1.0 - shortfall, *partials[::-1]])


def ma_coefficients(partials: list[Tensor]) -> list[Tensor]:
    """Return the coefficients of an invertible 1 + theta(B)."""
    return [-value for value in from_partials([-partial for partial in partials])]


def with_root(coefficients: list[Tensor], root: Tensor = 1.0) -> list[Tensor]:
    """Multiply an autoregressive polynomial by 1 - root B."""
    pairs = zip([*coefficients, 0.0], [-1.0, *coefficients], strict=True)
    return [own - root * earlier for own, earlier in pairs]


def elements(vector: Tensor, count: int) -> list[Tensor]:
    return [vector[..., k] for k in range(count)]


def padded(values: list[Any], shape: tuple[int, ...], size: int) -> Floats:
    """Stack coefficients along a last axis of this size, with zeros after them."""
    found = np.zeros((*shape, size))
    for k, value in enumerate(values):
        found[..., k] = value
    return found


def padded_pair(ar: list[Any], ma: list[Any], rows: int) -> tuple[Floats, Floats]:
    """Return both as the filter takes them, by (row, lag) and of one length."""
    size = max(len(ar), len(ma))
    return padded(ar, (rows,), size), padded(ma, (rows,), size)


def half_life(ar: Floats, ma: Floats) -> Floats:
    """Return when a shock's effect first falls to a half in size, for each row.

    Between periods the effect decays geometrically, which gives an AR(1) its usual formula.
    """
    if ar.shape[1] == 1:
        return np.asarray(measures.half_life(1.0 - ar[:, 0]))
    lives, left = np.full(len(ar), np.inf), np.arange(len(ar))
    for horizon in _HORIZONS:
        onsets = np.zeros(len(left), np.int64)
        size = np.maximum(np.abs(responses(ar[left], ma[left], onsets, horizon)), 1e-300)
        halved = (size <= 0.5).any(axis=1)
        after = np.where(halved, (size <= 0.5).argmax(axis=1), horizon - 1)
        before, last = (size[np.arange(len(left)), after - k] for k in (1, 0))
        # Past the longest horizon, only the slowest root is left to extrapolate.
        decays = halved | ((last < before) & (np.abs(1 - ar[left].sum(axis=1)) > 1e-12))
        rate = np.log(np.where(decays, before / last, 2.0))
        lives[left] = np.where(decays, after - 1 + np.log(2 * before) / rate, np.inf)
        left = left[~halved]
    return lives


def last_state(ar: Floats, ma: Floats, noise: Floats, shocks: Floats) -> Floats:
    """Return the state in the last period, from the latest noise and shocks, newest first."""
    size = ar.shape[1]
    state = np.zeros_like(ar)
    state[:, 0] = noise[:, 0]
    for i in range(1, size):
        for lag in range(size - i):
            state[:, i] += ar[:, i + lag] * noise[:, lag + 1]
            if lag < shocks.shape[1]:
                state[:, i] += ma[:, i + lag] * shocks[:, lag]
    return state
