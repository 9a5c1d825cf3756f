"""Hansen and Seo's (2002) test of linear against two-regime threshold cointegration."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.compiler.jit import compiled, inlined, inner
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.threshold.classical.estimate import trim_rows
from tvecm_bayes.threshold.classical.hypotheses import (
    Bootstrap,
    ThresholdTest,
    admissible_splits,
    at_maximum,
    complete_design,
    linear_slope,
    no_split,
    parallel_plan,
)
from tvecm_bayes.threshold.design import Design

_SPLITS_AT_ONCE = 96  # so that the working arrays stay in the cache


@obeys_progressbar
def hansen_seo_test(
    prices: Any,
    *,
    lags: int = 1,
    log: bool | None = None,
    accept: Accepted = None,
    slope: float | str = 1.0,
    trim: float = 0.05,
    bootstrap: str = "wild",
    simulations: int = 999,
    stretches: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> ThresholdTest:
    """Test a linear error-correction model against one with a threshold in the gap.

    The statistic is the largest heteroskedasticity-robust LM statistic over every admissible
    threshold, with all coefficients switching. The test takes cointegration as given.

    Parameters
    ----------
    prices, lags, log, accept, stretches
        As in ``TVECM``. Incomplete rows are left out.
    slope : float or "estimate"
        An estimate is Johansen's, under the null.
    trim : float or int
        The share of rows, or the number of them, that each regime must hold.
    bootstrap : {"wild", "fixed_regressor", "residual"}
        The first gives the residuals random signs. The others are the paper's: one multiplies the
        residuals by normal draws, and rejects too often; the other simulates the linear model, and
        assumes constant volatility.
    simulations : int
        Bootstrap samples; 0 gives the statistic alone.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    ThresholdTest

    Examples
    --------
    >>> tb.hansen_seo_test(oil, log=True, random_seed=1).null
    'adjustment is linear'
    """
    plan = parallel_plan(simulations, random_seed, bootstrap, progressbar, "fixed_regressor")
    design = complete_design(prices, stretches, accept, lags=lags, log=log, slope=slope)
    least = max(trim_rows(trim, len(design.rows)), len(design.terms) + 1)
    sample = _Sample(design, design.prices.values, least)
    if not len(sample.splits):
        raise no_split(design, least)

    def resampled(prices: Floats) -> float:
        return float(_Sample(design, prices, least).statistics().max(initial=0))

    def multiplied(rng: np.random.Generator) -> float:
        normal = rng.standard_normal((len(design.rows), 1))
        return float(sample.statistics(np.sign(normal) if plan.wild else normal).max())

    if plan.bootstrap == "residual":
        draws = Bootstrap(design, sample.slope, plan).linear_cointegration(resampled)
    else:
        draws = plan.one_by_one(multiplied)
    return ThresholdTest(
        name="Hansen-Seo",
        null="adjustment is linear",
        alternative="it differs either side of a threshold",
        _draws=draws,
        **at_maximum(design, sample.slope, single=(sample.candidates, sample.statistics())),
    )


class _Sample:
    """The linear model's orthonormal regressors and its residuals, sorted by the gap."""

    def __init__(self, design: Design, prices: Floats, least: int) -> None:
        self.slope = linear_slope(design, prices)
        rows = design.regression(self.slope, 0.0, prices)
        order = self._order = np.argsort(rows.switch, kind="stable")
        self.splits = admissible_splits(rows.switch[order], least)
        self.candidates = rows.switch[order[self.splits - 1]]
        self._basis = np.ascontiguousarray(np.linalg.qr(rows.regressors[order])[0])
        self._shocks = self._residuals(rows.responses[order])

    def statistics(self, multipliers: Floats | None = None) -> Floats:
        shocks = self._shocks
        if multipliers is not None:
            shocks = self._residuals(shocks * multipliers.take(self._order, axis=0))
        return _scan(self._basis, shocks, self.splits)

    def _residuals(self, responses: Floats) -> Floats:
        return responses - self._basis @ (self._basis.T @ responses)


