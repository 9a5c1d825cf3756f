"""Speeds of adjustment."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Tensor


def total_adjustment(adjustment: Tensor, slope: Tensor) -> Tensor:
    """Return the share of the gap that closes in a period; the last axis is the market."""
    return slope * adjustment[..., 1] - adjustment[..., 0]


def half_life(total: Tensor, xp: Any = np) -> Tensor:
    """Return the periods until a gap has halved in size: infinite if it never does."""
    remaining = xp.abs(1.0 - total)
    halves = remaining < 1.0
    rate = -xp.log(xp.where(halves, xp.maximum(remaining, 1e-300), 0.5))
    return xp.where(halves, np.log(2.0) / rate, np.inf)
