"""What the tests for thresholds share: their record, their data and their bootstraps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.classical.bootstrap import NullDistribution, Plan, Sampler
from tvecm_bayes.classical.regression import canonical, partial_out
from tvecm_bayes.classical.result import HypothesisTest
from tvecm_bayes.classical.sieve import Sieve
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.words import counted, with_enough_digits
from tvecm_bayes.data.plausibility import screened
from tvecm_bayes.data.prices import price_table
from tvecm_bayes.data.stretches import stretch_codes
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.classical.estimate import profile_table
from tvecm_bayes.threshold.design import Design, Options
from tvecm_bayes.threshold.equation import GAP, INTERCEPT, threshold_transition

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdTest(HypothesisTest):
    """A ``HypothesisTest`` that searches over thresholds, with these further attributes.

    Attributes
    ----------
    alternative : str
    thresholds : numpy.ndarray
        Where the statistic is largest, unless they were given.
    profile : pandas.DataFrame
        For each ``boundary`` and candidate ``threshold``, the largest ``statistic``.
    slope : float
        That of the gap.
    rows_left_out : int
        Those that lack a price or a lag.
    """

    alternative: str
    thresholds: Floats
    profile: pd.DataFrame
    slope: float
    rows: int
    rows_left_out: int

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the statistic against the threshold, or, if that was given, in its bootstrap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.hansen_seo_test(oil, log=True, simulations=99, random_seed=1).plot()
        """
        from tvecm_bayes.plots.threshold import hypothesis

        return hypothesis(self, ax)

    def _description(self) -> str:
        at = " and ".join(
            map(with_enough_digits(self.thresholds[0], self.thresholds[-1]), self.thresholds)
        )
        return (
            f"{super()._description()} Alternative: {self.alternative}. The statistic is "
            f"{self.statistic:.2f}, at {at}, on {counted(self.rows, 'complete row')} "
            f"({self.rows_left_out:,} left out) with a slope of {self.slope:.4g}."
        )


_DRAWS_A_TASK = 25

type OfPrices = Callable[[Floats], float]  # a statistic of one sample


@dataclass(frozen=True, eq=False)
class ParallelPlan(Plan):
    """A plan for dear statistics. Its samples are the same on any number of cores."""

    progressbar: bool = False

    def draw(self, sampler: Sampler, periods: int) -> Floats:
        sizes = self._sizes(_DRAWS_A_TASK)
        tasks = zip(self.rng.spawn(len(sizes)), sizes, strict=True)
        with Workers(None, self.progressbar) as workers:
            workers.stage("Bootstrapping", len(sizes))
            return np.concatenate([[], *workers.map(lambda task: sampler(*task), tasks)])

    def one_by_one(self, statistic: Callable[[np.random.Generator], float]) -> NullDistribution:
        values = self.draw(lambda rng, count: np.array([statistic(rng) for _ in range(count)]), 1)
        return NullDistribution(self, values)


def parallel_plan(
    simulations: int, random_seed: Seed, bootstrap: str, progressbar: bool, *more: str
) -> ParallelPlan:
    """``more`` are the bootstraps that a test offers besides the two that all do."""
    offered = "wild", *more, "residual"
    return ParallelPlan.checked(
        simulations, random_seed, bootstrap, offered=offered, fewest=0, progressbar=progressbar
    )


def complete_design(prices: Any, stretches: Any, accept: Any, **options: Any) -> Design:
    checked = Options(regimes=2, missing="drop", **options)
    table = price_table(prices, log=checked.log)
    screened(table, options["log"], accept, checked.slope)
    series = {} if stretches is None else {"stretches": stretch_codes(stretches, table)}
    return Design(table, checked, series)


def at_maximum(design: Design, slope: float, **curves: tuple[Floats, Floats]) -> dict[str, Any]:
    """Return a ``ThresholdTest``'s findings, from each boundary's candidates and statistics."""
    return {
        "statistic": float(max(values.max() for _, values in curves.values())),
        "thresholds": np.array([at[values.argmax()] for at, values in curves.values()]),
        "profile": profile_table(curves, "statistic"),
        "slope": slope,
        "rows": len(design.rows),
        "rows_left_out": design.possible_rows - len(design.rows),
    }


def admissible_splits(ordered: Floats, least: int) -> Integers:
    """Return the numbers of rows below each split that keeps ties together."""
    below = np.flatnonzero(np.diff(ordered)) + 1
    return below[(below >= least) & (len(ordered) - below >= least)]


