"""Independent draws and the marginal likelihood, for normal errors and complete rows."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.parameters import Draws
from tvecm_bayes.linear.posterior.conjugate import Conjugate
from tvecm_bayes.linear.priors import Priors

_NEW_NODES = (200, 301, 2003, 0)  # in each round of the quadrature


class ExactPosterior:
    """Conjugate, with a quadrature over one estimated slope or constant."""

    def __init__(self, priors: Priors) -> None:
        self._priors, self._design = priors, priors.design
        self._conjugate, self._rows = Conjugate(priors), len(priors.design.complete_rows)
        self._split = self._conjugate.split(self._design.cross_products)
        self._none = np.empty((0, self._design.dynamics.rank))
        if self._design.options.estimated:
            self._nodes, self._cumulative, self.log_marginal_likelihood = self._quadrature()
        else:
            self.log_marginal_likelihood = float(self._log_marginal(self._none))

    def draw(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        offsets, shape = self._none, (chains, draws)
        if self._design.options.estimated:
            offsets = np.interp(rng.random((*shape, 1, 1)), self._cumulative, self._nodes)
        long_run = self._conjugate.draw_long_run(self._split, offsets, self._rows, shape, rng)
        return self._conjugate.draw_parameters(self._split, long_run, rng) | {"offsets": offsets}

    def _log_marginal(self, offsets: Floats) -> Floats:
        return self._conjugate.log_marginal(self._split, offsets, self._rows)

    def _quadrature(self) -> tuple[Floats, Floats, float]:
        """Start with nodes at every scale about the first estimate, and add where the mass is."""
        mean, deviation = (each.item() for each in self._priors.offsets)
        steps = np.geomspace(1e-9, 1e3, 120) * max(deviation, abs(mean))
        nodes = np.r_[-steps, steps, mean + deviation * np.linspace(-10, 10, 201)]
        for count in _NEW_NODES:
            edges = np.unique(nodes)
            density = self._log_marginal(edges[:, None, None])
            density += self._priors.log_offset_prior(edges[:, None, None])
            height = np.exp(density - density.max())
            # The cube root of the density spreads the trapezoid rule's error about evenly.
            wanted = _cumulative(edges, np.cbrt(height))
            places = np.linspace(0, wanted[-1], count + 2)[1:-1]
            nodes = np.r_[edges, np.interp(places, wanted, edges)]
        mass = _cumulative(edges, height)
        return edges, mass / mass[-1], float(np.log(mass[-1]) + density.max())


def _cumulative(edges: Floats, height: Floats) -> Floats:
    return np.r_[0.0, np.cumsum(np.diff(edges) * (height[1:] + height[:-1]) / 2)]
