"""Where the mean squared gap comes from (Brunt and Cannon, A6).

The mean square of a stationary gap is its mean, squared, plus its variance. The variance is that
of this period's shock, plus what is left of earlier ones. Without lags, and with phi the share of
a gap that remains after a period, this is eq. A6.6 solved for its fixed point, with the cross term
that the paper leaves out:

    E[gap^2] = shocks + (drift / (1 - phi))^2 + shocks * phi^2 / (1 - phi^2).
"""

from collections.abc import Iterable

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.measures.persistence import State
from tvecm_bayes.linear.measures.source import Source


def mean_gap(source: Source) -> Floats:
    """Return the level that each gap returns to, by (draw, gap), with regressors at their means.

    Without stationarity it is infinite, which is what it tends to as adjustment fades.
    """
    transition, (companion, impact), stable = source.transition, source.matrices, source.is_stable
    rank, extra_terms = transition.dynamics.rank, transition.dynamics.extra_terms
    drift = transition.coefficients[..., rank]
    drift = drift + transition.coefficients[..., extra_terms] @ source.extras.mean(axis=0)
    pull = np.eye(companion.shape[-1]) - companion * stable[:, None, None]
    level = np.linalg.solve(pull, impact @ drift[..., None])[:, :rank, 0]
    if (offset := source.offset) is not None:
        level += offset.mean(axis=1)
    return np.where(stable[:, None], level + transition.gap_constant, np.copysign(np.inf, level))


def decompose(source: Source, coarse: State, inflation: Floats) -> dict[str, Floats]:
    """Return the parts by (draw, gap). ``inflation`` turns the shocks' scale into a variance."""
    transition, (companion, impact), rank = source.transition, source.matrices, coarse.gaps
    stable, extras = source.is_stable[:, None], source.extras
    left = np.linalg.diagonal(_carried_over(coarse.companion * stable[..., None], coarse.noise))
    parts = {
        "shocks": np.linalg.diagonal(coarse.noise)[:, :rank] * inflation[:, None],
        "constant difference": mean_gap(source) ** 2,
        # The floor keeps 0 times an infinite variance from being undefined.
        "slow adjustment": np.where(stable, left[:, :rank].clip(1e-300), np.inf)
        * inflation[:, None],
    }
    offset = source.offset
    if extras.size or offset is not None:
        effects = impact @ transition.coefficients[..., transition.dynamics.extra_terms]
        pushes = (effects @ row for row in extras - extras.mean(axis=0))
        if offset is not None:
            pull, moves = impact @ transition.adjustment, offset - offset.mean(1, keepdims=True)
            pushes = (push - (pull @ moves[:, k, :, None])[..., 0] for k, push in enumerate(pushes))
        swings = _squares_of_path(companion * stable[..., None], pushes) / len(extras)
        name = "seasons and regressors" if offset is None else "moving equilibrium"
        parts[name] = np.where(stable, swings[:, :rank], np.inf)
    return parts


def _carried_over(power: Floats, noise: Floats) -> Floats:
    """Return the stationary covariance less one period's noise. Each round doubles the past."""
    total = power @ noise @ power.mT
    while np.abs(power).max() > 1e-9:
        total = total + power @ total @ power.mT
        power = power @ power
    return total


def _squares_of_path(companion: Floats, pushes: Iterable[Floats]) -> Floats:
    """Follow the state as the sample's regressors and equilibrium alone would move it."""
    state, total = np.zeros((2, *companion.shape[:2]))
    for push in pushes:
        state = np.einsum("dij,dj->di", companion, state) + push
        total += state**2
    return total
