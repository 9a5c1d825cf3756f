"""Johansen's tests, on the complete rows.

statsmodels' ``coint_johansen`` cannot serve: it has no restricted terms, regressors or holes, and
with zero lags it regresses each change on the same period's prices.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.classical.forms import Form
from tvecm_bayes.linear.classical.hypothesis import Hypothesis, Plan, upper_tail
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.classical.limits import limit_law
from tvecm_bayes.linear.classical.reduced_rank import canonical, remainder
from tvecm_bayes.linear.classical.trends import Trends
from tvecm_bayes.linear.classical.unit_roots import Series, price_changes
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT, RESTRICTED
from tvecm_bayes.nulls.dickey_fuller import t_ratios
from tvecm_bayes.nulls.draws import under_a_unit_root
from tvecm_bayes.nulls.noise import Noise

_RANK_TESTS = "trace", "eigenvalue"


class Johansen:
    """``free`` estimates the slopes. ``trend_in_gap`` moves its trend into the gaps."""

    def __init__(self, free: Design, trend_in_gap: bool, plan: Plan) -> None:
        self._free, self._trend_in_gap, self._plan = free, trend_in_gap, plan
        self._rows, self._rank = len(free.complete_rows), free.dynamics.rank
        self._form = Form(free, None, trend_in_gap)
        self._vectors = self._form.estimate.vectors[int(trend_in_gap) :]
        options = free.options
        self.case = {NO_CONSTANT: "none", RESTRICTED: "restricted constant"}.get(
            options.constant,
            "restricted " * trend_in_gap + ("trend" if options.trend else "constant"),
        )

    @property
    def eigenvalues(self) -> Floats:
        return self._form.estimate.eigenvalues

    @property
    def slope(self) -> Floats:
        """The estimated slopes, given one gap for each market but the reference."""
        vectors, rank = self._vectors[:, : self._rank], self._rank
        return self._free.slope - vectors[rank] @ np.linalg.inv(vectors[:rank])

    def rank_tests(self) -> list[Hypothesis]:
        dynamics, markets, plan = self._free.dynamics, self._rank + 1, self._plan
        levels = np.r_[
            dynamics.gap_weights(self._free.slope), np.eye(markets)[[dynamics.reference]]
        ]
        trends = Trends(self._free, levels.T @ self._vectors[:markets])
        gaps = [trends.gap(k) for k in range(markets - 1)] if plan.samples else []
        found: dict[str, list[Hypothesis]] = {test: [] for test in _RANK_TESTS}
        for rank in range(markets):
            statistics = self._rank_statistics(self.eigenvalues, rank)
            null = f"at most {rank} cointegrating" if rank else "no cointegration"
            if plan.samples:
                walks = [trends.dynamics(k, rank) for k in range(rank, markets)]
                draw = partial(self._rank_draws, trends, gaps[:rank])
                draws = under_a_unit_root(draw, walks, statistics)
            for k, test in enumerate(_RANK_TESTS):
                law = limit_law(self.case, markets - rank, test)
                row = upper_tail(test, f"rank {rank}", null, statistics[k], law, self._rows)
                if plan.samples:
                    row = row.judged_by(draws.column(k), plan.level)
                found[test].append(row)
        return [row for rows in found.values() for row in rows]

    def slope_test(self, fixed: Design) -> Hypothesis:
        slopes = ", ".join(f"{slope:g}" for slope in dict.fromkeys(fixed.slope))
        names = "slope", "all gaps", f"slope of {slopes}"
        return Form(fixed, None, self._trend_in_gap).test(self._form, self._rank, names, self._plan)

    def weak_exogeneity(self) -> Iterator[Hypothesis]:
        for k, market in enumerate(self._free.markets):
            form = Form(self._free, k, self._trend_in_gap)
            names = "weak exogeneity", market, "does not adjust"
            yield form.test(self._form, self._rank, names, self._plan)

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
        fixed = np.column_stack(
            [
                np.ones((len(rows), int(case != "none"))),
                extras,
                changes[1] @ dynamics.gap_weights(np.ravel(estimate.slope)).T,
            ]
        )
        common = null_space(estimate.adjustment.to_numpy().reshape(markets, -1).T)[:, 0]
        along = changes[1][:, dynamics.reference]
        columns = np.column_stack([fixed, *second[1:], along, second[0] @ common])
        found = canonical(remainder(columns.T @ columns, columns.shape[1] - 2), 1)
        statistic, law = -len(rows) * np.log1p(-found.eigenvalues[0]), limit_law(case, 1, "trace")
        row = upper_tail("I(2)", "common trend", "I(2)", statistic, law, len(rows))

        def ratio(series: Floats) -> Floats:
            ratios = t_ratios(series, rows, dynamics.lags - 1, fixed)
            return len(rows) * np.log1p(ratios**2 / (len(rows) - dynamics.lags - fixed.shape[1]))

        terms = "ct" if case == "trend" else "c"
        trend = Series("", price_changes(design) @ common, design, self._plan, terms)
        return trend.against_walks(row, ratio, below=False)

    def _rank_statistics(self, eigenvalues: Floats, rank: int) -> Floats:
        each = -self._rows * np.log1p(-eigenvalues[..., rank:])
        return np.stack([each.sum(axis=-1), each[..., 0]], axis=-1)

    def _rank_draws(self, trends: Trends, gaps: list[Noise], walks: list[Noise]) -> Floats:
        rng = self._plan.stream()

        def draw(count: int) -> Floats:
            prices = trends.simulate([*gaps, *walks], count, rng)
            return self._rank_statistics(self._form.estimates(prices).eigenvalues, len(gaps))

        return self._form.in_batches(draw, self._plan.samples)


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
