"""Profile likelihood: the thresholds with the least sum of squared residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.robust import range_without_outliers
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.classical.estimate import (
    Estimate,
    by_regime,
    checked_thresholds,
    profile_table,
    refuse_options,
    stacked_regressors,
    trim_rows,
)
from tvecm_bayes.threshold.design import ESTIMATE, Design, Regression
from tvecm_bayes.threshold.equation import GAP
from tvecm_bayes.threshold.grid.cells import build_cells, check_grid_size
from tvecm_bayes.threshold.grid.least_squares import Profile, search, trimmed
from tvecm_bayes.threshold.layout import Layout, build_layout
from tvecm_bayes.threshold.threshold_prior import threshold_prior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOPE_REACH = 0.3  # either side of the linear estimate, in units of sd(first) / sd(second)


@dataclass(frozen=True, eq=False, repr=False)
class ProfileLikelihood(Estimate):
    """The result of ``TVECM.profile_likelihood``: an ``Estimate`` with these further attributes.

    Attributes
    ----------
    ssr : float
        The sum of squared residuals over both equations.
    covariance : pandas.DataFrame
        Of the residuals, with the number of rows as divisor.
    profile : pandas.DataFrame
        For each ``boundary`` and candidate ``threshold``, the least ``ssr`` over the other
        threshold. It is empty where the thresholds were given.
    min_rows : numpy.ndarray
        The rows that each regime had to hold.
    """

    ssr: float
    covariance: pd.DataFrame
    profile: pd.DataFrame
    min_rows: Any

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the sum of squares against each threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.TVECM(oil, log=True).profile_likelihood().plot()
        """
        from tvecm_bayes.plots import threshold

        return threshold.profile(self, ax)

    def _title(self) -> str:
        return "Profile likelihood"

    def _notes(self) -> list[str]:
        notes = [f"Sum of squared residuals {self.ssr:.7g}.", *super()._notes()]
        if (self.counts <= self.min_rows).any():
            notes.append("A regime holds the fewest rows allowed: trim decides this estimate.")
        if self.coefficients.isnull().any():
            notes.append("A regime's regressors are collinear; what they leave open is blank.")
        return notes


def profile_likelihood(
    design: Design, trim: Any, trim_regimes: str, thresholds: Any, workers: Workers
) -> ProfileLikelihood:
    """Search the thresholds, unless they are given, and estimate the coefficients there."""
    options, reference = design.options, design.reference
    refuse_options(options, "profile_likelihood")
    moments = reference.regressors.T @ reference.regressors / len(reference.switch)
    layout = build_layout(options, len(design.terms), moments)  # whitened for accuracy alone
    if thresholds is not None:
        if options.estimates_gap:
            raise ValueError("Given thresholds need a given slope and gap_constant. Pass numbers.")
        given = checked_thresholds(options, thresholds)
        return _result(design, layout, design.slope, design.constant, given, None, (0, 0))

    outer, middle = _minimum_rows(design, trim, trim_regimes)
    check_grid_size(
        reference.switch, options.regimes, len(design.terms), "Use fit(), or a shorter span."
    )

    def profile_at(slope: float, constant: float, workers: Workers) -> Profile:
        rows = design.regression(slope, constant)
        cells = build_cells(rows.switch, threshold_prior(options, *_span(rows.switch)))
        cells = trimmed(cells, len(rows.switch), outer, middle)
        blocks = len(cells.blocks)
        if not blocks:
            raise DataError(
                f"There is no admissible split of the {len(rows.switch)} rows: each outer regime "
                f"needs {outer} and any middle one {middle}, with tied values kept together. "
                "Lower trim, use fewer lags or regimes, or loosen band_contains or symmetric."
            )
        workers.stage("Searching thresholds", blocks)
        return search(design, layout, rows, cells, workers)

    slope, constant = design.slope, design.constant
    if options.estimates_gap:
        slope, constant = _search_gap(design, profile_at, workers)
    profile = profile_at(slope, constant, workers)
    best = profile.thresholds
    if design.dynamics.continuous:
        best = _between_knots(
            design, layout, design.regression(slope, constant), best, outer, middle
        )
    return _result(design, layout, slope, constant, best, profile, (outer, middle))


