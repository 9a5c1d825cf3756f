"""The cells between the sorted values of a switch: their prior mass, and draws within them."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from tvecm_bayes.blocks.checks import require
from tvecm_bayes.blocks.densities import masked
from tvecm_bayes.blocks.splits import draw_cells, sum_splits

_KNOTS = np.sinh(np.linspace(-6, 6, 513)) / 2  # in half ranges of the switch, from its middle
_ROUNDING = 1e-11  # of a histogram's range: rows that are closer are tied


class Histogram(RandomVariable):
    """A prior with a constant density between edges, given each bin's probability.

    Only ``Cells`` draws from it.
    """

    name, signature, dtype = "histogram", "(edges),(bins)->()", "float64"


class Cells:
    """The places where ``count`` thresholds can lie, if each regime holds ``least`` rows."""

    def __init__(self, switch: Any, prior: Any, count: int, least: Any | None) -> None:
        self.prior, self.count, self.rows = prior, count, switch.shape[0]
        self.least = pt.zeros(1) if least is None else least[None]
        switch = require(switch, ~(pt.isnan(switch) | pt.isinf(switch)), "switch has a NaN or inf.")
        switch = require(switch, switch.min() < switch.max(), "switch is constant.")
        middle, scale = (switch.max() + switch.min()) / 2, (switch.max() - switch.min()) / 2
        self.middle, self.scale = disconnected_grad(middle), disconnected_grad(scale)
        self.is_exchangeable = least is None and (prior.ndim == 0 or count == 1)
        self.parameters = prior.owner.op.dist_params(prior.owner)
        # Thresholds with priors of their own are in either order equally often only in a narrow
        # cell. So where they may share one, points that are not rows divide the wide cells.
        if isinstance(prior.owner.op, Histogram):
            switch = pt.concatenate([switch, self.parameters[0].ravel()])
        elif least is None and not self.is_exchangeable:
            switch = pt.concatenate([switch, middle + scale * _KNOTS])
        self.order = pt.argsort(disconnected_grad(switch))
        self.edges = pt.concatenate([[-np.inf], switch[self.order], [np.inf]])
        mass = self._log_masses(self.edges[:, None]).T
        self.mass = pt.broadcast_to(mass, (count, mass.shape[1]))

    def log_marginal(self, density: Any) -> TensorVariable:
        """Average the likelihood over ordered thresholds, from log densities by (regime, row)."""
        total = sum_splits(*self._inputs(density))[0][0]
        if self.is_exchangeable:  # every order is as likely
            constant = self.count * pt.logsumexp(self.mass[0]) - math.lgamma(self.count + 1)
        else:
            constant = sum_splits(*self._inputs(None))[0][0]
        return pt.where(constant > -np.inf, total - constant, -np.inf)

    def draw(self, density: Any | None, uniforms: Any) -> TensorVariable:
        """Turn uniforms by (2, threshold) into thresholds: the prior's, if density is None."""
        cell = draw_cells(*self._inputs(density), uniforms[0])
        message = "No thresholds are possible under this prior, min_rows and these components."
        cell = require(cell, cell >= 0, message).astype("int64")
        lower, upper = self.edges[cell], self.edges[cell + 1]
        if isinstance(self.prior.owner.op, pm.Uniform):
            lower, upper = (pt.clip(edge, *self.parameters) for edge in (lower, upper))
        if isinstance(self.prior.owner.op, pm.Uniform | Histogram):
            found = lower + uniforms[1] * (upper - lower)
        else:
            found = self._quantile(lower, upper, uniforms[1])
        # Rounding must not carry a threshold to the next row.
        return pt.sort(pt.where(found < upper, pt.maximum(found, lower), lower))

    def _inputs(self, density: Any | None) -> tuple[Any, ...]:
        if density is None:
            density = np.zeros((self.count + 1, 0))
        else:
            fits = pt.eq(density.shape[1], self.rows)
            density = require(density, fits, "switch and observed differ in length.")
        return density, self.mass, self.least, self.order

    def _log_masses(self, edges: Any) -> TensorVariable:
        """The prior's mass from each edge up to, but without, the next. Ties leave none."""
        if isinstance(self.prior.owner.op, Histogram):
            return self._within_bins(edges[:, 0])
        if self.prior.dtype.startswith("int"):
            edges = pt.ceil(edges) - 1
        points = pt.where(pt.isinf(edges), self.middle, edges)
        try:
            cdf = masked(pm.logcdf, self.prior, points, lambda x: (x > -np.inf) & (x < -1e-290))
        except NotImplementedError:
            return self._quadrature(edges)
        cdf = pt.where(pt.isinf(edges), pt.minimum(edges, 0), cdf)
        has_mass = (cdf[:-1] < cdf[1:]) & (edges[:-1] < edges[1:])
        lower, upper = pt.where(has_mass, cdf[:-1], -1), pt.where(has_mass, cdf[1:], 0)
        return pt.where(has_mass, upper + pt.log1mexp(lower - upper), -np.inf)

    def _within_bins(self, edges: Any) -> TensorVariable:
        """For a histogram, whose own edges are among these."""
        steps, chances = self.parameters[0].ravel(), pt.atleast_2d(self.parameters[1]).T
        bins = pt.searchsorted(disconnected_grad(steps), disconnected_grad(edges[:-1]), "right") - 1
        inside, width = pt.clip(bins, 0, steps.shape[0] - 2), pt.diff(edges)
        has_mass = pt.eq(bins, inside) & (width > _ROUNDING * (steps[-1] - steps[0]))
        share = pt.where(has_mass, width, 1) / pt.diff(steps)[inside]
        return pt.where(
            has_mass[:, None], pt.log(share)[:, None] + pt.log(chances)[inside], -np.inf
        )

    def _quadrature(self, edges: Any) -> TensorVariable:
        """For a prior without a distribution function. Angles make the outer cells finite."""
        nodes, weights = (x[:, None, None] for x in np.polynomial.legendre.leggauss(24))
        angles = pt.arctan((pt.clip(edges, -1e100, 1e100) - self.middle) / self.scale)
        has_mass = angles[:-1] < angles[1:]
        half = pt.where(has_mass, angles[1:] - angles[:-1], 1) / 2
        tangent = pt.tan(angles[:-1] + half * (1 + nodes))
        density = masked(pm.logp, self.prior, self.middle + self.scale * tangent)
        terms = pt.maximum(density, -1e300) + pt.log(weights * half * (1 + tangent**2))
        return pt.where(has_mass, pt.logsumexp(terms, axis=0) + pt.log(self.scale), -np.inf)

    def _quantile(self, lower: Any, upper: Any, share: Any) -> TensorVariable:
        """On ever finer grids, since few priors have an inverse that holds far in their tails."""
        each, steps = np.arange(self.count), np.linspace(0, 1, 513)[1:-1, None]
        for _ in range(3):
            low, high = (pt.arctan((edge - self.middle) / self.scale) for edge in (lower, upper))
            inner = self.middle + self.scale * pt.tan(low + steps * (high - low))
            edges = pt.concatenate([lower[None], inner, upper[None]])
            chance = pt.special.softmax(self._log_masses(edges), axis=0)
            cumulative = chance.cumsum(axis=0)
            part = (cumulative <= share * cumulative[-1]).sum(axis=0)
            share = pt.clip(1 - (cumulative[part, each] - share) / chance[part, each], 0, 1 - 1e-12)
            lower, upper = edges[part, each], edges[part + 1, each]
        return pt.ceil(lower) if self.prior.dtype.startswith("int") else (lower + upper) / 2
