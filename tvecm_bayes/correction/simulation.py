"""Prices from a process with known parameters, and with any of the parts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.correction.transition import OVERFLOW, Transition
from tvecm_bayes.parts.quote_faults import SPIKE_MEDIAN
from tvecm_bayes.parts.simulation import known_faults, known_offset, recorded_quotes
from tvecm_bayes.parts.volatility import known_volatility


def simulate_prices(
    transition: Transition,
    start: Floats,
    periods: int,
    depth: int,
    log: bool,
    parts: Mapping[str, Any],
    rng: np.random.Generator,
) -> Floats:
    """Return quotes by (period, market) in the user's units. The first ``depth`` are ``start``."""
    transition = replace(
        transition,
        volatility=known_volatility(parts["volatility"], periods, rng),
        offset=known_offset(parts["equilibrium"], periods, len(start) - 1),
    )
    prices, rows = np.tile(start, (1, periods, 1)), np.arange(depth, periods)
    transition.advance(prices, rows, transition.draw_shocks(rng, len(rows)))
    if np.abs(prices).max() >= (np.log(OVERFLOW) if log else OVERFLOW):
        raise ValueError(
            "The prices overflow. Check the signs of adjustment: a gap closes when its own "
            "market's is negative or the other's positive. With log=True, use smaller shocks."
        )
    if parts["quotes"] is not None:
        faults = known_faults(parts["quotes"], len(start), log)
        spike_size = SPIKE_MEDIAN * np.sqrt(transition.covariance[0].diagonal())
        prices = recorded_quotes(prices, faults, spike_size, rng)
    return np.exp(prices[0]) if log else prices[0]