@compiled
def _scan(x: Floats, e: Floats, splits: Integers) -> Floats:
    """Return s'inv(V)s at each split, where s sums x * e over the rows below it.

    With P the sum of xx' below the split, and C1 and C the sums of xx' times a product of two
    residuals below it and overall, V has the blocks C1 - P C1 - C1 P + P C P. The last axis of
    each array is the split, so that the small matrices' algebra vectorises.
    """
    (rows, d), found = x.shape, np.empty(len(splits))
    totals = np.zeros((4, d, d, 1))
    _sum_squares(x, e, 0, np.full(1, rows), np.zeros((4, d, d)), totals)
    sums, score, row = np.zeros((4, d, d)), np.zeros(2 * d), 0
    for first in range(0, len(splits), _SPLITS_AT_ONCE):
        own = splits[first : first + _SPLITS_AT_ONCE]
        below, v = np.empty((4, d, d, len(own))), np.empty((2 * d + 1, 2 * d + 1, len(own)))
        _sum_squares(x, e, row, own, sums, below)
        _sum_scores(x, e, row, own, score, v[2 * d])
        row = own[-1]
        work = np.empty((d, d, len(own)))
        _fill_covariance(below, totals, work, v)
        _eliminate(v, totals, work)
        for number in range(len(own)):
            found[first + number] = -v[2 * d, 2 * d, number]
    return found


@inner
def _sum_squares(
    x: Floats, e: Floats, first: int, stops: Integers, sums: Floats, out: Floats
) -> None:
    """Add the rows from ``first`` to C1's three blocks and to P, and record them at each stop."""
    for i in range(x.shape[1]):
        for j in range(i + 1):
            a, b, c, p = sums[0, i, j], sums[1, i, j], sums[2, i, j], sums[3, i, j]
            t = np.uint64(first)
            for number in range(len(stops)):
                while t < np.uint64(stops[number]):
                    square, one, two = x[t, i] * x[t, j], e[t, 0], e[t, 1]
                    a, b, c = a + square * one**2, b + square * one * two, c + square * two**2
                    p, t = p + square, t + np.uint64(1)
                for block, total in enumerate((a, b, c, p)):
                    out[block, i, j, number] = out[block, j, i, number] = total
            sums[0, i, j], sums[1, i, j], sums[2, i, j], sums[3, i, j] = a, b, c, p


@inner
def _sum_scores(
    x: Floats, e: Floats, first: int, stops: Integers, sums: Floats, out: Floats
) -> None:
    """Do the same for s, and end it with a 0."""
    d = x.shape[1]
    for i in range(d):
        one, two, t = sums[i], sums[d + i], np.uint64(first)
        for number in range(len(stops)):
            while t < np.uint64(stops[number]):
                one, two, t = one + x[t, i] * e[t, 0], two + x[t, i] * e[t, 1], t + np.uint64(1)
            out[i, number], out[d + i, number], out[2 * d, number] = one, two, 0.0
        sums[i], sums[d + i] = one, two


@inlined
def _subtract_products(total: Floats, one: Floats, two: Floats) -> None:
    for k in range(len(total)):
        total[k] -= one[k] * two[k]


@inner
def _fill_covariance(below: Floats, totals: Floats, half: Floats, v: Floats) -> None:
    d, p = below.shape[1], below[3]
    for block in range(3):
        for i in range(d):
            for j in range(d):
                own, start = half[i, j], below[block, i, j]
                for number in range(len(own)):
                    own[number] = start[number]
                for k in range(d):
                    weight, share = 0.5 * totals[block, i, k, 0], p[k, j]
                    for number in range(len(own)):
                        own[number] -= weight * share[number]
        top, left = d * ((block + 1) // 2), d * (block // 2)
        for i in range(d):
            for j in range(i + 1):
                own, start = v[top + i, left + j], below[block, i, j]
                for number in range(len(own)):
                    own[number] = start[number]
                for k in range(d):
                    _subtract_products(own, p[i, k], half[k, j])
                    _subtract_products(own, p[j, k], half[k, i])
                mirror = v[top + j, left + i]
                for number in range(len(own)):
                    mirror[number] = own[number]


@inner
def _eliminate(v: Floats, totals: Floats, work: Floats) -> None:
    """Leave minus the quadratic form in the corner of V, which is bordered by the score."""
    d, inverse, factor = totals.shape[1], work[0, 0], work[0, 1]
    for k in range(2 * d):
        # A regressor that is constant within a regime adds no restriction.
        least, pivot = 1e-11 * totals[2 * (k // d), k % d, k % d, 0], v[k, k]
        for number in range(len(pivot)):
            inverse[number] = 1 / pivot[number] if pivot[number] > least else 0.0
        for i in range(k + 1, 2 * d + 1):
            entry = v[i, k]
            for number in range(len(pivot)):
                factor[number] = entry[number] * inverse[number]
            for j in range(k + 1, i + 1):
                _subtract_products(v[i, j], factor, v[j, k])
