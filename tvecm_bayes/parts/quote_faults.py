"""Screen one market's quotes for rounding, repeats and spikes, before any model is fitted."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from tvecm_bayes.arrays import Floats

_ON_GRID = 0.9  # the share of quotes that a step must fit
_GRID_TOLERANCE = 1e-4  # in steps
_LOCAL_WINDOW = 25
# A spike's size is log-normal, in multiples of the market's usual change.
SPIKE_MEDIAN, SPIKE_SPREAD = 8.0, 1.0


def change_scale(values: Floats) -> float:
    """Return the standard deviation of changes, which neither spikes nor repeats distort."""
    known = np.flatnonzero(~np.isnan(values))
    sizes = np.abs(np.diff(values[known])) / np.sqrt(np.diff(known))
    if not sizes.any():
        return 0.0
    cap = 4.5 * np.median(sizes[sizes > 0])
    return float(np.sqrt(np.mean(np.minimum(sizes, cap) ** 2)))


def rounding_step(quotes: Floats) -> float:
    """Return the largest step of a grid on which nine quotes in ten lie, or 0 if there is none."""
    distinct, counts = np.unique(quotes[~np.isnan(quotes)], return_counts=True)
    spacings = np.diff(distinct)
    spacings = spacings[spacings > 1e-9 * np.abs(distinct).max(initial=0)]
    if len(spacings) < 2:
        return 0.0
    # A short series may skip every neighbour on a fine grid, so try the usual coins too.
    coins = np.outer(10.0 ** np.arange(-8, 9), [1, 2, 2.5, 5]).ravel()
    coins = coins[(coins <= spacings.max()) & (coins > 1e-7 * np.abs(distinct).max())]
    digits = np.floor(np.log10(spacings))
    _, first, seen = np.unique(
        digits * 1e7 + np.round(spacings / 10**digits * 1e5), return_index=True, return_counts=True
    )
    repeated = spacings[first[np.argsort(-seen)[:5]]]
    origin = distinct[counts.argmax()]
    for step in sorted({*coins, *repeated}, reverse=True):
        fits = is_on_grid(distinct, step, origin)
        # Distinct values too, or one long flat spell would put any grid through itself.
        if counts[fits].sum() >= _ON_GRID * counts.sum() and fits.sum() >= max(3, len(fits) / 2):
            return float(f"{step:.10g}")
    return 0.0


def is_on_grid(quotes: Floats, step: float, origin: float) -> np.ndarray:
    steps = (quotes - origin) / step
    return np.abs(steps - np.round(steps)) < _GRID_TOLERANCE


def stale_share(quotes: Floats, step: float) -> tuple[float, float]:
    """Return the share of quotes that repeat the last beyond what rounding explains, and its z.

    Rounding leaves the mean absolute change as it is. Laplace changes of that local size give the
    chance of a repeat, and err towards too many.
    """
    changes = np.abs(np.diff(quotes))
    changes = changes[~np.isnan(changes)]
    if not changes.any():
        return 0.0, 0.0
    expected = np.zeros(len(changes))
    if step:
        capped = pd.Series(np.minimum(changes, 4.5 * np.median(changes[changes > 0])) / step)
        size = capped.rolling(_LOCAL_WINDOW, center=True, min_periods=1).mean().to_numpy()
        size = np.maximum(size, capped.mean() / 4)
        expected = 1 + size * np.expm1(-1 / size)
    excess = (changes == 0).sum() - expected.sum()
    variance = (expected * (1 - expected)).sum() + 1
    return float(max(excess, 0) / (1 - expected).sum()), float(excess / np.sqrt(variance))


def spike_log_odds(shocks: Floats, persistence: float = 1.0) -> Floats:
    """Return, for each quote, the log likelihood ratio of a spike against two heavy-tailed shocks.

    ``shocks`` are a market's unexplained changes between its fresh quotes. A spike adds to one and
    takes ``persistence`` times as much from the next. The last quote has no next, and gets 0.
    """
    size = np.abs(shocks - np.median(shocks))
    usual = max(np.median(size), size.mean() / 3) / 0.72
    local = pd.Series(size).rolling(_LOCAL_WINDOW, center=True, min_periods=1).median() / 0.72
    scale = np.maximum(np.sqrt(local.to_numpy()[:-1] * usual), usual / 2)[:, None]
    up, down = shocks[:-1, None] / scale, shocks[1:, None] / scale
    offsets = np.linspace(-4, 4, 17)
    spike = (up - persistence * down) / (1 + persistence**2) + offsets
    magnitude = np.abs(spike * scale / usual) + 1e-9
    prior = stats.lognorm.logpdf(magnitude, SPIKE_SPREAD, scale=SPIKE_MEDIAN)
    shock = stats.t(5).logpdf
    joint = prior + shock(up - spike) + shock(down + persistence * spike)
    width = np.log((offsets[1] - offsets[0]) * scale / usual / 2)
    odds = logsumexp(joint + width, axis=1) - (shock(up) + shock(down))[:, 0]
    return np.r_[odds, 0.0]
