"""Johansen's tests, on the complete rows.

statsmodels' ``coint_johansen`` cannot serve: it has no restricted terms, regressors or holes, and
with zero lags it regresses each change on the same period's prices.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import null_space

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.classical.hypothesis import Hypothesis, upper_tail
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.classical.limits import limit_law
from tvecm_bayes.linear.classical.reduced_rank import Canonical, canonical, remainder
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT, RESTRICTED


class Johansen:
    """``free`` estimates the slopes. ``trend_in_gap`` moves its trend into the gaps."""

    def __init__(self, free: Design, trend_in_gap: bool) -> None:
        self._free, self._trend_in_gap = free, trend_in_gap
        self._rows, self._rank = len(free.complete_rows), free.dynamics.rank
        self._found = self._canonical(free)
        options = free.options
        self.case = {NO_CONSTANT: "none", RESTRICTED: "restricted constant"}.get(
            options.constant,
            "restricted " * trend_in_gap + ("trend" if options.trend else "constant"),
        )

    @property
    def eigenvalues(self) -> Floats:
        return self._found.eigenvalues

    @property
    def slope(self) -> Floats:
        """The estimated slopes, given one gap for each market but the reference."""
        vectors, rank = self._found.vectors[int(self._trend_in_gap) :, : self._rank], self._rank
        return self._free.slope - vectors[rank] @ np.linalg.inv(vectors[:rank])

    def rank_tests(self) -> Iterator[Hypothesis]:
        each = -self._rows * np.log1p(-self.eigenvalues)
        for test, statistics in ("trace", each[::-1].cumsum()[::-1]), ("eigenvalue", each):
            for rank, statistic in enumerate(statistics):
                law = limit_law(self.case, len(each) - rank, test)
                null = f"at most {rank} cointegrating" if rank else "no cointegration"
                yield upper_tail(test, f"rank {rank}", null, statistic, law, self._rows)

    def slope_test(self, fixed: Design) -> Hypothesis:
        slopes = ", ".join(f"{slope:g}" for slope in dict.fromkeys(fixed.slope))
        return self._restriction("slope", "all gaps", f"slope of {slopes}", self._canonical(fixed))

    def weak_exogeneity(self) -> Iterator[Hypothesis]:
        for k, market in enumerate(self._free.markets):
            restricted = self._canonical(self._free, k)
            yield self._restriction("weak exogeneity", market, "does not adjust", restricted)

    def second_root_test(self, design: Design) -> Hypothesis:
        """Test whether the common trend is I(2), by the second step of Johansen's I(2) analysis.

        ``design`` has at least one lag. The trend's second difference is regressed on the lagged
        change along it, given the gaps' lagged changes and earlier second differences.
        """
        estimate, dynamics, rows = MaximumLikelihood(design), design.dynamics, design.complete_rows
        prices, markets = design.prices.values, len(design.markets)
        changes = [prices[rows - lag] - prices[rows - lag - 1] for lag in range(design.depth)]
        second = [*-np.diff(changes, axis=0)]
        case = {"restricted constant": "none", "restricted trend": "constant"}.get(
            self.case, self.case
        )
        extras = design.extras[rows]
        if self._trend_in_gap:
            extras = np.delete(extras, design.extra_terms.index("trend"), axis=1)
        columns = np.column_stack(
            [
                np.ones((len(rows), int(case != "none"))),
                extras,
                *second[1:],
                changes[1] @ dynamics.gap_weights(np.ravel(estimate.slope)).T,
                changes[1][:, dynamics.reference],
                second[0] @ null_space(estimate.adjustment.to_numpy().reshape(markets, -1).T),
            ]
        )
        found = canonical(remainder(columns.T @ columns, columns.shape[1] - 2), 1)
        statistic, law = -len(rows) * np.log1p(-found.eigenvalues[0]), limit_law(case, 1, "trace")
        return upper_tail("I(2)", "common trend", "I(2)", statistic, law, len(rows))

    def _canonical(self, design: Design, exogenous: int | None = None) -> Canonical:
        return canonical(_levels(design, self._trend_in_gap), len(design.markets), exogenous)

    def _restriction(self, test: str, subject: str, null: str, found: Canonical) -> Hypothesis:
        loss = found.log_determinant_at(self._rank) - self._found.log_determinant_at(self._rank)
        return upper_tail(
            test, subject, null, self._rows * loss, stats.chi2(self._rank), self._rows
        )


def lag_criteria(longest: Design) -> pd.DataFrame:
    """Score the VAR in levels at every lag up to this design's, all on this design's rows."""
    rows, markets, cross = len(longest.complete_rows), len(longest.markets), longest.cross_products
    first, table = int(longest.options.has_intercept), []
    for lags in range(longest.options.lags + 1):
        unused = slice(first + markets * lags, first + markets * longest.options.lags)
        kept = np.delete(np.arange(len(cross)), unused)
        regressors = len(kept) - markets
        fit = np.linalg.slogdet(remainder(cross[np.ix_(kept, kept)], regressors) / rows)[1]
        penalties = np.array([2, 2 * np.log(np.log(rows)), np.log(rows)])
        table.append(fit + penalties * markets * regressors / rows)
    return pd.DataFrame(table, columns=["aic", "hqic", "bic"]).rename_axis("lags")


def _levels(design: Design, trend_in_gap: bool) -> Floats:
    """Return the cross-products of levels and changes, given the short-run terms."""
    cross, short_run = design.cross_products, design.blocks[0].stop
    if not trend_in_gap:
        return remainder(cross, short_run)
    trend = design.terms.index("trend") - design.short_run[0]
    order = np.insert(np.delete(np.arange(len(cross)), trend), short_run - 1, trend)
    return remainder(cross[np.ix_(order, order)], short_run - 1)