def no_split(design: Design, least: int) -> DataError:
    return DataError(
        f"There is no admissible split of the {len(design.rows)} rows with {least} in each "
        "regime and tied values kept together. Lower trim, or use fewer lags."
    )


def linear_slope(design: Design, prices: Floats) -> float:
    """Return the fixed slope, or Johansen's: from the changes' first canonical correlation."""
    if not design.options.estimates_gap:
        return design.slope
    rows = design.regression(1.0, 0.0, prices)
    levels = prices[design.rows - 1]
    columns = np.c_[rows.regressors[:, GAP + 1 :], levels - levels.mean(axis=0), rows.responses]
    cross = partial_out(columns.T @ columns, len(design.terms) - 1)
    first, second = canonical(cross, 2).vectors[:, 0]
    return float(-second / first)


def linear_samples(
    design: Design, *, cointegrated: bool
) -> Callable[[np.random.Generator], Floats]:
    """Return a function that draws prices from a linear model, with its residuals resampled.

    Holes stay where they are. After one, the sample resumes from the observed prices, moved by
    as much as the sample had strayed, so that a wandering gap keeps wandering.
    """
    slope = linear_slope(design, design.prices.values)
    rows = design.regression(slope, 0.0)
    used = slice(0 if cointegrated else GAP + 1, None)
    coefficients = np.zeros((len(design.terms), 2))
    coefficients[used] = np.linalg.lstsq(rows.regressors[:, used], rows.responses)[0]
    shocks = rows.responses - rows.regressors @ coefficients
    if not cointegrated:  # both prices may drift, but their gap does not
        coefficients[INTERCEPT] = 0.0
    values = {"coefficients": np.tile(coefficients.T, (1, 2, 1, 1)), "covariance": np.eye(2)[None]}
    transition = threshold_transition(design.dynamics, values, {"threshold": 0.0, "slope": slope})
    observed = design.prices.values
    runs = np.split(design.rows, np.flatnonzero(np.diff(design.rows) > 1) + 1)

    def draw(rng: np.random.Generator) -> Floats:
        prices = observed[None].copy()
        resampled = shocks[rng.integers(len(shocks), size=(1, len(shocks)))]
        transition.advance(prices, design.rows, resampled)
        if not cointegrated:
            for run in runs[-2::-1]:
                prices[0, run[-1] + 1 :] += prices[0, run[-1]] - observed[run[-1]]
        return prices[0]

    return draw


class Bootstrap:
    """A statistic's null distribution, by the plan's kind of bootstrap.

    In the wild one the gap is simulated from its own noise, and the prices' common part stays as
    it was. The other resamples the linear model's residuals.
    """

    def __init__(self, design: Design, slope: float, plan: ParallelPlan) -> None:
        self._design, self._plan, prices = design, plan, design.prices.values
        self._gap, self._loadings = prices @ [1, -slope], np.array([1.0, 0.0])
        if not design.options.estimates_gap:
            # The common part's changes are orthogonal to the gap's.
            moments = np.cov((prices[design.rows] - prices[design.rows - 1]).T) @ [1, -slope]
            self._loadings = moments / (moments @ [1, -slope])
        second = [prices[:, 1]] * design.options.estimates_gap
        self._sieve = Sieve(self._gap, ~np.isnan(self._gap), second, design.stretches)

    def no_cointegration(self, compute: OfPrices, statistic: float) -> NullDistribution:
        if self._plan.wild:
            return self._sieve.unit_root_null(
                partial(self._of_gaps, compute), statistic, self._plan
            )
        return self._resampled(compute, cointegrated=False)

    def linear_cointegration(self, compute: OfPrices) -> NullDistribution:
        if self._plan.wild:
            return self._sieve.stationary_null(partial(self._of_gaps, compute), self._plan)
        return self._resampled(compute, cointegrated=True)

    def _of_gaps(self, compute: OfPrices, gaps: Floats) -> Floats:
        samples = self._design.prices.values + (gaps - self._gap)[..., None] * self._loadings
        return np.array([compute(prices) for prices in samples])

    def _resampled(self, compute: OfPrices, *, cointegrated: bool) -> NullDistribution:
        simulate = linear_samples(self._design, cointegrated=cointegrated)
        return self._plan.one_by_one(lambda rng: compute(simulate(rng)))
