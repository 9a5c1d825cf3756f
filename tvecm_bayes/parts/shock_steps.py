"""Compiled updates of the shocks' law, for a ``Mean`` that is refreshed."""

import math

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.mean import Mean, accepts, log_kernel

_TAIL_STEPS = 2


@inner
def step_tails(mean: Mean, prior: Floats, rng: np.random.Generator) -> None:
    """Move the degrees of freedom under a gamma prior. A shape of 0 leaves them as they are."""
    if not prior[0]:
        return
    size, periods, current = len(mean.factor), len(mean.distance), -np.inf
    for step in range(_TAIL_STEPS + 1):
        tails, value, rows = mean.tails[0], 0.0, 0.0
        if step:
            tails *= math.exp(1.5 * (4.0 / periods) ** (rng.random() / 2) * rng.standard_normal())
        for t in range(periods):
            value += log_kernel(mean.distance[t] * mean.precision[t], tails, size)
            rows += 1.0 if mean.precision[t] > 0.0 else 0.0
        value += rows * (math.lgamma((tails + size) / 2) - math.lgamma(tails / 2))
        value += (prior[0] - rows * size / 2) * math.log(tails)
        value -= prior[1] * tails
        if accepts(value - current, rng):
            current, mean.tails[0] = value, tails


@inner
def draw_weights(mean: Mean, rng: np.random.Generator) -> None:
    """Draw the precisions under which the shocks are normal."""
    size, tails = len(mean.factor), mean.tails[0]
    for t in range(len(mean.weights)):
        weight = mean.precision[t]
        if weight > 0.0 and tails < 1e100:
            weight *= (
                2 * rng.standard_gamma((tails + size) / 2) / (tails + weight * mean.distance[t])
            )
        mean.weights[t] = weight
