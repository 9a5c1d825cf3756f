"""The model over several periods at once (Brunt and Cannon, A7; Kuiper et al., eq. 14)."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.measures.persistence import State
from tvecm_bayes.linear.measures.source import Source


class Coarse(NamedTuple):
    """The parameters of the change over a step, given what was known before it. All by draw."""

    adjustment: Floats
    intercept: Floats
    covariance: Floats
    state: State


def every(source: Source, step: int) -> Coarse:
    """Iterate the state together with the prices' running change, by repeated squaring."""
    transition, (companion, impact) = source.transition, source.matrices
    markets, rank = len(source.markets), transition.dynamics.rank
    power = np.tile(np.eye(markets + companion.shape[-1]), (len(companion), 1, 1))
    power[:, :markets, markets : markets + rank] = transition.adjustment
    power[:, :markets, markets + rank :] = transition.coefficients[
        ..., transition.dynamics.lag_terms
    ]
    power[:, markets:, markets:] = companion
    impact = np.concatenate([np.tile(np.eye(markets), (len(impact), 1, 1)), impact], axis=1)
    once = (
        power,
        impact @ transition.coefficients[..., [rank]],
        impact @ transition.covariance @ impact.mT,
    )
    total = once
    for digit in bin(step)[3:]:
        total = _followed_by(total, total)
        if digit == "1":
            total = _followed_by(total, once)
    power, drift, noise = total
    return Coarse(
        power[:, :markets, markets : markets + rank],
        drift[:, :markets, 0],
        noise[:, :markets, :markets],
        State(power[:, markets:, markets:], noise[:, markets:, markets:], rank),
    )


type _Span = tuple[Floats, Floats, Floats]  # what carries the state, the drift and the noise


def _followed_by(first: _Span, second: _Span) -> _Span:
    carry = second[0]
    span = carry @ first[0], carry @ first[1] + second[1], carry @ first[2] @ carry.mT + second[2]
    # An explosive draw stops short of overflow, at a size that still reads as enormous.
    shrink = 1e30 / np.abs(span[0]).max(axis=(1, 2), keepdims=True).clip(1e30)
    noise = span[2] * (1e60 / np.abs(span[2]).max(axis=(1, 2), keepdims=True).clip(1e60))
    return span[0] * shrink, span[1].clip(-1e60, 1e60), noise
