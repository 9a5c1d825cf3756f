"""The regularized Bayesian estimator of Greb et al. (eqs. 6 to 8), as published."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.classical.estimate import (
    Estimate,
    by_regime,
    checked_thresholds,
    refuse_options,
    stacked_regressors,
)
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.grid.cells import Cells, build_cells, check_grid_size, single_cell
from tvecm_bayes.threshold.grid.reml import RemlSurface
from tvecm_bayes.threshold.layout import build_layout
from tvecm_bayes.threshold.threshold_prior import threshold_prior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTINUOUS_CUTS = 200  # a continuous band's likelihood varies within a cell, so none may be wide


@dataclass(frozen=True, eq=False, repr=False)
class ShrunkenEstimate(Estimate):
    """An ``Estimate`` whose outer regimes are shrunk towards the middle one.

    Attributes
    ----------
    loglik : float
        The REML log-likelihood at these thresholds.
    residual_sd : pandas.Series
        The standard deviation of each market's shocks.
    difference_sd : pandas.Series
        The standard deviation of each outer regime's differences from the middle one. It is
        often zero.
    """

    loglik: float
    residual_sd: pd.Series
    difference_sd: pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalBayes(ShrunkenEstimate):
    """The result of ``TVECM.empirical_bayes``: a ``ShrunkenEstimate`` at the posterior medians.

    Attributes
    ----------
    posterior : pandas.DataFrame
        Each ``boundary``'s marginal posterior: the ``probability`` from ``left`` to ``right``.
    max_log_marginal : float
        The highest REML log-likelihood on the grid.
    """

    posterior: pd.DataFrame
    max_log_marginal: float

    @property
    def threshold_sd(self) -> Floats:
        """Each threshold's posterior standard deviation."""
        deviations = []
        for _, cells in self.posterior.groupby("boundary", sort=False):
            middle, width = (cells.left + cells.right) / 2, cells.right - cells.left
            centred = middle - cells.probability @ middle
            deviations.append(np.sqrt(cells.probability @ (centred**2 + width**2 / 12)))
        return np.array(deviations)

    def quantile(self, q: Any) -> Floats:
        """Return quantiles of the thresholds' posteriors.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            With the boundary as its last axis.

        Examples
        --------
        >>> result = tb.TVECM(oil[:120], log=True).empirical_bayes()
        >>> result.quantile([0.055, 0.945]).shape
        (2, 2)
        """
        return _quantile(self.posterior, q)

    def log_marginal(self, lower: float, upper: float | None = None) -> float:
        """Return the REML log-likelihood at given thresholds: eq. 7, with its constant.

        Parameters
        ----------
        lower, upper : float
            The thresholds. With two regimes, give only the first.

        Returns
        -------
        float

        Examples
        --------
        >>> result = tb.TVECM(oil[:120], log=True).empirical_bayes()
        >>> result.log_marginal(-0.1, 0.0) <= result.max_log_marginal
        True
        """
        return self.at(lower, upper).loglik

    def at(self, lower: float, upper: float | None = None) -> ShrunkenEstimate:
        """Estimate the variances and the shrunken coefficients at given thresholds.

        Parameters
        ----------
        lower, upper : float
            The thresholds. With two regimes, give only the first.

        Returns
        -------
        ShrunkenEstimate

        Examples
        --------
        >>> result = tb.TVECM(oil[:120], log=True).empirical_bayes()
        >>> result.at(-0.1, 0.0).coefficients.dims
        ('regime', 'market', 'term')
        """
        given = [lower] if upper is None else [lower, upper]
        return _shrunken(self._design, checked_thresholds(self._design.options, given))

    def plot(self, ax: Any = None) -> "Figure":
        """Plot each threshold's posterior density.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.TVECM(oil[:120], log=True).empirical_bayes().plot()
        """
        from tvecm_bayes.plots import threshold

        return threshold.empirical_bayes(self, ax)

    def _threshold_errors(self) -> Floats:
        return self.threshold_sd

    def _title(self) -> str:
        return "Empirical Bayes (Greb et al.)"

    def _notes(self) -> list[str]:
        return [
            "Thresholds are posterior medians, with posterior standard deviations.",
            *super()._notes(),
            "The paper's prior depends on the prices' units; the prior of fit() does not.",
        ]


