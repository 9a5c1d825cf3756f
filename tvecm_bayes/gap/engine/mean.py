"""The gap models' side of ``parts.mean.Mean``, through which the parts' blocks see them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.gap.priors import Priors
from tvecm_bayes.parts.blocks import StackedBlocks


class GapMean(StackedBlocks):
    """The shocks are linear in the gap, with a regime for each of ``GapAR``'s periods."""

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        design = self._design = priors.design
        start = pd.DataFrame(design.response).interpolate(limit_direction="both").to_numpy()
        regimes, self._length = max(len(design.regime_names), 1), len(start)
        super().__init__(design.parts, priors.named, start, regimes, chains, rng)
        self._width = priors.native["shock_scale"]["sigma"] if design.parts.volatility else np.inf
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
    ) -> tuple[Floats, Floats]:
        """Take a draw from ``Target.complete``. Return the new scale, and the standard shocks."""
        means, design, span = self.means, self._design, slice(self._length)
        ar, unit = design.polynomials(found)[0][..., : design.order], scale[:, None, None]
        regimes = ar.shape[1]
        means.path[:, 0, span] = found["filled"]
        means.channels[:, :regimes, span] = found["shocks"][:, None] / unit
        means.effects[:, :regimes, 0] = np.insert(-ar, 0, 1.0, axis=-1) / unit
        means.effects[:, :, 1] = -means.effects[:, :, 0]
        means.factor[:], means.tails[:, 0] = unit, tails
        # The scale's half-normal prior, and the state before the first period.
        means.scale_prior[:, 0] = design.state_size - 1
        means.scale_prior[:, 1:] = np.c_[
            found["squares"] / scale**2, (scale / self._width) ** 2, 2 * np.log(scale)
        ]
        stretch = self.update_each(rng)
        shocks = means.channels[:, design.regimes[span], np.arange(self._length)]
        return scale * stretch, shocks / stretch[:, None]
