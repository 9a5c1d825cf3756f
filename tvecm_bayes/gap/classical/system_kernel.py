"""The Kalman filter of the triangular system: one block of Harvey's state for each market."""

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.compiled import compiled


@compiled
def system_innovations(
    ar: Floats, noise: Floats, start: Floats, slopes: Floats, series: Floats, seen: Booleans
) -> tuple[Floats, Floats]:
    """Return standardised innovations by (row, period, market), and their log determinants.

    Market 0 is the numéraire, and each other is its own block plus its slope times that one.
    ``noise`` and ``start`` are the covariances of the state's shocks and of its first value.
    Markets are taken one at a time, so that any of them may be missing.
    """
    rows, markets, size = ar.shape
    states, periods = markets * size, len(seen)
    found, determinants = np.zeros((rows, periods, markets)), np.zeros(rows)
    moved, link = np.empty((states, states)), np.empty(states)
    for row in range(rows):
        state, cov = np.zeros(states), start[row].copy()
        for t in range(periods):
            product = 1.0
            for market in range(markets):
                if not seen[t, market]:
                    continue
                own, slope = market * size, slopes[row, market]
                for i in range(states):
                    link[i] = cov[own, i] + slope * cov[0, i]
                variance = link[own] + slope * link[0]
                error = series[row, t, market] - state[own] - slope * state[0]
                found[row, t, market], product = error / np.sqrt(variance), product * variance
                for i in range(states):
                    gain = link[i] / variance
                    state[i] += gain * error
                    for j in range(states):
                        cov[i, j] -= gain * link[j]
            determinants[row] += np.log(product)
            for market in range(markets):
                own, level = market * size, state[market * size]
                for i in range(size):
                    weight, follows = ar[row, market, i], i + 1 < size
                    state[own + i] = weight * level + (state[own + i + 1] if follows else 0.0)
                    for j in range(states):
                        later = cov[own + i + 1, j] if follows else 0.0
                        moved[j, own + i] = weight * cov[own, j] + later
            for market in range(markets):
                own = market * size
                for i in range(size):
                    weight, follows = ar[row, market, i], i + 1 < size
                    for j in range(own + i + 1):
                        later = moved[own + i + 1, j] if follows else 0.0
                        value = weight * moved[own, j] + later + noise[row, own + i, j]
                        cov[own + i, j], cov[j, own + i] = value, value
    return found, determinants
