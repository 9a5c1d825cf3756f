"""Regressions of changes over a step, whose rows overlap (Kuiper et al., eqs. 15 and 16)."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.design import Design


class Regression(NamedTuple):
    """Each array but the last is by term."""

    estimate: Floats
    standard_error: Floats
    statistic: Floats
    p_value: Floats
    influence: Floats  # (period, term): each row's part in the estimates' error, on the calendar


class Overlapping:
    """The rows with prices at both ends of a step, and with the lags that precede it."""

    def __init__(
        self, design: Design, step: int, gap: tuple[Floats, Floats], hac_lags: int | None
    ) -> None:
        """``gap`` holds the slope and the constant."""
        prices, self.rows = design.prices.values, _rows(design, step)
        used = np.delete(np.arange(len(design.terms)), [] if design.options.has_intercept else 1)
        needed = len(used) + 1 + 2 * step
        if len(self.rows) <= needed:
            raise DataError(
                f"Only {len(self.rows)} periods have prices {step} apart and their lags, and the "
                f"test needs at least {needed + 1}. Use a shorter step, fewer lags or more data."
            )
        self.hac_lags = _default_lags(step, len(self.rows)) if hac_lags is None else hac_lags
        if self.hac_lags is not None and self.hac_lags >= len(self.rows):
            raise ValueError(f"hac_lags must be below the {len(self.rows)} rows, not {hac_lags}.")
        self._periods = len(prices)
        self.changes = prices[self.rows] - prices[self.rows - step]
        before = design.dynamics.regressors(prices, self.rows - step + 1, *gap)
        sizes = np.linalg.norm(before, axis=0)
        for lag in range(step - 1):
            before[:, design.dynamics.extra_terms] += design.extras[self.rows - lag]
        # Seasonal terms can cancel over a step, as months do over a year.
        unexplained = np.abs(np.linalg.qr(before[:, used], mode="r").diagonal())
        used = used[unexplained > 1e-8 * sizes[used]]
        self.terms, self._regressors = [design.terms[k] for k in used], before[:, used]
        # A Newey-West variance is too small on average, and rests on fewer independent pieces
        # than there are rows. A scaled t law with those two moments is close to Kiefer and
        # Vogelsang's fixed-b law.
        weights = np.linspace(1, 0, (self.hac_lags or 0) + 2)[1:-1]
        share = len(weights) / len(self.rows)
        self.shrinkage = float(np.sqrt(1 - share + share**2 / 3))
        spare = len(self.rows) - len(used) - 1
        self.degrees_of_freedom = spare / float(1 + 2 * weights @ weights)

    def critical_value(self, level: float) -> float:
        """Return the size beyond which a t ratio is significant."""
        return float(-stdtrit(self.degrees_of_freedom, level / 2) / self.shrinkage)

    def regress(self, response: Floats, *first: Floats) -> Regression:
        """Regress on the lagged gap and the short-run terms, with any other regressor first."""
        basis, triangle = np.linalg.qr(np.column_stack([*first, self._regressors]))
        weights = np.linalg.solve(triangle, basis.T).T
        residuals = response - basis @ (basis.T @ response)
        residuals *= np.sqrt(len(response) / (len(response) - len(triangle)))
        estimate, influence = response @ weights, np.zeros((self._periods, len(triangle)))
        influence[self.rows] = weights * residuals[:, None]
        if self.hac_lags is None:
            errors = np.sqrt(np.mean(residuals**2)) * np.linalg.norm(weights, axis=0)
        else:
            errors = np.sqrt(self.newey_west(influence).diagonal())
        p_value = 2 * stdtr(self.degrees_of_freedom, -self.shrinkage * np.abs(estimate / errors))
        return Regression(estimate, errors, estimate / errors, p_value, influence)

    def newey_west(self, influence: Floats) -> Floats:
        """Lags are counted on the calendar, so rows on either side of a hole are not neighbours."""
        from statsmodels.stats.sandwich_covariance import S_hac_simple

        return S_hac_simple(influence, self.hac_lags)


def _default_lags(step: int, rows: int) -> int | None:
    """Newey and West's rule, plus twice the overlap, which their weights would otherwise shrink."""
    return None if step == 1 else min(2 * (step - 1) + int(4 * (rows / 100) ** (2 / 9)), rows - 1)


def _rows(design: Design, step: int) -> Integers:
    lags = design.options.lags
    rows = np.concatenate([stretch[step + lags :] for stretch in design.stretches])
    quoted = ~np.isnan(design.prices.values).any(axis=1)
    lacking = np.isnan(design.extras).any(axis=1).cumsum()
    has_prices = np.all([quoted[rows - lag] for lag in (0, *range(step, step + lags + 1))], axis=0)
    return rows[has_prices & (lacking[rows] == lacking[rows - step])]
