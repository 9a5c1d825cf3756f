"""Tests of no cointegration against a threshold: Seo's (2006), and Enders and Siklos's (2001)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.analysis.options import ESTIMATE, number_or_estimate
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.classical.regression import OLS
from tvecm_bayes.compiler.jit import compiled
from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.threshold.classical.estimate import trim_rows
from tvecm_bayes.threshold.classical.hypotheses import (
    Bootstrap,
    ThresholdTest,
    admissible_splits,
    at_maximum,
    complete_design,
    no_split,
    parallel_plan,
)
from tvecm_bayes.threshold.design import Design, merge_ties
from tvecm_bayes.threshold.grid.cells import check_grid_size

# The last columns of a side of the band: the gap's sums with each residual, and its own squares.
_FIRST, _SECOND, _SQUARES = -3, -2, -1


@obeys_progressbar
def seo_test(
    prices: Any,
    *,
    lags: int = 1,
    log: bool | None = None,
    accept: Accepted = None,
    slope: float = 1.0,
    trim: float = 0.1,
    bootstrap: str = "wild",
    simulations: int = 999,
    stretches: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> ThresholdTest:
    """Test whether the gap is corrected at all, allowing a band in which it is not.

    The statistic is the largest Wald statistic for adjustment below and above a band, over every
    admissible band. The intercept and the lags are the same in all regimes, so the gap's zero
    matters: it should lie near the band.

    Parameters
    ----------
    prices, lags, log, accept, stretches
        As in ``TVECM``. Incomplete rows are left out.
    slope : float
        The test needs a known slope.
    trim : float or int
        The share of rows, or the number of them, that each of the three regimes must hold.
    bootstrap : {"wild", "residual"}
        The gap is an ARIMA fitted to these data, whose own shocks take random signs; or, as in the
        paper, the linear model's residuals are resampled, which rejects far too often
        under a negative moving average or falling volatility.
    simulations : int
        Bootstrap samples of prices that are not cointegrated; 0 gives the statistic alone.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    ThresholdTest

    Examples
    --------
    >>> tb.seo_test(oil, log=True, simulations=200, random_seed=1).thresholds.round(2)
    array([-0.1,  0.1])
    """
    slope = finite_number("slope", slope)
    plan = parallel_plan(simulations, random_seed, bootstrap, progressbar)
    design = complete_design(prices, stretches, accept, lags=lags, log=log, slope=slope)
    check_grid_size(design.reference.switch, 3, 2, "Use a shorter span.")
    least = max(trim_rows(trim, len(design.rows)), 1)
    at, lower, upper = _profiles(design, design.prices.values, least)
    if not np.isfinite(lower).any():
        raise no_split(design, least)

    def statistic(prices: Floats) -> float:
        _, by_lower, _ = _profiles(design, prices, least)
        return float(by_lower.max(initial=0))

    return ThresholdTest(
        name="Seo",
        null="no cointegration",
        alternative="the gap is corrected outside a band",
        _draws=Bootstrap(design, slope, plan).no_cointegration(statistic, lower.max()),
        **at_maximum(design, slope, lower=(at, lower), upper=(at, upper)),
    )._warned()


def _profiles(design: Design, prices: Floats, least: int) -> tuple[Floats, Floats, Floats]:
    """Return the candidates, and the largest statistic with each as either threshold."""
    rows = design.regression(design.slope, 0.0, prices)
    order = np.argsort(rows.switch, kind="stable")
    gap, others = rows.switch[order], rows.regressors[order, 1:]
    splits = admissible_splits(gap, least)
    # The last two columns are the null model's residuals, whitened.
    basis = np.linalg.qr(np.c_[others, rows.responses[order]])[0]
    sums = np.cumsum(gap[:, None] * np.c_[basis, gap], axis=0)
    below, above = sums[splits - 1], sums[-1] - sums[splits - 1]
    for side in below, above:
        side[:, _SQUARES] -= (side[:, :_FIRST] ** 2).sum(axis=1)
    first = splits.searchsorted(splits + least)
    lower, upper = _scan(below, np.ascontiguousarray(above.T), first) * len(gap)
    return gap[splits - 1], lower, upper


@compiled
def _scan(below: Floats, above: Floats, first: Integers) -> Floats:
    """Maximise tr(H inv(I - H)), where H is what the two outer gaps explain of the residuals.

    Each side holds the gap's sums with the other regressors, with both residuals, and what is
    left of its sum of squares.
    """
    count = len(below)
    best, shared = np.full((2, count), -np.inf), np.empty(count)
    for i in range(count):
        start = first[i]
        cross, found = shared[start:], best[1, start:]
        cross[:] = 0.0
        for k in range(len(above) + _FIRST):
            weight, column = below[i, k], above[k, start:]
            for j in range(len(cross)):
                cross[j] -= weight * column[j]
        a0, a1, aa = below[i, _FIRST], below[i, _SECOND], below[i, _SQUARES]
        b0, b1, bb = above[_FIRST, start:], above[_SECOND, start:], above[_SQUARES, start:]
        for j in range(len(cross)):
            volume = aa * bb[j] - cross[j] ** 2
            trace = bb[j] * (a0**2 + a1**2) + aa * (b0[j] ** 2 + b1[j] ** 2)
            trace -= 2 * cross[j] * (a0 * b0[j] + a1 * b1[j])
            determinant = (a0 * b1[j] - a1 * b0[j]) ** 2
            value = (trace - 2 * determinant) / (volume - trace + determinant)
            cross[j] = value if volume > 1e-12 * aa * bb[j] else 0.0
            found[j] = max(found[j], cross[j])
        for j in range(len(cross)):
            best[0, i] = max(best[0, i], cross[j])
    return best


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EndersSiklosTest(ThresholdTest):
    """A ``ThresholdTest`` whose statistic is Phi, with these further attributes.

    Attributes
    ----------
    coefficients : pandas.DataFrame
        The ``estimate`` and ``standard_error`` of the gap's coefficient in the ``upper`` and
        ``lower`` regime, negative where it closes, and of its lagged changes.
    gap_constant : float
    symmetry_statistic, symmetry_p_value : float
        The F test that both regimes adjust alike. The p-value is from the bootstrap; with a
        fixed threshold and no wild bootstrap, it is from the F law, as in the paper.
    """

    coefficients: pd.DataFrame
    gap_constant: float
    symmetry_statistic: float
    symmetry_p_value: float

    def summary(self) -> pd.DataFrame:
        """Tabulate the tests of no cointegration and of symmetry.

        Examples
        --------
        >>> list(tb.enders_siklos_test(oil, log=True, simulations=0).summary().index)
        ['no cointegration', 'symmetric adjustment']
        """
        row = {"statistic": self.symmetry_statistic, "p_value": self.symmetry_p_value}
        return pd.concat([super().summary(), pd.DataFrame(row, ["symmetric adjustment"])])

    def findings(self) -> list[str]:
        upper, lower = self.coefficients["estimate"][["upper", "lower"]]
        text = (
            f"The gap's coefficient is {upper:.3g} at or above the threshold and {lower:.3g} "
            "below it. The test of symmetry holds only if the prices are cointegrated."
        )
        return [*super().findings(), text]


@obeys_progressbar
def enders_siklos_test(
    prices: Any,
    *,
    lags: int = 1,
    log: bool | None = None,
    accept: Accepted = None,
    slope: float | str = "estimate",
    switch_on: str = "gap",
    threshold: float | str = 0.0,
    trim: float = 0.15,
    bootstrap: str = "wild",
    simulations: int = 999,
    stretches: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> EndersSiklosTest:
    """Test for cointegration and for symmetry in a threshold autoregression of the gap.

    The gap is the residual of the first price on a constant and the second. As in the paper, and
    unlike in ``TVECM``, a value on the threshold belongs to the upper regime.

    Parameters
    ----------
    prices, lags, log, accept, stretches
        As in ``TVECM``. Incomplete rows are left out.
    slope : float or "estimate"
        An estimate is by least squares, as in the paper.
    switch_on : {"gap", "momentum"}
        The TAR and the M-TAR model.
    threshold : float or "estimate"
        An estimate has the least sum of squares (Chan's).
    trim : float or int
        The share of rows, or the number of them, in each regime of an estimated threshold.
    bootstrap : {"wild", "residual"}
        As in ``seo_test``.
    simulations : int
        Bootstrap samples, which stand in for the paper's tables; 0 gives the statistics alone.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    EndersSiklosTest

    Examples
    --------
    >>> early = oil[:"2003"]
    >>> result = tb.enders_siklos_test(early, log=True, switch_on="momentum", random_seed=1)
    >>> result.p_value < 0.05
    True
    """
    from scipy import stats

    one_of("switch_on", switch_on, ("gap", "momentum"))
    threshold = number_or_estimate("threshold", threshold)
    plan = parallel_plan(simulations, random_seed, bootstrap, progressbar)
    options = {"lags": lags, "log": log, "slope": slope, "switch_on": switch_on}
    design = complete_design(prices, stretches, accept, **options)
    least = max(trim_rows(trim, len(design.rows)), 1) if threshold == ESTIMATE else 1
    found = _Autoregression(design, design.prices.values, threshold, least)
    if not len(found.candidates):
        raise no_split(design, least)

    def largest_phi(prices: Floats) -> float:
        return float(_Autoregression(design, prices, threshold, least).phi.max(initial=0))

    def largest_symmetry(prices: Floats) -> float:
        return float(_Autoregression(design, prices, threshold, least).symmetry.max(initial=0))

    phi, symmetry = float(found.phi.max()), float(found.symmetry.max())
    samples = Bootstrap(design, found.slope, plan)
    draws = samples.no_cointegration(largest_phi, phi)
    p_value = np.nan if threshold == ESTIMATE else float(stats.f.sf(symmetry, 1, found.dof))
    if plan.samples and (plan.wild or threshold == ESTIMATE):
        p_value = float(samples.linear_cointegration(largest_symmetry).p_value(symmetry))
    return EndersSiklosTest(
        name=f"Enders-Siklos {'TAR' if switch_on == 'gap' else 'M-TAR'}",
        null="no cointegration",
        alternative="the gap is corrected, perhaps faster on one side",
        _draws=draws,
        coefficients=found.coefficients(found.candidates[found.phi.argmax()]),
        gap_constant=found.constant,
        symmetry_statistic=symmetry,
        symmetry_p_value=p_value,
        **at_maximum(design, found.slope, single=(found.candidates, found.phi)),
    )._warned()


class _Autoregression:
    """Both F statistics at each candidate threshold."""

    def __init__(self, design: Design, prices: Floats, threshold: Any, least: int) -> None:
        rows, lags = design.rows, design.options.lags
        first, second = prices[np.unique(rows[:, None] - np.array(design.options.price_lags))].T
        self.slope = design.slope
        if design.options.estimates_gap:
            self.slope = float(np.cov(first, second)[0, 1] / second.var(ddof=1))
        self.constant = float(np.mean(first - self.slope * second))
        gap = prices[:, 0] - self.slope * prices[:, 1] - self.constant
        change = np.diff(gap, prepend=np.nan)
        switch = (gap if design.options.switch_on == "gap" else change)[rows - 1]
        self._switch = merge_ties(switch, np.abs(first).max())
        self._gap, self._change = gap[rows - 1], change[rows]
        self._lagged = change[rows[:, None] - np.arange(1, lags + 1)]
        self.dof = len(rows) - 2 - lags

        order = np.argsort(self._switch, kind="stable")
        ordered = self._switch[order]
        splits = admissible_splits(ordered, least)
        if threshold != ESTIMATE:
            splits = splits[splits == ordered.searchsorted(threshold)]
        self.candidates = (
            ordered[splits] if threshold == ESTIMATE else np.full(len(splits), threshold)
        )
        basis = np.linalg.qr(np.c_[self._lagged, self._gap])[0]
        loadings = basis.T @ self._change
        shocks = self._change - basis @ loadings
        terms = self._gap[:, None] * np.c_[shocks, self._gap, basis]
        score, squares, *shared = terms[order].cumsum(axis=0)[splits - 1].T
        left = squares - np.square(shared).sum(axis=0)
        gain = score**2 / np.where(left > 1e-12 * squares, left, np.inf)
        variance = (shocks @ shocks - gain) / self.dof
        self.symmetry, self.phi = gain / variance, (gain + loadings[-1] ** 2) / 2 / variance

    def coefficients(self, threshold: float) -> pd.DataFrame:
        is_upper = self._switch >= threshold
        fit = OLS(np.c_[self._gap * is_upper, self._gap * ~is_upper, self._lagged], self._change)
        names = ["upper", "lower", *(f"lag {k + 1}" for k in range(self._lagged.shape[1]))]
        return pd.DataFrame(
            {"estimate": fit.estimates, "standard_error": fit.standard_errors}, names
        )