def empirical_bayes(design: Design, workers: Workers) -> EmpiricalBayes:
    """Integrate eq. 7 over the grid, under a uniform prior on the thresholds."""
    options, switch = design.options, design.reference.switch
    refuse_options(options, "empirical_bayes", "slope", "gap_constant", "equal_outer")
    check_grid_size(switch, options.regimes, len(design.terms), "Use fit(), or a shorter span.")
    low, high = float(switch.min()), float(switch.max())
    cuts = np.r_[switch, np.linspace(low, high, _CONTINUOUS_CUTS * design.dynamics.continuous)]
    cells = build_cells(switch, threshold_prior(options, low, high), cuts)
    surface = RemlSurface(design, build_layout(options, len(design.terms)), cells)
    masses, highest = _marginals(surface, cells, workers)
    posterior = pd.concat(
        pd.DataFrame(
            {"boundary": name, "left": side.left, "right": side.right, "probability": mass}
        ).sort_values("left")
        for name, side, mass in zip(
            options.boundary_names, (cells.lower, cells.upper), masses, strict=False
        )
    ).reset_index(drop=True)
    estimate = _shrunken(design, _quantile(posterior, 0.5))
    return EmpiricalBayes(**vars(estimate), posterior=posterior, max_log_marginal=highest)


def _marginals(surface: RemlSurface, cells: Cells, workers: Workers) -> tuple[list[Floats], float]:
    lower, upper, highest = np.zeros(len(cells.lower)), np.zeros(len(cells.upper)), -np.inf
    for rows, columns, values in surface.blocks(workers):
        if values.max() == -np.inf:
            continue
        if values.max() > highest:
            rescale, highest = np.exp(highest - values.max()), float(values.max())
            lower, upper = lower * rescale, upper * rescale
        mass = np.exp(values - highest + cells.log_mass(rows, columns))
        lower[rows] += mass.sum(axis=1)
        upper[columns] += mass.sum(axis=0)
    return [lower / lower.sum(), upper / upper.sum()], highest


def _quantile(posterior: pd.DataFrame, q: Any) -> Floats:
    if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
        raise ValueError(f"Quantiles need probabilities from 0 to 1, not {q!r}.")
    found = [
        np.interp(q, np.r_[0, cells.probability.cumsum()], np.r_[cells.left.iloc[0], cells.right])
        for _, cells in posterior.groupby("boundary", sort=False)
    ]
    return np.stack(found, axis=-1)


def _shrunken(design: Design, thresholds: Floats) -> ShrunkenEstimate:
    """Solve the mixed-model equations at the variances that maximise eq. 7."""
    options, rows, order = design.options, design.reference, design.market_order
    layout = build_layout(options, len(design.terms))
    optimum = RemlSurface(design, layout, single_cell(rows.switch, thresholds)).optimum()
    stacked, counts = stacked_regressors(design, layout, rows, thresholds)
    kappa = optimum.kappa * (np.r_[counts, 0][[0, 2]] > 0)  # an empty regime has no variance
    coefficients, spreads, squares, dof = [], [], [], 0
    for equation, market in enumerate(order):
        used = layout.used_by(equation)
        side = layout.shrinkage_index[used]
        scale = np.where(side < 0, 1.0, np.sqrt(kappa[equation, side]))
        regressors = np.vstack([stacked[:, used] * scale, np.diag(side >= 0)])
        response = np.r_[rows.responses[:, market], np.zeros(len(side))]
        orthogonal, triangle = np.linalg.qr(regressors)
        maps = (layout.maps[:, :, used] * scale) @ np.linalg.inv(triangle)
        projected = orthogonal.T @ response
        coefficients.append(maps @ projected)
        spreads.append(np.linalg.norm(maps, axis=-1))
        squares.append(((response - orthogonal @ projected) ** 2).sum())
        dof += len(stacked) - int((side < 0).sum())
    ratios = np.array([1.0, optimum.variance_ratio])
    sigma = np.sqrt(ratios @ squares / dof / ratios)
    sides = ["lower", "upper"][: options.regimes - 1]
    return ShrunkenEstimate(
        thresholds=thresholds,
        counts=counts,
        coefficients=by_regime(design, np.array(coefficients)),
        standard_errors=by_regime(design, sigma[:, None, None] * np.array(spreads)),
        slope=design.slope,
        gap_constant=design.constant,
        _design=design,
        loglik=optimum.log_likelihood,
        residual_sd=pd.Series(sigma[order], design.prices.markets),
        difference_sd=pd.Series(sigma[0] * np.sqrt(kappa[0, : len(sides)]), sides),
    )