def _span(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _minimum_rows(design: Design, trim: Any, trim_regimes: str) -> tuple[int, int]:
    """Return the rows that an outer and the middle regime must hold."""
    options = design.options
    one_of("trim_regimes", trim_regimes, ("all", "outer"))
    rows = trim_rows(trim, len(design.complete_rows))
    switching = 1 + (options.has_intercept + 2 * options.lags) * (options.switching == "all")
    return max(rows, switching), max(rows if trim_regimes == "all" else 0, switching)


def _search_gap(
    design: Design, profile_at: Callable[[float, float, Workers], Profile], workers: Workers
) -> tuple[float, float]:
    """Search the slope and the constant on a grid, then on finer grids around its best points."""
    options, prices = design.options, design.prices.values[design.complete_rows]
    is_free = options.slope == ESTIMATE, options.gap_constant == ESTIMATE
    free_slope, free_constant = is_free
    low, high = range_without_outliers(design.reference.regressors[:, GAP])
    reach = np.array([_SLOPE_REACH * prices[:, 0].std() / prices[:, 1].std(), (high - low) / 2])
    if free_slope and not design.pivot:  # here the slope also sets the gap's level
        reach[0] = min(reach[0], (high - low) / np.sqrt(np.mean(prices[:, 1] ** 2)))

    def gap_of(point: tuple[float, ...]) -> tuple[float, float]:
        tilt, move = np.array(point) * reach
        return design.slope + tilt, design.constant + move - tilt * design.pivot * free_constant

    def ssr_at(point: tuple[float, ...]) -> float:
        try:
            with Workers(1) as alone:
                return profile_at(*gap_of(point), alone).ssr
        except DataError:  # no admissible split at this slope
            return np.inf

    steps = 10 if all(is_free) else 60
    found: dict[Any, float] = {}
    centres, width = [(0.0, 0.0)], 1.0
    for _ in range(4):
        offsets = [np.linspace(-width, width, 2 * steps + 1) if free else [0.0] for free in is_free]
        points = [(a + da, b + db) for a, b in centres for da, db in product(*offsets)]
        workers.stage("Searching the gap", len(points))
        found |= dict(zip(points, workers.map(ssr_at, points), strict=True))
        centres, width, steps = sorted(found, key=found.__getitem__)[:3], width / steps, 4
    return gap_of(centres[0])


def _between_knots(
    design: Design, layout: Layout, rows: Regression, start: Floats, outer: int, middle: int
) -> Floats:
    """In a continuous band the sum of squares also varies between observed gaps: descend it."""
    from scipy.optimize import minimize

    options, spread = design.options, np.ptp(rows.switch)
    inside = options.band_contains

    def thresholds_at(step: Floats) -> Floats:
        return start + spread * step * (np.array([-1.0, 1.0]) if options.symmetric else 1.0)

    def ssr_at(step: Floats) -> float:
        lower, upper = thresholds = thresholds_at(step)
        if lower > upper or (inside is not None and not lower <= inside <= upper):
            return np.inf
        stacked, counts = stacked_regressors(design, layout, rows, thresholds)
        if (counts < [outer, middle, outer]).any():
            return np.inf
        *_, residuals = _least_squares(design, layout, stacked, rows)
        return float(np.log((residuals**2).sum()))

    size = 1 if options.symmetric else 2
    simplex = np.vstack([np.zeros(size), np.eye(size) / len(rows.switch)])
    settings = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-13}
    return thresholds_at(minimize(ssr_at, np.zeros(size), method="Nelder-Mead", options=settings).x)


def _least_squares(
    design: Design, layout: Layout, stacked: Floats, rows: Regression
) -> tuple[Floats, Floats, Floats]:
    """Return coefficients and standard errors by (equation, regime, term), and residuals."""
    coefficients, errors, residuals = [], [], []
    for equation, market in enumerate(design.market_order):
        used, response = layout.used_by(equation), rows.responses[:, market]
        regressors, maps = stacked[:, used], layout.maps[:, :, used]
        inverse = np.linalg.pinv(regressors, rtol=1e-9)
        parameters, projection = inverse @ response, inverse @ regressors
        residuals.append(response - regressors @ parameters)
        variance = residuals[-1] @ residuals[-1] / (len(response) - round(np.trace(projection)))
        left_open = np.abs(maps - maps @ projection).max(axis=-1) > 1e-6 * np.abs(maps).max(axis=-1)
        coefficients.append(np.where(left_open, np.nan, maps @ parameters))
        deviation = np.sqrt(variance * ((maps @ inverse) ** 2).sum(axis=-1))
        errors.append(np.where(left_open, np.nan, deviation))
    return np.array(coefficients), np.array(errors), np.array(residuals)[design.market_order]


def _result(
    design: Design,
    layout: Layout,
    slope: float,
    constant: float,
    thresholds: Floats,
    profile: Profile | None,
    minimum: tuple[int, int],
) -> ProfileLikelihood:
    rows, markets = design.regression(slope, constant), design.prices.markets
    stacked, counts = stacked_regressors(design, layout, rows, thresholds)
    coefficients, errors, residuals = _least_squares(design, layout, stacked, rows)
    empty = pd.DataFrame({"boundary": [], "threshold": [], "ssr": []})
    outer, middle = minimum
    return ProfileLikelihood(
        thresholds=thresholds,
        counts=counts,
        coefficients=by_regime(design, coefficients),
        standard_errors=by_regime(design, errors),
        slope=float(slope),
        gap_constant=float(constant),
        _design=design,
        ssr=float((residuals**2).sum()),
        covariance=pd.DataFrame(residuals @ residuals.T / residuals.shape[1], markets, markets),
        profile=empty if profile is None else profile_table(profile.curves, "ssr"),
        min_rows=np.array([outer, middle, outer] if len(counts) == 3 else [outer, outer]),
    )
