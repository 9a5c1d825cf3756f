"""The Gaussian maximum-likelihood estimate."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from tvecm_bayes.arrays import Floats
from tvecm_bayes.classical.regression import canonical, error_correction_effects, partial_out
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.equation import linear_transition
from tvecm_bayes.linear.findings import gap_formulas
from tvecm_bayes.linear.measures.analyses import Analyses
from tvecm_bayes.linear.measures.integration import Integration
from tvecm_bayes.linear.measures.result import NUDGE, Source, standard_error
from tvecm_bayes.linear.parameters import coordinates, dimensions, reported, restated


class MaximumLikelihood(Analyses, Result):
    """The result of ``VECM.maximum_likelihood``.

    With two markets a gap's attributes are floats; with more they are labelled by gap. Standard
    errors divide by the rows less the regressors, and take estimated slopes as known.

    Attributes
    ----------
    adjustment : xarray.DataArray
        Each market's response to the gap.
    total_adjustment, half_life, slope, gap_constant : float or xarray.DataArray
    coefficients, standard_errors : xarray.DataArray
        By market and term.
    covariance : xarray.DataArray
        The residuals' cross-products over the rows.
    loglik : float
    rows : int
        The complete rows that were used.

    Examples
    --------
    >>> round(tb.VECM(oil, log=True, lags=0).maximum_likelihood().half_life, 1)
    10.7
    """

    def __init__(self, design: Design) -> None:
        self._design, self.rows = design, len(design.complete_rows)
        (short_run, gaps, directions, changes), cross = design.blocks, design.cross_products
        rank = design.dynamics.rank
        offsets = np.empty((0, rank))
        if design.options.estimated:
            levels = partial_out(cross, short_run.stop)
            vectors = canonical(levels, rank + 1, design.exogenous).vectors[:, :rank]
            offsets = -vectors[rank:] @ np.linalg.inv(vectors[:rank])
        # From the design's columns to the regressors at these offsets, followed by the changes.
        self._selection = np.delete(np.eye(changes.stop), directions, axis=1)
        self._selection[directions, gaps] = -offsets
        self._cross = self._selection.T @ cross @ self._selection if offsets.size else cross
        effects = error_correction_effects(self._cross, short_run.stop, gaps.stop, design.exogenous)
        self._residual_map = np.concatenate([-effects, np.eye(rank + 1)])
        covariance = self._residual_map.T @ self._cross @ self._residual_map / self.rows
        self._sampled = {
            "coefficients": self._by_term(effects.T),
            "covariance": (covariance + covariance.T) / 2,
            "offsets": offsets,
        }

    @cached_property
    def _values(self) -> dict[str, Floats]:
        design, shape = self._design, () if len(self._design.markets) == 2 else (-1,)
        fixed = {
            "slope": design.slope.reshape(shape),
            "gap_constant": design.constant.reshape(shape),
        }
        return fixed | reported(design, self._sampled)

    def _labelled(self, name: str, values: Floats | None = None) -> Any:
        dims, labels = dimensions(self._design)[name], coordinates(self._design)
        values = self._values[name] if values is None else values
        return (
            xr.DataArray(values, {dim: labels[dim] for dim in dims}, dims)
            if dims
            else float(values)
        )

    adjustment = property(lambda self: self._labelled("adjustment"))
    total_adjustment = property(lambda self: self._labelled("total_adjustment"))
    half_life = property(lambda self: self._labelled("half_life"))
    slope = property(lambda self: self._labelled("slope"))
    gap_constant = property(lambda self: self._labelled("gap_constant"))
    coefficients = property(lambda self: self._labelled("coefficients"))
    covariance = property(lambda self: self._labelled("covariance"))

    @property
    def standard_errors(self) -> xr.DataArray:
        errors = standard_error(self._source.transition.coefficients)
        return self._labelled("coefficients", errors)

    @property
    def loglik(self) -> float:
        log_determinant = np.linalg.slogdet(2 * np.pi * self._sampled["covariance"])[1]
        return float(-self.rows / 2 * (log_determinant + len(self._design.markets)))

    def integration(self, step: int = 1) -> Integration:
        found = super().integration(step)
        # The other measures take the slope as known, since it is superconsistent.
        if found.standard_errors is not None and "slope" in found.standard_errors:
            errors = found.standard_errors["slope"]
            errors[...] = self._gap_errors()["slope"].reshape(errors.shape)
        return found

    def residuals(self) -> pd.DataFrame:
        """Return each price change less its fitted value.

        Returns
        -------
        pandas.DataFrame
            A row a period; NaN where a price or a lag is missing.

        Examples
        --------
        >>> int(tb.VECM(oil, log=True).maximum_likelihood().residuals().count().max())
        391
        """
        design = self._design
        values = np.full(design.prices.values.shape, np.nan)
        values[design.complete_rows] = design.complete.T @ (self._selection @ self._residual_map)
        return pd.DataFrame(values, design.prices.calendar.index, design.markets)

    def summary(self) -> pd.DataFrame:
        """Tabulate the adjustments, their total, the half-life and what is estimated of the gap.

        Returns
        -------
        pandas.DataFrame
            The columns ``estimate`` and ``standard_error``, the latter by the delta method.

        Examples
        --------
        >>> list(tb.VECM(oil, log=True).maximum_likelihood().summary().index)
        ['adjustment[Brent]', 'adjustment[WTI]', 'total_adjustment', 'half_life']
        """
        tables = [self.integration()._table(["adjustment", "total_adjustment", "half_life"])]
        for name, errors in self._gap_errors().items():
            gaps = self._design.gap_names
            labels = [f"{name}[{gap}]" for gap in gaps] if len(gaps) > 1 else [name]
            columns = {"estimate": np.ravel(self._values[name]), "standard_error": errors}
            tables.append(pd.DataFrame(columns, labels))
        return pd.concat(tables)

    def findings(self) -> list[str]:
        design = self._design
        return [
            f"Maximum likelihood with normal errors, on {counted(self.rows, 'complete row')}; "
            f"{design.possible_rows - self.rows:,} left out. {gap_formulas(design)}",
            *self.integration()._speed(),
        ]

    def plot(self, ax: Any = None) -> Any:
        """Plot the persistence profile: how much of a gap is left after each period.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.VECM(oil, log=True).maximum_likelihood().plot()
        """
        return self.persistence_profile().plot(ax)

    def _by_term(self, effects: Floats) -> Floats:
        """Put the last axis, which runs over the regressors, in the order of the terms."""
        design = self._design
        coefficients = np.zeros((*effects.shape[:-1], len(design.terms)))
        coefficients[..., design.regressor_terms] = effects
        return coefficients

    @cached_property
    def _source(self) -> Source:
        """The estimate, then a nudge up and a nudge down along each axis of its sampling error."""
        design, estimate = self._design, self._sampled
        gaps, order, markets = design.blocks.gaps, design.market_order, len(design.markets)
        factor = np.linalg.cholesky(estimate["covariance"][np.ix_(order, order)])[np.argsort(order)]
        whitening = np.tril(
            np.linalg.inv(np.linalg.cholesky(self._cross[: gaps.stop, : gaps.stop]))
        )
        axes = np.einsum("me,at->eamt", factor, self._by_term(whitening))
        axes *= np.sqrt(self.rows / (self.rows - gaps.stop))
        if design.exogenous is not None:
            axes[0, gaps] = 0.0
        first, second = np.triu_indices(markets)
        outer = np.einsum("ia,ja->aij", factor[:, first], factor[:, second])
        outer = (outer + outer.mT) / np.sqrt(self.rows * (1 + (first == second)))[:, None, None]
        moves = {"coefficients": axes.reshape(-1, *axes.shape[2:]), "covariance": outer}
        if "gap_constant" in design.options.estimated:  # unlike a slope, it is not superconsistent
            moves["offsets"] = self._offset_axes()[-design.dynamics.rank :]
        flat = [each.reshape(len(each), -1) for each in moves.values()]
        steps = NUDGE * block_diag(*flat)
        steps = np.concatenate([0 * steps[:1], steps, -steps])
        parts = np.split(steps, np.cumsum([each.shape[1] for each in flat])[:-1], axis=1)
        nudged = {k: np.broadcast_to(v, (len(steps), *v.shape)) for k, v in estimate.items()}
        for name, part in zip(moves, parts, strict=True):
            nudged[name] = nudged[name] + part.reshape(nudged[name].shape)
        values = restated(design, nudged) | {"covariance": nudged["covariance"]}
        fixed = {"slope": design.slope, "gap_constant": design.constant}
        return Source.of(design, linear_transition(design.dynamics, values, fixed), nudged=True)

    def _offset_axes(self) -> Floats:
        """Return axes of the offsets' sampling error by (axis, direction, gap), slopes' first."""
        design = self._design
        (short_run, gaps, directions, _), rank = design.blocks, design.dynamics.rank
        used = np.r_[short_run, directions]
        levels = partial_out(design.cross_products[np.ix_(used, used)], short_run.stop)
        adjustment = self._sampled["coefficients"][:, :rank]
        pull = adjustment.T @ np.linalg.solve(self._sampled["covariance"], adjustment)
        precision = np.kron(levels, pull) * (self.rows - gaps.stop) / self.rows
        return np.linalg.cholesky(np.linalg.inv(precision)).T.reshape(-1, len(levels), rank)

    def _gap_errors(self) -> dict[str, Floats]:
        design = self._design
        if not design.options.estimated:
            return {}
        axes = self._offset_axes()
        if len(design.options.estimated) == 2:
            axes[:, 1] -= design.pivot * axes[:, 0]
        return dict(zip(design.options.estimated, np.linalg.norm(axes, axis=0), strict=True))
