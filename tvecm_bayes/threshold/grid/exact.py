"""Independent draws from the posterior under normal errors, and its marginal likelihood.

All but the thresholds and two shrinkage scales integrates out. A first pass sums every cell
over a coarse quadrature in those scales, which is right to within tens of per cent. Cells
drawn from it are integrated again on fine, randomly shifted nodes, and accepted in proportion
to the ratio of the two results. That removes the coarse rule's error, and the shift makes the
drawn scales continuous.

On a large grid the first pass skips terms that a bound shows to be small. Every cell is credited
with the most that those could add, so no mass is left out, and the same test removes the excess.

Where regimes differ by thousands of shocks, as in an explosive series, the scales lie beyond the
last node. The rules are then widened, and the first pass is repeated.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.conjugate import conjugate_prior, from_triangular, log_marginal_constant
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid import exact_kernel
from tvecm_bayes.threshold.grid.cells import FEWEST_TO_PRUNE, Cells
from tvecm_bayes.threshold.grid.lanes import LANES, into_tiles
from tvecm_bayes.threshold.grid.tables import CrossProducts, Nodes, build_tables
from tvecm_bayes.threshold.layout import BASE
from tvecm_bayes.threshold.parameters import Draws, Priors


@dataclass(frozen=True)
class Quadrature:
    """The midpoint rule in u, where a shrinkage scale is ``unit * sinh(u)``.

    The integrand is even in u and smooth, so the error falls exponentially with the nodes.
    """

    cauchy_scale: float
    unit: float
    step: float
    count: int
    fixed: float | None = None

    @property
    def largest(self) -> float:
        return float(self.unit * np.sinh(self.count * self.step)) if self.fixed is None else np.inf

    def nodes(self, shift: Floats) -> tuple[Floats, Floats]:
        """Return scales and log weights by (shift, node), for shifts from 0 to 1."""
        if self.fixed is not None:
            return np.full((len(shift), 1), self.fixed), np.zeros((len(shift), 1))
        u = (np.arange(self.count) + shift[:, None]) * self.step
        scale = self.unit * np.sinh(u)
        density = 2 / (np.pi * self.cauchy_scale * (1 + (scale / self.cauchy_scale) ** 2))
        return scale, np.log(density * self.unit * np.cosh(u) * self.step)


def shrinkage_rule(priors: Priors, rows: int, *, fine: bool, wider: float = 1.0) -> Quadrature:
    """``wider`` is a factor on the largest scale."""
    cauchy_scale = priors.native.get("shrinkage", {"beta": 1.0})["beta"]
    own = priors.layout.shrinkage_index == 0
    deviation = priors.parameter_scales()[own][0]
    # Under ``unit`` neither the prior nor the likelihood has any detail to resolve.
    unit = min(cauchy_scale, 2 / (deviation * np.sqrt(rows)))
    # Given 2k coefficients, a log scale is known to within 1 / sqrt(4k) at best.
    step = (0.7 if fine else 1.5) / np.sqrt(max(own.sum(), 3))
    reach = np.arcsinh(wider * (2000 if fine else 50) * max(1 / deviation, cauchy_scale) / unit)
    count = min(int(np.ceil(reach / step)), LANES)
    return Quadrature(
        cauchy_scale, unit, max(step, reach / count), count, priors.fixed("shrinkage")
    )


_EVIDENCE_CELLS = 2048
_CELLS_A_TASK = 1024
_EXCESS = 0.02  # the credit for skipped terms, as a share of the whole mass
_NEGLIGIBLE = 1e-8  # a term of the fine rule, as a share of its cell in the first pass
_WIDENINGS = (1.0, 30.0, 1e3, 3e4, 1e6)
_PROBES = 64  # cells whose scales show whether the rules reach far enough
_MOST_APART = 3.0  # the two rules' log likelihoods, unless rounding has spoilt them
_LEAST_ACCEPTED = 0.005  # under this share of proposals, the largest ratio is no safe bound
_PILOT_STRIDES = (128, 16)  # between the lower splits from which that mass is first estimated


class ExactPosterior:
    """The posterior on a grid of cells, for the complete rows with optional ``weights``."""

    def __init__(
        self,
        design: Design,
        priors: Priors,
        cells: Cells,
        workers: Workers,
        weights: Floats | None = None,
    ) -> None:
        self.design, self.priors, self.cells, self._workers = design, priors, cells, workers
        self._rows = len(design.complete_rows)
        self._crosses = CrossProducts(design.reference, cells, weights)
        dof, scale = priors.covariance
        self._dof = float(dof + self._rows)
        layout = priors.layout
        maps = layout.with_responses([0, 1])
        maps[:, :, : layout.size] *= priors.parameter_scales()
        prior = np.eye((layout.block == BASE).sum() + 2)
        prior[-2:, -2:] = scale
        knots = (cells.lower.middle, cells.upper.middle) if design.dynamics.continuous else None
        self._tables = build_tables(self._crosses, maps, layout.block, knots=knots, prior=prior)
        self._packed, self._upper_mass = self._tables.packed(), into_tiles(cells.upper.log_mass)
        self._blocks = cells.blocks
        for self._wider in _WIDENINGS:
            self._nodes = self._coarse_nodes()
            self._heaviest = self._nodes.upper_weight.max(axis=-1)
            self._masses, self._log_block_mass = self._first_pass()
            self._is_in_reach = self._reaches_the_posterior()
            if self._is_in_reach:
                break

    def propose(self, uniform: Floats, power: float = 1.0) -> tuple[Integers, Floats]:
        """Return the cells at these quantiles of the first pass, and its log likelihood there.

        A ``power`` under 1 flattens the distribution.
        """
        totals = self._log_block_mass
        if power != 1:
            totals = np.array([logsumexp(power * mass) + power * top for mass, top in self._masses])
        shares = np.exp(totals - logsumexp(totals))
        block_of, within = _invert(shares, uniform)
        cells, values = np.empty((len(uniform), 2), dtype=np.int64), np.empty(len(uniform))
        for block in np.unique(block_of):
            (rows, columns), (mass, top) = self._blocks[block], self._masses[block]
            here = block_of == block
            flat, _ = _invert(np.exp(power * mass.ravel().astype(float)), within[here])
            i, j = np.unravel_index(flat, mass.shape)
            cells[here] = np.column_stack([i + rows.start, j + columns.start])
            values[here] = mass[i, j].astype(float) + top - self.cells.log_mass(rows, columns)[i, j]
        return cells, values

    def refine(
        self, cells: Integers, coarse: Floats, shifts: Floats, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Integrate proposals on the fine rule. Return log likelihoods and drawn shrinkage."""

        def task(part: slice) -> tuple[Floats, Floats]:
            lower, lower_weight = self._rule(0, fine=True).nodes(shifts[part, 0])
            upper, upper_weight = self._rule(1, fine=True).nodes(shifts[part, 1])
            values, drawn = np.empty(len(lower)), np.empty((len(lower), 2), dtype=np.int64)
            kappa = np.zeros((len(lower), 2, LANES))
            kappa[:, 0, : lower.shape[1]], kappa[:, 1, : upper.shape[1]] = lower**2, upper**2
            exact_kernel.integrate_cells(
                self._packed,
                cells[part],
                kappa,
                lower_weight,
                upper_weight,
                coarse[part] + np.log(_NEGLIGIBLE),
                uniform[part],
                exact_kernel.new_sum(self._packed, self._dof, lower.shape[1]),
                values,
                drawn,
            )
            each = np.arange(len(drawn))
            return values, np.column_stack([lower[each, drawn[:, 0]], upper[each, drawn[:, 1]]])

        parts = [slice(k, k + _CELLS_A_TASK) for k in range(0, len(cells), _CELLS_A_TASK)]
        self._workers.stage("Drawing", len(parts))
        values, scales = zip(*self._workers.map(task, parts), strict=True)
        return np.concatenate(values), np.concatenate(scales)

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """The first pass's total, corrected at evenly spaced quantiles. No seed enters."""
        cells, coarse = self.propose((np.arange(_EVIDENCE_CELLS) + 0.5) / _EVIDENCE_CELLS)
        fine, _ = self.refine(cells, coarse, np.full(cells.shape, 0.5), np.zeros(len(cells)))
        log_scale = np.log(self._tables.scale)
        constant = (
            log_marginal_constant(conjugate_prior(self.design, self.priors), self._rows)
            - log_scale[:-2].sum()
            - self._dof / 2 * log_scale[-2:].sum()
            - self.priors.threshold.log_normaliser()
        )
        correction = logsumexp(fine - coarse) - np.log(len(cells))
        return float(logsumexp(self._log_block_mass) + correction + constant)

    def draw(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        """Return independent draws, arranged as chains for ArviZ."""
        count = chains * draws
        cells, shrinkage = self._accepted(count, rng)
        theta, noise = [], []
        prior = conjugate_prior(self.design, self.priors)
        for part in np.array_split(np.arange(count), -(-count // _CELLS_A_TASK)):
            lower, upper = self._crosses.lower[cells[part, 0]], self._crosses.upper[cells[part, 1]]
            crosses = np.stack([lower, self._crosses.whole - lower - upper, upper], axis=1)
            drawn = exact_kernel.draw_parameters(prior, crosses, shrinkage[part], self._rows, rng)
            theta.append(drawn[0])
            noise.append(drawn[1])
        parameters, covariance = from_triangular(self.design, np.vstack(theta), np.vstack(noise))
        values = {
            "free_threshold": self.cells.draw_within(rng, *cells.T)[:, None, :],
            "shrinkage": shrinkage[:, : self.design.options.regimes - 1],
            "parameters": parameters,
            "covariance": covariance,
        }
        return {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in values.items()}

    def _accepted(self, count: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """Rejection sampling, with the largest ratio among all proposals as the bound."""
        batches, size = [], max(2 * count, 1000)
        while True:
            cells, coarse = self.propose(rng.random(size))
            fine, shrinkage = self.refine(cells, coarse, rng.random((size, 2)), rng.random(size))
            batches.append((cells, shrinkage, fine - coarse, np.log(rng.random(size))))
            cells, shrinkage, ratio, bar = (np.concatenate(x) for x in zip(*batches, strict=True))
            accepted = np.flatnonzero(bar < ratio - ratio.max())
            if not self._is_in_reach or len(accepted) < _LEAST_ACCEPTED * len(ratio):
                raise _too_explosive(self.design)
            if len(accepted) >= count:
                return cells[accepted[:count]], shrinkage[accepted[:count]]
            shortfall = (count - len(accepted)) * len(ratio) / len(accepted)
            size = int(min(1.2 * shortfall + 100, 10 * count))

    def _reaches_the_posterior(self) -> bool:
        if not np.isfinite(logsumexp(self._log_block_mass)):
            return False
        evenly = (np.arange(_PROBES) + 0.5) / _PROBES
        cells, coarse = self.propose(evenly)
        fine, scales = self.refine(cells, coarse, np.full(cells.shape, 0.5), evenly)
        is_inside = np.quantile(scales.max(axis=1), 0.9) <= self._rule(0, fine=False).largest
        return bool(is_inside and np.median(np.abs(fine - coarse)) < _MOST_APART)

    def _rule(self, side: int, *, fine: bool) -> Quadrature:
        rule = shrinkage_rule(self.priors, self._rows, fine=fine, wider=self._wider)
        return replace(rule, fixed=1.0) if side and self.cells.kind == "single" else rule

    def _coarse_nodes(self) -> Nodes:
        """The lower weights include each split's prior mass."""
        lower, lower_weight = self._rule(0, fine=False).nodes(np.array([0.5]))
        upper, upper_weight = self._rule(1, fine=False).nodes(np.array([0.5]))
        weights = lower_weight + self.cells.lower.log_mass[:, None], upper_weight
        return self._tables.at((lower**2, upper**2), weights)

    def _log_masses(self, rows: Integers, columns: slice, credit: float) -> Floats:
        """Sum cells on the coarse rule. The terms that a cell skips are under ``exp(credit)``."""
        nodes, block = self._nodes, self.cells.block(rows, columns, -np.inf)
        terms = nodes.lower.shape[1] * nodes.upper.shape[1]
        space = exact_kernel.new_sum(self._packed, self._dof, terms)
        exact_kernel.integrate_block(nodes, self._upper_mass, self._heaviest, credit, space, block)
        return block.values

    def _credit(self) -> float:
        """Return the log mass that each cell may skip. It decides the speed, not the posterior."""
        cells, credit = self.cells, -np.inf
        for stride in _PILOT_STRIDES * int(cells.count >= FEWEST_TO_PRUNE):
            rows = np.arange(stride // 2, len(cells.lower), stride)
            if len(rows):
                sums = logsumexp(self._log_masses(rows, slice(0, len(cells.upper)), credit), axis=1)
                # The largest may be a narrow peak, so it stands for itself alone.
                total = logsumexp(sums + np.log(stride) * (sums < sums.max()))
                credit = float(total + np.log(_EXCESS / cells.count))
        return credit

    def _first_pass(self) -> tuple[list[tuple[Floats, float]], Floats]:
        """Return each block's log masses below its own peak, in single precision, and totals."""
        credit = self._credit()

        def task(block: tuple[slice, slice]) -> tuple[tuple[Tensor, float], float]:
            rows, columns = block
            mass = self._log_masses(np.arange(rows.start, rows.stop), columns, credit)
            self.cells.halve_shared(mass, rows, columns)
            top = max(float(mass.max()), -1e30)
            stored = np.maximum(mass - top, -1e30).astype(np.float32)
            total = np.exp(stored, dtype=float).sum()
            return (stored, top), top + np.log(total) if total else -np.inf

        self._workers.stage("Summing over thresholds", len(self._blocks))
        masses, totals = zip(*self._workers.map(task, self._blocks), strict=True)
        return list(masses), np.array(totals)


def _too_explosive(design: Design) -> DataError:
    prices = design.prices
    sizes = np.abs(np.diff(prices.values, axis=0))
    period, market = np.unravel_index(np.nanargmax(sizes), sizes.shape)
    return DataError(
        f"{prices.markets[market]} changes by {sizes[period, market]:.3g} in "
        f"{prices.calendar.label(int(period) + 1)}. Beside such changes the shocks are lost in "
        "rounding error, so the posterior cannot be computed. If the prices explode, fit the span "
        "before they do, or use log=True; otherwise correct that price."
    )


def _invert(weights: Floats, uniform: Floats) -> tuple[Integers, Floats]:
    """Return the item at each quantile, and how far into that item the quantile lies."""
    edges = np.r_[0.0, np.cumsum(weights)]
    targets = np.minimum(uniform, 1 - 1e-15) * edges[-1]
    items = edges.searchsorted(targets, side="right") - 1
    return items, (targets - edges[items]) / (edges[items + 1] - edges[items])
