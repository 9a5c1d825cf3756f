"""Compiled Gibbs rounds between the true gap and the shocks' scale and tails, which pin it."""

import math

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner
from tvecm_bayes.parts.mean import Mean, accepts, refresh
from tvecm_bayes.parts.noise_steps import step_noise
from tvecm_bayes.parts.price_slices import catch_up, draw_readings, slice_prices
from tvecm_bayes.parts.shock_steps import draw_weights, step_tails
from tvecm_bayes.parts.sites import Sites


@inner
def _rescale(mean: Mean, rng: np.random.Generator) -> float:
    """Draw a factor on the shocks' scale, given the weights, and restate ``mean`` under it."""
    prior, squares, count = mean.scale_prior, 0.0, 0.0
    for t in range(len(mean.weights)):
        squares += mean.weights[t] * mean.distance[t]
        count += 1.0 if mean.precision[t] > 0.0 else 0.0
    variance = (prior[1] + squares) / (2.0 * rng.standard_gamma((prior[0] + count) / 2))
    if not accepts(-0.5 * prior[2] * (variance - 1.0), rng):
        return 1.0
    stretch = math.sqrt(variance)
    for values in mean.channels[0], mean.effects[0, 0], mean.effects[0, 1]:
        for k in range(len(values)):
            values[k] /= stretch
    mean.factor[0, 0] *= stretch
    prior[1], prior[2] = prior[1] / variance, prior[2] * variance
    prior[3] += math.log(variance)
    return stretch


@inner
def alternate(
    mean: Mean,
    sites: Sites,
    moves_scale: bool,
    tail_prior: Floats,
    rounds: int,
    rng: np.random.Generator,
) -> float:
    """Return the factor by which the scale has changed. ``mean`` must have one regime."""
    stretch = 1.0
    refresh(mean)
    for _ in range(rounds):
        step_tails(mean, tail_prior, rng)
        draw_weights(mean, rng)
        if moves_scale:
            stretch *= _rescale(mean, rng)
        draw_readings(mean, sites, rng)
        slice_prices(mean, sites, rng)
        catch_up(mean)
        step_noise(mean, sites, rng)
    return stretch
