"""The gap models as a ``parts.mean.Mean``, and compiled Gibbs rounds for many latent quotes."""

import math
from collections.abc import Mapping

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.compiler.jit import TypedGenerator, inner
from tvecm_bayes.gap.design import interpolated
from tvecm_bayes.gap.parameters import Priors
from tvecm_bayes.parts.blocks import StackedBlocks
from tvecm_bayes.parts.mean import (
    CHI,
    LOG_VARIANCE,
    POWER,
    PSI,
    Mean,
    accepts,
    draw_weights,
    refresh,
    step_tails,
)
from tvecm_bayes.parts.quotes_block import catch_up, draw_readings, slice_prices, step_noise
from tvecm_bayes.parts.shocks import TAILS
from tvecm_bayes.parts.sites import Sites


@inner
def _rescale(mean: Mean, rng: np.random.Generator) -> float:
    """Draw a factor on the shocks' scale, given the weights, and restate ``mean`` under it."""
    prior, squares, count = mean.scale_prior, 0.0, 0.0
    for t in range(len(mean.weights)):
        squares += mean.weights[t] * mean.distance[t]
        count += 1.0 if mean.precision[t] > 0.0 else 0.0
    variance = (prior[CHI] + squares) / (2.0 * rng.standard_gamma((prior[POWER] + count) / 2))
    if not accepts(-0.5 * prior[PSI] * (variance - 1.0), rng):
        return 1.0
    stretch = math.sqrt(variance)
    for values in mean.channels[0], mean.effects[0, 0], mean.effects[0, 1]:
        for k in range(len(values)):
            values[k] /= stretch
    mean.factor[0, 0] *= stretch
    prior[CHI], prior[PSI] = prior[CHI] / variance, prior[PSI] * variance
    prior[LOG_VARIANCE] += math.log(variance)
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


_ROUNDS = 10  # in a sweep, where many quotes are latent


class GapMean(StackedBlocks):
    """The shocks are linear in the gap, with a regime for each of ``GapAR``'s periods."""

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        design = self._design = priors.design
        start = interpolated(design.response)[:, None]
        regimes, self._length = max(len(design.regime_names), 1), len(start)
        super().__init__(design.parts, priors.named, start, regimes, chains, rng)
        # The compiled code moves the scale under a half-normal prior, and the tails under a gamma.
        scale = priors.of_family("shock_scale", "HalfNormal")
        tails = priors.of_family(TAILS, "Gamma")
        self._width = scale["sigma"] if scale else np.inf
        self._tail_prior = np.r_[tails["alpha"], tails["beta"]] if tails else np.zeros(2)
        self._moves_scale = bool(scale)
        self.alternates = bool(design.parts.quotes and design.parts.quotes.is_widespread)
        self.moves_shocks = self.alternates and bool(scale and (tails or TAILS not in priors.named))
        if regimes > 1:
            self.means.channels[:, -1, : len(start)] = design.regimes[: len(start)]
            self.means.thresholds[:] = np.arange(regimes - 1)[:, None] + 0.5

    @property
    def responses(self) -> Floats | None:
        """Each chain's true gap less its offset, unless that is simply the data."""
        if not (self._design.parts.quotes or self._design.parts.equilibrium):
            return None
        return np.subtract(*self.means.path[..., : self._length].swapaxes(0, 1))

    @property
    def offset(self) -> Floats:
        return self.means.path[:, 1, : self._length]

    @property
    def precision(self) -> Floats:
        return self.means.precision[:, : self._length]

    def update(
        self, found: Mapping[str, Floats], scale: Floats, tails: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Take a draw from ``Target.complete``. Return the new scale, tails and standard shocks."""
        means, design, span = self.means, self._design, slice(self._length)
        ar, unit = design.polynomials(found)[0][..., : design.order], scale[:, None, None]
        regimes = ar.shape[1]
        means.path[:, 0, span] = found["filled"]
        means.channels[:, :regimes, span] = found["shocks"][:, None] / unit
        means.effects[:, :regimes, 0] = np.insert(-ar, 0, 1.0, axis=-1) / unit
        means.effects[:, :, 1] = -means.effects[:, :, 0]
        means.factor[:], means.tails[:, 0] = unit, tails
        # The scale's half-normal prior, and the state before the first period.
        means.scale_prior[:, POWER] = design.state_size - 1
        means.scale_prior[:, CHI] = found["squares"] / scale**2
        means.scale_prior[:, PSI] = (scale / self._width) ** 2
        means.scale_prior[:, LOG_VARIANCE] = 2 * np.log(scale)
        if self.alternates:
            scale = scale * self._alternate(TypedGenerator(rng.bit_generator))
        stretch = self.update_each(rng)
        shocks = means.channels[:, design.regimes[span], np.arange(self._length)]
        return scale * stretch, means.tails[:, 0].copy(), shocks / stretch[:, None]

    def _alternate(self, rng: np.random.Generator) -> Floats:
        rest = self._moves_scale, self._tail_prior, _ROUNDS, rng
        return np.array([alternate(b.mean, b.each["quotes"].sites, *rest) for b in self.blocks])
