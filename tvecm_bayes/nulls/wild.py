"""The wild bootstrap: each shock keeps its size and its date, and takes a random sign.

That keeps heavy tails and changing volatility, and, with one sign for all markets, correlation.
"""

from collections.abc import Callable

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers

RUN_IN = 30  # periods simulated before the first
_MOST_NUMBERS = 2_000_000


def signs(rng: np.random.Generator, count: int, length: int) -> Floats:
    """Return signs by (sample, period), the run-in included."""
    return np.where(rng.random((count, RUN_IN + length)) < 0.5, -1.0, 1.0)


def donors(known: Booleans) -> Integers:
    """Return, for the run-in and each period, the period whose shock it takes.

    A hole mirrors the known periods before it, so that a long one repeats no single shock.
    """
    places = np.flatnonzero(known)
    periods = np.arange(-RUN_IN, len(known))
    before = np.maximum(places.searchsorted(periods, "right") - 1, 0)
    back = np.abs(before - np.maximum(np.abs(periods - places[before]) - 1, 0))
    return places[back % len(places)]


def in_batches(draw: Callable[[int], Floats], count: int, size: int) -> Floats:
    """Join ``draw(rows)`` over batches, for ``count`` samples that each take ``size`` numbers."""
    sizes = np.diff([*range(0, count, max(_MOST_NUMBERS // size, 1)), count])
    return np.concatenate([draw(int(rows)) for rows in sizes])
