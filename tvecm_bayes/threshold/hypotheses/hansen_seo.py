"""Hansen and Seo's (2002) test of linear against two-regime threshold cointegration."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.compiled import compiled
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.threshold.classical.estimate import trim_rows
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.hypotheses import bootstrap as null
from tvecm_bayes.threshold.hypotheses.result import ThresholdTest


@obeys_progressbar
def hansen_seo_test(
    prices: Any,
    *,
    lags: int = 1,
    log: bool = False,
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
    prices, lags, log, stretches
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
    one_of("bootstrap", bootstrap, ("fixed_regressor", "residual", "wild"))
    design = null.complete_design(prices, stretches, lags=lags, log=log, slope=slope)
    least = max(trim_rows(trim, len(design.rows)), len(design.terms) + 1)
    sample = _Sample(design, design.prices.values, least)
    if not len(sample.splits):
        raise null.no_split(design, least)
    simulate = null.linear_samples(design, cointegrated=True)

    def statistic(rng: np.random.Generator) -> float:
        if bootstrap == "residual":
            return float(_Sample(design, simulate(rng), least).statistics().max(initial=0))
        normal = rng.standard_normal((len(design.rows), 1))
        return float(sample.statistics(np.sign(normal) if bootstrap == "wild" else normal).max())

    values, at = sample.statistics(), sample.gap[sample.splits - 1]
    return ThresholdTest(
        name="Hansen-Seo test",
        null="adjustment is linear",
        alternative="it differs either side of a threshold",
        bootstrap=f"{bootstrap.replace('_', '-')} bootstrap",
        statistic=float(values.max()),
        simulated=null.null_draws(statistic, simulations, random_seed, progressbar),
        thresholds=at[[values.argmax()]],
        profile=null.profile_table({"single": (at, values)}),
        slope=sample.slope,
        **null.row_counts(design),
    )


class _Sample:
    """The linear model's orthonormal regressors and its residuals, sorted by the gap."""

    def __init__(self, design: Design, prices: Floats, least: int) -> None:
        self.slope = null.linear_slope(design, prices)
        rows = design.regression(self.slope, 0.0, prices)
        order = self._order = np.argsort(rows.switch, kind="stable")
        self.gap = rows.switch[order]
        self.splits = null.admissible_splits(self.gap, least)
        self._basis = np.ascontiguousarray(np.linalg.qr(rows.regressors[order])[0])
        self._shocks = self._residuals(rows.responses[order])

    def statistics(self, multipliers: Floats | None = None) -> Floats:
        shocks = self._shocks
        if multipliers is not None:
            shocks = self._residuals(shocks * multipliers[self._order])
        return _scan(self._basis, shocks, self.splits)

    def _residuals(self, responses: Floats) -> Floats:
        return responses - self._basis @ (self._basis.T @ responses)


@compiled
def _scan(x: Floats, e: Floats, splits: Integers) -> Floats:
    """Return s'inv(V)s at each split, where s sums x * e over the rows below it.

    With P the sum of xx' below the split, and C1 and C the sums of xx' times a product of two
    residuals below it and overall, V has the blocks C1 - P C1 - C1 P + P C P.
    """
    d = x.shape[1]
    whole, below, p = np.zeros((3, d, d)), np.zeros((3, d, d)), np.zeros((d, d))
    score, half, v = np.zeros(2 * d), np.empty((d, d)), np.empty((2 * d + 1, 2 * d + 1))
    product, found, row = np.empty((d, d)), np.empty(len(splits)), 0
    for t in range(len(x)):
        for block in range(3):
            weight = e[t, block // 2] * e[t, (block + 1) // 2]
            for i in range(d):
                for j in range(d):
                    whole[block, i, j] += weight * x[t, i] * x[t, j]
    for number in range(len(splits)):
        for t in range(row, splits[number]):
            for i in range(d):
                score[i] += x[t, i] * e[t, 0]
                score[d + i] += x[t, i] * e[t, 1]
                for j in range(d):
                    square = x[t, i] * x[t, j]
                    p[i, j] += square
                    for block in range(3):
                        below[block, i, j] += square * e[t, block // 2] * e[t, (block + 1) // 2]
        row = splits[number]
        for block in range(3):
            for i in range(d):
                for j in range(d):
                    total = 0.0
                    for k in range(d):
                        total += whole[block, i, k] * p[j, k]
                    half[j, i] = below[block, i, j] - 0.5 * total
            for i in range(d):
                for j in range(d):
                    total = 0.0
                    for k in range(d):
                        total += p[i, k] * half[j, k]
                    product[i, j] = total
            top, left = d * ((block + 1) // 2), d * (block // 2)
            for i in range(d):
                for j in range(d):
                    v[top + i, left + j] = below[block, i, j] - product[i, j] - product[j, i]
        for i in range(2 * d):
            v[2 * d, i] = score[i]
        v[2 * d, 2 * d] = 0.0
        for k in range(2 * d):
            # A regressor that is constant within a regime adds no restriction.
            inverse = 1 / v[k, k] if v[k, k] > 1e-11 * whole[2 * (k // d), k % d, k % d] else 0.0
            for i in range(k + 1, 2 * d + 1):
                factor = v[i, k] * inverse
                for j in range(k + 1, i + 1):
                    v[i, j] -= factor * v[j, k]
        found[number] = -v[2 * d, 2 * d]
    return found
